"""Whether the steps and the mesh that served the fit serve a forecast too.

An error is judged against the forecast's own interval. Everything here is collective.
"""

from collections.abc import Callable, Iterator

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.driver._mesh_check import BIASING, DEARER, FACTORIZATION, UNNOTICED, WORTH_IT, When
from femsesop.driver.forecasts._intervals import Band
from femsesop.fem.compiled._far_boundary import felt_boundaries
from femsesop.fem.compiled._mesh_error import error_of_readings
from femsesop.fem.compiled._prediction import Prediction
from femsesop.fem.definition._model import Model
from femsesop.fem.forward.transient._histories import switches_of

# An error below this share of the largest value decides nothing, however narrow the interval is.
_NEGLIGIBLE = 1e-3
# Without an interval, an error is judged against this share of the largest value.
_USUAL_REACH = 0.02
# The steps are chosen for an error of this share of the intervals' half-width.
_AIM = 0.2


def refine_steps(prediction: Prediction, x: Array, band: Band) -> bool:
    """Refine free steps until their error is well within the intervals. True if they changed."""
    stepping, context = prediction.stepping, prediction.context
    if stepping is None or stepping.are_steps_stated:
        return False
    before, values = context.steps, prediction.inversion.variables.values(x)
    with prediction.preserving():
        norm = _in_half_widths(prediction, band)
        if stepping.step_error(values, band.value, norm) > BIASING:
            stepping.choose_steps(values, norm, lambda _: _AIM)
    return context.steps is not before


def doubts(
    prediction: Prediction, x: Array, posterior: LaplacePosterior | None, band: Band, mesh: When
) -> Iterator[str]:
    """A warning of each error that the intervals do not allow for."""
    model = prediction.definition.model
    if not (prediction.needs_equation and isinstance(model, Model)):
        return
    yield from _beyond_histories(prediction, model)
    with prediction.preserving():
        yield from _coarse_steps(prediction, x, band)
        yield from _coarse_mesh(prediction, model, x, band, mesh)
        if posterior:
            yield from felt_boundaries(prediction, posterior.point, band.value, band.reach)


def _beyond_histories(prediction: Prediction, model: Model) -> Iterator[str]:
    steps = prediction.context.steps
    for unknown, variable in zip(model.unknowns, prediction.inversion.variables, strict=True):
        if model.time and any(unknown.function is each for each in model.time.histories.values()):
            assert steps is not None
            if steps[-1] > (end := switches_of(unknown.function)[-1]) + 1e-9 * np.ptp(steps):
                yield (
                    f"The history {variable.support.name} is known until t = {end:g}. This "
                    "forecast takes its last value to hold after that."
                )


def _coarse_steps(prediction: Prediction, x: Array, band: Band) -> Iterator[str]:
    stepping, steps = prediction.stepping, prediction.context.steps
    if stepping and stepping.are_steps_stated and steps is not None:
        values, norm = prediction.inversion.variables.values(x), _in_half_widths(prediction, band)
        if (ratio := stepping.step_error(values, band.value, norm)) > BIASING:
            yield (
                f"The error of this forecast's {steps.size - 1:,} time steps is {ratio:.2g} times "
                "the half-width of its intervals. State more steps, or none."
            )


def _coarse_mesh(
    prediction: Prediction, model: Model, x: Array, band: Band, when: When
) -> Iterator[str]:
    space, steps = model.state.function_space, prediction.context.steps
    size = space.dofmap.index_map.size_global * space.dofmap.index_map_bs
    cost = (
        DEARER[space.mesh.topology.dim]
        * size
        * (FACTORIZATION + (1 if steps is None else steps.size))
    )
    if when is False or (when is not True and cost > (WORTH_IT if when else UNNOTICED)):
        return
    inversion, readings = prediction.inversion, [prediction.readings]
    try:
        error = error_of_readings(inversion, x, prediction.definition, readings, band.value, steps)
    except Exception as cause:  # Whatever fails at the higher degree, the forecast stands.
        if when is True:
            yield f"The mesh's error in this forecast could not be estimated: {cause}."
        return
    is_notable = np.abs(error) > BIASING * _half_widths(prediction, band)
    if most := inversion.comm.allreduce(np.abs(error[is_notable]).max(initial=0.0), MPI.MAX):
        yield (
            f"The mesh's error moves this forecast by up to {most:.2g}, and its interval does not "
            "allow for that. Refine the mesh until the forecast stops changing."
        )


def _half_widths(prediction: Prediction, band: Band) -> Array:
    largest = prediction.inversion.comm.allreduce(np.abs(band.value).max(initial=0.0), MPI.MAX)
    reach = np.where(np.isnan(band.reach), _USUAL_REACH * largest, band.reach)
    return np.maximum(reach, _NEGLIGIBLE * largest or 1.0)


def _in_half_widths(prediction: Prediction, band: Band) -> Callable[[Array], float]:
    """The root mean square of a change of the forecast, in half-widths of its intervals."""
    units, space = _half_widths(prediction, band), prediction.space
    return lambda change: space.norm(change / units) / space.size**0.5
