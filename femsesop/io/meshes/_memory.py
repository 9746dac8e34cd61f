"""The estimate of memory that precedes building or refining a mesh."""

import math
from numbers import Integral

from mpi4py import MPI

from femsesop.core._errors import InputError
from femsesop.core._memory import check_memory, machine_memory
from femsesop.io.meshes._reference import DIMENSION

# What a whole reconstruction needs for each cell, with P1 fields.
BYTES_PER_TRIANGLE = 1100
BYTES_PER_TETRAHEDRON = 600

# Memory follows the vertices, and a box has as many as the simplices that it splits into.
_BYTES_PER_CELL = {
    "interval": BYTES_PER_TRIANGLE,
    "triangle": BYTES_PER_TRIANGLE,
    "quadrilateral": 2 * BYTES_PER_TRIANGLE,
    "tetrahedron": BYTES_PER_TETRAHEDRON,
    "hexahedron": 6 * BYTES_PER_TETRAHEDRON,
}


def total_memory(comm: MPI.Comm) -> int:
    """The bytes of memory of all machines that run ``comm``. Collective."""
    return sum(dict(comm.allgather((MPI.Get_processor_name(), machine_memory()))).values())


def check_size(
    cell_type: str, cells: int, refine: int, memory: int, ranks: int, keys: str = "the mesh"
) -> None:
    """Refuse a mesh that, once refined, is too large for the memory or too small for the ranks.

    ``keys`` names the settings that gave the number of cells.
    """
    if refine < 0 or not isinstance(refine, Integral):
        raise InputError(f"refine must be 0 or more, and whole, not {refine}")
    remedy = f"Use fewer cells: change {keys}" + ", or lower refine" * (refine > 0)
    doublings = DIMENSION[cell_type] * refine
    # The count itself may be too large to compute.
    if math.log2(cells) + min(doublings, 100) > 64:
        raise InputError(
            "the mesh would have more than 1e19 cells, which no machine has the memory for. "
            + remedy
        )
    cells = int(cells) * 2 ** int(doublings)
    needed = cells * _BYTES_PER_CELL[cell_type]
    check_memory(f"a reconstruction on {cells:,} cells", needed, remedy, memory)
    if cells < ranks:
        raise InputError(
            f"the mesh has fewer cells ({cells}) than there are ranks ({ranks}). "
            "Use fewer ranks or a finer mesh"
        )
