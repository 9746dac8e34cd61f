"""How far the mesh's error moves the readings."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._shapes import shape_notes
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._unknown import names_of
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._fractions import region_notes
from femsesop.fem.discrete._inputs import assign_values, inputs_of, owned_values, preserved
from femsesop.fem.discrete._points import transfer_matrix
from femsesop.fem.discrete._slits import sided_nodes
from femsesop.fem.forward._protocol import compile_model
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings
from femsesop.fem.rediscretisation._higher_degree import HigherDegree
from femsesop.fem.rediscretisation._rediscretise import rediscretise, state_of

# A moving edge is judged at this share of the record, where it is unlikely to meet a vertex.
_SOME_TIME = 0.618


def unresolved_regions(inversion: Inversion, x: Array) -> list[str]:
    """Warnings of the regions that the cells misrepresent, for the coefficients at x."""
    definition = inversion.compiled.definition
    if not isinstance(definition.model, Model):
        return []
    unknowns, time = {each.function for each in definition.model.unknowns}, definition.time
    forms = [each for each in definition.expressions() if isinstance(each, ufl.Form)]
    with _holding(inversion, x, definition), preserved([time.t] if time else []):
        if time:
            unknowns.update(time.histories)
            end = max(np.asarray(each.times).max() for each in definition.elementary)
            time.t.value = time.start + _SOME_TIME * (end - time.start)
        t, state = time and time.t, definition.model.state
        notes = [note for form in forms for note in region_notes(form, unknowns, t, state)]
        sought, cells = definition.model.unknowns, ufl.dx(state.function_space.mesh)
        names = dict(zip((each.function for each in sought), names_of(sought), strict=True))
        for value in time.initial_values if time else ():
            if inputs_of(value):
                forms.append(sum(value[i] for i in np.ndindex(value.ufl_shape)) * cells)
        return list(dict.fromkeys([*notes, *shape_notes(forms, names, t)]))


def mesh_error(inversion: Inversion, x: Array) -> Array:
    """The change of the readings at x, as a vector of Y, if the state has one degree more.

    It leaves out the error of the geometry, and that of the unknown's own space.

    Raises:
        InputError: The model cannot be rediscretised.
        EvaluationError: It fails at the higher degree.
    """
    compiled, steps = inversion.compiled, inversion.context.steps
    with inversion.preserving():
        predicted = inversion.readings(x)
    survey = compiled.definition, compiled.simulation.readings
    change = error_of_readings(inversion, x, *survey, predicted, steps)
    misfit = compiled.data.misfit(predicted)
    return misfit.change(change) if misfit else compiled.data.scaled(change)


def error_of_readings(
    inversion: Inversion,
    x: Array,
    definition: ProblemDefinition,
    readings: Sequence[Readings],
    predicted: Array,
    steps: Array | None,
) -> Array:
    """The same in their own units, for any readings of the unknowns and their steps in time."""
    compiled, comm = inversion.compiled, inversion.comm
    with _holding(inversion, x, definition):
        finer = rediscretise(definition, HigherDegree(state_of(definition)))
        # An unknown history is not on the mesh, so both definitions share it.
        unknowns = np.concatenate([owned_values(u.function, comm) for u in finer.model.unknowns])
    defined: dict[int, np.ndarray] = {}

    def at_readings(number: int, operator: ObservationOperator) -> ObservationOperator:
        if nodes := readings[number].nodes:
            matrix = transfer_matrix(
                operator.observable.space, sided_nodes(nodes), "the higher degree"
            )
            operator = replace(operator, readings=readings[number], sample=matrix.apply)
            # A flux has no value at the vertices of quadratic tetrahedra.
            has_value = operator.observable.from_terms(np.ones(operator.observable.size)) != 0
            defined[number] = np.abs(matrix.apply(1.0 * has_value) - 1) < 0.01
        return operator

    # Whatever there is to say about the equation has been said at its own degree.
    with inversion.preserving(), warnings.catch_warnings(action="ignore"):
        simulation = compile_model(finer.model, finer.measurements).with_operators(at_readings)
        context = replace(SolverContext.below(compiled.data.relative_noise), steps=steps)
        forward = simulation.start(context, few_solves=True)
        change = forward.linearize(unknowns).value - predicted
    for number, part in enumerate(split(change, [each.weights.size for each in readings])):
        part *= defined.get(number, True)
    return change


@contextmanager
def _holding(inversion: Inversion, x: Array, definition: ProblemDefinition) -> Iterator[None]:
    """Meanwhile the model's unknowns hold their values at x."""
    values = split(inversion.variables.values(x), [v.size for v in inversion.variables])
    unknowns = definition.model.unknowns
    with inversion.preserving(), preserved(each.function for each in unknowns):
        for unknown, part in zip(unknowns, values, strict=True):
            assign_values(unknown.function, part, inversion.comm)
        yield
