"""A linearised problem as dense matrices that are small, however fine the mesh.

The data enter through orthonormal *functionals*: the readings themselves if they are few, and
otherwise combinations of them that span what the prior can change. The rest is then noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import linalg

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Linearization, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._covariance import Kernel
from femsesop.core.statistics.matern._prior import Prior

# Added to a Gram matrix as a share of its trace, so that rounding leaves it positive definite.
_JITTER = 1e-14
# So many samples of a prior are drawn together.
_DRAWS = 32


@dataclass(frozen=True, eq=False)
class ProjectedJacobian:
    """The derivatives of the *rows*: the functionals of the data, then each field's pins.

    A row of unit variance follows for each parameter that has a prior.

    Attributes:
        whitened: The problem.
        priors: Its fields.
        functionals: Combinations of the whitened readings, one a row. None is the identity.
        by_parameters: The derivative of each row by each parameter.
        by_fields: For each field, the derivative of each row by the values on its lattice.
        prior_values: The values of the priors' rows, where there are fields.
        missed: For each functional, the signal of one sample of the priors that those before it
            miss, as a sum of squares.
    """

    whitened: WhitenedData
    priors: Sequence[Prior]
    functionals: Array | None
    by_parameters: Array
    by_fields: Sequence[Array]
    prior_values: Array = field(default_factory=lambda: np.empty(0))
    missed: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def of_parameters(cls, whitened: WhitenedData, slopes: Array) -> "ProjectedJacobian":
        """The Jacobian of a problem without fields, from ``WhitenedData.slopes``."""
        basis, triangle = np.linalg.qr(slopes)
        return cls(whitened, (), basis.T, np.vstack([triangle, whitened.prior_slopes]), ())

    @classmethod
    def of_fields(
        cls,
        whitened: WhitenedData,
        priors: Sequence[Prior],
        point: Point,
        kernels: Sequence[Kernel],
        count: int,
    ) -> "ProjectedJacobian":
        """The Jacobian with this many functionals, which suit priors with these kernels."""
        functionals, missed, linearization = None, np.empty(0), point.linearization
        if count < whitened.count:
            functionals, missed = _range(whitened, priors, linearization, kernels, count)
        total = count + sum(len(each.pins) for each in priors)
        by_parameters = np.zeros((total, len(whitened.parameters)))
        by_parameters = np.vstack([by_parameters, whitened.prior_slopes])
        by_fields = [np.zeros((len(by_parameters), each.covariance.size)) for each in priors]
        for batch in whitened.batches(count):
            combinations = (
                whitened.unit_readings(batch) if functionals is None else functionals[batch]
            )
            gradients = whitened.gradients(linearization, combinations)
            by_parameters[batch] = whitened.values(gradients)
            for prior, rows in zip(priors, by_fields, strict=True):
                rows[batch] = prior.to_lattice(gradients)
        if not all(np.isfinite(rows).all() for rows in (by_parameters, *by_fields)):
            raise EvaluationError("the model's derivative is not finite")
        prior_values = -whitened.prior_residual(whitened.values(point.x))
        jacobian = cls(
            whitened, priors, functionals, by_parameters, by_fields, prior_values, missed
        )
        for prior, rows, pins in zip(priors, by_fields, jacobian.pin_rows, strict=True):
            rows[pins] = prior.pins
        return jacobian

    @property
    def count(self) -> int:
        """The number of functionals."""
        return self.whitened.count if self.functionals is None else len(self.functionals)

    @property
    def pin_rows(self) -> list[slice]:
        """Where each field's pins are among the rows."""
        ends = self.count + np.cumsum([0, *(len(each.pins) for each in self.priors)])
        return list(map(slice, ends[:-1], ends[1:]))

    @property
    def prior_rows(self) -> np.ndarray:
        """The indices of the rows that are parameters' priors."""
        first = self.count + sum(len(each.pins) for each in self.priors)
        return np.arange(first, len(self.by_parameters))

    @cached_property
    def grams(self) -> list[Array]:
        """For each field and each of its levels, the covariance of the rows."""
        grams = []
        for prior, rows, pins in zip(self.priors, self.by_fields, self.pin_rows, strict=True):
            grams.append(prior.covariance.grams(rows))
            diagonals = np.einsum("lii->li", grams[-1])
            data = diagonals[:, : self.count]
            data += _JITTER * data.sum(axis=1, keepdims=True)
            diagonals[:, pins] += prior.pin_slack
        return grams

    def covariance(self, kernels: Sequence[Kernel], noise: float) -> Array:
        """That of the rows' values, under the priors and with noise."""
        total: Array = np.diag(noise**2 * (np.arange(len(self.by_parameters)) < self.count))
        total[self.prior_rows, self.prior_rows] = 1.0
        for prior, grams, each in zip(self.priors, self.grams, kernels, strict=True):
            total += np.tensordot(prior.covariance.variances(each), grams, 1)
        return total

    def project(self, readings: Array) -> Array:
        """The functionals of whitened readings."""
        return readings if self.functionals is None else self.functionals @ readings

    def spread(self, rows: Array) -> Array:
        """From combinations of the rows to combinations of the whitened readings."""
        of_data = rows[..., : self.count]
        return of_data if self.functionals is None else of_data @ self.functionals

    def rows(self, readings: Array) -> Array:
        """The rows' values for these whitened readings, the known entries and the priors."""
        pinned = (each.pinned for each in self.priors)
        return np.concatenate([self.project(readings), *pinned, self.prior_values])


def _range(
    whitened: WhitenedData,
    priors: Sequence[Prior],
    linearization: Linearization,
    kernels: Sequence[Kernel],
    count: int,
) -> tuple[Array, Array]:
    """An orthonormal basis of the responses to each parameter and to samples of each prior in turn.

    The samples' seeds are fixed, so the basis changes smoothly with the point. It does not depend
    on the data, so what is inferred from its functionals alone is still a valid posterior.
    Also returns the squared norm of what each response adds to those before it.
    """
    responses = np.empty((count, whitened.count))
    parameters = len(whitened.parameters)
    responses[:parameters] = whitened.slopes(linearization).T
    for batch in whitened.batches(count - parameters):
        changes = np.zeros((batch.stop - batch.start, whitened.X.weights.size))
        for number, (prior, own) in enumerate(zip(priors, kernels, strict=True)):
            seeds = [k for k in range(batch.start, batch.stop) if k % len(priors) == number]
            for some in filter(len, np.array_split(np.array(seeds, int), len(seeds) // _DRAWS + 1)):
                samples = prior.covariance.draws([*map(np.random.default_rng, some)], own)
                changes[some - batch.start, prior.field.entries] = prior.to_entries(samples)
        responses[parameters:][batch] = whitened.readings(linearization.tangents(changes))
    basis, triangle = linalg.qr(responses.T, mode="economic", overwrite_a=True, check_finite=False)
    return basis.T, triangle.diagonal() ** 2
