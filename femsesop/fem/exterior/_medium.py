"""The coefficients of an equation on its absorbing boundary."""

from collections.abc import Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.fem.discrete._assembly import Vector
from femsesop.fem.exterior._green import Complex

# A medium is uniform if it strays from its mean by no more than this share. Such a step reflects a
# quarter as much.
UNIFORM = 0.01


class BoundaryMeans:
    """The means of complex expressions over each cell's part of a boundary.

    Args:
        mesh: The mesh.
        on: The boundary.
        parts: The real and the imaginary part of each expression, in turn.
        is_axisymmetric: Whether the mesh is a section of a body, whose axis is no boundary.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, on: ufl.Measure, parts: Sequence[Any], is_axisymmetric: bool
    ) -> None:
        self._comm, self._width = mesh.comm, len(parts) + 1
        weight = ufl.SpatialCoordinate(mesh)[0] if is_axisymmetric else 1
        test = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("DG", 0, (self._width,))))
        self._vector = Vector(ufl.dot(ufl.as_vector([1, *parts]), test) * weight * on(degree=2))

    def values(self) -> Complex:
        """A row for each cell on the boundary, with a column for each expression. Collective."""
        table = self._vector.assemble().reshape(-1, self._width)
        table = np.vstack(self._comm.allgather(table[table[:, 0] > 0]))
        table = table[table[:, 0] > 1e-9 * table[:, 0].max()]
        return (table[:, 1:] / table[:, :1]).view(complex)


def spread(values: Complex) -> float:
    """The largest relative deviation from the mean in any column."""
    means = values.mean(axis=0)
    return float(np.max(np.abs(values - means) / (np.abs(means) + 1e-300)))


def propagation_constant(a: complex, q: complex, sign: int) -> complex:
    """The root γ of q / a for which exp(-γr) travels outwards."""
    gamma = complex(np.exp(0.25j * np.pi * sign) * np.sqrt(-1j * sign * q / a))
    return 1j * gamma.imag if abs(gamma.real) < 1e-12 * abs(gamma) else gamma
