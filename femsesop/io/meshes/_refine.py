"""Uniform refinement. The corners of a cell's children are the nodes of a second-order cell."""

from dataclasses import replace
from functools import cache

import numpy as np

from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._reference import entities, entity_shape, lagrange, node_at, weights

# The children that touch no corner. Those of a tetrahedron surround the diagonal from 4 to 9.
_INNER_CHILDREN = {
    "triangle": [[3, 4, 5]],
    "tetrahedron": [[4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]],
}


def refined(mesh: MeshArrays) -> MeshArrays:
    """Halve every edge. Groups follow, and curved cells keep their exact shape."""
    shape = mesh.cell_type
    if shape == "tetrahedron":
        mesh = _shortest_diagonal_first(mesh)
    positions = np.asarray(lagrange(shape, 2).points)
    children = _children(shape)
    if mesh.degree == 1:
        points, nodes = _add_nodes(mesh, mesh.cells, positions[None])
        cells = nodes[:, children].reshape(-1, children.shape[1])
    else:
        nodes = mesh.cells
        corners = nodes[:, children].reshape(-1, children.shape[1])
        points, cells = _add_nodes(
            mesh, corners, weights(shape, 1, positions) @ positions[children]
        )
    groups = [group._replace(members=_inherit(mesh, nodes, group)) for group in mesh.groups]
    return MeshArrays(shape, points, cells, groups)


def second_order(mesh: MeshArrays) -> MeshArrays:
    """The same straight cells, with further nodes after the vertices."""
    positions = np.asarray(lagrange(mesh.cell_type, 2).points)
    points, cells = _add_nodes(mesh, mesh.cells, positions[None])
    return replace(mesh, points=points, cells=cells)


@cache
def _children(shape: str) -> np.ndarray:
    """The corners of each child, as nodes of the second-order parent."""
    corners = np.asarray(lagrange(shape, 1).points)
    outer = node_at(shape, (corners[:, None] + corners) / 2)
    return np.array([*outer, *_INNER_CHILDREN.get(shape, [])])


def _shortest_diagonal_first(mesh: MeshArrays) -> MeshArrays:
    """Turn each tetrahedron so that it is cut along its shortest inner diagonal.

    This keeps the children from becoming flatter level by level.
    """
    turns = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
    x = mesh.points[mesh.corners]
    lengths = [
        np.linalg.norm(x[:, a] + x[:, b] - x[:, c] - x[:, d], axis=1) for a, b, c, d in turns
    ]
    positions = np.asarray(lagrange("tetrahedron", mesh.degree).points)
    orders = node_at("tetrahedron", weights("tetrahedron", 1, positions) @ positions[turns])
    return replace(mesh, cells=np.take_along_axis(mesh.cells, orders[np.argmin(lengths, 0)], 1))


def _add_nodes(
    mesh: MeshArrays, corners: np.ndarray, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Raise the cells ``corners`` to second order, and return the new points and cells.

    Each cell of ``mesh`` holds ``len(positions)`` of them in a row, and ``positions[k]`` are the
    reference positions in it of the nodes of the k-th.
    """
    shape, count, columns = mesh.cell_type, len(mesh.points), [corners]
    for dim in range(1, mesh.dimension + 1):
        if lagrange(shape, 2).num_entity_dofs[dim][0]:
            local = entities(shape, dim)
            ids = entity_ids(corners[:, local].reshape(-1, local.shape[1]))
            columns.append(count + ids.reshape(len(corners), -1))
            count += ids.max() + 1
    cells = np.hstack(columns)
    points = np.empty((count, mesh.points.shape[1]))
    parents = mesh.points[mesh.cells]
    for k, inside in enumerate(positions):
        points[cells[k :: len(positions)]] = weights(shape, mesh.degree, inside) @ parents
    points[: len(mesh.points)] = mesh.points
    return points, cells


def _inherit(mesh: MeshArrays, nodes: np.ndarray, group: Group) -> np.ndarray:
    """The children of a group's members; ``nodes`` are the parents as second-order cells."""
    shape, dim = mesh.cell_type, group.dimension
    if dim == 0:
        return group.members
    if dim == mesh.dimension:
        return (group.members[:, None] * 2**dim + np.arange(2**dim)).ravel()
    part = entity_shape(shape, dim)
    corners = np.asarray(lagrange(shape, 1).points)[entities(shape, dim)]
    on_entity = node_at(shape, weights(part, 1, np.asarray(lagrange(part, 2).points)) @ corners)
    cell, entity, once = mesh.locate(group)
    halves = nodes[cell[once, None, None], on_entity[:, _children(part)][entity[once]]]
    return halves.reshape(-1, halves.shape[2])
