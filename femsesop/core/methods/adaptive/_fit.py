"""The default method's inner loop: grow the subspace until the linearised residual is small."""

import math
from dataclasses import dataclass, replace

import numpy as np

from femsesop.core._errors import EmptyIntersectionError
from femsesop.core._problem import Evaluator
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.adaptive._subspace import Subspace

# How often one fit may converge a penalty's local model, each time to find the goal missed again.
_SETTLINGS = 8
# A fit is slow if its latest directions took it less than this share of the way that is left.
_LEAST_GAIN = 0.2
# The corner of the L-curve: while the residual fell by a factor below 1.5, the distance from the
# start grew by 15 % or more, and by more than that factor to the power 0.6. On the signal's
# branch of the curve the distance hardly grows.
_RECENT, _LEAST_GROWTH, _STEEP_SLOPE = 1.5, 1.15, 0.6
# Points that differ by less than this share of the step are the same, to the solvers' accuracy.
_SAME_POINT = 1e-9
# A blend has moved if its residual has fallen by this share.
_LEAST_MOVE = 1e-3


@dataclass(frozen=True, eq=False)
class Fit:
    """Step sizes t, their point z, and its linearised residual ``R + F'(x)(z - x)`` with norm.

    ``steep`` says that z moved far for its last small gain, as it does when it fits noise.
    """

    t: Array
    z: Array
    residual: Array
    norm: float
    steep: bool = False


def fit(
    run: Evaluator,
    subspace: Subspace,
    width: float,
    goal: float,
    patience: int,
    kaczmarz: bool = False,
    most: float = math.inf,
) -> Fit:
    """Add directions until the linearised residual is at most ``goal``.

    If ``patience`` directions in a row bring the goal little nearer, or there are ``most`` of
    them, return the best fit so far.
    """
    point = subspace.point
    none = Fit(np.zeros(0), point.x, point.residual, point.norm)
    best, residual, settlings = none, point.residual, 0
    record: list[float] = []
    path = [(point.norm, run.X.norm(point.x - run.origin))]

    def is_over(grew: bool) -> bool:
        slow = _is_slow(record, goal, patience if grew else 1)
        return best.norm <= goal or slow or subspace.t.size >= most

    subspace.restart()
    try:
        while True:
            version = subspace.version
            grew = _sweep(run, subspace, width, residual) if kaczmarz else subspace.add(residual)
            latest = _evaluate(run, subspace, subspace.project(width))
            previous = best if subspace.version == version else none
            best = _blend(run, previous, latest)
            record.append(min(best.norm, *record[-1:], point.norm))
            path.append((best.norm, run.X.norm(best.z - run.origin)))
            if is_over(grew):
                if settlings < _SETTLINGS and subspace.settle(width):
                    best = latest = _evaluate(run, subspace, subspace.t)
                    record, settlings = [best.norm], settlings + 1
                else:
                    best = _confirm(run, subspace, best)
                if is_over(grew):
                    return replace(best, steep=_is_steep(path))
            residual = _next_residual(run, previous, best, latest)
            if not subspace.reconcile(latest.z, latest.residual):
                best, residual, record = none, point.residual, []
    except EmptyIntersectionError:
        return _confirm(run, subspace, best) if record and subspace.version == version else none


def _next_residual(run: Evaluator, previous: Fit, best: Fit, latest: Fit) -> Array:
    """The residual whose image under the duality map is the next functional.

    In Hilbert space, the latest and the blended residual extend the subspace alike. Elsewhere the
    duality map would enlarge the oscillations of the latest one, which wastes directions and
    amplifies rounding errors. But a blend that has not moved has nothing new to offer.
    """
    has_moved = best.norm < (1 - _LEAST_MOVE) * previous.norm
    return best.residual if has_moved and run.Y.exponent != 2 else latest.residual


def _is_slow(record: list[float], goal: float, patience: int) -> bool:
    if len(record) <= patience:
        return False
    gain, left = record[-patience - 1] - record[-1], min(record[-1] - goal, record[-1] / 2)
    return gain < _LEAST_GAIN * left


def _is_steep(path: list[tuple[float, float]]) -> bool:
    """Whether (residual, distance from the initial value) has turned the corner of the L-curve."""
    residual, distance = path[-1]
    return any(
        0 < before * max(_LEAST_GROWTH, (above / residual) ** _STEEP_SLOPE) < distance
        for above, before in path
        if above < _RECENT * residual
    )


def _evaluate(run: Evaluator, subspace: Subspace, t: Array) -> Fit:
    z, point = subspace.primal(t), subspace.point
    residual = point.residual + subspace.derivative.tangent(z - point.x)
    return Fit(t, z, residual, run.Y.norm(residual))


def _blend(run: Evaluator, old: Fit, new: Fit) -> Fit:
    """The point between two fits with the least residual.

    The residuals of successive projections oscillate, as those of conjugate gradients do, and
    this smooths them at no cost. The dual objective is convex, so the blend descends as well.
    """
    gap = old.residual - new.residual
    along, square = run.Y.pairs(np.array([new.residual, gap]), gap)
    share = float(np.clip(-along / square, 0.0, 1.0)) if square else 0.0
    t = np.append(old.t, np.zeros(new.t.size - old.t.size))
    residual = new.residual + share * gap
    blend = Fit(
        new.t + share * (t - new.t), new.z + share * (old.z - new.z), residual, run.Y.norm(residual)
    )
    return min(blend, new, Fit(t, old.z, old.residual, old.norm), key=lambda each: each.norm)


def _confirm(run: Evaluator, subspace: Subspace, blend: Fit) -> Fit:
    """Unless the penalty is quadratic, blending step sizes is not quite blending their points."""
    t = np.append(blend.t, np.zeros(subspace.t.size - blend.t.size))
    z = subspace.primal(t)
    if run.X.norm(z - blend.z) <= _SAME_POINT * run.X.norm(z - subspace.point.x):
        return Fit(t, z, blend.residual, blend.norm)
    return _evaluate(run, subspace, t)


def _sweep(run: Evaluator, subspace: Subspace, width: float, residual: Array) -> bool:
    """Add a direction from each block of the data in turn, projecting after each."""
    point, derivative, grew = subspace.point, subspace.derivative, False
    for index, block in enumerate(run.problem.blocks):
        if index:
            step = subspace.primal(subspace.project(width)) - point.x
            partial = derivative.block_tangent
            residual = point.residual + (
                partial(step, index) if partial else derivative.tangent(step)
            )
        part = np.zeros_like(residual)
        part[block] = residual[block]
        grew |= subspace.add(part)
    return grew
