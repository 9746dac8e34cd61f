"""What the demos share."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs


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


def l1_error(found, truth):
    """The relative error in L¹; a result's own is in the unknown's norm."""
    exact = field(found.function_space, "exact", truth)
    forms = [fem.form(abs(each) * ufl.dx) for each in (found - exact, exact)]
    comm = found.function_space.mesh.comm
    error, size = (comm.allreduce(fem.assemble_scalar(form)) for form in forms)
    return error / size


def without_noise_level(problem):
    """The same noisy data, with the noise level left to be estimated."""
    pairs = zip(problem.measurements, problem.data, strict=True)
    blind = [replace(each, values=data, noise="auto", noise_seed=None) for each, data in pairs]
    return fs.Problem(problem.model, blind, norm=problem.norm)


def say(text):
    if MPI.COMM_WORLD.rank == 0:
        print(text)


def report(name, result, figure=None):
    """Print one line, and write this figure, or else the result's own, to results/NAME.png."""
    picture = Path("results", f"{name}.png")
    picture.parent.mkdir(exist_ok=True)
    if figure is None:
        result.plot(picture)
    elif MPI.COMM_WORLD.rank == 0:
        figure.savefig(picture, dpi=120)
    say(
        f"{picture}: {result.status}, error {result.history[0].error:.1%} -> {result.error:.1%}, "
        f"{result.factorizations} factorisations, {result.solves} solves"
    )
    return result
