"""Checks the derivatives in time, and prints numbers that every count of ranks must share.

Ranks that outnumber the cores wait long at every stage, so the steps are very few.
"""

import sys

from mpi4py import MPI

import numpy as np
from rods import assert_exact, everything, rod, sine

import femsesop as fs


def problem():
    r, times = rod(6), np.array([0.05, 0.1])
    r.m.value = 1.2
    decay = fs.Measurement(fs.Points(r.u, [[0.5]]), np.exp(-(np.pi**2) * times), 3e-3, times=times)
    return fs.Problem(r.model(initial=sine), decay)


def numbers(checkpoint):
    result = fs.solve(problem(), checkpoint=checkpoint, resume=True)
    return [result.time_steps, result.time_error, *result.predicted[0]]


if __name__ == "__main__":
    assert_exact(everything(2, memory=2e-3))
    assert fs.adjoint_test(everything(1)) < 1e-10
    found = numbers(sys.argv[1])
    if MPI.COMM_WORLD.rank == 0:
        print(*found)
