"""A covariance of readings that is a sum of sources.

Readings form a matrix with one row an injection. A source is either independent from row to row,
or shared: a few patterns over all readings with independent weights. So the covariance is
block-diagonal plus low-rank, and Woodbury's identity inverts it.
"""

import numpy as np
from scipy.linalg import solve_triangular

from femsesop.core.geometry._spaces import Array


class WoodburyCovariance:
    """``blocks + Σ_k p_k p_kᵀ`` on the readings that are present.

    Args:
        blocks: One matrix for each row of the readings.
        patterns: The p_k, each like the readings.
        present: Which readings count.
    """

    def __init__(self, blocks: Array, patterns: Array, present: np.ndarray) -> None:
        pairs = present[:, :, None] & present[:, None, :]
        roots = np.linalg.inv(np.linalg.cholesky(np.where(pairs, blocks, np.eye(blocks.shape[1]))))
        self._roots = roots * pairs
        whitened = (self._roots @ patterns.transpose(1, 2, 0)).reshape(present.size, -1)
        factor = np.linalg.cholesky(whitened.T @ whitened + np.eye(len(patterns)))
        self._inverse_factor = solve_triangular(factor, np.eye(len(factor)), lower=True)
        self._basis = (whitened @ self._inverse_factor.T).reshape(*present.shape, -1)

    def solve(self, values: Array) -> Array:
        """Apply the inverse to a stack of arrays like the readings."""
        whitened = self._roots @ values.transpose(1, 2, 0)
        whitened = whitened - self._basis @ np.tensordot(self._basis, whitened, ((0, 1), (0, 1)))
        return (self._roots.mT @ whitened).transpose(2, 0, 1)

    def inverse_blocks(self) -> Array:
        """The diagonal blocks of the inverse."""
        inner = np.eye(self._basis.shape[1]) - self._basis @ self._basis.mT
        return self._roots.mT @ inner @ self._roots

    def determined(self) -> Array:
        """``p_kᵀ C⁻¹ p_k``: how far the readings determine each pattern's weight, from 0 to 1."""
        return 1 - (self._inverse_factor**2).sum(axis=0)

    def weights(self, values: Array) -> Array:
        """The most probable weights of the patterns, given readings."""
        whitened = (self._roots @ values[:, :, None])[:, :, 0]
        return np.tensordot(whitened, self._basis) @ self._inverse_factor
