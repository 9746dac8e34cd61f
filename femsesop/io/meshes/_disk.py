"""The disk of radius 1, in rings of nearly equilateral triangles."""

import numpy as np

from femsesop.io.meshes._arrays import MeshArrays


def unit_disk(across: int) -> MeshArrays:
    """Evenly spaced rings, each of six points more than the last, around a point or a triangle."""
    points, cells = [], []
    inner = np.arange(0)
    for diameter in range(across % 2, across + 1, 2):
        count = max(3 * diameter, 1)
        angles = 2 * np.pi * np.arange(count) / count
        points.append(diameter / across * np.column_stack([np.cos(angles), np.sin(angles)]))
        ring = inner.max(initial=-1) + 1 + np.arange(count)
        if diameter:
            cells.append(ring[None] if diameter == 1 else _band(inner, ring))
        inner = ring
    return MeshArrays("triangle", np.vstack(points), np.vstack(cells))


def _band(inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """Join each edge of two rings to the other ring's point that is nearest in angle."""
    # The angles of the edges' middles, as whole numbers so that ties are exact.
    inside = (2 * np.arange(len(inner)) + 1) * len(outer)
    outside = (2 * np.arange(len(outer)) + 1) * len(inner)
    apex = inner.take(np.searchsorted(inside, outside, "left"), mode="wrap")
    inward = np.column_stack([outer, np.roll(outer, -1), apex])
    if len(inner) == 1:
        return inward
    apex = outer.take(np.searchsorted(outside, inside, "right"), mode="wrap")
    return np.vstack([inward, np.column_stack([np.roll(inner, -1), inner, apex])])
