"""A tensor-product lattice that carries a field, whatever the mesh and the element."""

import math
from functools import reduce
from itertools import product

import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array

# Positions are compared on a grid this fine, in units of the region's size, so that the lattice
# does not depend on their rounding. The irrational offset keeps regular meshes off its edges.
_TICK, _OFFSET = 2.0**-30, math.pi / 10
_MOST_KNOTS = 400


class Lattice:
    """Knots on each axis, and multilinear interpolation from their product to the nodes.

    If the budget allows, the knots are the nodes' own coordinates and the interpolation is exact.
    Otherwise they are a selection of those, denser where the nodes are.

    Args:
        positions: All nodes, one a row.
        budget: The most points that the lattice should have.

    Attributes:
        knots: Those of each axis on which the nodes differ.
        size: The number of points.
        extent: The longest side.
        is_exact: Whether every node is a point.
    """

    def __init__(self, positions: Array, budget: float) -> None:
        self._corner = positions.min(axis=0)
        self.extent = float(f"{np.ptp(positions, axis=0).max():.12g}") or 1.0
        columns = self._rounded(positions).T
        self._axes = [k for k, column in enumerate(columns) if column.any()] or [0]
        distinct = [np.unique(columns[k], return_counts=True) for k in self._axes]
        counts = _knot_counts([values for values, _ in distinct], budget)
        self.knots = [_knots(*each, count) for each, count in zip(distinct, counts, strict=True)]
        self.shape = tuple(each.size for each in self.knots)
        self.size = math.prod(self.shape)
        self.is_exact = self.shape == tuple(values.size for values, _ in distinct)

    @property
    def spacings(self) -> Array:
        """The distances between neighbouring knots, on all axes."""
        spacings = np.concatenate([np.diff(each) for each in self.knots])
        return spacings if spacings.size else np.array([self.extent])

    def locate(self, positions: Array) -> list[tuple[np.ndarray, np.ndarray, Array]]:
        """For each axis: the knots before and after each node, and its share of the way."""
        located = []
        for knots, column in zip(self.knots, self._rounded(positions).T[self._axes], strict=True):
            before = np.searchsorted(knots, column, side="right") - 1
            after = np.minimum(before + 1, knots.size - 1)
            width = np.where(after > before, knots[after] - knots[before], 1.0)
            located.append((before, after, (column - knots[before]) / width))
        return located

    def interpolation(self, positions: Array) -> sparse.csr_array:
        """The matrix from values at the points to values at these nodes."""
        sides = [[(a, 1 - share), (b, share)] for a, b, share in self.locate(positions)]
        corners = [list(zip(*corner, strict=True)) for corner in product(*sides)]
        columns = [np.ravel_multi_index(indices, self.shape) for indices, _ in corners]
        weights = [reduce(np.multiply, shares) for _, shares in corners]
        rows = np.tile(np.arange(len(positions)), len(corners))
        entries = np.concatenate(weights), (rows, np.concatenate(columns))
        matrix = sparse.csr_array(entries, shape=(len(positions), self.size))
        matrix.eliminate_zeros()
        return matrix

    def _rounded(self, positions: Array) -> Array:
        tick = _TICK * self.extent
        return np.floor((positions - self._corner) / tick + _OFFSET) * tick


def _knot_counts(coordinates: list[Array], budget: float) -> list[int]:
    """As many knots on each axis as make the spacings equal, or as it has coordinates."""
    sides = np.array([each[-1] for each in coordinates])
    most = np.minimum([each.size for each in coordinates], _MOST_KNOTS)
    counts = np.minimum(most, 2)
    while (counts < most).any():
        axis = np.argmax(np.where(counts < most, sides / counts, -1.0))
        if counts.prod() / counts[axis] * (counts[axis] + 1) > budget:
            break
        counts[axis] += 1
    return counts.tolist()


def _knots(coordinates: Array, nodes: np.ndarray, count: int) -> Array:
    """A selection of the coordinates: half by distance, and half by the nodes that lie there."""
    if count >= coordinates.size:
        return coordinates
    passed = np.cumsum(nodes) - nodes / 2
    progress = coordinates / coordinates[-1] + (passed - passed[0]) / (passed[-1] - passed[0])
    chosen = np.interp(np.linspace(0, 2, count), progress, np.arange(coordinates.size))
    return coordinates[np.unique(np.floor(chosen + _OFFSET).astype(int))]
