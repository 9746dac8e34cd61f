"""Plane figures: the circles, polygons and lines that a mesh is to follow."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.io.meshes._request import finite_numbers

# Two places are the same if they are closer than this share of the figure's size.
COINCIDENT = 1e-9


@dataclass(frozen=True)
class Circle:
    """A circle, as the outline, a hole or a region of a ``polygon_mesh``.

    Attributes:
        center: Its centre (x, y).
        radius: Its radius.
    """

    center: ArrayLike
    radius: float


# A polygon is its corners, one a row.
type Figure = Circle | np.ndarray


def checked_figure(given: Circle | ArrayLike, key: str) -> Figure:
    """A circle with an area, or a polygon that neither crosses nor touches itself."""
    if isinstance(given, Circle):
        center = finite_numbers(given.center, f"{key}: center")
        radius = finite_numbers(given.radius, f"{key}: radius")
        if center.shape != (2,) or radius.shape != (1,) or radius[0] <= 0:
            raise InputError(f"{key}: a circle needs a center [x, y] and a positive radius")
        return Circle(center, float(radius[0]))
    corners = checked_line(given, key)
    tolerance = COINCIDENT * np.ptp(corners, axis=0).max()
    if np.linalg.norm(corners[0] - corners[-1]) <= tolerance:
        corners = corners[:-1]
    if len(corners) < 3:
        raise InputError(f"{key}: a polygon needs at least 3 different corners")
    _check_simple(corners, tolerance, key)
    return corners


def checked_line(given: ArrayLike, key: str) -> np.ndarray:
    """The corners of a broken line, without those that repeat the one before."""
    corners = finite_numbers(given, f"{key}: it")
    if corners.ndim != 2 or corners.shape[1] != 2 or not np.ptp(corners, axis=0).any():
        raise InputError(f"{key}: give a list of different points, as in [[0, 0], [2, 0], [2, 1]]")
    steps = np.linalg.norm(np.diff(corners, axis=0), axis=1)
    return corners[np.append(True, steps > COINCIDENT * np.ptp(corners, axis=0).max())]


def _check_simple(corners: np.ndarray, tolerance: float, key: str) -> None:
    starts, ends = corners, np.roll(corners, -1, axis=0)
    for k, (start, end) in enumerate(zip(starts, ends, strict=True)):
        touches = distances_to_segments(start, starts, ends) <= tolerance
        touches[[k - 1, k]] = False
        crosses = (_turn(start, end, starts) * _turn(start, end, ends) < 0) & (
            _turn(starts, ends, start) * _turn(starts, ends, end) < 0
        )
        # Sides on one straight line may seem to cross, by rounding.
        crosses &= np.abs(_turn(start, end, starts)) > tolerance * np.linalg.norm(end - start)
        for other in np.flatnonzero(touches | crosses):
            raise InputError(
                f"{key}: the polygon {'crosses' if crosses[other] else 'touches'} itself, where "
                f"the side from {start.tolist()} to {end.tolist()} meets that from "
                f"{starts[other].tolist()} to {ends[other].tolist()}. List the corners in their "
                "order around it"
            )


def _turn(start: np.ndarray, end: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Twice the area of a triangle, positive if the point is left of the line."""
    along, across = end - start, point - start
    return along[..., 0] * across[..., 1] - along[..., 1] * across[..., 0]


def distances_to_segments(point: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """How far a point is from each straight segment."""
    along, across = ends - starts, point - starts
    shares = np.clip((along * across).sum(axis=1) / (along**2).sum(axis=1), 0, 1)
    return np.linalg.norm(across - shares[:, None] * along, axis=1)


def depth(figure: Figure, point: np.ndarray) -> float:
    """How far a point is inside a figure. It is negative outside."""
    if isinstance(figure, Circle):
        return float(figure.radius - np.linalg.norm(point - figure.center))
    ends = np.roll(figure, -1, axis=0)
    rises = (ends[:, 1] > point[1]).astype(int) - (figure[:, 1] > point[1])
    is_inside = np.count_nonzero(rises * _turn(figure, ends, point) > 0) % 2
    return float(distances_to_segments(point, figure, ends).min() * (1 if is_inside else -1))


def bounds(figure: Figure) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper corner of the rectangle around a figure."""
    if isinstance(figure, Circle):
        center = np.asarray(figure.center)
        return center - figure.radius, center + figure.radius
    return figure.min(axis=0), figure.max(axis=0)


def rectangle(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """The polygon between two opposite corners."""
    return np.array([lower, [upper[0], lower[1]], upper, [lower[0], upper[1]]])
