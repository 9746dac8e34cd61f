"""Error bars from draws of the posterior."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._convergence import TAILS, Convergence
from femsesop.core.statistics._posterior import Estimate, LaplacePosterior


@dataclass(frozen=True)
class SampledEstimate(Estimate):
    """An ``Estimate`` from draws. ``lower`` and ``upper`` are their 2.5 and 97.5 % quantiles.

    Attributes:
        mean: The posterior's mean. ``value`` is still the optimum.
        ess: The effective sample size.
        r_hat: The split R-hat, which is close to 1 if the chains agree.
    """

    mean: float = math.nan
    ess: float = math.nan
    r_hat: float = math.nan


@dataclass(frozen=True, eq=False)
class Chains:
    """The draws that are kept after the warm-up. Arrays run over the chains, then their draws.

    Attributes:
        x: This rank's entries of x.
        watched: The parameters' entries, then some entries of each field.
        convergence: That of each of those.
        length: The number of draws of all chains, with the warm-up and before thinning.
        evaluations: The number of runs of the model.
        failures: Those at which it failed.
    """

    x: Array
    watched: Array
    convergence: list[Convergence]
    length: int
    evaluations: int
    failures: int


class SampledPosterior(LaplacePosterior):
    """The posterior itself, where ``LaplacePosterior`` has its Gaussian approximation."""

    def __init__(self, gaussian: LaplacePosterior, chains: Chains) -> None:
        super().__init__(gaussian.point, gaussian.laplace, gaussian.noise, gaussian.levels)
        self.chains, self.half_widths = chains, gaussian.half_widths
        self._draws = chains.x.reshape(chains.watched[..., 0].size, chains.x.shape[-1])
        self._values = chains.watched.reshape(len(self._draws), -1)[:, : self.deviations.size]
        self.deviations = self._values.std(axis=0, ddof=1)

    def estimates(self) -> dict[str, SampledEstimate]:
        linear, estimates = super().estimates(), {}
        for index, parameter in enumerate(self.whitened.parameters):
            draws, found = parameter.decode(self._values[:, index]), linear[parameter.name]
            own = self.chains.convergence[index]
            interval = found.value, float(draws.std(ddof=1)), found.lower, found.upper
            estimates[parameter.name] = SampledEstimate(
                *interval, float(draws.mean()), own.ess, own.r_hat
            )
        return estimates

    def ends(self) -> Array:
        return np.quantile(self._values, TAILS, axis=0)

    def limits(self) -> Array:
        return np.quantile(self._draws, TAILS, axis=0)

    @cached_property
    def correlations(self) -> Array:
        if self.deviations.size < 2:
            return np.eye(self.deviations.size)
        with np.errstate(invalid="ignore"):  # Chains that never moved have been reported.
            return np.atleast_2d(np.corrcoef(self._values.T))

    @cached_property
    def std(self) -> Array:
        return self._draws.std(axis=0, ddof=1)

    def sample(self, seed: int, index: int) -> Array:
        return self._draws[np.random.default_rng([seed, index]).integers(len(self._draws))].copy()

    def draws(self, most: float = math.inf) -> Array:
        """Up to so many x, one a row, evenly spaced along the chains."""
        return self._draws[:: math.ceil(len(self._draws) / most) or 1]
