"""What a fit's residual says about errors that several readings share, such as a sensor's offset.

Let the columns K be the effects of such errors on the whitened readings, and e the residual. Then
Kᵀe is Gaussian with the covariance σ²N, where N = Kᵀ(I - hat)K. That gives the restricted
likelihood of the errors' size, and a test of whether there are any.
"""

import math

import numpy as np
from scipy import sparse, special

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._laplace import Laplace

# A size is judged by at most this many of its parameters, those with the longest columns.
_MOST_COLUMNS = 1000
# The fit has absorbed a combination of columns if it leaves less than this share of their squares.
_ABSORBED = 1e-8
# The likelihood is multiplied by this power of the size, as the evidence is for a prior's scale.
_AWAY_FROM_ZERO = 0.5
# The sizes to compare, in units of the least that one parameter's readings could show.
_SIZES = np.logspace(-2, 6, 1601)


class RandomEffects:
    """Errors of one size, each of which is shared by some readings.

    Args:
        columns: K.
        residual: e.
        laplace: The fit, with its hat matrix. Without one, that is taken to be zero.
    """

    def __init__(self, columns: sparse.csr_array, residual: Array, laplace: Laplace | None) -> None:
        self._all_columns, self._residual, self._laplace = columns, residual, laplace
        squares = columns.power(2).sum(axis=0)
        longest = np.argsort(-squares.astype(np.float32), kind="stable")[:_MOST_COLUMNS]
        self._columns = K = columns[:, longest]
        left = (K.T @ K).toarray()
        if laplace:
            rows = laplace.jacobian.project(K)
            left -= rows.T @ (laplace.hat @ rows)
        values, vectors = np.linalg.eigh(left)
        seen = values > _ABSORBED * squares.max()
        self._values, self._vectors = values[seen], vectors[:, seen]
        self._sums = self._vectors.T @ (K.T @ residual)

    def size(self, noise: float, assumed: float, unit: float) -> float:
        """The most probable size over the noise level.

        Args:
            noise: σ.
            assumed: The ratio that the whitening already allows for.
            unit: The ratio at which one error would just show in its readings.
        """
        if not self._values.size:
            return unit * _SIZES[-1]
        change = (unit * _SIZES[:, None]) ** 2 - assumed**2
        growth = np.maximum(1 + change * self._values, 1e-14)
        cost = np.sum(np.log(growth) - change * (self._sums / noise) ** 2 / growth, axis=1) / 2
        return float(unit * _SIZES[np.argmin(cost - _AWAY_FROM_ZERO * np.log(_SIZES))])

    def support(self, noise: float, freedom: float, inflation: float) -> float:
        """The logarithm of the ratio of the likelihoods with and without such errors.

        Each has its best noise level. ``freedom`` and ``inflation`` are as for ``test``.
        """
        shown, left = self._sums**2 / self._values, self.remainder()
        total = max(shown.sum() + left @ left, freedom * noise**2)
        growth = 1 + _SIZES[:, None] ** 2 * self._values
        unexplained = np.maximum(1 - (1 - 1 / growth) @ shown / total, 1e-14)
        costs = np.log(growth).sum(axis=1) + freedom / inflation * np.log(unexplained)
        return -float(costs.min()) / 2

    def freedom(self, ratio: float) -> float:
        """The degrees of freedom behind a size that the whitening allows for."""
        return float(np.sum((ratio**2 * self._values) ** 2))

    def variances(self, influence: Array) -> Array:
        """What errors of unit size add to the variance of estimates with these rows."""
        return np.sum((influence @ self._all_columns) ** 2, axis=1)

    def remainder(self) -> Array:
        """The residual that would be left if the errors were fitted freely."""
        effect = self._columns @ (self._vectors @ (self._sums / self._values))
        if fit := self._laplace:
            effect = effect - fit.jacobian.spread(fit.hat @ fit.jacobian.project(effect))
        return self._residual - effect

    def test(self, freedom: float, inflation: float) -> tuple[float, float, float]:
        """Fisher's test of whether there are such errors.

        Args:
            freedom: That of the residual.
            inflation: The factor by which correlated noise raises the variance of a sum.

        Returns:
            The probability of so much evidence without any errors, an estimate of their size, and
            the noise level beside them.
        """
        count, left = self._values.size, self.remainder()
        if not count or freedom - count < 1 or not left.any():
            return 1.0, 0.0, 0.0
        variance = inflation * float(left @ left) / (freedom - count)
        ratio = np.mean(self._sums**2 / self._values) / variance
        size = math.sqrt(max(ratio - 1, 0.0) * variance / self._values.mean())
        chance = special.fdtrc(count, max((freedom - count) / inflation, 1.0), ratio)
        return float(chance), size, math.sqrt(variance / inflation)
