"""What the demos share."""

from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem


def field(space, name, value):
    """A Function with these values: a number or a function of x."""
    function = fem.Function(space, name=name)
    function.interpolate(value if callable(value) else lambda x: np.full(x.shape[1], value))
    return function


def distance(x, *centre):
    return np.linalg.norm(x[: len(centre)].T - centre, axis=1)


def grid(count):
    """The centres of count × count equal boxes in the unit square."""
    ticks = (np.arange(count) + 0.5) / count
    return np.array([(x, y) for x in ticks for y in ticks])


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text)


def report(name, result):
    """Print one line, and draw results/NAME.png."""
    picture = Path("results", f"{name}.png")
    picture.parent.mkdir(exist_ok=True)
    result.plot(picture)
    say(
        f"{picture}: {result.status}, error {result.history[0].error:.1%} -> {result.error:.1%}, "
        f"{result.factorizations} factorisations, {result.solves} solves"
    )
    return result
