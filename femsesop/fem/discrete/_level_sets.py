"""Volume fractions as continuous functions of the Constants that place their edges.

The division of ``_cuts`` adapts to an edge, so its fractions jump a little as the edge moves. Here
every entity near an edge has the same small simplices, in which the level set functions are linear.
"""

from functools import cache
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import evaluate
from femsesop.fem.discrete._branches import Branches
from femsesop.fem.discrete._cuts import clipped, halved, simplices, vertices_of, volumes_of
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input

# By dimension: how often a simplex is halved. Its edges are then about four times shorter.
_HALVINGS = {0: 0, 1: 4, 2: 4, 3: 6}
# A central difference moves an edge by this share of a cell.
_STEP = 1e-6
# So many entities are divided at a time, which bounds the memory.
_BATCH = 2000
_GENERIC_DIRECTION = np.array([1.0, np.sqrt(2.0), np.pi])


class LevelSets:
    """The share of each branch in some cells or facets. Nothing here communicates.

    Args:
        branches: Their level set functions hold the position and Constants.
        mesh: The mesh.
        dim: The dimension of the entities.
        entities: Their local indices.
        with_normals: Whether the table also holds n ⊗ n, for the normal n of the edge.

    Attributes:
        sizes: The entities' volumes.
        width: The number of columns of the table.
    """

    def __init__(
        self,
        branches: Branches,
        mesh: dolfinx.mesh.Mesh,
        dim: int,
        entities: np.ndarray,
        with_normals: bool = False,
    ) -> None:
        self._branches, self._axes = branches, mesh.geometry.dim * with_normals
        self._levels = [expand_derivatives(each) for each in branches.levels]
        self.width = len(branches.values) + self._axes**2
        vertices = vertices_of(mesh, dim, entities)
        self._samples = np.hstack([vertices, vertices.mean(axis=1, keepdims=True)])
        corners, self._owners = simplices(mesh, dim, entities)
        # In this order the small simplices do not depend on the partition.
        order = np.argsort(corners @ _GENERIC_DIRECTION, axis=1)
        self._corners = np.take_along_axis(corners, order[:, :, None], axis=1)
        self._volumes = volumes_of(corners)
        self.sizes = np.bincount(self._owners, self._volumes, entities.size)

    def table(self, item: Input | None = None, index: tuple[int, ...] = ()) -> Array:
        """A row for each entity, or its derivative by one entry of a Constant."""
        values = _at(self._levels, self._samples, 1.0)
        low, high = values.min(axis=1), values.max(axis=1)
        near = np.flatnonzero(((low <= 2 * (high - low)) & (-high <= 2 * (high - low))).any(axis=1))
        table = np.zeros((len(values), self.width))
        rates = None if item is None else [_partial(each, item, index) for each in self._levels]
        if rates is None:
            self._fill(table, np.arange(len(table)), values[:, -1])
        for first in range(0, near.size, _BATCH):
            some = near[first : first + _BATCH]
            table[some] = self._rows(some, rates)
        return table

    def _fill(self, table: Array, rows: np.ndarray, values: Array) -> None:
        """Give each row wholly to the branch of these values of the levels."""
        numbers = self._branches.numbers(values < 0)
        table[rows[numbers >= 0], numbers[numbers >= 0]] = 1

    def _rows(self, entities: np.ndarray, rates: list[Any] | None) -> Array:
        chosen = np.flatnonzero(np.isin(self._owners, entities))
        nodes, small = _subdivision(self._corners.shape[1] - 1)
        # The axes are the entity, its simplex, the node, and the coordinate or the level.
        points = (nodes @ self._corners[chosen]).reshape(entities.size, -1, len(nodes), 3)
        values, rows = _at(self._levels, points, 1.0), np.zeros((entities.size, self.width))
        low, high = values.min(axis=(1, 2)), values.max(axis=(1, 2))
        margin = 10 * _STEP * (high - low)
        is_crossed = (low < margin) & (high > -margin)
        is_cut = is_crossed.any(axis=1)
        if rates is None:
            self._fill(rows, np.flatnonzero(~is_cut), low[~is_cut])
        if not is_cut.any():
            return rows
        volumes = self._volumes[chosen].reshape(entities.size, -1)[is_cut]
        points, values = points[is_cut], values[is_cut]
        pieces = _Pieces(self._branches, points[:, :, small], volumes, self._axes)
        if rates is None:
            rows[is_cut] = pieces.rows(values[:, :, small])
            return rows
        change, ranges = _at(rates, points, 0.0), (high - low)[is_cut]
        speeds = np.abs(change).max(axis=(1, 2)) / np.where(ranges > 0, ranges, np.inf)
        step = _STEP / np.where(speeds.any(axis=1), speeds.max(axis=1), 1.0)
        change = step[:, None, None, None] * change
        ahead, behind = (pieces.rows((values + sign * change)[:, :, small]) for sign in (1, -1))
        rows[is_cut] = (ahead - behind) / (2 * step[:, None])
        return rows


