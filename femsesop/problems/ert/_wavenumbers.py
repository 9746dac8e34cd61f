"""The quadrature that turns plane solutions into the potential of a point source.

Over ground that does not vary along strike, the potential is ``1/π ∫ u(k) dk``, where u(k) solves
the plane equation ``-div(σ ∇u) + k² σ u = δ``. On uniform ground u is a multiple of K₀(kr), and
layers add its images. So the rule is fitted to ``∫ K₀(kr) dk = π / 2r`` over a range of r.
"""

from functools import cache

import numpy as np
from scipy import optimize, special

from femsesop.core.geometry._spaces import Array

_SAMPLES = 80


@cache
def wavenumbers(nearest: float, farthest: float, tolerance: float) -> tuple[Array, Array]:
    """The fewest wavenumbers, and their weights, that give 1/r and its slope to a tolerance."""
    r = np.geomspace(1, farthest / nearest, _SAMPLES)[:, None]

    def fit(logarithms: Array) -> tuple[Array, Array]:
        x = np.exp(logarithms) * r
        design = 2 * np.vstack([x * special.k0(x), x**2 * special.k1(x)])
        weights = np.linalg.lstsq(design, np.ones(len(design)))[0]
        return weights * np.exp(logarithms), design @ weights - 1

    for count in range(3, 30):
        first = np.linspace(np.log(0.2 / r.max()), np.log(2.0), count)
        bounds = first[0] - 4, first[-1] + 2
        best = optimize.least_squares(lambda x: fit(x)[1], first, bounds=bounds, max_nfev=30).x
        weights, errors = fit(best)
        if np.abs(errors).max() < tolerance:
            break
    return np.exp(best) / nearest, weights / nearest
