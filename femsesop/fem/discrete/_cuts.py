"""Cells and facets that a condition on the position cuts, divided along its edge."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals, unique_post_traversal

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import evaluate
from femsesop.fem.discrete._inputs import is_field

_INEQUALITIES = classes.LT, classes.LE, classes.GT, classes.GE
# An edge that cuts off less than this share of a cell lies on its face, but for rounding.
_ROUNDING = 1e-6
# Corners are sampled this share of the way to the centroid.
_INSIDE = 1e-9
# A curved edge counts as straight in a simplex if it sags by less than this share.
_STRAIGHT = 0.03
# By dimension: how often a simplex is halved at most, to find a curved edge.
_MOST_HALVINGS = {1: 24, 2: 16, 3: 12}
# So many entities are divided at a time, which bounds the memory.
_BATCH = 50_000


def depends_on_position_alone(expression: Any) -> bool:
    """Whether it holds the position, and else only numbers and Constants."""
    terminals = list(traverse_unique_terminals(expression))
    others = [each for each in terminals if not isinstance(each, classes.SpatialCoordinate)]
    varying = classes.GeometricQuantity, classes.Argument
    is_plain = not any(isinstance(each, varying) or is_field(each) for each in others)
    return is_plain and len(others) < len(terminals)


def position_tests(expression: Any) -> list[Any]:
    """The inequalities in an expression that depend on the position alone."""
    nodes = unique_post_traversal(expression)
    tests = (each for each in nodes if isinstance(each, _INEQUALITIES))
    return [each for each in tests if depends_on_position_alone(each)]


def in_words(tests: Sequence[Any]) -> str:
    """Inequalities for a message, with the names that formulas use."""
    texts = (re.sub(r"x\[(\d)\]", lambda axis: "xyz"[int(axis[1])], str(each)) for each in tests)
    return " and ".join(f'"{re.sub(r"(?<!\w)\(([\w.+-]+)\)", r"\1", each)}"' for each in texts)


def at_positions(expression: Any, points: Array) -> Array:
    """A scalar expression of the position at points, whose coordinates are the last axis."""
    given = {classes.SpatialCoordinate: np.moveaxis(points, -1, 0)}
    return np.broadcast_to(evaluate(expand_derivatives(expression), given), points.shape[:-1])


@dataclass(frozen=True, eq=False)
class Parts:
    """Simplices that fill some mesh entities, and in each of which no test changes.

    Attributes:
        owners: For each, the number of its entity in the given list.
        middles: Their centroids.
        volumes: Their lengths, areas or volumes.
    """

    owners: np.ndarray
    middles: Array
    volumes: Array

    @classmethod
    def of(
        cls, mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray, tests: Sequence[Any]
    ) -> "Parts":
        """Divide cells or facets. The volumes are exact for plane edges in straight cells."""
        levels, batches = list(dict.fromkeys(_level_sets(tests))), []
        for first in range(0, max(entities.size, 1), _BATCH):
            corners, owners = simplices(mesh, dim, entities[first : first + _BATCH])
            for level in levels:
                corners, owners = _divided(corners, owners, level)
            batches.append((first + owners, corners.mean(axis=1), volumes_of(corners)))
        return cls(*map(np.concatenate, zip(*batches, strict=True)))

    def sums(self, values: Array) -> Array:
        """For each part, the sum of these values over all parts of its entity."""
        return np.bincount(self.owners, values)[self.owners]

    def are_cut(self, kinds: np.ndarray) -> np.ndarray:
        """For each part, whether its entity has parts of several kinds, which are integers."""
        size = self.owners.max(initial=-1) + 1
        least, most = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(least, self.owners, kinds.astype(float))
        np.maximum.at(most, self.owners, kinds.astype(float))
        return (least < most)[self.owners]


def outcomes(tests: Sequence[Any], points: Array) -> tuple[np.ndarray, np.ndarray]:
    """The distinct outcomes of the tests, one a row, and the number of each point's row."""
    rows, numbers = np.zeros((1, 0), dtype=bool), np.zeros(len(points), dtype=np.intp)
    for test in tests:
        holds = at_positions(ufl.conditional(test, 1.0, 0.0), points) > 0
        codes, numbers = np.unique(2 * numbers + holds, return_inverse=True)
        rows = np.column_stack([rows[codes // 2], codes % 2 == 1])
    return rows, numbers


def vertices_of(mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> Array:
    """The coordinates of the vertices of each entity, in the order of the reference cell."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    count = dim + 1 if mesh.ufl_cell().is_simplex else 2**dim
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dim, entities.astype(np.int32))
    return mesh.geometry.x[nodes[:, :count]].reshape(entities.size, count, 3)


def simplices(mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> tuple[Array, np.ndarray]:
    """The corners of simplices that fill the entities, and the number of each one's entity."""
    vertices, owners = vertices_of(mesh, dim, entities), np.arange(entities.size)
    if vertices.shape[1] == dim + 1:
        return vertices, owners
    paths = [np.cumsum([0, *(2**axis for axis in order)]) for order in permutations(range(dim))]
    return vertices[:, paths].reshape(-1, dim + 1, 3), owners.repeat(len(paths))


def volumes_of(corners: Array) -> Array:
    """Those of simplices."""
    edges = corners[:, 1:] - corners[:, :1]
    gram = np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))
    return np.sqrt(gram) / np.prod(np.arange(1, corners.shape[1]))


def halved(corners: Array, owners: np.ndarray) -> tuple[Array, np.ndarray]:
    """Each simplex as two, by bisection of its longest edge."""
    first, second = _edges(corners)
    lengths = np.linalg.norm(corners[:, first] - corners[:, second], axis=2)
    longest = np.argmax(lengths >= (1 - _ROUNDING) * lengths.max(axis=1, keepdims=True), axis=1)
    return _split(corners, first[longest], second[longest], 0.5), np.tile(owners, 2)


def _level_sets(tests: Sequence[Any]) -> Iterator[Any]:
    """The functions at whose zeros the tests change. Those of their kinks come first."""
    for node in (each for test in tests for each in unique_post_traversal(test)):
        if isinstance(node, classes.Abs):
            level = node.ufl_operands[0]
        elif isinstance(node, (*_INEQUALITIES, classes.MinValue, classes.MaxValue)):
            level = node.ufl_operands[0] - node.ufl_operands[1]
        else:
            continue
        if not (level.ufl_shape or level.ufl_free_indices):
            yield level


def _divided(corners: Array, owners: np.ndarray, level: Any) -> tuple[Array, np.ndarray]:
    """Simplices in each of which a function keeps its sign."""
    dim, done = corners.shape[1] - 1, []
    if dim == 0:
        return corners, owners
    for halvings_left in reversed(range(_MOST_HALVINGS[dim] + 1)):
        values, sag = _sampled(level, corners)
        low, high = values.min(axis=1), values.max(axis=1)
        # This bounds how far a convex or concave function is from its linear interpolant.
        reach = (dim + 1) * np.abs(sag)
        is_curved = (low < reach) & (high > -reach) & (np.abs(sag) > _STRAIGHT * (high - low))
        is_curved &= halvings_left > 0
        # Chords lie on one side of a curved edge. The mean sag of a quadratic makes up for that.
        values += np.where((low < 0) & (high > 0), sag * (dim + 1) / (dim + 2), 0.0)[:, None]
        done.append((corners[~is_curved], owners[~is_curved], values[~is_curved]))
        if not is_curved.any():
            break
        corners, owners = halved(corners[is_curved], owners[is_curved])
    return clipped(*map(np.concatenate, zip(*done, strict=True)))


def _sampled(level: Any, corners: Array) -> tuple[Array, Array]:
    """A function at the corners, and its sag: by how much the centroid's value exceeds their mean.

    Both are zero in a simplex where the function has no value.
    """
    middles = corners.mean(axis=1, keepdims=True)
    # Just inside, since the function may jump where an earlier one has its zeros.
    points = np.hstack([corners + _INSIDE * (middles - corners), middles])
    found = at_positions(level, points)
    found = np.where(np.isfinite(found).all(axis=1, keepdims=True), found, 0.0)
    values, sag = found[:, :-1], found[:, -1] - found[:, :-1].mean(axis=1)
    is_zero = np.abs(values) <= _ROUNDING * np.ptp(values, axis=1, keepdims=True)
    return np.where(is_zero, 0.0, values), sag


def clipped(corners: Array, owners: np.ndarray, values: Array) -> tuple[Array, np.ndarray]:
    """Split edges where the linear interpolant of these values is zero, until none is left."""
    (first, second), done = _edges(corners), []
    # The value is one more coordinate, so that splitting interpolates it.
    lifted = np.dstack([corners, values])
    while True:
        signs = np.sign(lifted[:, :, -1])
        crossing = signs[:, first] * signs[:, second] < 0
        is_cut = crossing.any(axis=1)
        done.append((lifted[~is_cut, :, :-1], owners[~is_cut]))
        if not is_cut.any():
            return np.concatenate([c for c, _ in done]), np.concatenate([o for _, o in done])
        lifted, edge, rows = lifted[is_cut], crossing[is_cut].argmax(1), np.arange(is_cut.sum())
        i, j = first[edge], second[edge]
        a, b = lifted[rows, i, -1], lifted[rows, j, -1]
        lifted, owners = _split(lifted, i, j, (a / (a - b))[:, None]), np.tile(owners[is_cut], 2)
        lifted[np.arange(owners.size), np.concatenate([i, j]), -1] = 0


def _edges(corners: Array) -> np.ndarray:
    return np.array(list(combinations(range(corners.shape[1]), 2))).T


def _split(corners: Array, i: np.ndarray, j: np.ndarray, share: Any) -> Array:
    """Two simplices for each: a point between the corners i and j replaces i, and then j."""
    rows, one, other = np.arange(len(corners)), corners.copy(), corners.copy()
    point = corners[rows, i] + share * (corners[rows, j] - corners[rows, i])
    one[rows, i] = other[rows, j] = point
    return np.concatenate([one, other])
