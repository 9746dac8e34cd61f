"""Checks the derivatives in time, and prints numbers that every count of ranks must share."""

import sys

from mpi4py import MPI

import numpy as np
from rods import assert_exact, cooling, everything

import femsesop as fs


def numbers(checkpoint):
    readings = fs.solve(everything(), max_iterations=0).predicted
    result = fs.solve(cooling("auto"), checkpoint=checkpoint, resume=True)
    tables = [each.ravel() for each in readings if isinstance(each, np.ndarray)]
    return np.r_[*tables, result.time_steps, result.time_error, result.estimates["m"].value]


if __name__ == "__main__":
    for order, memory in [(1, 100), (1, 2e-3), (2, 2e-3)]:
        assert_exact(everything(order, memory=memory))
    found = numbers(sys.argv[1])
    if MPI.COMM_WORLD.rank == 0:
        print(*found)
