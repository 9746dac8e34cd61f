"""Readings and parameters as whole arrays, the same on every rank, on which dense algebra works."""

from collections.abc import Iterator

import numpy as np

from femsesop.core._problem import Linearization, Problem
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Assumptions, Locations

# Long vectors go through the operator in batches of about this many entries: 64 MB.
_BATCH_ENTRIES = 8_000_000


class WhitenedData:
    """Moves between a problem's distributed spaces and whole arrays. Every method is collective.

    Whole readings are *whitened*: noise of norm δ has the standard deviation δ in each. Their
    order does not depend on the ranks.

    Attributes:
        count: The number of readings.
        survey: That of all readings.
        lower, upper, logarithmic: Those of each parameter.
        prior_slopes: The derivative of ``prior_residual``.
    """

    def __init__(self, problem: Problem, assumptions: Assumptions) -> None:
        self.problem, self.assumptions = problem, assumptions
        self.X, self.Y = problem.unknown_space, problem.data_space
        self.parameters, self.count = assumptions.parameters, self.Y.size
        self.lower = np.array([each.lower for each in self.parameters])
        self.upper = np.array([each.upper for each in self.parameters])
        self.logarithmic = np.array([each.logarithmic for each in self.parameters], dtype=bool)
        stated = [each.prior or (0.0, np.inf) for each in self.parameters]
        self._prior_means, deviations = np.reshape(stated, (-1, 2)).T
        self.prior_slopes = np.diag(1 / deviations)[np.isfinite(deviations)]
        self._held = [k for k, each in enumerate(self.parameters) if each.entry is not None]
        self._entries = [each.entry for each in self.parameters if each.entry is not None]

        local = local_survey(problem, assumptions)
        whole = {name: self.gather(values) for name, values in vars(local).items()}
        order = np.lexsort((self.gather(self.Y.labels), whole["series"]))
        self.survey = Locations(**{name: values[order] for name, values in whole.items()})
        ranks = assumptions.ranks
        first = sum(ranks.allgather(local.weights.size)[: ranks.rank])
        self._mine = np.argsort(order)[first : first + local.weights.size]
        self._factors = np.sqrt(self.count * local.weights)

    def gather(self, local: np.ndarray) -> np.ndarray:
        """All ranks' rows, one rank after the other."""
        return np.concatenate(self.assumptions.ranks.allgather(local))

    def readings(self, local: Array) -> Array:
        """The whitened readings of a vector of Y, or of each row."""
        whole = np.zeros((*local.shape[:-1], self.count))
        whole[..., self._mine] = self._factors * local
        return self.Y.global_sum(whole)

    def distributed(self, whole: Array) -> Array:
        """The inverse of ``readings``."""
        return self.own(whole) / self._factors

    def own(self, whole: Array) -> Array:
        """This rank's entries of a whole array, in the order of Y."""
        return whole[..., self._mine]

    def gradients(self, linearization: Linearization, combinations: Array) -> Array:
        """The plain gradient by x of each row's combination of the whitened readings."""
        functionals = combinations[:, self._mine] * (self._factors / self.Y.weights)
        return linearization.adjoints(functionals) * self.X.weights

    def values(self, x: Array) -> Array:
        """The parameters' entries of x, or of each row."""
        whole = np.zeros((*x.shape[:-1], len(self.parameters)))
        whole[..., self._held] = x[..., self._entries]
        return self.X.global_sum(whole)

    def with_values(self, x: Array, values: Array) -> Array:
        """A copy of x, or of each row, with other values in the parameters' entries."""
        changed = x.copy()
        changed[..., self._entries] = values[..., self._held]
        return changed

    def prior_residual(self, values: Array) -> Array:
        """For each parameter that has a prior, the distance from its mean in its deviations."""
        return self.prior_slopes @ (values - self._prior_means)

    def slopes(self, linearization: Linearization) -> Array:
        """The whitened readings' derivative by each parameter, as columns. One tangent each."""
        count = len(self.parameters)
        if not count:
            return np.empty((self.count, 0))
        changes = self.with_values(np.zeros((count, self.X.weights.size)), np.eye(count))
        return self.readings(linearization.tangents(changes)).T

    def batches(self, count: int) -> Iterator[slice]:
        """Slices of this many long vectors, each of which is small enough to hold."""
        size = max(_BATCH_ENTRIES // max(self.X.size, self.count), 1)
        return (slice(start, min(start + size, count)) for start in range(0, count, size))

    def unit_readings(self, batch: slice) -> Array:
        """These rows of the identity matrix on the readings."""
        return np.eye(batch.stop - batch.start, self.count, batch.start)


def local_survey(problem: Problem, assumptions: Assumptions) -> Locations:
    """That of this rank's readings. If none is given, each block of the data is a sequence."""
    if assumptions.survey:
        return assumptions.survey
    Y = problem.data_space
    series = np.zeros(Y.weights.size, dtype=np.int64)
    for number, block in enumerate(problem.blocks):
        series[block] = number
    return Locations(Y.weights, series, np.zeros((series.size, 1)), Y.labels.astype(float))
