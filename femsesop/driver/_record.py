"""From a result on all ranks to its record on rank 0."""

import platform
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import fields
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError
from femsesop.core._solve import Iteration
from femsesop.driver._tables import is_full_field, reading_table
from femsesop.fem.compiled._setup import Setup
from femsesop.fem.discrete._assembly import new_function, owned
from femsesop.fem.statement._custom import is_array
from femsesop.io.fields._functions import gather_grids
from femsesop.io.records._record import Record, Table

if TYPE_CHECKING:
    from femsesop.driver._result import Result

type Named = dict[str, Any]

_FACTS = (
    *("status", "message", "warnings", "residual", "noise", "target"),
    *("iterations", "linearizations", "factorizations", "solves"),
)


def make_record(result: "Result", *, brief: bool = False) -> Record | None:
    """Collective; other ranks get None. A ``brief`` record lacks what would take solves."""
    setup = result._setup
    named = named_unknowns(result.unknowns)
    unknowns = list(named)
    named |= boundary_masks(setup, unknowns) | _comparisons(result, unknowns)
    states: list[str] = []
    if not brief:
        states = [_add(named, f.name if f.name not in named else "state", f) for f in result.states]
        _add_field_data(named, result)
    # An interrupted job has only seconds left before it is killed.
    if not brief and result.status != "interrupted":
        with suppress(EvaluationError):
            for name, sensitivity in zip(unknowns, result.sensitivity(), strict=True):
                _add(named, f"{name}_sensitivity", sensitivity)
    grids = gather_grids({name: f for name, f in named.items() if not is_array(f)})
    readings = reading_table(result)
    if setup.comm.rank != 0:
        return None
    drawn = grids[0].arrays if grids else {}
    summary = {key: getattr(result, key) for key in _FACTS} | {
        "relative_error": result.error,
        "method": result._settings["method"]["name"],
        "dofs": _size(named[states[0]]) if states else setup.core.unknown_space.size,
        "ranks": setup.comm.size,
        "seconds": dict(result._seconds),
        "unknowns": [name for name in unknowns if name in drawn],
        "states": [name for name in states if name in drawn],
        "parameters": {name: values for name, values in named.items() if is_array(values)},
        "versions": _versions(),
        "settings": result._settings,
    }
    electrodes = getattr(setup.problem.model, "electrodes", None)
    return Record(summary, _history_table(result.history), grids, readings, electrodes)


def named_unknowns(unknowns: Iterable[Any]) -> Named:
    """The unknowns under their own names, made distinct."""
    named: Named = {}
    for each in unknowns:
        _add(named, "parameters" if is_array(each) else each.name, each)
    return named


def boundary_masks(setup: Setup, names: Iterable[str]) -> Named:
    """For each unknown on a boundary, a field that is 1 where it is sought and 0 elsewhere."""
    return {
        f"{name}_boundary": each.support.give(each.embed(np.ones_like(each.initial)))
        for name, each in zip(names, setup.variables, strict=True)
        if each.unknown.on is not None and each.unknown.on.integral_type() != "cell"
    }


def _add(named: Named, name: str, value: Any) -> str:
    """Add a value under this name or, if that is taken, with the first free number."""
    candidates = (name, *(f"{name}_{k}" for k in range(2, len(named) + 2)))
    free = next(each for each in candidates if each not in named)
    named[free] = value
    return free


def _comparisons(result: "Result", names: list[str]) -> Named:
    """Each unknown's initial value, truth and error."""
    setup, named = result._setup, dict.fromkeys(names)
    columns = zip(names, setup.variables, result.unknowns, result._truths, strict=True)
    for name, variable, found, truth in columns:
        give = variable.support.give
        _add(named, f"{name}_initial", give(variable.decode(variable.initial)))
        if truth is not None:
            whole = variable.embed(truth, np.nan)
            values = found[: whole.size] if is_array(found) else owned(found)
            _add(named, f"{name}_truth", give(whole))
            _add(named, f"{name}_error", give(values - whole))
    return {name: value for name, value in named.items() if value is not None}


def _add_field_data(named: Named, result: "Result") -> None:
    problem = result._setup.problem
    columns = zip(problem.measurements, problem.data, result.predicted, strict=True)
    for measurement, data, predicted in columns:
        if is_full_field(measurement.observation):
            _add(named, "data", data)
            _add(named, "misfit", new_function(data.function_space, owned(predicted) - owned(data)))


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
