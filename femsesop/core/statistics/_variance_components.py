"""A noise level for each measurement, from what a fit leaves of it.

A level's square is the measurement's sum of squared residuals over its degrees of freedom, as in
Helmert's variance component estimation. Measurements of one quantity share a level until
Bartlett's test tells them apart, so that many short ones do not get weights by chance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from femsesop.core._problem import Problem
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._noise_level import FALSE_ALARMS, LEAST_SHARE

type Indices = NDArray[np.int64]

# A level that the readings cannot show is taken to be this share of their size.
USUAL_SHARE = 0.01
# The prior's deviation of a level's logarithm: about that guess, and about the level of other
# measurements of the same quantity.
_ABOUT_GUESS, _ABOUT_OTHERS = 2.0, 1.0
# The share of runs in which equal levels are told apart.
_FALSE_SPLITS = 0.005
# A measurement with fewer degrees of freedom takes no part in that test.
_TESTABLE = 0.5


@dataclass(frozen=True, eq=False)
class Scatter:
    """What a fit leaves of each measurement.

    Attributes:
        counts: The number of its readings.
        squares: The sum of its squared residuals, or what takes its place in another norm.
        freedom: The number of its readings, less those that the fit uses up.
    """

    counts: Array
    squares: Array
    freedom: Array

    @classmethod
    def of(cls, problem: Problem, residual: Array, redundancy: Array | float = 1.0) -> "Scatter":
        """From this rank's residuals, and the share of each reading that the fit leaves over."""
        Y = problem.data_space
        terms = np.array(
            np.broadcast_arrays(1.0, redundancy, Y.weights * np.abs(residual) ** Y.exponent)
        )
        sums = np.array([terms[:, block].sum(axis=1) for block in problem.blocks])
        counts, freedom, powers = Y.global_sum(sums).T
        norms = (powers * Y.size / np.maximum(counts, 1)) ** (1 / Y.exponent)
        return cls(counts, counts * norms**2, np.clip(freedom, 0.0, counts))

    def level(self, members: Indices) -> float:
        """The common level of these measurements; 0 if none of their readings is left over."""
        freedom = self.freedom[members].sum()
        return math.sqrt(self.squares[members].sum() / freedom) if freedom >= _TESTABLE else 0.0


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What is known of each measurement's noise before any fit.

    Attributes:
        stated: Its level, or NaN if that is to be estimated.
        quantities: A number that is the same for measurements in the same unit.
        sizes: The root mean square of all readings of its quantity.
    """

    stated: Array
    quantities: Indices
    sizes: Array

    def guesses(self) -> Array:
        """The stated levels, and for the others a stated one in their unit or a usual one."""
        levels = self.stated.copy()
        for k in np.flatnonzero(np.isnan(levels)):
            alike = self.stated[(self.quantities == self.quantities[k]) & (self.stated > 0)]
            levels[k] = alike.max() if alike.size else USUAL_SHARE * self.sizes[k]
        return levels


@dataclass(frozen=True, eq=False)
class NoiseLevels:
    """The level of each measurement, in its own units.

    Attributes:
        values: The levels, stated or estimated.
        groups: The sets of measurements that share an estimated level.
        scatter: What the fit leaves, in the same units.
        sizes: As in ``NoiseModel``.
    """

    values: Array
    groups: list[Indices]
    scatter: Scatter
    sizes: Array

    @property
    def stated(self) -> Indices:
        """The measurements whose level is stated."""
        estimated = [k for group in self.groups for k in group]
        return np.setdiff1d(np.arange(self.values.size), estimated)

    @property
    def is_common(self) -> bool:
        """Whether one estimated level holds for all measurements."""
        return len(self.groups) == 1 and not self.stated.size

    def pooled(self) -> float:
        """One level for all, such that the weights ``pooled / values`` keep the residual's norm."""
        shown = [k for group in self.groups if self.scatter.freedom[group].sum() > 1 for k in group]
        squares = self.scatter.squares[shown]
        if not squares.any():
            return float(self.values.max())
        return math.sqrt(squares.sum() / np.sum(squares / self.values[shown] ** 2))

    def excess(self, members: Indices) -> float:
        """The scatter of these measurements over their levels; 1 if chance explains it."""
        freedom = self.scatter.freedom[members].sum()
        squares = np.sum(self.scatter.squares[members] / self.values[members] ** 2)
        if freedom < 1 or squares <= special.chdtri(freedom, FALSE_ALARMS / self.values.size):
            return 1.0
        return math.sqrt(squares / freedom)


def estimate_levels(model: NoiseModel, scatter: Scatter) -> NoiseLevels:
    """The most probable levels, given this scatter in the measurements' own units."""
    values, groups, unknown = model.guesses(), [], np.isnan(model.stated)
    for quantity in np.unique(model.quantities[unknown]):
        members = np.flatnonzero(unknown & (model.quantities == quantity))
        least = LEAST_SHARE * model.sizes[members[0]]
        # Below the solvers' tolerances all levels are alike.
        seen = replace(scatter, squares=np.maximum(scatter.squares, least**2 * scatter.freedom))
        common = _most_probable(seen, members, values[members[0]], _ABOUT_GUESS)
        for group in _alike(seen, members):
            is_all = group.size == members.size
            values[group] = common if is_all else _most_probable(seen, group, common, _ABOUT_OTHERS)
            groups.append(group)
    return NoiseLevels(values, groups, scatter, model.sizes)


def _most_probable(scatter: Scatter, members: Indices, guess: float, spread: float) -> float:
    """The common level of these measurements, under a log-normal prior.

    A fit can pass through a reading or two, whatever their noise. So up to one degree of freedom
    can raise a level above the guess but never lower it, and no level collapses to zero.
    """
    freedom, squares = scatter.freedom[members].sum(), scatter.squares[members].sum() / guess**2
    trusted = freedom - 1 / freedom if freedom > 1 else 0.0

    def slope(logarithm: float) -> float:
        return trusted - squares * math.exp(-2 * logarithm) + logarithm / spread**2

    return guess * math.exp(optimize.brentq(slope, -100, 100))


def _alike(scatter: Scatter, members: Indices) -> Iterator[Indices]:
    """Split measurements into sets of one level, by setting the least typical ones aside."""
    quieter: list[int] = []
    noisier: list[int] = []
    while (odd := _odd_one(scatter, members)) is not None:
        members = members[members != odd]
        is_quiet = scatter.level(np.array([odd])) < scatter.level(members)
        (quieter if is_quiet else noisier).append(odd)
    yield members
    for rest in filter(None, (quieter, noisier)):
        yield from _alike(scatter, np.sort(rest))


def _odd_one(scatter: Scatter, members: Indices) -> int | None:
    """The measurement that differs most from the others, if Bartlett's test finds a difference."""
    members = members[scatter.freedom[members] >= _TESTABLE]
    if members.size < 2:
        return None
    freedom = scatter.freedom[members]
    ratios = scatter.squares[members] / freedom / scatter.level(members) ** 2
    deviances = freedom * (ratios - 1 - np.log(ratios))
    correction = 1 + (np.sum(1 / freedom) - 1 / freedom.sum()) / (3 * (members.size - 1))
    if deviances.sum() / correction <= special.chdtri(members.size - 1, _FALSE_SPLITS):
        return None
    return int(members[np.argmax(deviances)])
