"""Error bars about an optimum: of the numbers, of the fields, and of what follows from them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from femsesop.core._problem import Linearization, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Number
from femsesop.core.statistics._correlation import find_correlations
from femsesop.core.statistics._coverage import among_sensors
from femsesop.core.statistics._frame import Frame
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel
from femsesop.core.statistics._variance_components import NoiseLevels

UPPER_TAIL = 0.975
# Correlated residuals count as fewer readings, but never as fewer than this.
_FEWEST_READINGS = 3.0


@dataclass(frozen=True)
class Estimate:
    """A number with its uncertainty, in its own units. That is NaN if there are no error bars.

    For several predicted readings, each attribute has the form of the readings.

    Attributes:
        value: The best estimate.
        std: Its standard deviation for white noise. It is infinite if the data do not limit it.
        lower, upper: The 95 % interval. It is wider than ``std`` implies if the residuals are
            correlated, or if the noise level comes from few readings.
    """

    value: Any
    std: Any = math.nan
    lower: Any = math.nan
    upper: Any = math.nan


class Posterior:
    """The Laplace approximation at an optimum. Whatever involves x is collective.

    Attributes:
        point: The optimum.
        laplace: The Gaussian about it.
        noise: The level that it rests on.
        levels: Those of the measurements, if there are several.
        deviations: The numbers' standard deviations, as entries of x.
        correlated: The directions in which the residuals are correlated.
        widening: The factor by which that widens each number's interval.
        half_widths: Those of the numbers' intervals, in standard deviations.
    """

    def __init__(
        self, point: Point, laplace: Laplace, noise: NoiseLevel, levels: NoiseLevels | None = None
    ) -> None:
        self.point, self.laplace, self.noise, self.levels = point, laplace, noise, levels
        self.frame = frame = laplace.sketch.frame
        regression, influence = laplace.regression, laplace.influence()
        finite = np.linalg.norm(regression.root, axis=1)
        self.deviations = np.where(regression.undetermined, np.inf, finite)

        residual = frame.readings(point.residual) / noise.used
        self.correlated = list(find_correlations(frame.survey, residual, influence))
        self.widening = np.ones_like(finite)
        for each in self.correlated:
            self.widening *= np.sqrt(1 + each.excess * (noise.used / finite) ** 2)
        freedom = np.full_like(finite, max(noise.freedom, 1.0))
        if levels and levels.groups and not levels.is_common:
            shares = (influence * noise.used / finite[:, None]) ** 2
            freedom = np.minimum(freedom, _satterthwaite(frame, levels, shares))
        if self.correlated:
            independent = np.maximum(frame.count / self.widening**2, _FEWEST_READINGS)
            freedom = np.minimum(freedom, independent)
        self.half_widths = self.widening * special.stdtrit(freedom, UPPER_TAIL)

    def estimates(self) -> dict[str, Estimate]:
        """Each number, by name."""
        frame = self.frame
        columns = frame.numbers, frame.values(self.point.x), self.deviations, self.half_widths
        return {row[0].name: _estimate(*row) for row in zip(*columns, strict=True)}

    def shifts(self, error: Array) -> dict[str, float]:
        """How far an error in Y moves each number, as a share of its interval's half-width."""
        moves = np.abs(self.laplace.influence() @ self.frame.readings(error))
        shares = moves / (self.half_widths * self.deviations)
        return {each.name: share for each, share in zip(self.frame.numbers, shares, strict=True)}

    @cached_property
    def correlations(self) -> Array:
        """Those of the numbers, as a matrix."""
        root = self.laplace.regression.root
        units = root / np.linalg.norm(root, axis=1, keepdims=True)
        matrix = np.clip(units @ units.T, -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each of this rank's entries of x."""
        return self.frame.with_values(np.sqrt(self.laplace.variances()), self.deviations)

    @cached_property
    def variance_removed(self) -> list[float]:
        """For each field, the mean share of the prior's variance that is gone."""
        return self._variance_removed(np.empty((0, 3)))

    @cached_property
    def variance_removed_at_sensors(self) -> list[float]:
        """The same among the sensors, whatever the size of the mesh around them."""
        survey = self.frame.survey
        return self._variance_removed(np.unique(survey.positions[survey.is_placed], axis=0))

    def _variance_removed(self, sensors: Array) -> list[float]:
        shares, X = [], self.frame.X
        for prior, parameters in zip(
            self.laplace.sketch.priors, self.laplace.parameters, strict=True
        ):
            free = prior.free.reshape(-1, prior.field.components)
            sought = free.any(axis=1)
            counted = np.zeros_like(sought)
            ranks = self.frame.assumptions.ranks
            counted[sought] = among_sensors(prior.field.positions[sought], sensors, ranks)
            weights = (free & counted[:, None]).ravel() * X.weights[prior.field.entries]
            left = (self.std[prior.field.entries] / parameters.scale) ** 2
            total, volume = X.global_sum(np.array([weights @ left, weights.sum()]))
            shares.append(max(1 - float(total / volume), 0.0) if volume else 0.0)
        return shares

    @property
    def half_width(self) -> float:
        """That of the interval of a derived quantity, in its standard deviations."""
        return float(self.half_widths.max(initial=special.ndtri(UPPER_TAIL)))

    def sample(self, seed: int, index: int) -> Array:
        """One x from the posterior. It depends on the two integers, and not on the ranks."""
        frame, x = self.frame, self.point.x + self.laplace.draw(seed, index)
        return frame.with_values(x, np.clip(frame.values(x), frame.lower, frame.upper))

    def std_of_gradients(self, gradients: Array) -> Array:
        """The standard deviations of the functions of x that have these plain gradients."""
        return np.sqrt(self.laplace.variances_of(self.frame.values(gradients), gradients))

    def std_of_readings(self, frame: Frame, linearization: Linearization) -> Array:
        """That of this rank's readings of another operator on the same unknowns, without noise."""
        if not self.laplace.parameters:
            return frame.distributed(
                np.sqrt(self.laplace.variances_of(frame.slopes(linearization)))
            )
        units = map(frame.unit_readings, frame.batches(frame.count))
        parts = [self.std_of_gradients(frame.gradients(linearization, each)) for each in units]
        return frame.distributed(np.concatenate(parts))


def _satterthwaite(frame: Frame, levels: NoiseLevels, shares: Array) -> Array:
    """The degrees of freedom of variances in which the readings have these shares, one a row."""
    own = frame.own(shares)
    parts = np.array([own[:, block].sum(axis=1) for block in frame.problem.blocks])
    parts = frame.Y.global_sum(parts)
    inverse = sum(
        parts[group].sum(axis=0) ** 2 / max(levels.scatter.freedom[group].sum(), 1.0)
        for group in levels.groups
    )
    return 1 / np.clip(inverse, 1e-12, 1.0)


def _estimate(number: Number, entry: float, deviation: float, half_width: float) -> Estimate:
    reach = half_width * deviation
    ends = np.array([entry, entry - reach, entry + reach])
    with np.errstate(all="ignore"):
        value, lower, upper = number.decode(np.clip(ends, number.lower, number.upper)).tolist()
    return Estimate(value, float(deviation * number.slope(np.array([entry]))[0]), lower, upper)
