"""The shape of an absorbing boundary: what lies beyond it, and where its equivalent sources are."""

from dataclasses import replace
from functools import cached_property

import dolfinx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._facets import FacetRule, facet_rule
from femsesop.fem.exterior._green import Green

# In facets: a point that is nearer to the boundary lies on it, as on a curve beside its polygon.
_ON_IT = 0.05
# A layer of equivalent sources lies this many of its spacings below the boundary.
_DEPTH = 1.5
# The outermost layer has about this many, unless facets are larger or the wave is shorter.
_SOURCES = 300
# The least spacing. Finer sources would fit the mesh's error.
_SHARE_OF_FACET = 0.75


def weighted_rule(space: dolfinx.fem.FunctionSpace, facets: np.ndarray, green: Green) -> FacetRule:
    """A rule for the surface of the body, which in one of revolution leaves out the axis."""
    rule = facet_rule(space, facets, 2 * space.ufl_element().degree + 2)
    if not green.is_axisymmetric:
        return rule
    keep = rule.points[:, 0] > 1e-6 * rule.sizes
    rule = replace(rule, weights=2 * np.pi * rule.points[:, 0] * rule.weights)
    return rule.part(keep)


class Surface:
    """An absorbing boundary, which is closed by itself or by its mirror images.

    Attributes:
        green: The Green's function of the space around it.
        rule: Its quadrature, the same on every rank.
        nodes: The numbers, among those of all ranks, of the nodes on it.
        trace: From the values at those to the values at the quadrature points.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, facets: np.ndarray, green: Green) -> None:
        self.green, self.rule = green, weighted_rule(space, facets, green)
        self.nodes = np.unique(self.rule.basis.indices)
        self.trace = self.rule.basis[:, self.nodes]
        self._tree = KDTree(self.rule.points)
        self._extent = max(np.ptp(self.rule.points, axis=0).max(), 4 * self.rule.sizes.max())
        # Sources are placed from the facets' middles, in an order that no partition changes.
        self._middles = facet_rule(space, facets, 1)

    def gaps(self, points: Array) -> Array:
        """The distance of each point from the boundary, in sizes of the nearest facet."""
        distances, nearest = self._tree.query(points)
        return distances / self.rule.sizes[nearest]

    def is_beyond(self, points: Array) -> NDArray[np.bool_]:
        """Which points lie in the medium outside."""
        rule, (distances, nearest) = self.rule, self._tree.query(points)
        heights = np.sum((points - rule.points[nearest]) * rule.normals[nearest], axis=1)
        beyond = heights > _ON_IT * rule.sizes[nearest]
        if self.green.dimension > 1 and (far := distances > rule.sizes[nearest]).any():
            beyond[far] = self._winding(points[far]) < 0.5
        return beyond & self._is_before_walls(points)

    def equivalent_sources(self, wavenumber: float) -> Array:
        """Points inside whose fields add up to any outgoing one, in ever coarser layers."""
        middles, dimension = self._middles, self.green.dimension
        spacing = float(np.median(middles.sizes)) * _SHARE_OF_FACET
        if dimension > 1:
            even = (middles.weights.sum() / _SOURCES) ** (1 / (dimension - 1))
            spacing = max(spacing, min(even, 1.5 / wavenumber))
        keep = (middles.points[:, 0] > 1e-6 * middles.sizes) | (not self.green.is_axisymmetric)
        points, normals = middles.points[keep], middles.normals[keep]
        order = np.lexsort(np.round(points / spacing + np.pi, 6).T)
        layers = []
        for step in spacing * 2.0 ** np.arange(np.log2(self._extent / spacing)):
            layer = self._enclosed((points - _DEPTH * step * normals)[order], 0.8 * _DEPTH * step)
            layers.append(_thinned(layer, 0.7 * step))
        return np.concatenate([*layers, self.centre[None]])

    @cached_property
    def centre(self) -> Array:
        """An enclosed point that is far from the boundary."""
        middles = self._middles
        order = np.lexsort(np.round(middles.points / self._extent + np.pi, 6).T)
        some = order[:: 1 + len(order) // 30]
        depths = self._extent * 0.7 ** np.arange(1, 20)
        points = middles.points[some] - depths[:, None, None] * middles.normals[some]
        points = self._enclosed(points.reshape(-1, 3), 0.0)
        return points[np.round(self._tree.query(points)[0] / self._extent, 3).argmax()]

    def _enclosed(self, points: Array, clearance: float) -> Array:
        keep = self._is_before_walls(points) & (self._tree.query(points)[0] >= clearance)
        return points[keep][~self.is_beyond(points[keep])]

    def _is_before_walls(self, points: Array) -> NDArray[np.bool_]:
        slack = 1e-6 * self._extent
        keep = (points[:, 0] >= -slack) | (not self.green.is_axisymmetric)
        for each in self.green.mirrors:
            keep &= points @ each.normal <= each.offset + slack
        return keep

    def _winding(self, points: Array) -> Array:
        """The flux of a static source through the boundary: 1 from inside, and 0 from outside."""
        walls = [replace(each, sign=1) for each in self.green.mirrors]
        green, rule = replace(self.green, mirrors=walls), self.rule
        parts = np.array_split(points, 1 + len(points) // 256)
        slopes = (green.slopes(1e-9j / self._extent, rule.points, rule.normals, p) for p in parts)
        return np.concatenate([-(rule.weights @ each).real for each in slopes])


def _thinned(points: Array, spacing: float) -> Array:
    """The first points of which no two are nearer than the spacing."""
    tree, is_free, kept = KDTree(points), np.ones(len(points), dtype=bool), []
    for k, point in enumerate(points):
        if is_free[k]:
            kept.append(k)
            is_free[tree.query_ball_point(point, spacing)] = False
    return points[kept]
