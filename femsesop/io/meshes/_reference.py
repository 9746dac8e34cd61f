"""Reference cells, and the order in which file formats list their nodes."""

from functools import cache

import basix
import numpy as np

DIMENSION = {
    "point": 0,
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
    "prism": 3,
    "pyramid": 3,
}

# A node order names the nodes that follow the corners, each by the corners that it lies between.
# Files count corners around a face, where Basix counts them along the axes.
VTK_ORDER = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
}
AROUND = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


@cache
def entities(shape: str, dim: int) -> np.ndarray:
    """The corners of each of the cell's entities of this dimension, one entity a row."""
    return np.array(basix.topology(basix.CellType[shape])[dim])


def corner_count(shape: str) -> int:
    """The number of corners."""
    return 1 if shape == "point" else len(entities(shape, 0))


def entity_shape(shape: str, dim: int) -> str:
    """The shape of the cell's entities of this dimension."""
    return basix.cell.subentity_types(basix.CellType[shape])[dim][0].name


@cache
def lagrange(shape: str, degree: int) -> basix.finite_element.FiniteElement:
    """The element that maps a cell of this order."""
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant.equispaced
    )


def weights(shape: str, degree: int, positions: np.ndarray) -> np.ndarray:
    """The matrix that takes a cell's nodes to the images of these reference positions."""
    table = lagrange(shape, degree).tabulate(0, np.ascontiguousarray(positions, dtype=float))
    # At the dyadic positions used here the weights are short binary fractions. Rounding makes
    # them exact, so that a new node on a flat side lies exactly on it.
    return np.round(np.asarray(table)[0, :, :, 0] * 2**20) / 2**20


def node_at(shape: str, positions: np.ndarray) -> np.ndarray:
    """The index of the second-order cell's node at each reference position (the last axis)."""
    offsets = positions[..., None, :] - lagrange(shape, 2).points
    return np.abs(offsets).sum(axis=-1).argmin(axis=-1)


def file_positions(shape: str, order: str) -> np.ndarray:
    """The reference positions of a second-order cell's nodes, in a file's node order."""
    corners = np.asarray(lagrange(shape, 1).points)[AROUND.get(shape, slice(None))]
    between = [corners[list(map(int, word))].mean(axis=0) for word in order.split()]
    return np.vstack([corners, *between])
