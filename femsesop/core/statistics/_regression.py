"""Linear regression on a few columns of any sizes, which may be dependent or zero."""

import numpy as np
from scipy.optimize import lsq_linear

from femsesop.core.geometry._spaces import Array

# Derivatives come from iterative solvers with tolerances of up to 1e-7. Unit columns are taken to
# be dependent if a unit combination of them is shorter than this.
_DEPENDENT = 1e-6
# A column belongs to such a combination if it has at least this share in it.
_INVOLVED = 1e-3


class Regression:
    """The least-squares fit of coefficients to data with unit noise.

    Attributes:
        sizes: The columns' norms, with 1 for a zero column.
        basis: Orthonormal columns with the same span.
        inverse: The pseudo-inverse: from data to coefficients.
        root: R, where RRᵀ is the coefficients' covariance. It is huge where that is infinite.
        undetermined: True for the coefficients whose variance is infinite.
    """

    def __init__(self, columns: Array) -> None:
        norms = np.linalg.norm(columns, axis=0)
        self.sizes = np.where(norms > 0, norms, 1.0)
        left, values, right = np.linalg.svd(columns / self.sizes, full_matrices=False)
        kept = values > _DEPENDENT
        self.basis = left[:, kept]
        self.root = right.T / np.maximum(values, _DEPENDENT) / self.sizes[:, None]
        self.inverse = self.root[:, kept] @ self.basis.T
        self.undetermined = np.linalg.norm(right[~kept], axis=0) > _INVOLVED
        self.log_volume = np.log(values[kept]).sum() + np.log(self.sizes).sum()
        self._triangle = values[kept, None] * right[kept]

    def fit(self, data: Array, lower: Array, upper: Array, damping: float = 0.0) -> Array:
        """The best coefficients between bounds, with Marquardt's damping of the unit columns."""
        count = self.sizes.size
        if not count:
            return np.empty(0)
        # The least damping picks the shortest among the fits that dependent columns allow.
        matrix = np.vstack([self._triangle, max(damping, 0.01 * _DEPENDENT) * np.eye(count)])
        unit = np.linalg.norm(data) or 1.0
        target = np.concatenate([self.basis.T @ data / unit, np.zeros(count)])
        factors = self.sizes / unit
        bounds = lower * factors, upper * factors
        found = lsq_linear(matrix, target, bounds, method="bvls", tol=1e-14)
        return np.select(
            [found.active_mask < 0, found.active_mask > 0], [lower, upper], found.x / factors
        )
