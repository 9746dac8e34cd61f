"""Blocks of elements as files hold them, joined into cells of one type in Basix's order."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._reference import (
    DIMENSION,
    corner_count,
    entities,
    file_positions,
    lagrange,
    node_at,
    weights,
)

# Second-order boxes with nodes on their edges only. Basix lists those nodes first.
_SERENDIPITY = {("quadrilateral", 8), ("hexahedron", 20)}


class Block(NamedTuple):
    """Elements of one shape: their nodes as the file lists them, and their numbers in it."""

    shape: str
    nodes: np.ndarray
    numbers: np.ndarray


def join_blocks(
    points: np.ndarray,
    blocks: list[Block],
    order: Mapping[str, str],
    index: Callable[[np.ndarray], np.ndarray],
) -> tuple[MeshArrays, np.ndarray]:
    """Join blocks of one dimension.

    Args:
        points: The coordinates of the nodes.
        blocks: The elements.
        order: The node order of each shape.
        index: Turns node numbers into positions in ``points``.

    Returns:
        The mesh, and for each of its cells the position of its element in the blocks.
    """
    shapes = {block.shape for block in blocks}
    if shapes & {"prism", "pyramid"} or shapes == {"tetrahedron", "hexahedron"}:
        raise InputError(
            f"it has cells of type {' and '.join(sorted(shapes))}. "
            "Mesh it with tetrahedra alone or hexahedra alone"
        )
    kinds = [(block.shape, block.nodes.shape[1]) for block in blocks]
    kind_of = np.repeat([kinds.index(kind) for kind in kinds], [len(b.nodes) for b in blocks])
    parts, origins = [], []
    for shape, count in dict.fromkeys(kinds):
        nodes = [b.nodes for b, kind in zip(blocks, kinds, strict=True) if kind == (shape, count)]
        cells = index(np.vstack(nodes))[:, _to_basix(shape, count, order[shape])]
        origin = np.flatnonzero(kind_of == kinds.index((shape, count)))
        if (shape, count) in _SERENDIPITY:
            points, cells = _with_inner_nodes(shape, points, cells)
        if shape == "quadrilateral" and len(shapes) > 1:
            cells, origin = _as_triangles(points, cells), np.repeat(origin, 2)
        parts.append(cells)
        origins.append(origin)
    if len(parts) > 1 and (len({c.shape[1] for c in parts}) > 1 or "hexahedron" in shapes):
        counts = " and ".join(str(count) for _, count in dict.fromkeys(kinds))
        raise InputError(f"it mixes cells of different orders, with {counts} nodes")
    origin = np.concatenate(origins)
    numbers = np.concatenate([block.numbers for block in blocks])[origin]
    cell_type = "triangle" if len(shapes) > 1 else shapes.pop()
    return MeshArrays(cell_type, points, np.vstack(parts), numbers=numbers), origin


def _to_basix(shape: str, count: int, order: str) -> np.ndarray:
    positions = file_positions(shape, order)
    if count not in (corner_count(shape), len(positions)) and (shape, count) not in _SERENDIPITY:
        raise InputError(
            f"it has a {shape} of {count} nodes; only first and second order are supported"
        )
    return np.argsort(node_at(shape, positions[:count]))


def _with_inner_nodes(
    shape: str, points: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Add the face and centre nodes that serendipity cells lack, leaving their shape as it is."""
    dim, count = DIMENSION[shape], cells.shape[1]
    # Their map has only the monomials that are quadratic in at most one variable.
    powers = np.array([p for p in np.ndindex(*[3] * dim) if p.count(2) < 2])
    monomials = (np.asarray(lagrange(shape, 2).points)[:, None] ** powers).prod(axis=2)
    blend = monomials[count:] @ np.linalg.inv(monomials[:count])
    ids = entity_ids(cells[:, entities(shape, 2)].reshape(-1, 4)).reshape(len(cells), -1)
    if dim == 3:
        ids = np.column_stack([ids, ids.max() + 1 + np.arange(len(cells))])
    inner = np.empty((ids.max() + 1, points.shape[1]))
    inner[ids] = blend @ points[cells]
    return np.vstack([points, inner]), np.hstack([cells, len(points) + ids])


def _as_triangles(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Cut each quadrilateral along the diagonal that divides its area more evenly."""
    cuts = np.array([[[0, 1, 3], [0, 3, 2]], [[0, 1, 2], [1, 3, 2]]])
    x = np.pad(points[cells[:, :4]], [(0, 0), (0, 0), (0, 3 - points.shape[1])])[:, cuts]
    normals = np.cross(x[..., 1, :] - x[..., 0, :], x[..., 2, :] - x[..., 0, :])
    best = (normals[:, :, 0] * normals[:, :, 1]).sum(axis=2).argmax(axis=1)
    positions = np.asarray(lagrange("triangle", 1 if cells.shape[1] == 4 else 2).points)
    corners = np.asarray(lagrange("quadrilateral", 1).points)[cuts]
    halves = node_at("quadrilateral", weights("triangle", 1, positions) @ corners)
    return cells[np.arange(len(cells))[:, None, None], halves[best]].reshape(-1, len(positions))
