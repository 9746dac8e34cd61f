"""The readings' negative log likelihood, with a record from which a run can be resumed.

A sampler's path follows from its seeds and the likelihood's values. So a resumed run sets out
again, and reads those values from the record until that ends. It needs no other state.
"""

import math
from collections.abc import Callable

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior

# A recorded value is for the same x if their distances from the optimum agree this closely.
_SAME = 1e-4


class Likelihood:
    """A function of x. Noise levels that were estimated are integrated out. Collective.

    Args:
        posterior: The fit.
        record: The distance from the optimum and the outcome of each evaluation so far. It grows.
        notify: Is called after each new one.

    Attributes:
        noise: The deviation of a whitened reading. It is wider if the residuals are correlated.
        evaluations: Their number, with those from the record.
        failures: Those at which the model failed. Their value is infinite.
    """

    def __init__(
        self, posterior: LaplacePosterior, record: list[list[float]], notify: Callable[[], None]
    ) -> None:
        self._whitened = whitened = posterior.whitened
        self._run, self._optimum = Evaluator(whitened.problem), posterior.point.x
        self._record, self._notify = record, notify
        self._level = posterior.noise.used
        self._widening = float(posterior.widening.max(initial=1.0))
        self.noise = self._level * self._widening
        self._groups = _groups(posterior)
        self._counts = np.bincount(self._groups)
        # Jeffreys' prior would let a field, or a fit to one group alone, make the noise vanish.
        # So there the estimated level counts as one more reading.
        self._prior_readings = float(bool(posterior.laplace.kernels) or (self._groups != 1).any())
        self.evaluations = self.failures = self._next = 0

    def __call__(self, x: Array) -> float:
        whitened, values = self._whitened, self._whitened.values(x)
        if (values < whitened.lower).any() or (values > whitened.upper).any():
            return math.inf
        (value,) = self.recorded(x, lambda: np.array([self._evaluate(x)]))
        self.evaluations += 1
        self.failures += math.isinf(value)
        return value

    def recorded(self, x: Array, compute: Callable[[], Array]) -> Array:
        """The record's next entry if that is for this x, and else a new one."""
        record, index, distance = self._record, self._next, self._whitened.X.norm(x - self._optimum)
        if index >= len(record) or not math.isclose(record[index][0], distance, rel_tol=_SAME):
            record[index:] = [[distance, *compute().tolist()]]
            self._notify()
        self._next += 1
        return np.array(record[index][1:])

    def residual(self, x: Array) -> Array:
        """The whitened residual, from a run of the model."""
        return self._whitened.readings(self._run.at(x).residual)

    def _evaluate(self, x: Array) -> float:
        try:
            residual = self.residual(x) / self._level
        except EvaluationError:
            return math.inf
        squares, more = np.bincount(self._groups, residual**2), self._prior_readings
        total = squares[0] + (self._counts[1:] + more) @ np.log(squares[1:] + more)
        return float(total) / 2 / self._widening**2


def _groups(posterior: LaplacePosterior) -> np.ndarray:
    """For each whitened reading, the number of its estimated noise level; 0 if that is stated."""
    whitened, levels = posterior.whitened, posterior.levels
    if not (levels and levels.groups and not levels.is_common):
        return np.full(whitened.count, int(math.isfinite(posterior.noise.freedom)))
    local = np.zeros_like(whitened.Y.weights)
    for number, group in enumerate(levels.groups, 1):
        for member in group:
            local[whitened.problem.blocks[member]] = number
    return np.rint(whitened.readings(local) / whitened.readings(np.ones_like(local))).astype(int)
