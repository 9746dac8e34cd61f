"""Finding the cells of very many points, by walking from one simplex to the next.

This is several times as quick as a tree of boxes. It leaves out every point whose value might
depend on the way that led to it, so its answers are the same on any partition.
"""

import math
from functools import reduce
from typing import NamedTuple

import dolfinx
import numpy as np
from numpy.typing import NDArray

from femsesop.core.geometry._spaces import Array, mix

type Indices = NDArray[np.intp]
type Box = tuple[Array, Array]

# So many points fit into the processor's cache.
_CHUNK = 20_000
# A walk that is longer crosses a steep grading, or circles a point that rounding hides.
_MOST_STEPS = 40
# Barycentric coordinates this far below zero are rounding errors.
_ROUNDING = 1e-12
# With a smaller one, a point may count as lying in the neighbouring cell too.
_CLEAR = 1e-8


class Found(NamedTuple):
    """For each point whether it was found, its cell's global nodes, and their basis functions."""

    found: NDArray[np.bool_]
    nodes: NDArray[np.int64]
    basis: Array


def walk_to(space: dolfinx.fem.FunctionSpace, points: Array, box: Box) -> Found:
    """Look for this rank's points, which should lie close together. Collective.

    Args:
        space: A Lagrange or DG space. Nothing is found unless its cells are straight simplices.
        points: One a row.
        box: The bounding box of the whole mesh.
    """
    mesh, element = space.mesh, space.element.basix_element
    shape = len(points), element.dim
    result = Found(np.zeros(len(points), bool), np.zeros(shape, np.int64), np.zeros(shape))
    is_straight = mesh.ufl_cell().is_simplex and mesh.geometry.cmaps[0].degree == 1
    if not is_straight or mesh.topology.dim != mesh.geometry.dim:
        return result
    points = points[:, : mesh.geometry.dim]
    corners, vertices, nodes = _cells_around(space, points)
    if not len(corners):
        return result
    patch = _Patch(corners, vertices, box)
    for first in range(0, len(points), _CHUNK):
        part = slice(first, first + _CHUNK)
        cells, shares, arrived = patch.walk(np.ascontiguousarray(points[part].T))
        clear = shares > _CLEAR
        is_unique = clear.all(axis=0)
        if not element.discontinuous:
            is_unique |= (clear & patch.is_joined.take(cells, axis=1)).any(axis=0)
        result.found[part] = arrived & is_unique
        result.nodes[part] = nodes.take(cells, axis=0)
        reference = np.ascontiguousarray(np.where(arrived, shares[1:], 0.0).T)
        result.basis[part] = element.tabulate(0, reference)[0, :, :, 0]
    return result


def extremes(points: Array) -> tuple[Array, Array]:
    """The least and the greatest of each column. NumPy is slow to reduce along short rows."""
    low = np.array([each.min(initial=np.inf) for each in points.T])
    return low, np.array([each.max(initial=-np.inf) for each in points.T])


def _cells_around(space: dolfinx.fem.FunctionSpace, points: Array) -> list[np.ndarray]:
    """All ranks' cells that reach into the points' box: corners, global vertices and nodes."""
    mesh, geometry = space.mesh, space.mesh.geometry
    x = np.ascontiguousarray(geometry.x[:, : geometry.dim])
    cells = geometry.dofmaps[0][: mesh.topology.index_map(geometry.dim).size_local]
    vertices = geometry.index_map().local_to_global(np.arange(len(x), dtype=np.int32))
    numbering = space.dofmap.index_map
    local = np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)
    nodes = numbering.local_to_global(local)
    parcels = []
    for low, high in mesh.comm.allgather(extremes(points)):
        beyond = _flags(np.hstack([x < low, x > high]))
        near = np.flatnonzero(reduce(np.bitwise_and, beyond[cells.T]) == 0)
        own = cells.take(near, axis=0)
        parcels.append((x.take(own, axis=0), vertices[own], nodes[space.dofmap.list[near]]))
    return [np.concatenate(each) for each in zip(*mesh.comm.alltoall(parcels), strict=True)]


def _flags(columns: NDArray[np.bool_]) -> NDArray[np.uint8]:
    """One bit for each of at most eight columns."""
    return reduce(np.bitwise_or, (each.astype(np.uint8) << k for k, each in enumerate(columns.T)))


