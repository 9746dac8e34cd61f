"""Where an initial value jumps."""

from itertools import combinations
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._cuts import (
    Parts,
    at_positions,
    outcomes,
    position_tests,
    vertices_of,
)
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._rules import FunctionOfX, at_points, means_over

# The two sides of a vertex are sampled this share of a cell away from it.
_BESIDE = 1e-5
# A smaller jump than this share of the value's range is left to interpolation.
_NOTABLE = 1e-3
# So many bisections tell a jump along an edge from a steep Jacobian.
_BISECTIONS = 30
# A function of x is averaged over a cell on 2 to this power of simplices.
_HALVINGS = 7


def local_cells(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """All cells of this rank, ghosts included."""
    return np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)


def jumps_of_expression(expression: Any, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """For each vertex of each cell, whether a test of the position switches there or in the cell.

    Where the values are fixed, a switch between equal values does not count at a vertex.
    """
    dim, cells, tests = mesh.topology.dim, local_cells(mesh), position_tests(expression)
    vertices = vertices_of(mesh, dim, cells)
    if not tests:
        return np.zeros(vertices.shape[:2], dtype=bool)
    step = _BESIDE * (vertices - vertices.mean(axis=1, keepdims=True))
    sides = np.array([vertices - step, vertices + step])
    inner, outer = outcomes(tests, sides.reshape(-1, 3))[1].reshape(sides.shape[:-1])
    marks = inner != outer
    if not (inputs_of(expression) or expression.ufl_shape):
        inner, outer = at_positions(expression, sides)
        marks &= ~(np.abs(inner - outer) <= _NOTABLE * _range(mesh.comm, inner))
    parts = Parts.of(mesh, dim, cells, tests)
    marks[parts.owners[parts.are_cut(outcomes(tests, parts.middles)[1])]] = True
    return marks


def jumps_of_field(field: dolfinx.fem.Function) -> np.ndarray:
    """For each vertex of each cell, whether a discontinuous Function has several values there."""
    space = field.function_space
    mesh, element = space.mesh, space.element.basix_element
    corners = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
    table = element.tabulate(0, corners.element.interpolation_points)[0, :, :, 0]
    values = table @ field.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list]
    marks, counts = np.zeros(values.shape[:2], dtype=bool), summed(corners, 1.0)
    for component in np.moveaxis(values, 2, 0):
        means = (summed(corners, component) / counts)[corners.dofmap.list]
        marks |= np.abs(component - means) > _NOTABLE * _range(mesh.comm, component)
    return marks


def jumps_of_function(function: FunctionOfX, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """For each vertex of each cell, whether a scalar function of x jumps on an edge from there."""
    vertices = vertices_of(mesh, mesh.topology.dim, local_cells(mesh))
    pairs = np.array(list(combinations(range(vertices.shape[1]), 2)))
    values = at_points(function, vertices)
    least = _NOTABLE * _range(mesh.comm, values)
    cells, edges = np.nonzero(np.ptp(values[:, pairs], axis=2) > least)
    chosen = cells[:, None], pairs[edges]
    ends, values, rows = vertices[chosen], values[chosen], np.arange(cells.size)
    for _ in range(_BISECTIONS):
        if not rows.size:
            break
        # The middle replaces the end whose value it is nearer to.
        middles = ends[rows].mean(axis=1)
        found = at_points(function, middles)
        nearer = np.abs(values[rows] - found[:, None]).argmin(axis=1)
        ends[rows, nearer], values[rows, nearer] = middles, found
        rows = rows[np.ptp(values[rows], axis=1) > least]
    marks = np.zeros(vertices.shape[:2], dtype=bool)
    marks[cells[rows, None], pairs[edges[rows]]] = True
    return marks


def cell_means(
    function: FunctionOfX, mesh: dolfinx.mesh.Mesh, cells: np.ndarray
) -> dolfinx.fem.Function:
    """The means of a scalar function of x over these cells. The others get zero."""
    means = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    entries = means.function_space.dofmap.list[cells, 0]
    means.x.array[entries] = means_over(function, mesh, mesh.topology.dim, cells, _HALVINGS)
    return means


def summed(space: dolfinx.fem.FunctionSpace, values: Any) -> Array:
    """At each node, ghosts included, the sum of a value from each cell around it."""
    owned_cells = space.mesh.topology.index_map(space.mesh.topology.dim).size_local
    total, nodes = dolfinx.la.vector(space.dofmap.index_map), space.dofmap.list
    np.add.at(total.array, nodes[:owned_cells], np.broadcast_to(values, nodes.shape)[:owned_cells])
    total.scatter_reverse(dolfinx.la.InsertMode.add)
    total.scatter_forward()
    return total.array.copy()


def _range(comm: MPI.Comm, values: Array) -> float:
    """The largest value less the least, but more than their rounding."""
    finite = values[np.isfinite(values)]
    high = comm.allreduce(finite.max(initial=-np.inf), MPI.MAX)
    low = comm.allreduce(finite.min(initial=np.inf), MPI.MIN)
    return max(high - low, 1e-9 * abs(high))
