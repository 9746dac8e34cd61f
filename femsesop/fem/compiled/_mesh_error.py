"""How far the mesh's error moves the readings."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._work import Work
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._fractions import region_notes
from femsesop.fem.discrete._inputs import assign_values, owned_values, preserved
from femsesop.fem.discrete._points import transfer_matrix
from femsesop.fem.discrete._slits import sided_nodes
from femsesop.fem.forward._protocol import compile_model
from femsesop.fem.observations._sampler import Sampler
from femsesop.fem.restatement._higher_degree import HigherDegree
from femsesop.fem.restatement._restate import restate, state_of
from femsesop.fem.statement._model import Model

# A moving edge is judged at this share of the record, where it is unlikely to meet a vertex.
_SOME_TIME = 0.618


def unresolved_regions(inversion: Inversion, x: Array) -> list[str]:
    """Warnings of the regions that the cells misrepresent, for the coefficients at x."""
    statement = inversion.compiled.statement
    if not isinstance(statement.model, Model):
        return []
    unknowns, time = {each.function for each in statement.model.unknowns}, statement.time
    forms = [each for each in statement.expressions() if isinstance(each, ufl.Form)]
    with _holding(inversion, x), preserved([time.t] if time else []):
        if time:
            unknowns.update(time.histories)
            end = max(np.asarray(each.times).max() for each in statement.elementary)
            time.t.value = time.start + _SOME_TIME * (end - time.start)
        notes = (note for form in forms for note in region_notes(form, unknowns, time and time.t))
        return list(dict.fromkeys(notes))


def mesh_error(inversion: Inversion, x: Array) -> Array:
    """The change of the readings at x, as a vector of Y, if the state has one degree more.

    It leaves out the error of the geometry, and that of the unknown's own space.

    Raises:
        InputError: The model cannot be restated.
        EvaluationError: It fails at the higher degree.
    """
    compiled, comm = inversion.compiled, inversion.comm
    state, readings = state_of(compiled.statement), compiled.simulator.readings
    with inversion.preserving():
        predicted = inversion.readings(x)
    with _holding(inversion, x):
        finer = restate(compiled.statement, HigherDegree(state))
        # An unknown history is not on the mesh, so both statements share it.
        unknowns = np.concatenate([owned_values(u.function, comm) for u in finer.model.unknowns])
    defined: dict[int, np.ndarray] = {}

    def at_readings(number: int, sampler: Sampler) -> Sampler:
        if nodes := readings[number].nodes:
            matrix = transfer_matrix(sampler.signal.space, sided_nodes(nodes), "the higher degree")
            sampler = replace(sampler, readings=readings[number], sample=matrix.apply)
            # A flux has no value at the vertices of quadratic tetrahedra.
            has_value = sampler.signal.from_terms(np.ones(sampler.signal.size)) != 0
            defined[number] = np.abs(matrix.apply(1.0 * has_value) - 1) < 0.01
        return sampler

    # Whatever there is to say about the equation has been said at its own degree.
    with inversion.preserving(), warnings.catch_warnings(action="ignore"):
        simulator = compile_model(finer.model, finer.measurements).resampled(at_readings)
        work = replace(Work.below(compiled.data.relative_noise), steps=inversion.work.steps)
        forward = simulator.start(work, few_solves=True)
        change = forward.linearize(unknowns).value - predicted
    for number, part in enumerate(compiled.data.parts(change)):
        part *= defined.get(number, True)
    misfit = compiled.data.misfit(predicted)
    return misfit.change(change) if misfit else compiled.data.scaled(change)


@contextmanager
def _holding(inversion: Inversion, x: Array) -> Iterator[None]:
    """Meanwhile the model's unknowns hold their values at x."""
    values = split(inversion.variables.values(x), [v.size for v in inversion.variables])
    with inversion.preserving():
        for unknown, part in zip(inversion.compiled.statement.model.unknowns, values, strict=True):
            assign_values(unknown.function, part, inversion.comm)
        yield
