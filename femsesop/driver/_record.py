"""From a result on all ranks to its record on rank 0."""

import platform
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from importlib.metadata import PackageNotFoundError, version
from itertools import compress
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError
from femsesop.core._solve import Iteration
from femsesop.driver._likelihood import likelihood
from femsesop.driver._meaning import meaning
from femsesop.driver._run import Run
from femsesop.driver._sampling import exported
from femsesop.driver._series import state_series
from femsesop.driver._shapes import fitted_positions, fitted_shapes
from femsesop.driver._states import named_parts, unnamed_whole
from femsesop.driver._tables import reading_table
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.definition._unknown import free_name
from femsesop.fem.discrete._assembly import new_function, owned
from femsesop.fem.discrete._inputs import is_field, storage
from femsesop.fem.discrete._interruption import Interrupted, interruptible
from femsesop.fem.discrete._parallel import on_root
from femsesop.io.fields._fields import Fields
from femsesop.io.fields._functions import gather_grids
from femsesop.io.records._record import Record, Table

type Named = dict[str, Any]

_SECONDS_AFTER_AN_INTERRUPTION = 1.0
_FACTS = (
    *("status", "message", "residual", "noise", "target"),
    *("iterations", "linearizations", "solves"),
)


def make_record(run: Run, *, brief: bool = False) -> Record | None:
    """Collective; other ranks get None. A ``brief`` record lacks what would take solves."""
    with run.as_solved():
        return _make_record(run, brief)


def _has_time_for_states(run: Run) -> bool:
    """An interrupted job has only seconds left before it is killed."""
    if run.outcome.status != "interrupted":
        return True
    deadline = time.monotonic() + _SECONDS_AFTER_AN_INTERRUPTION
    try:
        with interruptible(run.inversion.comm, lambda: time.monotonic() > deadline):
            _ = run.predicted, run.states
    except Interrupted:
        return False
    return True


def _make_record(run: Run, brief: bool) -> Record | None:
    inversion, outcome = run.inversion, run.outcome
    has_time = _has_time_for_states(run)
    brief = brief or not has_time
    named = named_unknowns(inversion, run.unknowns)
    unknowns = list(named)
    named |= boundary_masks(inversion, unknowns) | _comparisons(run, unknowns)
    for name, array in run.uncertainty.arrays().items():
        _add(named, name, array)
    shapes = [_add(named, "shape", each) for each in fitted_shapes(run)]
    states: list[str] = []
    if not brief:
        states = _add_states(named, run)
        _add_field_data(named, run)
    series = []
    if not brief and outcome.status != "interrupted":
        _add_sensitivities(named, run, unknowns)
        series = state_series(run, _size(run.states[0])) if states else []
    grids = gather_grids(only_fields(named))
    readings = reading_table(run) if has_time else None
    dofs = _size(run.states[0]) if states else inversion.core.unknown_space.size
    electrodes = getattr(inversion.compiled.definition.model, "electrodes", None)
    extras = {"dofs": dofs, "likelihood": likelihood(run)} | meaning(run, unknowns, states)
    extras |= {k: v for k, v in [("shapes", shapes), ("positions", fitted_positions(run))] if v}
    extras |= run.uncertainty.summary()  # It sums over the ranks.
    draws = exported(run.uncertainty.sampled) if run.uncertainty.sampled else None

    def put_together() -> Record:
        summary = _summary(run, named, unknowns, states, grids) | extras
        history, tables = _history_table(outcome.history), dict(run.findings.tables)
        return Record(
            summary, history, grids, readings, electrodes, series, draws=draws, tables=tables
        )

    return on_root(inversion.comm, put_together)


def _summary(
    run: Run, named: Named, unknowns: list[str], states: list[str], grids: list[Fields]
) -> dict[str, Any]:
    inversion, outcome = run.inversion, run.outcome
    drawn = grids[0].arrays if grids else {}
    summary = {key: getattr(outcome, key) for key in _FACTS} | {
        "warnings": run.warnings,
        "noise_levels": list(run.inference.noise_levels),
        "factorizations": run.factorizations,
        "mesh_error": run.mesh_error,
        "relative_error": outcome.error,
        "method": run.inference.method,
        "ranks": inversion.comm.size,
        "seconds": dict(run.seconds),
        "unknowns": [name for name in unknowns if name in drawn],
        "states": [name for name in states if name in drawn],
        "state_parts": len(states) // len(run.states) if states else 0,
        "parameters": {k: storage(each).ravel() for k, each in named.items() if not is_field(each)},
        **run.errors.summary(),
        **run.findings.summary,
        "versions": _versions(),
        "settings": run.settings,
    }
    if outside := sum(each.outside for each in inversion.compiled.simulation.readings):
        summary["points_outside"] = outside
    if run.steps.count:
        summary |= {"time_steps": run.steps.count, "time_error": run.steps.error}
    return summary


