"""The step from a point to the mode of the posterior that is linearised there.

The inverse of the prior's covariance is never formed. The prior's negative logarithm is a
quadratic, whose gradient at that mode is known from the data: A*α. Its gradient at the point is
kept from the steps that led there, and the two give its curvature along the step.
"""

import math
from collections.abc import Sequence

import numpy as np

from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._estimator import EndPoint
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._prior import Prior

# No step changes a logarithm by more than this.
_LONGEST_STEP = 2.0
# A correction costs far less than the next Jacobian, so it is tried if a step loses this much.
_NOTABLE_LOSS = 0.05


def linearised_data(whitened: WhitenedData, priors: Sequence[Prior], point: Point) -> Array:
    """The whitened readings that departures from the priors' means have to explain."""
    departure = np.zeros_like(point.x)
    for prior in priors:
        entries = prior.field.entries
        departure[entries] = prior.free * (point.x[entries] - prior.field.mean)
    return whitened.readings(point.linearization.tangent(departure) - point.residual)


class GaussNewtonStep:
    """The step, and the negative log posterior along it. Every method is collective.

    Args:
        laplace: The posterior at the point.
        point: Where the step begins.
        dual: The gradient of the prior's negative logarithm there.
        data: The whitened readings that departures from the priors' means have to explain.

    Attributes:
        distance: The step's length in posterior standard deviations.
    """

    def __init__(self, laplace: Laplace, point: Point, dual: Array, data: Array) -> None:
        self._point, self.laplace, self._start_dual, self._data = point, laplace, dual, data
        self._whitened = whitened = laplace.jacobian.whitened
        self._mode, self._dual = self._solve(data)
        self._step = self._mode - point.x
        self._values, self._values_step = whitened.values(np.array([point.x, self._step]))
        self._residual = whitened.readings(point.residual)
        self._change = whitened.readings(point.linearization.tangent(self._step))
        self._slope = whitened.X.pair(self._dual, self._step)
        # Just after the priors have changed, the earlier gradient only gives the size of this.
        self._curvature = abs(whitened.X.pair(self._dual - dual, self._step))
        self.distance = math.sqrt(2 * max(self.predicted(1.0), 0.0))

    def longest_share(self) -> float:
        """The share of the step that keeps to ``_LONGEST_STEP``."""
        fields = [each for each in self._whitened.assumptions.fields if each.logarithmic]
        local = [np.abs(self._step[each.entries]).max(initial=0.0) for each in fields]
        longest = self._whitened.gather(np.array(local)).max(initial=0.0)
        return _LONGEST_STEP / max(float(longest), _LONGEST_STEP)

    def predicted(self, share: float) -> float:
        """The fall over a share of the step, if the model were linear."""
        values = self._values + share * self._values_step
        return self._fall(self._residual + share * self._change, values, share)

    def evaluate(self, run: Evaluator, share: float) -> tuple[EndPoint, float]:
        """The end of a share of the step, and the actual fall.

        If that is less than predicted, a second-order correction for the linearisation's error is
        tried too. It follows the curved valley that precise data make.
        """
        whitened, pair = self._whitened, self._whitened.X.pair

        def at(x: Array, dual: Array, extra_rise: float) -> tuple[EndPoint, float]:
            values = np.clip(whitened.values(x), whitened.lower, whitened.upper)
            point = run.at(whitened.with_values(x, values))
            fall = self._fall(whitened.readings(point.residual), values, share) - extra_rise
            return EndPoint(point, dual, share), fall

        x = self._point.x + share * self._step
        end, fall = at(x, self._start_dual + share * (self._dual - self._start_dual), 0.0)
        if self.predicted(share) - fall <= _NOTABLE_LOSS:
            return end, fall
        error = whitened.readings(end.point.residual) - self._residual - share * self._change
        mode, dual = self._solve(self._data - error)
        shift, shift_dual = mode - self._mode, dual - self._dual
        rise = pair(self._dual + shift_dual / 2, shift) - (1 - share) * pair(shift_dual, self._step)
        corrected = at(x + shift, end.dual + shift_dual, rise)
        return corrected if corrected[1] > fall else (end, fall)

    def _fall(self, residual: Array, values: Array, share: float) -> float:
        """That of the misfit and the parameters' priors, less the rise of the fields' priors."""
        project, noise = self.laplace.jacobian.project, self.laplace.noise
        before, after = (
            np.sum(np.append(project(r) / noise, self._whitened.prior_residual(v)) ** 2) / 2
            for r, v in ((self._residual, self._values), (residual, values))
        )
        return float(before - after) - share * (self._slope - (1 - share / 2) * self._curvature)

    def _solve(self, data: Array) -> tuple[Array, Array]:
        """The linearised posterior's mode for these data, and the prior's gradient there."""
        whitened, laplace, x = self._whitened, self.laplace, self._point.x
        jacobian = laplace.jacobian
        rows, values = jacobian.rows(data), whitened.values(x)
        longest = np.where(whitened.logarithmic, _LONGEST_STEP, np.inf)
        limits = (
            np.maximum(whitened.lower - values, -longest),
            np.minimum(whitened.upper - values, longest),
        )
        parameters = laplace.regression.fit(laplace.whiten(rows), *limits)
        multipliers = laplace.multipliers(rows, parameters)
        combination = jacobian.spread(multipliers)
        (gradient,) = whitened.gradients(self._point.linearization, combination[None])
        mode, dual = laplace.mean(x, multipliers, parameters), np.zeros_like(x)
        for prior in jacobian.priors:
            entries = prior.field.entries
            dual[entries] = prior.free * gradient[entries]
        return mode, dual / whitened.X.weights
