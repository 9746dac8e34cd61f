"""Fits of a few parameters from other starts, to find the minima that the first fit has missed."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.statistics._posterior import UPPER_TAIL
from femsesop.core.statistics._whitened import WhitenedData

# The logarithms of the least and the greatest factor by which a start differs from the user's.
_NEAR, _WIDE = (0.4, 2.3), (0.15, 9.0)
# A wide search looks at this many points for each start, and takes those that fit best.
_POINTS_A_START = 6
_MOST_STEPS = 25


@dataclass(frozen=True, eq=False)
class Minimum:
    """The end of a fit.

    Attributes:
        point: Where it lies.
        misfit: The sum of the whitened squares there, with the priors'.
        margin: The difference in that sum which chance explains.
        is_isolated: Whether the data determine every parameter there.
    """

    point: Point
    misfit: float
    margin: float
    is_isolated: bool


def find_minima(
    whitened: WhitenedData,
    tau: float,
    first: Array,
    count: int,
    is_wide: bool,
    may_go_on: Callable[[], bool],
    suggested: Sequence[Array] = (),
) -> tuple[Minimum | None, list[Minimum]]:
    """A minimum that fits clearly better than x = ``first``, and the others that fit as well.

    This takes up to ``count`` further starts, which depend on nothing random. Any
    ``suggested`` ones come before them, whatever they cost. Collective.
    """
    run, minima, repeats = Evaluator(whitened.problem), list[Minimum](), 0
    best = original = None
    starts = list(_starts(whitened, first, count * (_POINTS_A_START if is_wide else 1), is_wide))
    try:
        fit = LeastSquares(whitened, tau)
        fit.start(run, first)
        best = original = _minimum(fit)
    except EvaluationError:
        return None, []
    if is_wide:
        starts.sort(key=lambda x: _residual(run, x) if may_go_on() else math.inf)
    clipped = (np.clip(whitened.values(x), whitened.lower, whitened.upper) for x in suggested)
    queue: list[tuple[Array, Callable[[], bool]]]
    queue = [(whitened.with_values(first, values), lambda: True) for values in clipped]
    for start, is_affordable in queue + [(x, may_go_on) for x in starts[:count]]:
        if not is_affordable() or repeats:
            break
        fit = LeastSquares(whitened, tau)
        try:
            if not fit.descend(run, start, _MOST_STEPS, is_affordable):
                continue
        except EvaluationError:
            continue
        found = _minimum(fit)
        if _fits_better(fit, found, best):
            minima.append(best)
            best = found
        elif not any(_is_same(fit, found, each) for each in (best, *minima)):
            minima.append(found)
        elif best is not original and _is_same(fit, found, best):
            repeats += 1
    rivals = [
        each
        for each in minima
        if each.is_isolated and best.is_isolated and each.misfit <= best.misfit + best.margin
    ]
    return None if best is original else best, rivals


def _minimum(fit: LeastSquares) -> Minimum:
    noise = fit.noise()
    margin = (noise.used * special.stdtrit(max(noise.freedom, 1.0), UPPER_TAIL)) ** 2
    return Minimum(fit.point, fit.misfit(fit.point), float(margin), fit.is_determined)


def _fits_better(fit: LeastSquares, found: Minimum, other: Minimum) -> bool:
    """The priors of both are weighed by the same noise level, that of ``fit``."""
    return fit.misfit(other.point) > found.misfit + found.margin


def _is_same(fit: LeastSquares, found: Minimum, other: Minimum) -> bool:
    change = fit.slopes() @ fit.whitened.values(other.point.x - found.point.x)
    return bool(change @ change <= found.margin)


def _residual(run: Evaluator, x: Array) -> float:
    try:
        # Points on a plateau keep their order, whatever the rounding errors.
        return float(f"{run.at(x).norm:.6g}")
    except EvaluationError:
        return math.inf


def _starts(whitened: WhitenedData, first: Array, count: int, is_wide: bool) -> Iterator[Array]:
    """Spread between two bounds, and otherwise in opposite pairs ever further from the user's."""
    lower, upper, size = whitened.lower, whitened.upper, len(whitened.parameters)
    initial, found = whitened.values(whitened.problem.initial), whitened.values(first)
    is_boxed = np.isfinite(lower) & np.isfinite(upper)
    low, high = np.where(is_boxed, lower, 0.0), np.where(is_boxed, upper, 0.0)
    # Roberts' sequence, with a golden ratio for this dimension, fills a cube evenly.
    ratio = np.roots([1, *[0] * (size - 1), -1, -1]).real.max()
    radii = np.geomspace(*(_WIDE if is_wide else _NEAR), (count + 1) // 2)
    for index in range(count):
        pair, sign = index // 2, (-1) ** index
        offsets = sign * (2 * ((0.5 + (pair + 1) / ratio ** np.arange(1, size + 1)) % 1) - 1)
        growth = radii[pair] * offsets / np.abs(offsets).max()
        values = np.select(
            [is_boxed, whitened.logarithmic, initial == 0],
            [low + (high - low) * (1 + offsets) / 2, initial + growth, np.sinh(growth) * found],
            initial * np.exp(growth),
        )
        yield whitened.with_values(first, np.clip(values, lower, upper))
