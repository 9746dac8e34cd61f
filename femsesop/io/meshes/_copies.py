"""Points that a VTK file repeats: copies that its writer made, or the two lips of a slit."""

from collections.abc import Sequence

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._grid import Grid
from femsesop.io.meshes._reference import DIMENSION

# Parallel writers store each point's number in the whole mesh under one of these names.
_GLOBAL_NUMBERS = ("vtkOriginalPointIds", "GlobalNodeId", "GlobalNodeIds", "GlobalPointIds")


def originals(grid: Grid, pieces: Sequence[int]) -> np.ndarray:
    """For each point, the point of which it is a copy, or itself.

    Copies come from discontinuous output, in which no two cells share a point; from the pieces of
    parallel output; and with lines or faces that were appended. All else is a slit.
    ``pieces`` holds the number of points in each piece of the file.
    """
    count = len(grid.points)
    dim = max(DIMENSION[shape] for shape, *_ in grid.blocks)
    cells = [nodes.ravel() for shape, nodes, _ in grid.blocks if DIMENSION[shape] == dim]
    used = np.concatenate(cells)
    uses = np.bincount(used, minlength=count)
    place = np.unique(grid.points, axis=0, return_inverse=True)[1]
    # Of the points at one place, the first is one that cells use.
    order = np.argsort(uses == 0, kind="stable")
    first = order[np.unique(place[order], return_index=True)[1]][place]
    if uses.max() == 1:
        return first
    for name in _GLOBAL_NUMBERS:
        if name in grid.point_data:
            _, original, copy = np.unique(
                grid.point_data[name].ravel(), return_index=True, return_inverse=True
            )
            if np.array_equal(place[original][copy], place):
                return np.where(uses > 0, original[copy], first)
    piece = np.searchsorted(np.cumsum(pieces), np.arange(count), "right")
    present = np.unique(np.column_stack([place, piece])[uses > 0], axis=0)
    piece_count = np.bincount(present[:, 0], minlength=count)[place]
    is_slit = np.bincount(place[uses > 0], minlength=count)[place] > piece_count
    if (unclear := is_slit & (piece_count > 1)).any():
        raise InputError(
            f"a slit meets the border of two pieces at {grid.points[unclear][0].tolist()}, and "
            "the file does not say which points belong together. Save the mesh in one piece"
        )
    return np.where(is_slit & (uses > 0), np.arange(count), first)
