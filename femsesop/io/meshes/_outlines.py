"""The regions that built-in meshes fill. Each is convex, and has named walls."""

from dataclasses import dataclass

import numpy as np

_SIDES = {
    1: ["left", "right"],
    2: ["left", "right", "bottom", "top"],
    3: ["left", "right", "front", "back", "bottom", "top"],
}


@dataclass(frozen=True)
class Box:
    """An interval, a rectangle or a box, between two corners."""

    lower: np.ndarray
    upper: np.ndarray

    @property
    def extent(self) -> np.ndarray:
        """The length along each axis."""
        return self.upper - self.lower

    @property
    def walls(self) -> list[str]:
        """The names of the sides."""
        return _SIDES[len(self.lower)]

    def depths(self, points: np.ndarray) -> np.ndarray:
        """How far each point (row) is inside each wall (column)."""
        both = np.stack([points - self.lower, self.upper - points], axis=-1)
        return both.reshape(len(points), len(self.walls))

    def project(self, points: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Move each point (row) onto the walls (columns) that are true in ``on``."""
        return np.where(on[:, ::2], self.lower, np.where(on[:, 1::2], self.upper, points))


@dataclass(frozen=True)
class Disk:
    """A disk. Its methods are those of a ``Box``."""

    center: np.ndarray
    radius: float

    @property
    def extent(self) -> np.ndarray:
        """The length along each axis."""
        return np.full(2, 2 * self.radius)

    @property
    def walls(self) -> list[str]:
        """The name of the rim."""
        return ["boundary"]

    def depths(self, points: np.ndarray) -> np.ndarray:
        """How far each point is inside the rim, as one column."""
        return self.radius - np.linalg.norm(points - self.center, axis=1, keepdims=True)

    def project(self, points: np.ndarray, on: np.ndarray) -> np.ndarray:
        """Move the points whose row of ``on`` is true onto the rim."""
        offsets, moved = points[on[:, 0]] - self.center, points.copy()
        directions = offsets / np.linalg.norm(offsets, axis=1, keepdims=True)
        moved[on[:, 0]] = self.center + self.radius * directions
        return moved


type Outline = Box | Disk
