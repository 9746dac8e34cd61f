"""The priors' lengths and scales, and the noise level, under which the data are most probable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import FALSE_ALARMS
from femsesop.core.statistics.matern._covariance import Kernel
from femsesop.core.statistics.matern._prior import Prior

# Where the evidence is flat, a weak prior decides: the logarithm of the length has this standard
# deviation about this share of the region's size.
_LENGTH_SPREAD, _USUAL_LENGTH = 2.0, 0.5
# The scale of a logarithm has a half-normal prior with this deviation: a factor of 20.
_SCALE_SPREAD = 3.0
# The evidence is multiplied by this power of each scale and of the noise. One that the data cannot
# tell from zero then ends at the limit of detection, where error bars do not vanish.
_AWAY_FROM_ZERO = 0.5
# The lengths to start from, as shares of the region's size.
_FIRST_LENGTHS = (0.1, 0.3, 1.0, 3.0)
# A scale stays within this factor of the one that would explain all the data.
_SCALE_RANGE = 1e4
# Earlier values are kept unless new ones raise the logarithm of the evidence by this much.
_WORTHWHILE = 0.05
# A layered prior's aspect is sought in steps of this factor, within this range. Each step must
# raise that logarithm by the last number.
_ASPECT_STEP, _ASPECTS, _NOTABLE = 2.0, (1 / 4, 4.0), 1.0
# A stated noise level gives way to a larger one that raises it by this much.
_SIGNIFICANT = special.ndtri(FALSE_ALARMS) ** 2 / 2


@dataclass(frozen=True)
class Hyperparameters:
    """Each field's kernel, and the standard deviation of a whitened reading."""

    kernels: tuple[Kernel, ...]
    noise: float

    @classmethod
    def from_list(cls, values: Sequence[float]) -> "Hyperparameters":
        """The inverse of ``to_list``."""
        return cls(tuple(map(Kernel, values[:-1:2], values[1::2])), values[-1])

    def to_list(self) -> list[float]:
        """Each field's length and scale, then the noise."""
        return [*(v for each in self.kernels for v in (each.length, each.scale)), self.noise]


def usual_kernel(prior: Prior) -> Kernel:
    """The stated ones, and otherwise values to begin with."""
    length = prior.length or _USUAL_LENGTH * prior.covariance.lattice.extent
    return Kernel(length, prior.field.scale or 1.0)


