"""Prints numbers of a coupled system that every count of ranks must share."""

import sys

from mpi4py import MPI

import numpy as np
from solids import bar_problem, column, heated_bar

import femsesop as fs


def numbers(checkpoint):
    result = fs.solve(bar_problem(heated_bar(3, 1e11, 2e-5)), checkpoint=checkpoint, resume=True)
    found = [number for each in result.estimates.values() for number in (each.value, each.std)]
    soil = column(4, steps=3)
    # These points are vertices, where the stress jumps.
    gauges = fs.Points(soil.stress[0, 0], [[0, 0.5], [0.25, 1], [0, 1.5]])
    return [*found, *fs.predict(soil.model, gauges, times=np.array([[300.0]])).ravel()]


if __name__ == "__main__":
    found = numbers(sys.argv[1])
    if MPI.COMM_WORLD.rank == 0:
        print(*found)
