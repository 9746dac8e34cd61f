"""The step from a point to the mode of the posterior that is linearised there.

The inverse of the prior's covariance is never formed. The prior's negative logarithm is a
quadratic, whose gradient at that mode is known from the data: A*α. Its gradient at the point is
kept from the steps that led there, and the two give its curvature along the step.
"""

import math

import numpy as np

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._laplace import Laplace

# No step changes a logarithm by more than this.
_LONGEST_STEP = 2.0


class Proposal:
    """A Gauss-Newton step, and the negative log posterior along it. Every method is collective.

    Args:
        laplace: The posterior at the point.
        point: Where the step begins.
        dual: The gradient of the prior's negative logarithm there.
        data: The whitened readings that departures from the priors' means have to explain.

    Attributes:
        distance: The step's length in posterior standard deviations.
    """

    def __init__(self, laplace: Laplace, point: Point, dual: Array, data: Array) -> None:
        self.point, self.laplace, self._start_dual, self._data = point, laplace, dual, data
        self._jacobian, self._whitened = laplace.jacobian, laplace.jacobian.whitened
        self._mode, self._dual = self._solve(data)
        self._step = self._mode - point.x
        self._change = self._whitened.readings(point.linearization.tangent(self._step))
        # Just after the priors have changed, the earlier gradient only gives the size of this.
        self._curvature = abs(self._whitened.X.pair(self._dual - dual, self._step))
        self._residual = self._whitened.readings(point.residual)
        self.distance = math.sqrt(2 * max(self.promised(1.0), 0.0))

    def longest_share(self) -> float:
        """The share of the step that keeps to ``_LONGEST_STEP``."""
        fields = [each for each in self._whitened.assumptions.fields if each.logarithmic]
        local = [np.abs(self._step[each.entries]).max(initial=0.0) for each in fields]
        longest = self._whitened.gather(np.array(local)).max(initial=0.0)
        return _LONGEST_STEP / max(float(longest), _LONGEST_STEP)

    def promised(self, share: float) -> float:
        """The gain from a share of the step, if the model were linear."""
        fall = self._misfit(self._residual) - self._misfit(self._residual + share * self._change)
        return fall - self._prior_rise(share)

    def misfit_fall(self, point: Point) -> float:
        """By how much the likelihood's logarithm is greater at another point."""
        return self._misfit(self._residual) - self._misfit(self._whitened.readings(point.residual))

    def candidate(self, share: float, missed: Point | None) -> tuple[Array, Array, float]:
        """The x after a share of the step, the prior's gradient there, and the prior's rise.

        ``missed`` is the point that this share led to before. The linearisation's error there is
        then corrected for, which follows the curved valley that precise data make.
        """
        whitened, pair = self._whitened, self._whitened.X.pair
        x = self.point.x + share * self._step
        dual = self._start_dual + share * (self._dual - self._start_dual)
        rise = self._prior_rise(share)
        if missed:
            error = whitened.readings(missed.residual) - self._residual - share * self._change
            mode, mode_dual = self._solve(self._data - error)
            shift, shift_dual = mode - self._mode, mode_dual - self._dual
            rise += pair(self._dual + shift_dual / 2, shift)
            rise -= (1 - share) * pair(shift_dual, self._step)
            x, dual = x + shift, dual + shift_dual
        return (
            whitened.with_values(x, np.clip(whitened.values(x), whitened.lower, whitened.upper)),
            dual,
            rise,
        )

    def _misfit(self, residual: Array) -> float:
        return float(np.sum((self._jacobian.project(residual) / self.laplace.noise) ** 2) / 2)

    def _prior_rise(self, share: float) -> float:
        slope = self._whitened.X.pair(self._dual, self._step)
        return share * slope - share * (1 - share / 2) * self._curvature

    def _solve(self, data: Array) -> tuple[Array, Array]:
        """The linearised posterior's mode for these data, and the prior's gradient there."""
        whitened, jacobian, laplace, x = self._whitened, self._jacobian, self.laplace, self.point.x
        rows, values = jacobian.rows(data), whitened.values(x)
        longest = np.where(whitened.logarithmic, _LONGEST_STEP, np.inf)
        limits = (
            np.maximum(whitened.lower - values, -longest),
            np.minimum(whitened.upper - values, longest),
        )
        parameters = laplace.regression.fit(laplace.whiten(rows), *limits)
        multipliers = laplace.multipliers(rows, parameters)
        departure = laplace.departure(multipliers)
        gradient = whitened.gradients(self.point.linearization, jacobian.spread(multipliers)[None])[
            0
        ]
        mode, dual = whitened.with_values(x, values + parameters), np.zeros_like(x)
        for prior in jacobian.priors:
            entries = prior.field.entries
            mode[entries] = np.where(prior.free, prior.field.mean + departure[entries], x[entries])
            dual[entries] = prior.free * gradient[entries]
        return mode, dual / whitened.X.weights
