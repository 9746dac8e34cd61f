"""How long the edges of a graded mesh may be."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.io.meshes._outlines import Box, Outline

# By dimension, an edge's default length over its distance from a point. With P1, the potential of
# a point source is then right to 0.2 % in 1D and 2D. In 3D the cells would be too many.
GROWTH = {1: 0.1, 2: 0.15, 3: 0.5}
# By default the grading goes on to this fraction of the distance to the next point, or for a
# lone point to this fraction of the mesh's extent.
_NEAR_FIELD, _LONE_NEAR_FIELD = 0.5, 5e-4
# A point that is within this fraction of its cell size from a wall is moved onto the wall.
_ON_THE_WALL = 0.1
# So is one that rounding has put outside, by up to this fraction of the shape's width.
_JUST_OUTSIDE = 1e-3
# So many cells lie between a point and any other point or wall. They take up the vertex's move.
CLEARANCE = 3
# The least cell size over the largest coordinate. Rounding then changes an edge by 1e-5.
_RESOLUTION = 1e-11


@dataclass(frozen=True)
class Sizing:
    """Sizes that are ``finest`` about each point, and ``growth`` times the distance further out.

    Attributes:
        points: The distinct points, one a row. Those at a wall lie exactly on it.
        finest: The size at each point.
        growth: An edge's length over its distance from a point.
        on: Whether each point (row) lies on each wall (column).
    """

    points: np.ndarray
    finest: np.ndarray
    growth: float
    on: np.ndarray

    @classmethod
    def even(cls, dimension: int, growth: float) -> Self:
        """The sizing without points."""
        return cls(
            np.empty((0, dimension)), np.empty(0), growth, np.empty((0, 2 * dimension), bool)
        )

    @classmethod
    def within(
        cls,
        outline: Outline,
        points: np.ndarray,
        finest: np.ndarray | None,
        growth: float,
        largest: float,
    ) -> Self:
        """Check the points, and make the sizes small enough for each point to become a vertex."""
        if finest is None:
            finest = growth * _near_field(outline, points)
        finest = np.minimum(finest, largest)
        depths, slack = outline.depths(points), _ON_THE_WALL * finest[:, None]
        if (outside := (depths < -_JUST_OUTSIDE * outline.extent.min()).any(axis=1)).any():
            raise InputError(
                f"towards has the point {points[outside][0].tolist()}, which lies outside the "
                "shape. Check the shape's size and place, and the units"
            )
        on = depths <= slack
        points = outline.project(points, on)
        # Of the sizes that are asked for at one place, the least counts.
        order = np.argsort(finest, kind="stable")
        kept = order[_distinct(points[order], outline)]
        room = np.minimum(_gaps(points[kept]), np.where(on, np.inf, depths).min(axis=1)[kept])
        finest = np.minimum(finest[kept], room / CLEARANCE)
        if finest.min() < _RESOLUTION * (np.abs(points).max() + outline.extent.max()):
            raise InputError(
                f"cells of size {finest.min():.3g} at {points[kept][finest.argmin()].tolist()} are "
                "too small for these coordinates. Raise finest, or merge points that nearly meet"
            )
        return cls(points[kept], finest, growth, on[kept])

    def fewest_cells(self, width: float) -> int:
        """A rough lower bound: the cells in a cube, of side at most ``width``, at one point."""
        return 1 + int(min(1 / self.growth, width / self.finest.min()) ** self.points.shape[1])

    def at(self, places: np.ndarray) -> np.ndarray:
        """The longest edge that is allowed at each place (row)."""
        sizes = np.full(len(places), np.inf)
        for point, finest in zip(self.points, self.finest, strict=True):
            distances = np.linalg.norm(places - point, axis=1)
            sizes = np.minimum(sizes, np.maximum(finest, self.growth * distances))
        return sizes


def _near_field(outline: Outline, points: np.ndarray) -> np.ndarray:
    """The radius about each point within which the cells get no smaller."""
    others = KDTree(points[_distinct(points, outline)])
    gaps = others.query(points, k=2)[0][:, 1]
    radii = np.where(np.isfinite(gaps), _NEAR_FIELD * gaps, _LONE_NEAR_FIELD * outline.extent.max())
    if isinstance(outline, Box) and (start := outline.lower[0]) > 0:
        # If x is a radius, the side x = start is the wall of a well, which sets the scale there.
        radii = np.where(points[:, 0] <= start, np.minimum(radii, start), radii)
    return radii


def _distinct(points: np.ndarray, outline: Outline) -> np.ndarray:
    """The indices of the points that do not repeat an earlier one, up to rounding."""
    reach = _RESOLUTION * (np.abs(points).max() + outline.extent.max())
    repeats = KDTree(points).query_pairs(reach, output_type="ndarray")[:, 1]
    return np.setdiff1d(np.arange(len(points)), repeats)


def _gaps(points: np.ndarray) -> np.ndarray:
    """The distance from each point to the nearest other; infinite for a lone one."""
    return KDTree(points).query(points, k=2)[0][:, 1]
