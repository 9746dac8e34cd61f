"""The joint distribution of readings that have not been taken, in a linearised problem."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._covariance import Kernel
from femsesop.core.statistics.matern._prior import Prior

# The covariance is applied to about this many rows at once.
_BATCH = 128


def derivatives(
    whitened: WhitenedData, linearization: Linearization, priors: Sequence[Prior]
) -> Array:
    """Each whitened reading's derivative by the parameters, and then by each field's lattice."""
    if not priors:
        return whitened.slopes(linearization)
    size = len(whitened.parameters) + sum(each.covariance.size for each in priors)
    rows = np.empty((whitened.count, size))
    for batch in whitened.batches(whitened.count):
        gradients = whitened.gradients(linearization, whitened.unit_readings(batch))
        on_lattices = (each.to_lattice(gradients) for each in priors)
        rows[batch] = np.hstack([whitened.values(gradients), *on_lattices])
    return rows


class JointRows:
    """Linear functions of the unknowns, given the readings so far.

    Each is a combination of the parameters, plus a Gaussian part that is due to the fields. The
    parameters are kept apart, because the readings so far need not determine them.

    Args:
        jacobian: That of the readings so far.
        kernels: Those of its fields.
        noise: The standard deviation of its whitened readings.
        rows: From ``derivatives``. They begin with the blocks.
        shape: The number of blocks, and of the rows in each.

    Attributes:
        information: R, where RᵀR is the parameters' precision.
        slopes: The combinations, one a row.
        blocks: The covariance of the Gaussian parts within each block.
    """

    def __init__(
        self,
        jacobian: ProjectedJacobian,
        kernels: Sequence[Kernel],
        noise: float,
        rows: Array,
        shape: tuple[int, int],
    ) -> None:
        sizes = [jacobian.by_parameters.shape[1], *(p.covariance.size for p in jacobian.priors)]
        by_parameters, *by_fields = np.split(rows, np.cumsum(sizes)[:-1], axis=1)
        self._fields = list(zip(jacobian.priors, kernels, by_fields, strict=True))
        factor = np.linalg.cholesky(jacobian.covariance(kernels, noise))
        known = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        self._explained = np.zeros((len(rows), len(factor)))
        self.blocks = np.zeros((*shape, shape[1]))
        step = max(_BATCH // shape[1], 1) * shape[1]
        for (prior, kernel, own), so_far in zip(self._fields, jacobian.by_fields, strict=True):
            so_far = known @ so_far
            for start in range(0, len(rows), step):
                images = prior.covariance.apply(own[start : start + step], kernel)
                self._explained[start : start + step] += images @ so_far.T
                blocks = self.blocks[start // shape[1] : (start + step) // shape[1]]
                blocks += _products(own[start:], images, blocks.shape)
        self.blocks -= _products(self._explained, self._explained, self.blocks.shape)
        whitened = known @ jacobian.by_parameters
        self.information = np.linalg.qr(whitened, mode="r")
        self.slopes = by_parameters - self._explained @ whitened

    def columns(self, chosen: slice) -> Array:
        """The covariance of all rows' Gaussian parts with those of some."""
        columns = -self._explained @ self._explained[chosen].T
        for prior, kernel, own in self._fields if columns.size else ():
            columns += own @ prior.covariance.apply(own[chosen], kernel).T
        return columns


def _products(left: Array, right: Array, shape: tuple[int, ...]) -> Array:
    """The first diagonal blocks of left · rightᵀ."""
    count, size = shape[:2]
    a, b = (each[: count * size].reshape(count, size, each.shape[1]) for each in (left, right))
    return a @ b.swapaxes(1, 2)
