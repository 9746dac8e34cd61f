"""Synthetic data for a case, in files that a case can name."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.translation._data import Measurer, by_frequency
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._errors import in_window, selected
from femsesop.case.translation._ert import simulate_ert
from femsesop.case.translation._harmonic import real_columns
from femsesop.case.translation._mesh import case_domain
from femsesop.case.translation._modes import write_frequencies
from femsesop.case.translation._observations import Sensors, observed_entities, read_sensors
from femsesop.case.translation._timeline import read_timeline
from femsesop.case.translation._values import naming, rounded
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import on_root
from femsesop.fem.harmonic._fields import halves
from femsesop.fem.harmonic._measurements import SplitMeasurement
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._functions import gather_fields
from femsesop.io.tables._writing import write_table


def simulate(case: Case, path: Path) -> tuple[list[str], list[str]]:
    """Write each experiment's data as a column of a CSV file or an array of a VTU file.

    A case states the values of single readings itself, so those are given in the notes.

    Returns:
        The names of the columns or arrays, and what the user should know about the data.
    """
    if case.ert:
        return simulate_ert(case, case.ert, path)
    if any(each.incident for each in case.experiments.values()):
        raise fs.InputError("incident fields are measured, not simulated. Use scattered = true")
    if case.eit:
        raise fs.InputError(
            "[eit] takes measured voltages; ElectrodeModel simulates them in Python"
        )
    if case.modes:
        return write_frequencies(case, CaseModel(case, case_domain(case), None), path)
    is_table = path.suffix.lower() == ".csv"
    main = {place: each for place, each in case.experiments.items() if each.has_main_data}
    if not (main or is_table):
        raise fs.InputError("single readings are no field; write them to a .csv file")
    domain = case_domain(case)
    equation = CaseModel(case, domain, read_timeline(case, domain))
    measurer, measurements, sensors = Measurer(case, equation), [], {}
    for place, experiment in case.experiments.items():
        with naming(place):
            if not case.unknowns[0].truth and (experiment.reading or not experiment.formula):
                formula = "" if experiment.reading else "a formula, or "
                raise fs.InputError(f"simulating needs {formula}an [unknown] truth")
            if is_table and place in main:
                sensors[place] = _sensors(case, place, equation)
            elif place in main and case.time and listed(experiment.times or []).size != 1:
                raise fs.InputError("a .vtu file holds one snapshot; write a series to a .csv file")
            elif experiment.frequencies and listed(experiment.frequencies).size != 1:
                raise fs.InputError("a .vtu file holds one frequency; write several to a .csv file")
            measurements += measurer.measure(place, _synthetic(experiment), sensors.get(place))
    problem = fs.Problem(equation.model, measurements, norm=case.norm)
    data = zip(measurements, problem.data, strict=True)
    arrays, singles, notes = [], [], list(measurer.notes)
    for index, (place, experiment) in enumerate(case.experiments.items(), 1):
        if place in main:
            parts = [next(data)[1] for _ in by_frequency(experiment, sensors.get(place))]
            arrays.append(np.concatenate(parts) if is_table else parts[0])
        for number in range(1, len(experiment.reading) + 1):
            measurement, values = next(data)
            rows = {"experiment": index, "reading": number, "value": values}
            rows |= {_time_heading(case): measurement.times} if case.time else {}
            singles.append(dict(zip(rows, np.broadcast_arrays(*rows.values()), strict=True)))
            value = values.tolist() if case.time else values.item()
            notes.append(f"{place} reading {number} has value = {value!r}")
    comm = equation.domain.mesh.comm
    if not main:
        columns = {key: np.concatenate([each[key] for each in singles]) for key in singles[0]}
        on_root(comm, lambda: write_table(path, columns))
        return ["the single readings"], notes
    names: list[Any] = _names(case, is_table)
    if is_table:
        tables = [dict(_columns(*each)) for each in zip(names, arrays, strict=True)]
        if case.frequency:
            kinds = [each.kind for each in sensors.values()]
            is_named = len(tables) > 1 or any(each.column for each in main.values())
            tables = [real_columns(*each, is_named) for each in zip(tables, kinds, strict=True)]
        names = [heading for each in tables for heading in each]
        on_root(
            comm, lambda: _write_table(path, tables, list(sensors.values()), _time_heading(case))
        )
    else:
        named = dict(zip(map(str, names), arrays, strict=True))
        for name, each in zip([*named], problem.compiled.definition.measurements, strict=False):
            if isinstance(each, SplitMeasurement):
                real, imag = halves(named.pop(name))
                named |= {f"{name}_real": real, f"{name}_imag": imag}
        names, fields = list(named), gather_fields(named)
        on_root(comm, lambda: write_fields(path, fields) if fields else None)
    return names, notes


def _synthetic(experiment: ExperimentSection) -> ExperimentSection:
    """The experiment without its measured values."""
    readings = [
        each.model_copy(update={"value": None, "file": None}) for each in experiment.reading
    ]
    without_files = {"file": None, "sensor": ()} if experiment.is_measured else {}
    return experiment.model_copy(update={"reading": readings, **without_files})


def _time_heading(case: Case) -> str:
    if case.frequency:
        return "frequency"
    return f"t ({case.time.unit})" if case.time and case.time.unit else "t"


def _names(case: Case, is_table: bool) -> list[Any]:
    """The column or array of each experiment that has one."""
    numbered = enumerate(case.experiments.values(), 1)
    columns = {
        k: each.column or (each.variable if each.variable in case.states else "u")
        for k, each in numbered
        if each.has_main_data
    }
    names = list(columns.values())
    headings = [part for each in names for part in (each if isinstance(each, list) else [each])]
    if len(set(headings)) < len(headings):
        return [f"u{k}" for k in columns]
    reserved = {"x", "y", "z", "sigma", *(["t"] if case.time else [])}
    if is_table and (taken := reserved.intersection(headings)):
        raise fs.InputError(f'column = "{min(taken)}" has another meaning in a table. Rename it')
    return names


def _columns(name: str | list[str], values: Array) -> Iterator[tuple[str, Array]]:
    """Each component of some readings, with its heading."""
    components = values.reshape(len(values), -1).T
    if isinstance(name, str):
        endings = [""] if len(components) == 1 else "xyz" if len(components) < 4 else range(9)
        name = [f"{name}{each}" for each in endings]
    return zip(name, components, strict=False)


def _sensors(case: Case, place: str, equation: CaseModel) -> Sensors:
    """The case's own points if it has any, and otherwise the nodes at which it measures."""
    experiment = case.experiments[place]
    if experiment.quantity == "flux":
        raise fs.InputError("a flux is a field; write it to a .vtu file")
    domain, space = equation.domain, equation.scope.scalars
    pending = experiment.file and domain.mesh.comm.bcast(not experiment.file.exists())
    if not pending and (sensors := read_sensors(case, place, domain, equation.timeline)):
        return selected(case, experiment, sensors, domain)
    dim, entities = observed_entities(experiment, domain)
    domain.mesh.topology.create_connectivity(dim, domain.mesh.topology.dim)
    nodes = dolfinx.fem.locate_dofs_topological(space, dim, entities)
    own = space.tabulate_dof_coordinates()[nodes[nodes < space.dofmap.index_map.size_local]]
    own = rounded(own[:, : domain.mesh.geometry.dim], domain)
    points = np.vstack(domain.mesh.comm.allgather(own))
    # In an order that no partition changes, since the noise follows it.
    ticks = np.floor(points / np.abs(points).max() * 2**30 + np.pi / 10)
    sensors = Sensors(points[np.lexsort(ticks.T)])
    if case.frequency:
        if experiment.frequencies is None:
            raise fs.InputError("simulating needs the frequencies, as in frequencies = [50, 100]")
        return sensors.at_each(np.unique(listed(experiment.frequencies)), "frequencies")
    if not experiment.times:
        return sensors
    times = listed(experiment.times)
    return sensors.at_each(times[in_window(case, experiment, times)])


