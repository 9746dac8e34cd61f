"""The default method's inner loop: grow the subspace until the linearised residual is small."""

from dataclasses import dataclass

import numpy as np

from femsesop.core._errors import EmptyIntersectionError
from femsesop.core._problem import Evaluator
from femsesop.core._spaces import Array
from femsesop.core._stripes import Projection
from femsesop.core._subspace import Subspace


@dataclass(frozen=True, eq=False)
class Fit:
    """A projection z, its linearised residual ``R + F'(x)(z - x)``, and the norm of that."""

    projection: Projection
    residual: Array
    norm: float


def fit(
    run: Evaluator, subspace: Subspace, width: float, goal: float, patience: int, kaczmarz: bool
) -> Fit:
    """Add directions until the linearised residual is at most ``goal``.

    If ``patience`` directions in a row bring the goal little nearer, return the best fit so far.
    """
    point = subspace.point
    best = Fit(Projection(point.x, point.x, np.zeros(0)), point.residual, point.norm)
    residual, record, settlings = point.residual, [point.norm], 0
    try:
        while True:
            if kaczmarz:
                grew = _sweep(run, subspace, width, residual)
            else:
                grew = subspace.add(residual)
            current = _evaluate(run, subspace, width)
            if current.norm <= goal and settlings < 8 and subspace.settle(width):
                current = best = _evaluate(run, subspace, width)
                record, settlings = [current.norm], settlings + 1
            if not subspace.reconcile(current.projection.x, current.residual, width):
                if current.norm > goal:
                    residual = point.residual
                    continue
            if current.norm <= goal:
                return current
            best = min(best, current, key=lambda each: each.norm)
            residual = current.residual
            record.append(best.norm)
            slow = len(record) > patience + 1 and (
                record[-patience - 1] - best.norm < 0.2 * min(best.norm - goal, best.norm / 2)
            )
            if slow or (not grew and len(record) > 2 and record[-2] == best.norm):
                return best
    except EmptyIntersectionError:
        return best


def _evaluate(run: Evaluator, subspace: Subspace, width: float) -> Fit:
    projection = subspace.project(width)
    residual = subspace.point.residual + subspace.derivative.tangent(
        projection.x - subspace.point.x
    )
    return Fit(projection, residual, run.Y.norm(residual))


def _sweep(run: Evaluator, subspace: Subspace, width: float, residual: Array) -> bool:
    """Add a direction from each block of the data in turn, projecting after each."""
    point, derivative, grew = subspace.point, subspace.derivative, False
    for index, block in enumerate(run.problem.blocks):
        if index:
            step = subspace.project(width).x - point.x
            tangent = derivative.block_tangent
            residual = point.residual + (
                tangent(step, index) if tangent else derivative.tangent(step)
            )
        part = np.zeros_like(residual)
        part[block] = residual[block]
        grew |= subspace.add(part)
    return grew