class _Pieces:
    """The small simplices of some entities.

    Args:
        branches: The decisions.
        corners: The axes are the entity, its simplex, the small simplex, the corner and x.
        volumes: Those of each entity's simplices.
        axes: The length of the normals, or zero for none.
    """

    def __init__(self, branches: Branches, corners: Array, volumes: Array, axes: int) -> None:
        self._branches, self._count, self._axes = branches, len(corners), axes
        each, self._dim = corners.shape[2], corners.shape[3] - 1
        self._shares = (volumes / volumes.sum(axis=1, keepdims=True) / each).repeat(each)
        self._entities = np.arange(self._count).repeat(corners.shape[1] * each)
        if axes:
            corners = corners.reshape(-1, self._dim + 1, 3)[:, :, :axes]
            edges = corners[:, 1:] - corners[:, :1]
            self._gradient = np.linalg.solve(edges @ edges.mT, edges).mT
            self._squared_sizes = np.square(edges).sum(axis=(1, 2))[:, None]

    def rows(self, values: Array) -> Array:
        """The table's rows, from the values of the levels at the corners."""
        values = values.reshape(-1, *values.shape[-2:])
        fractions = self._fractions(values)
        return np.hstack([fractions, self._normals(values)]) if self._axes else fractions

    def _fractions(self, values: Array) -> Array:
        dim, count = self._dim, len(self._branches.values)
        is_cut = ((values < 0).any(axis=1) & (values > 0).any(axis=1)).any(axis=1)
        owners, whole = np.flatnonzero(is_cut), np.flatnonzero(~is_cut)
        reference = np.broadcast_to(np.eye(dim + 1, dim), (owners.size, dim + 1, dim))
        parts = np.dstack([reference, values[owners]])
        for level in range(values.shape[2]):
            parts, owners = clipped(parts, owners, parts[:, :, dim + level])
        sizes = np.abs(np.linalg.det(parts[:, 1:, :dim] - parts[:, :1, :dim]))
        owners, sizes = np.r_[owners, whole], np.r_[sizes, np.ones(whole.size)]
        middles = np.vstack([parts[:, :, dim:].sum(axis=1), values[whole].sum(axis=1)])
        numbers = self._branches.numbers(middles < 0)
        places = self._entities[owners] * count + numbers.clip(0)
        shares = self._shares[owners] * sizes * (numbers >= 0)
        return np.bincount(places, shares, self._count * count).reshape(-1, count)

    def _normals(self, values: Array) -> Array:
        """The mean of n ⊗ n over all levels, with a weight that fades away from each one's edge."""
        gradients = self._gradient @ (values[:, 1:] - values[:, :1])
        squares = np.maximum(np.square(gradients).sum(axis=1), 1e-200)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(-np.square(values.mean(axis=1)) / squares / self._squared_sizes)
            products = (gradients * (weights / squares)[:, None]) @ gradients.mT
        sums = products.reshape(self._count, -1, self._axes, self._axes).sum(axis=1)
        # A second direction, which a curved edge leaves in the mean, would leak at a high contrast.
        means = _with_unit_trace(np.linalg.matrix_power(_with_unit_trace(sums), 8))
        return means.reshape(self._count, -1)


def _with_unit_trace(matrices: Array) -> Array:
    return matrices / np.maximum(np.linalg.trace(matrices), 1e-200)[:, None, None]


@cache
def _subdivision(dim: int) -> tuple[Array, np.ndarray]:
    """The barycentric coordinates of the nodes, and the nodes of each small simplex."""
    corners, owners = np.tri(dim + 1, dim, -1)[None], np.zeros(1)
    for _ in range(_HALVINGS[dim]):
        corners, owners = halved(corners, owners)
    weights = -np.diff(corners, prepend=1.0, append=0.0).reshape(-1, dim + 1)
    nodes, numbers = np.unique(weights, axis=0, return_inverse=True)
    return nodes, numbers.reshape(-1, dim + 1)


def _partial(level: Any, item: Input, index: tuple[int, ...]) -> Any:
    unit = np.zeros(item.ufl_shape)
    unit[index] = 1
    return differentiate(level, item, ufl.as_tensor(unit.tolist()) if index else ufl.as_ufl(1.0))[0]


def _at(expressions: list[Any], points: Array, otherwise: float) -> Array:
    """The values along a new last axis, with ``otherwise`` where there is none."""
    given = {ufl.SpatialCoordinate: np.moveaxis(points, -1, 0)}
    columns = [np.broadcast_to(evaluate(each, given), points.shape[:-1]) for each in expressions]
    values = np.stack(columns, axis=-1)
    return np.where(np.isfinite(values), values, otherwise)
