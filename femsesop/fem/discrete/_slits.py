"""Reading a field on the two lips of a slit, where one place has two values."""

import dolfinx
import numpy as np
from scipy.spatial import KDTree

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._nodes import Nodes, node_coordinates

# Nodes are at one place if they are closer than this fraction of the mesh's extent.
_SAME_PLACE = 1e-12
# A node steps this fraction of the way to its cell's middle, which a search can still tell.
_STEP = 1e-6


def slit_nodes(space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """The local boundary nodes that share their place with another node. Collective."""
    mesh, points = space.mesh, space.tabulate_dof_coordinates()
    nodes = dolfinx.fem.locate_dofs_topological(space, mesh.topology.dim - 1, boundary_facets(mesh))
    owned = nodes[nodes < space.dofmap.index_map.size_local]
    everywhere = np.vstack(mesh.comm.allgather(points[owned]))
    if not len(nodes):
        return nodes
    distances = KDTree(everywhere).query(points[nodes], k=2)[0]
    return nodes[distances[:, 1] <= _SAME_PLACE * np.abs(everywhere).max()]


def sided(space: dolfinx.fem.FunctionSpace, points: Array) -> Array:
    """The coordinates of the first nodes, with those on a slit moved a hair to their own side."""
    if space.ufl_element().is_quadrature:
        return points
    nodes = slit_nodes(space)
    nodes = nodes[nodes < len(points)]
    if not len(nodes):
        return points
    mesh, cell_nodes = space.mesh, space.dofmap.list
    cell = np.empty(cell_nodes.max() + 1, dtype=np.int32)
    cell[cell_nodes] = np.arange(len(cell_nodes))[:, None]
    middles = dolfinx.mesh.compute_midpoints(mesh, mesh.topology.dim, cell[nodes])
    moved = points.copy()
    moved[nodes] += _STEP * (middles - points[nodes])
    return moved


def sided_nodes(nodes: Nodes) -> Array:
    """``sided`` for a selection of the owned nodes."""
    space = nodes.space
    points = sided(space, node_coordinates(space)).repeat(space.dofmap.index_map_bs, axis=0)
    return points[nodes.entries][:: space.dofmap.index_map_bs]
