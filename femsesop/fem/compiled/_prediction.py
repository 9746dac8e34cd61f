"""Readings that were not measured, with the intervals that a posterior gives them."""

from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop import core
from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.core.statistics._posterior import UPPER_TAIL, Estimate, LaplacePosterior
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._far_boundary import felt_boundaries
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._operator import ForwardOperator
from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import inputs_of, is_field, preserved
from femsesop.fem.discrete._parallel import global_sum
from femsesop.fem.forward._protocol import compile_model

# Under the prior of a field, each reading costs an adjoint.
_MOST_READINGS = 10_000
# The samples that correct an interval for the transforms' curvature, if that exceeds rounding.
_SAMPLES, _ROUNDING = 400, 1e-6


def predicted(inversion: Inversion, posterior: LaplacePosterior, wanted: Measurement) -> Estimate:
    """The readings of a measurement that has no values, without noise. Collective."""
    model = inversion.compiled.definition.model
    stateless = _without_equation(model, wanted)
    ProblemDefinition(stateless or model, [wanted])  # It refuses observations of the wrong kind.
    simulation = compile_model(stateless or model, [wanted])
    x = posterior.point.x
    if isinstance(model, CustomModel):  # Only its values tell how many outputs it has.
        values = simulation.predict(inversion.variables.values(x))
        simulation = compile_model(model, [replace(wanted, values=values)])
    (readings,) = simulation.readings
    Y = LpSpace(np.ones_like(readings.weights), global_sum=global_sum(readings.comm))
    if posterior.laplace.kernels and Y.size > _MOST_READINGS:
        raise InputError(
            f"intervals for {Y.size:,} readings would take as many solves. Ask for at most "
            f"{_MOST_READINGS:,} Points, or take the spread of the posterior's samples"
        )
    context = SolverContext()
    operator = ForwardOperator(simulation.start(context), inversion.variables, None, context)
    problem = core.Problem(operator, inversion.variables.space, Y, Y.weights, x)
    whitened = WhitenedData(problem, replace(posterior.whitened.assumptions, survey=None))
    try:
        with preserved(simulation.overwritten):
            here = operator.linearize(x)
            std = posterior.std_of_readings(whitened, here)
            ends = here.value + np.outer([-1, 1], posterior.half_width * std)
            if stateless:
                ends, std = _curved(operator, here, posterior, Y, ends, std)
    except EvaluationError as error:
        raise InputError(f"the model fails for this prediction: {error}") from error
    if not stateless:
        reach = np.abs(ends[1] - here.value)
        for note in felt_boundaries(
            inversion, posterior.point, wanted, context.steps, here.value, reach
        ):
            context.tell(inversion.comm, note)
    parts = [readings.give(each) for each in (here.value, std, *ends)]
    return Estimate(
        *(each.item() if Y.size == 1 and not readings.nodes else each for each in parts)
    )


def _without_equation(model: Any, wanted: Measurement) -> Model | None:
    """If the readings are of the unknowns alone, a model of them that costs nothing to solve."""
    seen = wanted.observation
    used = inputs_of(seen, *([] if isinstance(seen, ufl.Form) else vars(seen).values()))
    is_plain = not (wanted.given or wanted.sources) and wanted.times is None
    if not (used and is_plain and isinstance(model, Model)) or model.state in used:
        return None
    # A history lives on a mesh of its own.
    mesh = next(filter(is_field, used), model.state).function_space.mesh
    zero = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    return Model(zero * ufl.TestFunction(zero.function_space) * ufl.dx, zero, model.unknowns)


def _curved(
    operator: ForwardOperator,
    here: core.Linearization,
    posterior: LaplacePosterior,
    Y: LpSpace,
    ends: Array,
    std: Array,
) -> tuple[Array, Array]:
    """The ends and the deviation, plus what samples show of the readings beyond their tangent.

    The integral of an exponential lies well above that of its mode, for one. The tangent's own
    samples cancel most of the sampling error.
    """
    x, stretch = posterior.point.x, posterior.widening.max(initial=1.0)
    if np.isinf(posterior.deviations).any():
        return ends, std
    changes, values = [], []
    for index in range(_SAMPLES):
        step = stretch * (posterior.sample(0, index) - x)
        changes.append(here.tangent(step))
        values.append(operator.linearize(x + step).value - here.value)
        if index == 0 and Y.norm(values[0] - changes[0]) <= _ROUNDING * Y.norm(changes[0]):
            return ends, std
    tails = [1 - UPPER_TAIL, UPPER_TAIL]
    shift = np.quantile(values, tails, axis=0) - np.quantile(changes, tails, axis=0)
    spread = np.std(changes, axis=0)
    return ends + shift, std * np.std(values, axis=0) / np.where(spread > 0, spread, 1.0)
