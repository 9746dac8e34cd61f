"""Error bars about an optimum: of the parameters, of the fields, and of what follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from femsesop.core._problem import Linearization, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import ScalarParameter
from femsesop.core.statistics._correlation import find_correlations
from femsesop.core.statistics._coverage import among_sensors
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel
from femsesop.core.statistics._quantity import Profile
from femsesop.core.statistics._variance_components import NoiseLevels
from femsesop.core.statistics._whitened import WhitenedData

UPPER_TAIL = 0.975
# Correlated residuals count as fewer readings, but never as fewer than this.
_FEWEST_READINGS = 3.0


@dataclass(frozen=True)
class Estimate:
    """A parameter with its uncertainty, in its own units. That is NaN if there are no error bars.

    For several predicted readings, each attribute has the form of the readings.

    Attributes:
        value: The best estimate.
        std: Its standard deviation for white noise. It is infinite if the data do not limit it.
        lower, upper: The 95 % interval. It is wider than ``std`` implies if the residuals are
            correlated, or if the noise level comes from few readings. Where the model is not
            linear it comes from the profile likelihood, and an end that is open is infinite.
    """

    value: Any
    std: Any = math.nan
    lower: Any = math.nan
    upper: Any = math.nan


class LaplacePosterior:
    """The Laplace approximation at an optimum. Whatever involves x is collective.

    Attributes:
        point: The optimum.
        laplace: The Gaussian about it.
        noise: The level that it rests on.
        levels: Those of the measurements, if there are several.
        deviations: The parameters' standard deviations, as entries of x.
        correlated: The directions in which the residuals are correlated.
        widening: The factor by which that widens each parameter's interval.
        half_widths: Those of the parameters' intervals, in standard deviations.
        profiles: By name, those that have replaced a parameter's linear interval.
    """

    def __init__(
        self, point: Point, laplace: Laplace, noise: NoiseLevel, levels: NoiseLevels | None = None
    ) -> None:
        self.point, self.laplace, self.noise, self.levels = point, laplace, noise, levels
        self.whitened = whitened = laplace.jacobian.whitened
        self.profiles: dict[str, Profile] = {}
        regression, influence = laplace.regression, laplace.influence()
        finite = np.linalg.norm(regression.root, axis=1)
        self.deviations = np.where(regression.undetermined, np.inf, finite)

        residual = whitened.readings(point.residual) / noise.used
        self.correlated = list(find_correlations(whitened.survey, residual, influence))
        self.widening = np.ones_like(finite)
        for each in self.correlated:
            self.widening *= np.sqrt(1 + each.excess * (noise.used / finite) ** 2)
        freedom = np.full_like(finite, max(noise.freedom, 1.0))
        if levels and levels.groups and not levels.is_common:
            shares = (influence * noise.used / finite[:, None]) ** 2
            freedom = np.minimum(freedom, _satterthwaite(whitened, levels, shares))
        if self.correlated:
            independent = np.maximum(whitened.count / self.widening**2, _FEWEST_READINGS)
            freedom = np.minimum(freedom, independent)
        self.half_widths = self.widening * special.stdtrit(freedom, UPPER_TAIL)

    def limit_freedom(self, freedom: Array) -> None:
        """Widen each parameter's interval, if its variance rests on so few degrees of freedom."""
        widths = self.widening * special.stdtrit(freedom, UPPER_TAIL)
        self.half_widths = np.maximum(self.half_widths, widths)

    def estimates(self) -> Mapping[str, Estimate]:
        """Each parameter, by name."""
        whitened = self.whitened
        columns = (
            whitened.parameters,
            whitened.values(self.point.x),
            self.deviations,
            self.ends().T,
        )
        return {row[0].name: _estimate(*row) for row in zip(*columns, strict=True)}

    def ends(self) -> Array:
        """The lower and the upper ends of the parameters' intervals, as entries of x."""
        whitened, reach = self.whitened, self.half_widths * self.deviations
        ends = whitened.values(self.point.x) + np.array([-reach, reach])
        for index, each in enumerate(whitened.parameters):
            if profile := self.profiles.get(each.name):
                ends[:, index] = profile.lower, profile.upper
        return np.clip(ends, whitened.lower, whitened.upper)

    def limits(self) -> Array:
        """The same for all of this rank's entries of x."""
        reach = special.ndtri(UPPER_TAIL) * self.std
        return self.whitened.with_values(self.point.x + np.array([-reach, reach]), self.ends())

    def shifts(self, error: Array) -> dict[str, float]:
        """How far an error in Y moves each parameter, as a share of its interval's half-width."""
        moves = np.abs(self.laplace.influence() @ self.whitened.readings(error))
        shares = moves / (self.half_widths * self.deviations)
        return {
            each.name: share for each, share in zip(self.whitened.parameters, shares, strict=True)
        }

    @cached_property
    def correlations(self) -> Array:
        """Those of the parameters, as a matrix."""
        root = self.laplace.regression.root
        units = root / np.linalg.norm(root, axis=1, keepdims=True)
        matrix = np.clip(units @ units.T, -1.0, 1.0)
        np.fill_diagonal(matrix, 1.0)
        return matrix

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each of this rank's entries of x."""
        return self.whitened.with_values(np.sqrt(self.laplace.variances()), self.deviations)

    @cached_property
    def variance_removed(self) -> list[float]:
        """For each field, the mean share of the prior's variance that is gone."""
        return self._variance_removed(np.empty((0, 3)))

    @cached_property
    def variance_removed_at_sensors(self) -> list[float]:
        """The same among the sensors, whatever the size of the mesh around them."""
        survey = self.whitened.survey
        return self._variance_removed(np.unique(survey.positions[survey.is_placed], axis=0))

    def _variance_removed(self, sensors: Array) -> list[float]:
        shares, X = [], self.whitened.X
        for prior, kernel in zip(self.laplace.jacobian.priors, self.laplace.kernels, strict=True):
            is_shown = np.logical_not(prior.field.is_padding)
            free = (prior.free & is_shown).reshape(-1, prior.field.components)
            sought = free.any(axis=1)
            counted = np.zeros_like(sought)
            ranks = self.whitened.assumptions.ranks
            counted[sought] = among_sensors(prior.field.positions[sought], sensors, ranks)
            weights = (free & counted[:, None]).ravel() * X.weights[prior.field.entries]
            left = (self.std[prior.field.entries] / kernel.scale) ** 2
            total, volume = X.global_sum(np.array([weights @ left, weights.sum()]))
            shares.append(max(1 - float(total / volume), 0.0) if volume else 0.0)
        return shares

    @property
    def half_width(self) -> float:
        """That of the interval of a derived quantity, in its standard deviations."""
        return float(self.half_widths.max(initial=special.ndtri(UPPER_TAIL)))

    def sample(self, seed: int, index: int) -> Array:
        """One x from the posterior. It depends on the two integers, and not on the ranks."""
        whitened, x = self.whitened, self.point.x + self.laplace.draw(seed, index)
        return whitened.with_values(x, np.clip(whitened.values(x), whitened.lower, whitened.upper))

    def std_of_gradients(self, gradients: Array) -> Array:
        """The standard deviations of the functions of x that have these plain gradients."""
        return np.sqrt(self.laplace.variances_of(self.whitened.values(gradients), gradients))

    def std_of_readings(self, whitened: WhitenedData, linearization: Linearization) -> Array:
        """That of this rank's readings of another operator on the same unknowns, without noise."""
        if not self.laplace.kernels:
            return whitened.distributed(
                np.sqrt(self.laplace.variances_of(whitened.slopes(linearization)))
            )
        units = map(whitened.unit_readings, whitened.batches(whitened.count))
        parts = [self.std_of_gradients(whitened.gradients(linearization, each)) for each in units]
        return whitened.distributed(np.concatenate(parts))


def _satterthwaite(whitened: WhitenedData, levels: NoiseLevels, shares: Array) -> Array:
    """The degrees of freedom of variances in which the readings have these shares, one a row."""
    own = whitened.own(shares)
    parts = np.array([own[:, block].sum(axis=1) for block in whitened.problem.blocks])
    parts = whitened.Y.global_sum(parts)
    inverse = sum(
        parts[group].sum(axis=0) ** 2 / max(levels.scatter.freedom[group].sum(), 1.0)
        for group in levels.groups
    )
    return 1 / np.clip(inverse, 1e-12, 1.0)


def _estimate(
    parameter: ScalarParameter, entry: float, deviation: float, interval: Array
) -> Estimate:
    ends = np.array([entry, *interval])
    with np.errstate(all="ignore"):
        value, lower, upper = parameter.decode(
            np.clip(ends, parameter.lower, parameter.upper)
        ).tolist()
    return Estimate(value, float(deviation * parameter.slope(np.array([entry]))[0]), lower, upper)
