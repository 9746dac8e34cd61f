"""The estimate of memory that precedes building or refining a mesh."""

import math
import os
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from femsesop.core._errors import InputError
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


def machine_memory(root: Path = Path("/")) -> int:
    """This machine's memory in bytes, or the tightest cgroup limit on this process."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = {Path()}
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers:
                group = Path(path.lstrip("/"))
                groups.update([group, *group.parents])
    for group in groups:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # No such controller, or the limit is "max".
                limits.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return min(limits)


def check_size(cell_type: str, cells: int, refine: int, memory: int, ranks: int) -> None:
    """Refuse a mesh that, once refined, is too large for the memory or too small for the ranks."""
    if refine < 0:
        raise InputError(f"refine must be 0 or more, not {refine}")
    doublings = DIMENSION[cell_type] * refine
    # The count itself may be too large to compute.
    if math.log2(cells) + min(doublings, 100) > 64:
        raise InputError(
            "the mesh would have more than 1e19 cells, which no machine has the memory for. "
            "Use fewer cells or refinements"
        )
    cells *= 2**doublings
    needed = cells * _BYTES_PER_CELL[cell_type]
    if needed > memory:
        raise InputError(
            f"a reconstruction on {cells:,} cells needs about {needed / 1e9:,.1f} GB of memory, "
            f"and there are {memory / 1e9:,.1f} GB. Use fewer cells or refinements"
        )
    if cells < ranks:
        raise InputError(
            f"the mesh has fewer cells ({cells}) than there are ranks ({ranks}). "
            "Use fewer ranks or a finer mesh"
        )
