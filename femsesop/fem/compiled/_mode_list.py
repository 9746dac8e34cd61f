"""Whether a measured list of frequencies has lost or gained a mode, or fits in another order."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._mode_pairing import (
    MOST_EDITS,
    Pairing,
    better_pairing,
    step_across_crossings,
)
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.forward._protocol import compile_model
from femsesop.fem.observations._modes import Modes


def mode_list_warnings(inversion: Inversion, x: Array) -> Iterator[str]:
    """A warning for each list of ``Modes`` that fits much better in another way. Collective."""
    for each in _lists(inversion, x):
        if pairing := better_pairing(*each):
            yield _warning(pairing, each.measured)


def starts_across_crossings(inversion: Inversion, x: Array) -> Iterator[Array]:
    """For parameters alone, points at which modes have crossed and may fit better. Collective."""
    variables, comm = inversion.variables, inversion.comm
    for each in _lists(inversion, x):
        step = step_across_crossings(each.measured, each.computed, each.slopes)
        if step is not None:
            # Rank 0 owns all parameters.
            parts = zip(variables.parts(x), variables.parts(step[: x.size]), strict=True)
            moved = [v.encode(v.values(part) + change) for (v, part), (_, change) in parts]
            if not anywhere(comm, ~np.isfinite(start := np.concatenate(moved))):
                yield start


class _List(NamedTuple):
    """The arguments of ``better_pairing``."""

    measured: Array
    computed: Array
    slopes: Array
    sigma: Array
    noise: float


def _lists(inversion: Inversion, x: Array) -> Iterator[_List]:
    """Each measured list, with the model's frequencies up to well beyond its end."""
    compiled = inversion.compiled
    for number, measurement in enumerate(compiled.definition.measurements):
        if not isinstance(modes := measurement.observation, Modes):
            continue
        readings = compiled.simulation.readings[number]
        measured = readings.give(compiled.data.measured[number])
        count = modes.count + max(MOST_EDITS, modes.count // 4)
        try:
            with inversion.preserving():
                longer = Measurement(Modes(count), None, given=measurement.given)
                computed, slopes = _linearized(inversion, longer, x)
        except (EvaluationError, InputError):  # The mesh has no further modes.
            continue
        sigma = readings.give(readings.take(measurement.sigma, "sigma")) / measured
        noise = 0.0 if measurement.noise == "auto" else measurement.noise or 0.0
        yield _List(measured, computed, slopes, sigma, noise)


def _linearized(inversion: Inversion, wanted: Measurement, x: Array) -> tuple[Array, Array]:
    """The frequencies, and a column of their derivatives for each parameter and each field.

    A fitted field can hide any fault of the list. So with fields the initial values are taken,
    and each field may change only by a factor.
    """
    variables, comm = inversion.variables, inversion.comm
    has_fields = any(each.support.kind == "field" for each in variables)
    x = variables.initial if has_fields else x
    values, directions, first = variables.values(x), [], 0
    for variable, part in variables.parts(x):
        own = slice(first, first := first + part.size)
        if variable.support.kind == "field":
            factor = variable.values(part) if comm.allreduce(variable.values(part).any()) else 1.0
            changes = [factor]
        else:
            sizes = comm.allgather(part.size)
            start, count = sum(sizes[: comm.rank]), sum(sizes)
            changes = list(np.eye(count)[:, start : start + part.size])
        for change in changes:
            directions.append(np.zeros(x.size))
            directions[-1][own] = change
    simulation = compile_model(inversion.compiled.definition.model, [wanted])
    here, (readings,) = simulation.start(SolverContext()).linearize(values), simulation.readings
    slopes = [readings.give(here.tangent(variables.embed(each))) for each in directions]
    return readings.give(here.value), np.array(slopes).T


def _warning(pairing: Pairing, measured: Array) -> str:
    def entry(index: int) -> str:
        return f"entry {index + 1} ({measured[index]:.6g})"

    faults = [f"a mode was missed before {entry(k)}" for k in pairing.missed]
    faults += [f"{entry(k)} is spurious" for k in pairing.spurious]
    fixes = ["insert nan for the skipped mode"] * bool(pairing.missed)
    fixes += ["remove the spurious entry"] * bool(pairing.spurious)
    return (
        f"The list of frequencies fits much better if {' and '.join(faults)}: the misfit falls "
        f"from {100 * pairing.before:.2g} % to about {100 * pairing.after:.2g} %. As it stands, "
        f"the estimates are not to be trusted. If that is so, {' and '.join(fixes)}, and fit again."
    )
