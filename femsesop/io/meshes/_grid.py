"""Grids that are graded along each axis by itself, so that their lines follow layers and wells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._grading import as_arrays
from femsesop.io.meshes._layers import flat_sides, grid_lines, with_layers
from femsesop.io.meshes._outlines import Box
from femsesop.io.meshes._sizing import Sizing
from femsesop.io.meshes._wells import INNER, Well, cased, screens_of, with_axial_wells

# At the end of a screen, the cells are as high as those this many radii from the axis are wide.
_AT_SCREEN_ENDS = 2
# The top may be a water table, from which a well draws most at first. The cells get smaller towards
# it, down to this share of the height.
_AT_THE_TOP = 0.02


def even_grid(comm: MPI.Comm, box: Box, counts: list[int], cell_type: str) -> dolfinx.mesh.Mesh:
    """DOLFINx's mesh of a box."""
    if len(counts) == 1:
        return dolfinx.mesh.create_interval(comm, counts[0], [box.lower[0], box.upper[0]])
    create = dolfinx.mesh.create_rectangle if len(counts) == 2 else dolfinx.mesh.create_box
    return create(comm, [box.lower, box.upper], counts, dolfinx.mesh.CellType[cell_type])


def tensor_grid(axes: list[np.ndarray], cell_type: str) -> MeshArrays:
    """The grid with these coordinates along each axis."""
    counts = [len(each) - 1 for each in axes]
    box = Box(np.zeros(len(axes)), np.array(counts, dtype=float))
    grid = as_arrays(even_grid(MPI.COMM_SELF, box, counts, cell_type))
    indices = np.rint(grid.points).astype(int).T
    points = np.column_stack([axis[k] for axis, k in zip(axes, indices, strict=True)])
    return replace(grid, points=points)


def layered_grid(
    box: Box,
    counts: list[int],
    cell_type: str,
    layers: dict[str, np.ndarray],
    wells: Sequence[Well],
    sizing: Sizing,
    check: Callable[[int], None],
) -> MeshArrays:
    """A box with its sides, layers and wells. ``check`` is given the number of cells."""
    screens, growth, axes = screens_of(wells, box) if wells else [], sizing.growth, []
    radius = wells[0].radius if wells else 0.0
    for k, (low, high) in enumerate(zip(box.lower, box.upper, strict=True)):
        stops = list(layers.values()) if k == len(counts) - 1 else []
        towards, finest, inside = [*sizing.points[:, k]], [*sizing.finest], []
        if wells and k == 0:
            inside, low = [low, INNER * radius], radius
            towards, finest = [*towards, 0.0], [*finest, growth * radius]
        elif wells:
            ends = [end for end in np.ravel(screens) if low < end < high]
            towards += ends
            finest += [_AT_SCREEN_ENDS * growth * radius] * len(ends)
            if np.max(screens) >= high:
                towards, finest = [*towards, high], [*finest, _AT_THE_TOP * growth * (high - low)]
        largest = box.extent[k] / counts[k]
        axes.append(
            np.append(inside, grid_lines((low, high), largest, stops, towards, finest, growth))
        )
    check(math.factorial(len(axes)) * math.prod(map(len, axes)))
    mesh = with_layers(cased(tensor_grid(axes, cell_type), radius, screens), layers)
    mesh = replace(mesh, groups=flat_sides(mesh, box) + mesh.groups)
    return with_axial_wells(mesh, wells, screens) if wells else mesh
