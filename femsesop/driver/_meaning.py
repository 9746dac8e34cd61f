"""What a model says about the meaning of its results, which the pictures cannot tell from them."""

from numbers import Real
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop.driver._run import Run
from femsesop.driver._states import named_parts
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import is_field
from femsesop.fem.observations._integrals import Mean
from femsesop.fem.observations._points import Points


def meaning(run: Run, unknowns: list[str], states: list[str]) -> dict[str, Any]:
    """Entries of the summary, given the stored names of the unknowns and states. Collective."""
    definition = run.inversion.compiled.definition
    model, measurements = definition.model, definition.measurements
    pairs = zip(unknowns, run.inversion.variables, strict=True)
    found: dict[str, Any] = {"units": {name: v.unknown.unit for name, v in pairs if v.unknown.unit}}
    if isinstance(model, Model):
        parts = list(named_parts(model, model.state))
        found["displacements"] = [
            name for k, name in enumerate(states) if parts[k % len(parts)] in model.displacements
        ]
        found["source_response"] = _source_response(model, measurements)
    return {key: value for key, value in found.items() if value}


def _source_response(model: Model, measurements: Any) -> dict[str, Any]:
    """Which measurements follow a scalar as it diffuses from point sources, as in a well test.

    Each has its reading before the sources act, if that is known.
    """
    time = model.time
    if time is None or time.acceleration is not None or model.state.ufl_shape:
        return {}
    level = _level(time.initial, model.comm)
    baselines = {
        str(number): level if _reads_state(model, each) else np.nan
        for number, each in enumerate(measurements, start=1)
        if (model.sources or each.sources) and isinstance(each.observation, Points | Mean)
    }
    return {"start": float(time.start), "baselines": baselines} if baselines else {}


def _reads_state(model: Model, measurement: Measurement) -> bool:
    quantity = getattr(measurement.observation, "quantity", None)
    return quantity is model.state and not (
        measurement.offset or measurement.gain or measurement.source_gain
    )


def _level(initial: Any, comm: MPI.Comm) -> float:
    """The initial state if it is one number, and else NaN."""
    if not is_field(initial):
        return float(initial) if isinstance(initial, Real) else np.nan
    low = comm.allreduce(initial.x.array.min(initial=np.inf), MPI.MIN)
    high = comm.allreduce(initial.x.array.max(initial=-np.inf), MPI.MAX)
    return float(low) if low == high else np.nan