def named_unknowns(inversion: Inversion, unknowns: Iterable[Any]) -> Named:
    """Values of the unknowns, under their names."""
    return dict(zip((each.support.name for each in inversion.variables), unknowns, strict=True))


def only_fields(named: Named) -> Named:
    """Those that belong in a field file."""
    return {name: each for name, each in named.items() if is_field(each)}


def boundary_masks(inversion: Inversion, names: Iterable[str]) -> Named:
    """For each unknown on a boundary, a field that is 1 where it is sought and 0 elsewhere."""
    return {
        f"{name}_boundary": each.support.give(each.support.embed(np.ones_like(each.initial)))
        for name, each in zip(names, inversion.variables, strict=True)
        if each.unknown.on is not None and each.unknown.on.integral_type() != "cell"
    }


def _add(named: Named, name: str, value: Any) -> str:
    """Add a value under this name or, if that is taken, with the first free number."""
    free = free_name(name, named)
    named[free] = value
    return free


def _add_states(named: Named, run: Run) -> list[str]:
    """Add every part of each experiment's state, and return their names."""

    def add(functions: Named) -> list[str]:
        return [_add(named, "state" if name in named else name, f) for name, f in functions.items()]

    model, names = run.inversion.compiled.definition.model, []
    for state in run.states:
        add(unnamed_whole(model, state))
        names += add(named_parts(model, state))
    return names


def _comparisons(run: Run, names: list[str]) -> Named:
    """Each unknown's initial value, truth and error."""
    named, parts = dict.fromkeys(names), run.inversion.variables.parts(run.outcome.x)
    for name, (variable, x), truth in zip(names, parts, run.truth.values, strict=True):
        give = variable.support.give
        _add(named, f"{name}_initial", give(variable.decode(variable.initial)))
        if truth is not None:
            whole = variable.support.embed(truth, np.nan)
            _add(named, f"{name}_truth", give(whole))
            _add(named, f"{name}_error", give(variable.decode(x) - whole))
    return {name: value for name, value in named.items() if value is not None}


def _add_sensitivities(named: Named, run: Run, names: list[str]) -> None:
    """Parameters have error bars instead, which cost no adjoint."""
    wanted = [each.support.kind != "parameters" for each in run.inversion.variables]
    if any(wanted):
        with suppress(EvaluationError):
            for name, sensitivity in compress(zip(names, run.sensitivity(), strict=True), wanted):
                _add(named, f"{name}_sensitivity", sensitivity)


def _add_field_data(named: Named, run: Run) -> None:
    compiled = run.inversion.compiled
    measured = compiled.give(compiled.data.measured)
    columns = zip(compiled.simulation.readings, measured, run.predicted, strict=True)
    for readings, data, predicted in columns:
        if readings.fills_region:
            _add(named, "data", data)
            _add(named, "misfit", new_function(data.function_space, owned(predicted) - owned(data)))
    if run.errors.outliers is not None:
        for readings, weights in zip(compiled.simulation.readings, run.weights, strict=True):
            if readings.fills_region:
                _add(named, "weight", weights)


def _history_table(history: tuple[Iteration, ...]) -> Table:
    columns = {
        each.name: [getattr(row, each.name) for row in history] for each in fields(Iteration)
    }
    columns["step_sizes"] = [" ".join(map(repr, sizes)) for sizes in columns.pop("step_sizes")]
    return {name: np.array(column) for name, column in columns.items()}


def _size(function: dolfinx.fem.Function) -> int:
    dofmap = function.function_space.dofmap
    return dofmap.index_map.size_global * dofmap.index_map_bs


def _versions() -> dict[str, str]:
    versions = {}
    for name in ("femsesop", "numpy", "scipy"):
        with suppress(PackageNotFoundError):
            versions[name] = version(name)
    vendor, number = MPI.get_vendor()
    return versions | {
        "dolfinx": dolfinx.__version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, number))}",
        "python": platform.python_version(),
    }