class Evidence:
    """The density of a linearised problem's data, given the known entries and hyperparameters.

    Args:
        jacobian: The problem.
        data: The whitened readings that are to be explained by departures from the priors' means.
    """

    def __init__(self, jacobian: ProjectedJacobian, data: Array) -> None:
        self._jacobian, self._data, self._values = jacobian, data, jacobian.rows(data)
        inside = self._values[: jacobian.count]
        self._outside = max(float(data @ data - inside @ inside), 0.0)
        self._unused = data.size - jacobian.count
        self._size = math.sqrt(np.mean(data**2))

    def choose(
        self, earlier: Hyperparameters | None, least: float, is_stated: bool, tau: float
    ) -> Hyperparameters:
        """The best hyperparameters, or the earlier ones if those are about as good.

        Args:
            earlier: Those at the last linearisation.
            least: The least noise level.
            is_stated: Whether to keep to that level, unless the data need more than τ times it.
            tau: τ.
        """
        most = max(least, 2 * self._size)
        start = earlier or min(self._first_choices(least), key=lambda each: self.cost(each)[0])
        best, cost = self.minimise(start, least, most)
        keeps_level = is_stated and best.noise <= least * (1 + 1e-9)
        if is_stated and not keeps_level:
            bound, bound_cost = self.minimise(best, least, least)
            keeps_level = bound_cost - cost < _SIGNIFICANT or best.noise < tau * least
            if keeps_level:
                best, cost = bound, bound_cost
        if keeps_level:
            best = Hyperparameters(best.kernels, least)
        if (
            earlier
            and earlier.noise >= least
            and keeps_level == (is_stated and earlier.noise == least)
        ):
            return earlier if self.cost(earlier)[0] - cost < _WORTHWHILE else best
        return best

    def better_aspects(self, chosen: Hyperparameters) -> tuple[ProjectedJacobian, Hyperparameters]:
        """Flatten or stretch each layered prior, step by step, while that raises the evidence."""
        best, cost = self._jacobian, self.cost(chosen)[0]
        for index, prior in enumerate(self._jacobian.priors):
            for factor in (1 / _ASPECT_STEP, _ASPECT_STEP) if prior.is_layered else ():
                before, aspect = best, prior.covariance.aspect
                while _ASPECTS[0] <= (aspect := aspect * factor) <= _ASPECTS[1]:
                    priors = [*best.priors]
                    priors[index] = prior.with_aspect(aspect)
                    other = replace(best, priors=priors)
                    evidence = Evidence(other, self._data)
                    found, lower = evidence.minimise(chosen, chosen.noise, chosen.noise)
                    if lower > cost - _NOTABLE:
                        break
                    best, chosen, cost = other, found, lower
                if best is not before:
                    break
        return best, chosen

    def cost(self, hyper: Hyperparameters) -> tuple[float, Array]:
        """The negative log evidence, and its gradient by the hyperparameters' logarithms."""
        jacobian, variance = self._jacobian, hyper.noise**2
        laplace = Laplace(jacobian, hyper.kernels, hyper.noise)
        multipliers = laplace.multipliers(self._values)
        cost = laplace.log_determinant + multipliers @ self._values / 2
        # Twice the derivative of the cost by the rows' covariance.
        slope = laplace.precision - np.outer(multipliers, multipliers)
        by_noise = variance * slope.diagonal()[: jacobian.count].sum()
        if self._unused:
            cost += self._unused * math.log(hyper.noise) + self._outside / variance / 2
            by_noise += self._unused - self._outside / variance

        gradient = []
        columns = zip(
            jacobian.priors, jacobian.grams, jacobian.pin_rows, hyper.kernels, strict=True
        )
        for prior, grams, pins, own in columns:
            variances = prior.covariance.variances(own)
            by_levels = np.tensordot(grams, slope, 2) / 2
            if len(prior.pins):
                of_pins, by_pins = _gaussian_cost(grams[:, pins, pins], variances, prior.pinned)
                cost, by_levels = cost - of_pins, by_levels - by_pins
            stretch = math.log(own.length / (_USUAL_LENGTH * prior.covariance.lattice.extent))
            cost += (stretch / _LENGTH_SPREAD) ** 2 / 2 - _AWAY_FROM_ZERO * math.log(own.scale)
            excess = prior.field.logarithmic * (own.scale / _SCALE_SPREAD) ** 2
            cost += excess / 2
            gradient += [
                by_levels @ _variances_by_length(prior, own) + stretch / _LENGTH_SPREAD**2,
                2 * by_levels @ variances - _AWAY_FROM_ZERO + excess,
            ]
        cost -= _AWAY_FROM_ZERO * math.log(hyper.noise)
        return float(cost), np.array([*gradient, by_noise - _AWAY_FROM_ZERO])

    def minimise(
        self, start: Hyperparameters, least: float, most: float
    ) -> tuple[Hyperparameters, float]:
        """The best hyperparameters with a noise level in this range, and their cost."""
        ranges: list[tuple[float, float]] = []
        for index, prior in enumerate(self._jacobian.priors):
            length, scale = prior.length, prior.field.scale
            full = self._full_scale(index, usual_kernel(prior).length, least)
            ranges.append((length, length) if length else prior.covariance.lengths)
            ranges.append((scale, scale) if scale else (full / _SCALE_RANGE, full * _SCALE_RANGE))
        lower, upper = np.array([*ranges, (least, most)]).T
        first = np.clip(start.to_list(), lower, upper)
        # Each logarithm is counted in about its standard deviations, which the noise has fewest of.
        units = np.append(np.full(len(ranges), 0.2), 1 / math.sqrt(self._jacobian.whitened.count))

        def hyper(steps: Array) -> Hyperparameters:
            return Hyperparameters.from_list(
                np.clip(first * np.exp(units * steps), lower, upper).tolist()
            )

        def objective(steps: Array) -> tuple[float, Array]:
            cost, gradient = self.cost(hyper(steps))
            return cost, units * gradient

        bounds = optimize.Bounds(np.log(lower / first) / units, np.log(upper / first) / units)
        options = {"gtol": 0.02, "ftol": 0.0, "maxfun": 60}
        found = optimize.minimize(
            objective, 0 * first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return hyper(found.x), float(found.fun)

    def _first_choices(self, noise: float) -> list[Hyperparameters]:
        choices = set()
        for share in _FIRST_LENGTHS:
            kernels = []
            for index, prior in enumerate(self._jacobian.priors):
                length = prior.length or share * prior.covariance.lattice.extent
                scale = prior.field.scale or self._full_scale(index, length, noise)
                kernels.append(Kernel(length, scale))
            choices.add(Hyperparameters(tuple(kernels), noise))
        return sorted(choices, key=Hyperparameters.to_list)

    def _full_scale(self, index: int, length: float, noise: float) -> float:
        """The scale at which one field alone would vary the readings as much as they do vary."""
        jacobian = self._jacobian
        traces = np.einsum("lii->li", jacobian.grams[index])[:, : jacobian.count].sum(axis=1)
        response = (
            jacobian.priors[index].covariance.weights(length) @ traces / jacobian.whitened.count
        )
        return max(self._size, noise) / math.sqrt(response) if response > 0 else 1.0


def _variances_by_length(prior: Prior, kernel: Kernel) -> Array:
    """The derivative of the levels' variances by the length's logarithm."""
    step, weights = 1e-5, prior.covariance.weights
    longer, shorter = (weights(kernel.length * math.exp(each)) for each in (step, -step))
    return kernel.scale**2 * (longer - shorter) / (2 * step)


def _gaussian_cost(grams: Array, variances: Array, values: Array) -> tuple[float, Array]:
    """The negative log density of values under a sum of levels, and its derivative by each."""
    factor = linalg.cho_factor(np.tensordot(variances, grams, 1))
    inverse = linalg.cho_solve(factor, np.eye(values.size))
    multipliers = inverse @ values
    cost = np.log(factor[0].diagonal()).sum() + multipliers @ values / 2
    return cost, np.tensordot(grams, inverse - np.outer(multipliers, multipliers), 2) / 2
