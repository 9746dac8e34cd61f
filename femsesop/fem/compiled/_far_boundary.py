"""Whether a forecast depends on where the mesh ends, although the fit did not.

A model of an aquifer or a half-space ends at a boundary that is far away for the fitted readings.
A later or more distant reading may feel it. The test is to move each side of the mesh outwards,
with whatever condition holds there, and to solve again.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._prediction import Prediction
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import preserved
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.forward._protocol import compile_model

# This outer share of the mesh is stretched, until the mesh is twice as long.
_RIM = 0.1
# A change below this share of the largest forecast decides nothing.
_NEGLIGIBLE = 0.01


def felt_boundaries(
    prediction: Prediction, optimum: Point, forecast: Array, half_widths: Array
) -> Iterator[str]:
    """A warning for each side that moves a forecast out of its interval, and no fitted reading.

    Args:
        prediction: What is forecast.
        optimum: The solution of the fitted problem.
        forecast: This rank's readings.
        half_widths: Those of their intervals.
    """
    inversion, steps = prediction.inversion, prediction.context.steps
    own, wanted = prediction.definition.model, prediction.definition.measurements
    compiled, comm = inversion.compiled, inversion.comm
    model, data = compiled.definition.model, compiled.data
    if not (isinstance(model, Model) and isinstance(own, Model)) or model.exterior:
        return
    mesh, values = model.state.function_space.mesh, inversion.variables.values(optimum.x)
    largest = comm.allreduce(np.abs(forecast).max(initial=0.0), MPI.MAX)
    for axis, sign in product(range(mesh.geometry.dim), (-1, 1)):
        try:
            change = np.abs(_with_side_moved(own, wanted, values, steps, axis, sign) - forecast)
            if not anywhere(comm, change > np.maximum(half_widths, _NEGLIGIBLE * largest)):
                continue
            fitted = compiled.definition.measurements
            moved = _with_side_moved(model, fitted, values, inversion.context.steps, axis, sign)
        except (EvaluationError, InputError):  # The model need not hold beyond the mesh.
            continue
        misfit = data.space.norm(data.scaled(moved) - data.values - optimum.residual)
        if misfit <= optimum.norm:
            place = f"{'xyz'[axis]} = {sign * _end(mesh, axis, sign) + 0.0:g}"
            most = comm.allreduce(change.max(initial=0.0), MPI.MAX)
            yield (
                f"This forecast feels the boundary of the mesh at {place}, which the fitted "
                f"readings did not feel. Moving that boundary outwards changes it by up to "
                f"{most:.2g}, and its interval does not allow for that. Unless the body really "
                "ends there, extend the mesh until the forecast stops changing."
            )


def _with_side_moved(
    model: Model,
    measurements: Sequence[Measurement],
    values: Array,
    steps: Array | None,
    axis: int,
    sign: int,
) -> Array:
    """The readings on the stretched mesh. They are compiled anew, so that nothing of it is kept."""
    with warnings.catch_warnings(action="ignore"):
        simulation = compile_model(model, measurements)
        mesh = model.state.function_space.mesh
        with preserved(simulation.overwritten), _stretched(mesh, axis, sign):
            return (
                simulation.start(SolverContext(steps=steps), few_solves=True)
                .linearize(values)
                .value
            )


@contextmanager
def _stretched(mesh: dolfinx.mesh.Mesh, axis: int, sign: int) -> Iterator[None]:
    x, end = mesh.geometry.x[:, axis], _end(mesh, axis, sign)
    stated, length = x.copy(), end + _end(mesh, axis, -sign)
    x += sign * np.maximum(sign * x - end + _RIM * length, 0.0) / _RIM
    try:
        yield
    finally:
        x[:] = stated


def _end(mesh: dolfinx.mesh.Mesh, axis: int, sign: int) -> float:
    """The largest value of a coordinate times a sign."""
    return mesh.comm.allreduce((sign * mesh.geometry.x[:, axis]).max(initial=-np.inf), MPI.MAX)
