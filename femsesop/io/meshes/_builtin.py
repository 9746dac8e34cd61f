"""The built-in shapes."""

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain, Group, boundary_facets
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._distribute import check_partition, distribute
from femsesop.io.meshes._memory import check_size, total_memory
from femsesop.io.meshes._reference import DIMENSION

# For each shape and cell type, the default first: the cells in one square or cube of the grid.
_CELLS_PER_BOX: dict[str, dict[str, float]] = {
    "square": {"triangle": 2, "quadrilateral": 1},
    "cube": {"tetrahedron": 6, "hexahedron": 1},
    "disk": {"triangle": 1.5},
}
_SIDES = {
    "square": ["left", "right", "bottom", "top"],
    "cube": ["left", "right", "front", "back", "bottom", "top"],
}


def builtin_mesh(
    shape: str,
    cells: int,
    *,
    refine: int = 0,
    cell_type: str | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh the unit square, the unit cube, or the disk of radius 1 about the origin.

    Args:
        shape: "square" (sides left, right, bottom, top), "cube" (left, right, front, back,
            bottom, top) or "disk" (boundary). Sides are also numbered from 1 in this order.
        cells: The number of cells along a side, or across the disk.
        refine: How often ``cells`` is doubled.
        cell_type: Simplices by default; "quadrilateral" for a square, "hexahedron" for a cube.
        comm: The ranks that share the mesh.
    """
    if shape not in _CELLS_PER_BOX:
        raise InputError(f"there is no shape {shape!r}; choose from {', '.join(_CELLS_PER_BOX)}")
    per_box = _CELLS_PER_BOX[shape]
    cell_type = cell_type or next(iter(per_box))
    if cell_type not in per_box:
        raise InputError(f"the cell type of a {shape} is {' or '.join(per_box)}, not {cell_type!r}")
    if cells < 1:
        raise InputError(f"cells must be 1 or more, not {cells}")
    dim = DIMENSION[cell_type]
    count = int(2 * per_box[cell_type]) * int(cells) ** dim // 2
    check_size(cell_type, count, refine, total_memory(comm), comm.size)
    cells *= 2**refine
    if shape == "disk":
        return distribute(lambda: _disk(cells), comm=comm, name=shape)
    create = dolfinx.mesh.create_unit_square if dim == 2 else dolfinx.mesh.create_unit_cube
    mesh = create(comm, *[cells] * dim, dolfinx.mesh.CellType[cell_type])
    check_partition(mesh)
    facets = boundary_facets(mesh)
    middles = dolfinx.mesh.compute_midpoints(mesh, dim - 1, facets)
    groups = [
        Group(dim - 1, k + 1, name, facets[np.abs(middles[:, k // 2] - k % 2) < 0.1 / cells])
        for k, name in enumerate(_SIDES[shape])
    ]
    return Domain(mesh, groups)


def _disk(across: int) -> MeshArrays:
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
    rim = Group(1, 1, "boundary", np.column_stack([inner, np.roll(inner, -1)]))
    return MeshArrays("triangle", np.vstack(points), np.vstack(cells), [rim])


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
