"""Coarser meshes for a mesh that is an evenly divided rectangle or box."""

from collections.abc import Callable
from functools import partial

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import bounding_box

# Below these numbers of nodes, by dimension, derivatives on the mesh itself are as quick.
_WORTHWHILE = {2: 20_000, 3: 5_000}
# If each direction takes many solves, less of a saving pays for the set-up.
_WORTHWHILE_FOR_MANY_SOLVES = {2: 6_000, 3: 5_000}
# A mesh with fewer nodes resolves too little to save a step.
_FEWEST = {2: 1_500, 3: 4_000}
# Sizes that differ by more show a grading, which an even mesh would lose.
_UNEVEN = 3.0


def coarsenings(
    nodes: int, dimension: int, most: float = np.inf, many_solves: bool = False
) -> list[int]:
    """How often each worthwhile coarser mesh doubles the size of the cells, the finest first."""
    levels, level, fewest = [], 0, _FEWEST.get(dimension, nodes)
    worthwhile = _WORTHWHILE_FOR_MANY_SOLVES if many_solves else _WORTHWHILE
    while nodes > worthwhile.get(dimension, nodes):
        steps = int(min(2 if nodes >= fewest * 4**dimension else 1, most - level))
        level, nodes = level + steps, nodes // 2 ** (steps * dimension)
        if not steps or nodes < fewest:
            break
        levels.append(level)
    return levels


def coarser_boxes(
    mesh: dolfinx.mesh.Mesh, many_solves: bool = False
) -> list[Callable[[], dolfinx.mesh.Mesh]]:
    """What makes the mesh with half the cells a side, with a quarter, and so on.

    A small mesh, or another body than a box, has none.
    """
    dim = mesh.topology.dim
    levels = coarsenings(mesh.topology.index_map(0).size_global, dim, many_solves=many_solves)
    if not levels or dim != mesh.geometry.dim or mesh.geometry.cmaps[0].degree > 1:
        return []
    box = np.array(bounding_box(mesh))
    if not (_fills(mesh, box) and _is_even(mesh)):
        return []
    create = dolfinx.mesh.create_rectangle if dim == 2 else dolfinx.mesh.create_box
    cells, shape = _cells_along_edges(mesh, box), mesh.topology.cell_type
    factors = 2 ** np.arange(1, levels[-1] + 1)
    divisions = [np.maximum(np.rint(cells / each), 1).astype(int) for each in factors]
    return [partial(create, mesh.comm, box, each.tolist(), shape) for each in divisions]


def _at_sides(x: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Whether each point lies in the low and in the high side along each axis."""
    return np.abs(x[:, None, : box.shape[1]] - box) <= 1e-9 * np.ptp(box, axis=0)


def _fills(mesh: dolfinx.mesh.Mesh, box: np.ndarray) -> bool:
    """Whether the whole boundary lies in the sides, which a hole or a slit does not."""
    midpoints = dolfinx.mesh.compute_midpoints(mesh, mesh.topology.dim - 1, boundary_facets(mesh))
    return not anywhere(mesh.comm, ~_at_sides(midpoints, box).any(axis=(1, 2)))


def _is_even(mesh: dolfinx.mesh.Mesh) -> bool:
    dim = mesh.topology.dim
    sizes = mesh.h(dim, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))
    largest = mesh.comm.allreduce(sizes.max(initial=0.0), MPI.MAX)
    return not anywhere(mesh.comm, _UNEVEN * sizes < largest)


def _cells_along_edges(mesh: dolfinx.mesh.Mesh, box: np.ndarray) -> np.ndarray:
    low = _at_sides(mesh.geometry.x[: mesh.geometry.index_map().size_local], box)[:, 0]
    on_edges = [np.delete(low, axis, 1).all(axis=1).sum() for axis in range(box.shape[1])]
    return mesh.comm.allreduce(np.array(on_edges)) - 1
