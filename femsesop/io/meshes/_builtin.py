"""The built-in shapes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain, Group, boundary_facets
from femsesop.fem.discrete._padding import FAR, NEAR, as_padded
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._disk import unit_disk
from femsesop.io.meshes._distribute import check_partition, distribute
from femsesop.io.meshes._grading import as_arrays, graded_interval, graded_simplices
from femsesop.io.meshes._grid import even_grid, layered_grid
from femsesop.io.meshes._layers import check_names, checked_layers
from femsesop.io.meshes._memory import check_size, total_memory
from femsesop.io.meshes._outlines import Box, Outline
from femsesop.io.meshes._reference import DIMENSION
from femsesop.io.meshes._regions import Regions, region_groups
from femsesop.io.meshes._request import (
    CELLS_PER_BOX,
    checked_cell_type,
    checked_counts,
    checked_growth,
    checked_outline,
    checked_sizing,
)
from femsesop.io.meshes._sizing import GROWTH, Sizing
from femsesop.io.meshes._sweep import opened
from femsesop.io.meshes._wells import Well


def builtin_mesh(
    shape: str,
    cells: int | Sequence[int],
    *,
    refine: int = 0,
    cell_type: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    center: ArrayLike | None = None,
    radius: float | None = None,
    towards: ArrayLike | None = None,
    finest: ArrayLike | None = None,
    growth: float | None = None,
    regions: Regions | None = None,
    layers: Mapping[str, ArrayLike] | None = None,
    wells: Sequence[Well] = (),
    open: str | Sequence[str] = (),
    reach: float | None = None,
) -> Domain:
    """Mesh an interval, a rectangle, a box or a disk, evenly or graded towards some points.

    Args:
        shape: "interval" (sides left, right), "rectangle" or "square" (left, right, bottom, top),
            "box" or "cube" (left, right, front, back, bottom, top), or "disk" (boundary). Sides
            are also numbered from 1 in this order.
        cells: The number of cells along the longest side or across the disk, or a number for each
            axis. Grading adds to them.
        refine: How often the size of the cells is halved.
        cell_type: Simplices by default; "quadrilateral" or "hexahedron" without grading.
        comm: The ranks that share the mesh.
        lower: The corner with the least coordinates, by default the origin.
        upper: The opposite corner, by default (1, 1, 1).
        center: The disk's centre, by default the origin.
        radius: The disk's radius, by default 1.
        towards: Points, one a row, towards which the cells get smaller. They become vertices.
        finest: The longest edge at these points, as one number or one for each. The default
            follows from their distances to one another.
        growth: Further out, an edge's greatest length over its distance from the nearest point.
            The default is 0.1 in 1D, 0.15 in 2D and 0.5 in 3D.
        regions: Cell tags by name. Each is a function of x that is true at its cells' midpoints.
        layers: Cell tags by name, for any shape but the disk. Each is the two ends of a range of
            the last coordinate. The mesh is then a grid with lines at these ends.
        wells: Wells on the axis x = 0 of an axisymmetric interval or rectangle.
        open: The sides beyond which the body goes on, in cells that grow by ``growth``. The stated
            body gets the cell tag "near", and the rest "far".
        reach: How far it goes on, by default 10,000 times its length.

    Example:
        >>> aquifer = builtin_mesh("disk", 16, radius=1e4, towards=[(0, 0), (30, 0), (90, 0)])
        >>> zones = builtin_mesh("square", 8, regions={"clay": lambda x: x[0] > 0.5})
    """
    cell_type = checked_cell_type(shape, cell_type)
    dim, memory = DIMENSION[cell_type], total_memory(comm)
    outline = checked_outline(shape, lower, upper, center, radius)
    counts = checked_counts(cells, outline)
    total = int(2 * CELLS_PER_BOX[shape][cell_type]) * math.prod(counts) // 2
    check_size(
        cell_type, total, refine, memory, comm.size if towards is None else 1, f"cells = {cells}"
    )
    counts = [count * 2**refine for count in counts]
    if (layers or wells) and not isinstance(outline, Box):
        raise InputError("a disk with layers or wells is a polygon_mesh of a Circle")
    bands = checked_layers(layers, outline) if isinstance(outline, Box) else {}
    keys = [*(f"layers.{name}" for name in bands), *(each.key for each in wells)]
    check_names(keys, [NEAR, FAR] * bool(open))
    if towards is None:
        if finest is not None or (growth is not None and not (open or wells)):
            raise InputError("finest and growth need towards, the points that the mesh resolves")
        if isinstance(outline, Box) and not (layers or wells or open or reach):
            return _even_box(comm, outline, counts, cell_type, regions or {})
    elif cell_type in ("quadrilateral", "hexahedron"):
        raise InputError(f"a graded mesh is made of simplices; remove cell_type {cell_type!r}")

    def check(count: int) -> None:
        check_size(cell_type, count, 0, memory, 1, "cells, refine, finest or growth")

    def body(rate: float) -> MeshArrays:
        largest, sizing = float((outline.extent / counts).min()), Sizing.even(dim, rate)
        if towards is not None:
            sizing = checked_sizing(outline, towards, finest, growth, largest, 0.5**refine)
            check(sizing.fewest_cells(outline.extent.min()))
        if (bands or wells) and isinstance(outline, Box):
            return layered_grid(outline, counts, cell_type, bands, wells, sizing, check)
        if towards is None:
            return _with_walls(_even_arrays(outline, counts, cell_type), outline)
        if dim == 1 and isinstance(outline, Box):
            return _with_walls(graded_interval(outline, sizing, largest, check), outline)
        base = _even_arrays(outline, counts, cell_type)
        return _with_walls(graded_simplices(base, outline, sizing, check), outline)

    def build() -> MeshArrays:
        rate = 0.5**refine * checked_growth(growth, GROWTH[dim])
        if open or wells:
            check(int(rate**-dim))
        return opened(body(rate), open, rate, reach)

    domain = distribute(build, comm=comm, name=shape, regions=regions)
    return as_padded(domain) if open else domain


def _even_box(
    comm: MPI.Comm, box: Box, counts: list[int], cell_type: str, regions: Regions
) -> Domain:
    """DOLFINx builds this one on all ranks at once."""
    mesh, dim = even_grid(comm, box, counts, cell_type), len(counts)
    check_partition(mesh)
    facets = boundary_facets(mesh)
    sides = _sides(box, facets, dolfinx.mesh.compute_midpoints(mesh, dim - 1, facets)[:, :dim])
    return Domain(mesh, region_groups(mesh, regions, []) + sides)


def _even_arrays(outline: Outline, counts: list[int], cell_type: str) -> MeshArrays:
    if isinstance(outline, Box):
        return as_arrays(even_grid(MPI.COMM_SELF, outline, counts, cell_type))
    disk = unit_disk(counts[0])
    return replace(disk, points=outline.center + outline.radius * disk.points)


def _with_walls(mesh: MeshArrays, outline: Outline) -> MeshArrays:
    facets = mesh.boundary()
    return replace(mesh, groups=_sides(outline, facets, mesh.points[facets].mean(axis=1)))


def _sides(outline: Outline, facets: np.ndarray, middles: np.ndarray) -> list[Group]:
    """Each boundary facet belongs to the wall that is nearest to its middle."""
    dim, nearest = len(outline.extent), outline.depths(middles).argmin(axis=1)
    return [
        Group(dim - 1, k + 1, name, facets[nearest == k]) for k, name in enumerate(outline.walls)
    ]
