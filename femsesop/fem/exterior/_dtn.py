"""The Dirichlet-to-Neumann map of the exterior, on a boundary of any shape.

The method of fundamental solutions fits the field u on the boundary with point sources inside it.
The normal derivative of the fit Pu is known exactly. Only the remainder, which is finer than the
sources' spacing, gets the first-order condition. With D = -∂/∂n - γ on outgoing fields,

    -∫ v ∂u/∂n = γ ⟨u, v⟩ + ⟨D Pu, v⟩ + ⟨u, D Pv⟩ - ⟨D Pu, Pv⟩.

This form is symmetric, so reciprocity holds, and its error is the square of that of the fit.
"""

import numpy as np
from scipy import linalg, sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.exterior._green import Complex
from femsesop.fem.exterior._surface import Surface

# The Tikhonov weight of the fit, for sources whose fields have the norm 1.
_DAMPING = 1e-11
# In facets: nearer to the boundary, its quadrature cannot integrate Green's function.
_NEAR = 0.5


class DirichletToNeumann:
    """The map for one propagation constant γ. It acts on the values at the surface's nodes."""

    def __init__(self, surface: Surface, gamma: complex) -> None:
        self._surface, self._gamma = surface, gamma
        self._sources = surface.equivalent_sources(abs(gamma))
        weights, trace = surface.rule.weights[:, None], surface.trace
        fields, slopes = self._on_surface(self._sources)
        self._norms = np.sqrt(np.sum(weights * np.abs(fields) ** 2, axis=0)) + 1e-300
        self._fields = fields / self._norms
        self._excess = -weights * slopes / self._norms - gamma * weights * self._fields
        adjoint = (weights * self._fields.conj()).T
        gram = adjoint @ self._fields + _DAMPING * np.eye(len(adjoint))
        self._factor = linalg.cho_factor(gram)
        self._fit = linalg.cho_solve(self._factor, adjoint @ trace)
        inner = self._fields.T @ self._excess
        self._half = trace.T @ self._excess - self._fit.T @ (inner + inner.T) / 4
        self._mass = sparse.csr_array(trace.T @ trace.multiply(weights))

    def rows(self, chosen: slice) -> Complex:
        """Some rows of the matrix of ``-∫ v ∂u/∂n``."""
        dense = self._half[chosen] @ self._fit + self._fit.T[chosen] @ self._half.T
        return dense + self._gamma * self._mass[chosen].toarray()

    def apply(self, values: Complex) -> Complex:
        """That matrix times a vector, or several as columns."""
        dense = self._half @ (self._fit @ values) + self._fit.T @ (self._half.T @ values)
        return dense + self._gamma * (self._mass @ values)

    def continuation(self, points: Array) -> Complex:
        """The matrix that gives an outgoing field at points beyond the boundary.

        The equivalent sources give the fit there, and Green's representation gives the remainder.
        """
        surface, gamma = self._surface, self._gamma
        strengths = surface.green.values(gamma, points, self._sources) / self._norms
        result, far = strengths @ self._fit, surface.gaps(points) > _NEAR
        fields, slopes = self._on_surface(points[far])
        weights = surface.rule.weights[:, None]
        fitted = linalg.cho_solve(self._factor, self._fields.conj().T @ (weights * fields))
        layer = (weights * (slopes + gamma * fields) + self._excess @ fitted).T
        result[far] += layer @ surface.trace - (layer @ self._fields) @ self._fit
        return result

    def reflection(self) -> float:
        """The amplitude that comes back of the wave from a source that is not among its own."""
        surface, weights = self._surface, self._surface.rule.weights
        nearest = np.linalg.norm(surface.rule.points - surface.centre, axis=1)
        source = 0.7 * surface.centre + 0.3 * surface.rule.points[nearest.argmin()]
        field, slope = (each[:, 0] for each in self._on_surface(source[None]))
        fitted = linalg.cho_solve(self._factor, self._fields.conj().T @ (weights * field))
        error = slope + self._gamma * field + self._excess @ fitted / weights
        return 0.5 * float(np.sqrt(weights @ np.abs(error) ** 2 / (weights @ np.abs(slope) ** 2)))

    def _on_surface(self, sources: Array) -> tuple[Complex, Complex]:
        green, rule = self._surface.green, self._surface.rule
        return (
            green.values(self._gamma, rule.points, sources),
            green.slopes(self._gamma, rule.points, rule.normals, sources),
        )
