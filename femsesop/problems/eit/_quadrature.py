"""Basis functions at quadrature points, as sparse matrices with one row a point."""

import math
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core.geometry._spaces import Array


class Quadrature:
    """A rule on this rank's own cells, or on its own share of some boundary facets.

    Attributes:
        weights: One for each entity and point, in that order.
        entities: The position of each point's cell or facet among those given.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, degree: int, facets: np.ndarray | None = None
    ) -> None:
        topology, self._mesh = mesh.topology, mesh
        shape = mesh.basix_cell()
        self._where: np.ndarray
        self._cells: np.ndarray
        if facets is None:
            self._where = self._cells = np.arange(topology.index_map(topology.dim).size_local)
            stretch = abs(ufl.JacobianDeterminant(mesh))
        else:
            topology.create_connectivity(topology.dim, topology.dim - 1)
            kind = dolfinx.fem.IntegralType.exterior_facet
            self._where = dolfinx.fem.compute_integration_domains(kind, topology, facets)
            self._where = self._where.reshape(-1, 2)
            self._cells = self._where[:, 0]
            shape = basix.cell.subentity_types(shape)[topology.dim - 1][0]
            stretch = abs(ufl.classes.FacetJacobianDeterminant(mesh))
        self._points, weights = basix.make_quadrature(shape, degree)
        self.weights: Array = (self._evaluate(stretch) * weights).ravel()
        self.entities = np.repeat(np.arange(len(self._cells)), len(weights))

    def coordinates(self) -> Array:
        """The points, one a row."""
        return self._evaluate(ufl.SpatialCoordinate(self._mesh)).reshape(len(self.weights), -1)

    def sample(self, space: dolfinx.fem.FunctionSpace, operator: Any = None) -> sparse.csr_array:
        """The map from a function's global entries to its values, or those of ``operator``.

        The rows of a vector-valued operator, such as ``ufl.grad``, run through the components
        of each point in turn.
        """
        basis = ufl.TestFunction(space)
        values = self._evaluate(operator(basis) if operator else basis)
        nodes = space.dofmap.list[self._cells]
        index_map, width = space.dofmap.index_map, nodes.shape[1]
        columns = index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
        columns = np.repeat(columns, math.prod(values.shape[1:-1]), axis=0)
        matrix = sparse.csr_array(
            (values.ravel(), columns.ravel(), width * np.arange(len(columns) + 1)),
            shape=(len(columns), index_map.size_global),
        )
        matrix.eliminate_zeros()
        return matrix

    def _evaluate(self, expression: Any) -> Array:
        compiled = dolfinx.fem.Expression(expression, self._points, self._mesh.comm)
        return compiled.eval(self._mesh, self._where)
