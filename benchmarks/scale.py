"""Time and memory up to a million unknowns, in units of one plain forward solve.

Each size runs in a process of its own, so that the peak memory is its own. That peak includes
building the mesh and making the data. The time includes building the coarse meshes.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import ufl
from cases import Case
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

import femsesop as fs

NOISE = 5e-4
# Dimension, cells a side, ranks.
RUNS = [(2, 316, 1), (2, 1000, 1), (2, 1000, 2), (3, 46, 1), (3, 100, 1)]
# Other work on the machine only ever adds time, so the fastest round counts.
ROUNDS = 3


def timed[T](action: Callable[[], T]) -> tuple[T, float]:
    """The value, and the seconds until all ranks have it."""
    MPI.COMM_WORLD.barrier()
    started = time.perf_counter()
    value = action()
    MPI.COMM_WORLD.barrier()
    return value, time.perf_counter() - started


def plain_forward_solve(case: Case) -> None:
    """Assembly, then CG with GAMG, as DOLFINx's own documentation would do it."""
    c = fem.Function(case.space)
    c.interpolate(case.initial)
    LinearProblem(
        *case.forms(ufl.TrialFunction(case.space), c),
        bcs=[fem.dirichletbc(1.0, case.boundary, case.space)],
        petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8},
        petsc_options_prefix="plain_",
    ).solve()


def measure(dimension: int, cells: int) -> dict[str, Any]:
    """One run."""
    small = Case("c", dimension, 8).measure(NOISE)  # compiles the forms
    fs.solve(small.problem(coarse=Case("c", dimension, 4).space.mesh))
    plain_forward_solve(small)
    case = Case("c", dimension, cells).measure(NOISE)
    result, seconds = timed(lambda: fs.solve(case.problem(), truth=case.truth))
    row = {
        "unknowns": case.space.dofmap.index_map.size_global,
        "status": result.status,
        "error": result.error,
        "seconds": seconds,
        "gigabytes": MPI.COMM_WORLD.allreduce(resource.getrusage(0).ru_maxrss * 1024 / 1e9),
    }
    del result
    return row | {"forward": timed(lambda: plain_forward_solve(case))[1]}


def launch(dimension: int, cells: int, ranks: int) -> dict[str, Any]:
    """``measure`` in new processes."""
    command = map(str, ["mpiexec", "-n", ranks, sys.executable, __file__, dimension, cells])
    return json.loads(subprocess.run(list(command), check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    """All runs, as a table."""
    rounds = [[launch(*run) for run in RUNS] for _ in range(ROUNDS)]
    print("dim ranks  unknowns  seconds (slowest)  forward solves    GB   error")
    best = []
    for (dimension, _, ranks), rows in zip(RUNS, zip(*rounds, strict=True), strict=True):
        seconds, forward, gigabytes = (
            [row[key] for row in rows] for key in ("seconds", "forward", "gigabytes")
        )
        best.append(min(seconds))
        print(
            f"{dimension:3} {ranks:5} {rows[0]['unknowns']:9} {min(seconds):8.2f} "
            f"{max(seconds):9.2f} {min(seconds) / min(forward):15.1f} {max(gigabytes):5.2f} "
            f"{rows[0]['error']:7.2%} {rows[0]['status']}"
        )
    small, large, parallel, small_3d, large_3d = best
    print(f"Ten times the unknowns: {large / small:.1f}x in 2D, {large_3d / small_3d:.1f}x in 3D")
    print(f"Two ranks: {large / parallel:.2f}x faster")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        row = measure(*map(int, sys.argv[1:]))
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps(row))