def _write_table(
    path: Path, values: list[dict[str, Array]], sensors: list[Sensors], time: str
) -> None:
    """Experiments with the same points and times share their rows; the others get their own."""
    whens = [each.frequencies if each.times is None else each.times for each in sensors]
    pairs = zip(whens, sensors, strict=True)
    places = [each.points if when is None else np.c_[when, each.points] for when, each in pairs]
    shared = all(np.array_equal(each, places[0]) for each in places)
    points = np.vstack(places[:1] if shared else places)
    headings = [*([] if whens[0] is None else [time]), *"xyz"]
    columns, start = dict(zip(headings, points.T, strict=False)), 0
    for table, own in zip(values, sensors, strict=True):
        count = len(own.points)
        for name, vectors in {"source": own.sources, "direction": own.directions}.items():
            for axis, part in zip("xyz", () if vectors is None else vectors.T, strict=False):
                column = columns.setdefault(f"{name}_{axis}", np.full(len(points), np.nan))
                column[start : start + count] = part
        for k, (name, readings) in enumerate(table.items()):
            sigma = None
            if own.sigma is not None:  # A complex component has two columns, and one sigma.
                sigmas = own.sigma.reshape(count, -1)
                sigma = sigmas[:, k * sigmas.shape[1] // len(table)]
            for key, part in {
                name: readings,
                "sigma" if name == "u" else f"sigma_{name}": sigma,
            }.items():
                if part is not None:
                    columns[key] = np.full(len(points), np.nan)
                    columns[key][start : start + count] = part
        start += 0 if shared else count
    write_table(path, columns)
