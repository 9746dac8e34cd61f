"""The default method outside Hilbert space: whole runs, and runs that change their ranks halfway.

Usage: on_ranks.py FOLDER. It resumes the checkpoints that it finds there, and leaves new ones.
"""

import sys
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np

import femsesop as fs
from femsesop.problems import paper_problem

# The noise is low, so that each run takes dozens of directions.
CASES = [
    {"norm": 1.5, "data_norm": 5, "noise": 2e-6, "seed": 1},
    {"norm": 3, "data_norm": 10, "noise": 2e-5, "seed": 2},
    {"norm": 2, "data_norm": 1.1, "noise": 1e-5, "seed": 3},
]
comm, folder = MPI.COMM_WORLD, Path(sys.argv[1])
solve = partial(fs.solve, mesh_error=False)


def unknown(result):
    """Its values, in an order that does not depend on the partition."""
    space = result.unknown.function_space
    count = space.dofmap.index_map.size_local
    places = np.concatenate(comm.allgather(space.tabulate_dof_coordinates()[:count] @ [1, 100, 0]))
    return np.concatenate(comm.allgather(result.unknown.x.array[:count]))[places.argsort()]


for number, case in enumerate(CASES):
    problem, _ = paper_problem(20, data="discrete", **case)
    results = {"whole": solve(problem)}
    if comm.size > 1:
        earlier = folder / f"{number}-{comm.size - 1}.h5"
        results["resumed"] = solve(problem, checkpoint=earlier, resume=True)
    assert all(each.converged and each.iterations > 1 for each in results.values())
    solve(problem, max_iterations=1, checkpoint=folder / f"{number}-{comm.size}.h5")
    arrays = {name: unknown(each) for name, each in results.items()}
    if comm.rank == 0:
        np.savez(folder / f"{number}-{comm.size}.npz", solves=results["whole"].solves, **arrays)
