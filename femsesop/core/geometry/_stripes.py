"""Hyperplanes, half-spaces and stripes, and Bregman projections onto their intersections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from femsesop.core._errors import EmptyIntersectionError, InputError
from femsesop.core.geometry._line_search import line_search
from femsesop.core.geometry._penalties import LpPenalty, Penalty, Section
from femsesop.core.geometry._spaces import Array, LpSpace


@dataclass(frozen=True, eq=False)
class Hyperplane:
    """``H(u*, α)``: all x with ``<normal, x> = offset``."""

    normal: Array
    offset: float

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value of ``<normal, x>`` in the set."""
        return self.offset, self.offset


@dataclass(frozen=True, eq=False)
class HalfSpace:
    """``H_≤(u*, α)``: all x with ``<normal, x> <= offset``."""

    normal: Array
    offset: float

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value of ``<normal, x>`` in the set."""
        return -math.inf, self.offset


@dataclass(frozen=True, eq=False)
class Stripe:
    """``H(u*, α, ξ)``: all x with ``|<normal, x> - offset| <= width``."""

    normal: Array
    offset: float
    width: float

    def __post_init__(self) -> None:
        if not self.width >= 0:
            raise InputError(f"a stripe's width cannot be {self.width}")

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest value of ``<normal, x>`` in the set."""
        return self.offset - self.width, self.offset + self.width


type Constraint = Hyperplane | HalfSpace | Stripe


@dataclass(frozen=True, eq=False)
class Projection:
    """The outcome of a Bregman projection.

    Attributes:
        x: The projected point.
        dual: Its image under the duality map, ``J(x) = J(start) - Σ steps_j normal_j``.
        steps: The coefficient of each set's normal.
    """

    x: Array
    dual: Array
    steps: Array


def bregman_projection(space: LpSpace, x: Array, *sets: Constraint) -> Projection:
    """Project ``x`` onto the intersection of ``sets``, in the Bregman distance of ``space``.

    The result is the point z of the intersection with the least distance ``D_p(x, z)``.
    The normals may be zero or linearly dependent. For large r an entry of z is a high root of its
    dual, so one near zero is known only to (1e-16)^(1/(r-1)) ‖z‖: 2 % for r = 10. The sets are
    then met to that times the entry's weight.

    Raises:
        EmptyIntersectionError: The sets have no point in common.
    """
    return project(LpPenalty(space), x, space.duality_map(x), sets)


def project(penalty: Penalty, x: Array, dual: Array, sets: Sequence[Constraint]) -> Projection:
    """``bregman_projection`` for any penalty, from a point whose subgradient is ``dual``."""
    if not sets:
        return Projection(x, dual, np.zeros(0))
    space, euclidean = penalty.space, penalty.space.with_exponents(2)
    lengths = np.array([euclidean.norm(each.normal) or 1.0 for each in sets])
    rows = np.array([each.normal for each in sets]) / lengths[:, None]
    limits = np.array([each.limits for each in sets]) / lengths[:, None]
    gram = space.global_sum((rows * space.weights) @ rows.T)
    # Each finite limit is one inequality, sides @ moves <= room, with a multiplier of its own.
    finite = np.isfinite(limits)
    rounding = 1e-14 * max(euclidean.norm(x), np.abs(limits[finite]).max(initial=0.0))
    limits -= space.pairs(rows, x)[:, None]
    identity = np.eye(len(sets))
    sides = np.vstack([-identity[finite[:, 0]], identity[finite[:, 1]]])
    room = np.concatenate([-limits[finite[:, 0], 0], limits[finite[:, 1], 1]]) + rounding
    if (room >= 0).all():
        return Projection(x, dual, np.zeros(len(sets)))
    # Whether the sets meet does not depend on the geometry, so ask in the best-conditioned one.
    if _least_distance(gram, sides, room) is None:
        raise EmptyIntersectionError("the sets have no point in common")

    section = penalty.section(x, dual)
    section.use(rows)
    for _ in range(50):
        t = _minimize(section, gram, sides, room, rounding)
        z = section.point(t)
        if not section.improve(t):
            break
    return Projection(z, dual - t @ rows, t / lengths)


def project_in_two_steps(
    penalty: Penalty, x: Array, dual: Array, previous: Stripe, current: Stripe
) -> Projection:
    """The paper's construction for a point that lies in ``previous`` and above ``current``."""
    upper = Hyperplane(current.normal, current.limits[1])
    first = project(penalty, x, dual, [upper])
    position = penalty.space.pair(previous.normal, first.x)
    nearest = float(np.clip(position, *previous.limits))
    if nearest == position:
        return Projection(first.x, first.dual, np.array([0.0, first.steps[0]]))
    return project(penalty, x, dual, [Hyperplane(previous.normal, nearest), upper])


def _minimize(section: Section, gram: Array, sides: Array, room: Array, rounding: float) -> Array:
    """Newton's method for the paper's function h, over non-negative multipliers."""
    multipliers = np.zeros(room.size)
    tolerance = 1e-12 * -room.min() + rounding
    for _ in range(200):
        t = multipliers @ sides
        slack = room - sides @ section.moves(t)
        if np.where(multipliers > 0, np.abs(slack), -slack).max() <= tolerance:
            break
        hessian = section.curvature(t)
        scale = np.trace(hessian) / np.trace(gram)
        # The Hessian can be singular where the Gram matrix is not: add as little as it takes.
        for share in (1e-12, 1e-6, 1.0):
            model = hessian / scale + share * gram if 0 < scale < math.inf else gram
            unit = scale if 0 < scale < math.inf else 1.0
            goal = _least_distance(model, sides, slack - unit * sides @ model @ t)
            if goal is not None:
                break
        else:
            break
        change = goal / unit - multipliers
        if not change @ slack < 0:
            break

        def slope(step: float, start: Array = multipliers, change: Array = change) -> float:
            return float(change @ (room - sides @ section.moves((start + step * change) @ sides)))

        falling = change < 0
        longest = np.min(-multipliers[falling] / change[falling], initial=math.inf)
        step = line_search(slope, float(change @ slack), float(longest))
        if step == math.inf:
            raise EmptyIntersectionError("the sets have no point in common within the bounds")
        if step * np.abs(change).max() <= 1e-16 * multipliers.max():
            break
        multipliers = np.maximum(multipliers + step * change, 0.0)
    return multipliers @ sides


def _least_distance(hessian: Array, sides: Array, room: Array) -> Array | None:
    """Minimise ``t·Ht/2 + room·λ`` over λ >= 0 with ``t = λ sides``; None if it is unbounded.

    This is the dual of a least-distance problem, which Lawson and Hanson reduce to non-negative
    least squares. Singular matrices need no special care there.
    """
    scale = -room.min()
    if scale <= 0:
        return np.zeros(room.size)
    values, vectors = np.linalg.eigh(hessian)
    root = vectors * np.sqrt(np.where(values > 1e-15 * values[-1], values, 0.0))
    system = np.vstack([(sides @ root).T, -room / scale])
    lengths = np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    target = np.append(np.zeros(len(hessian)), 1.0)
    solution, distance = nnls(system / lengths, target, maxiter=100 * room.size)
    return None if distance < 1e-7 else solution / lengths * scale / distance**2