class _Patch:
    """Some simplices. In all arrays the last axis is that of the cells or the points.

    Attributes:
        is_joined: Whether each corner is clear of any slit, where one place has two values.
    """

    def __init__(self, corners: Array, vertices: NDArray[np.int64], box: Box) -> None:
        x = np.ascontiguousarray(corners.transpose(1, 2, 0))
        self._origins, self._inverses = x[0], _inverses(x[1:] - x[0])
        self._neighbours = _neighbours(vertices.T)
        self.is_joined = ~np.isin(vertices.T, _inner_rim(corners, vertices, self._neighbours, box))
        self._starts = _Starts(x.mean(axis=0))

    def walk(self, points: Array) -> tuple[Indices, Array, NDArray[np.bool_]]:
        """The last cell of each walk, the barycentric coordinates there, and whether it arrived."""
        cells = self._starts.near(points)
        shares = latest = self._shares(points, cells)
        walking = np.arange(len(cells))
        for _ in range(_MOST_STEPS):
            outside = np.flatnonzero(latest.min(axis=0) < -_ROUNDING)
            walking = walking[outside]
            ahead = self._neighbours[latest.take(outside, axis=1).argmin(axis=0), cells[walking]]
            walking, ahead = walking[ahead >= 0], ahead[ahead >= 0]
            if not walking.size:
                break
            latest = self._shares(points.take(walking, axis=1), ahead)
            cells[walking], shares[:, walking] = ahead, latest
        return cells, shares, shares.min(axis=0) >= -_ROUNDING

    @np.errstate(invalid="ignore")
    def _shares(self, points: Array, cells: Indices) -> Array:
        offsets = points - self._origins.take(cells, axis=1)
        reference = np.einsum("dgp,gp->dp", self._inverses.take(cells, axis=2), offsets)
        return np.vstack([1 - reference.sum(axis=0), reference])


class _Starts:
    """An even grid that holds a cell nearby for each of its boxes."""

    def __init__(self, middles: Array) -> None:
        self._low, high = extremes(middles.T)
        extent = high - self._low
        spread = extent[extent > 1e-6 * extent.max()]
        # A box is about as large as a cube that has been cut into cells, so few are empty.
        volume = math.factorial(spread.size) * spread.prod() / middles.shape[1]
        self._size = volume ** (1 / spread.size) if spread.size else 1.0
        self._counts = (extent / self._size).astype(int) + 1
        boxes = self._boxes(middles)
        filled, cells = np.unique(boxes, return_index=True)
        # An empty box takes the cell of the nearest one along the last axis that has any.
        halfway = (filled[1:] + filled[:-1]) / 2
        self._cells = cells[np.searchsorted(halfway, np.arange(self._counts.prod()))]

    def near(self, points: Array) -> Indices:
        return self._cells[self._boxes(points)]

    def _boxes(self, points: Array) -> Indices:
        ticks = ((points - self._low[:, None]) / self._size).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(ticks), tuple(self._counts), mode="clip"))


@np.errstate(divide="ignore", invalid="ignore")
def _inverses(edges: Array) -> Array:
    """The vectors whose products with the edges are 1 or 0. A flat cell has no finite ones."""
    if len(edges) == 1:
        return 1 / edges
    if len(edges) == 2:
        normals = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        normals = np.array([np.cross(edges[k - 2], edges[k - 1], axis=0) for k in range(3)])
    return normals / (normals[0] * edges[0]).sum(axis=0)


def _neighbours(vertices: NDArray[np.int64]) -> Indices:
    """The cell across the facet that lies opposite each corner, or -1."""
    hashes = mix(vertices, 0)
    facets = (hashes.sum(axis=0) - hashes).ravel()
    order = np.argsort(facets)
    facets = facets[order]
    twins = np.flatnonzero(facets[1:] == facets[:-1])
    one, other, count = order[twins], order[twins + 1], vertices.shape[1]
    neighbours = np.full(facets.size, -1)
    neighbours[one], neighbours[other] = other % count, one % count
    return neighbours.reshape(vertices.shape)


def _inner_rim(
    corners: Array, vertices: NDArray[np.int64], neighbours: Indices, box: Box
) -> NDArray[np.int64]:
    """The vertices of the facets that have no neighbour, and lie in no side of the box."""
    opposite, cells = np.nonzero(neighbours < 0)
    size = vertices.shape[1]
    facets = cells[:, None], (opposite[:, None] + np.arange(1, size)) % size
    margin = _ROUNDING * (box[1] - box[0])
    in_side = [(np.abs(corners[facets] - side) <= margin).all(axis=1) for side in box]
    return vertices[facets][~np.hstack(in_side).any(axis=1)]
