"""Synthetic data for a case, in files that a case can name."""

from pathlib import Path

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.build._data import Measurer
from femsesop.case.build._equation import Equation
from femsesop.case.build._mesh import build_domain
from femsesop.case.build._observations import Sensors, observed_entities, read_sensors
from femsesop.case.build._values import naming, rounded
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import Experiment
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import on_root
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._functions import gather_fields
from femsesop.io.tables._writing import write_table

_SINGLE_COLUMNS = ("experiment", "reading", "value")


def simulate(case: Case, path: Path) -> tuple[list[str], list[str]]:
    """Write each experiment's data as a column of a CSV file or an array of a VTU file.

    A case states the values of single readings itself, so those are given in the notes.

    Returns:
        The names of the columns or arrays, and what the user should know about the data.
    """
    if case.eit:
        raise fs.InputError(
            "[eit] takes measured voltages; ElectrodeModel simulates them in Python"
        )
    is_table = path.suffix.lower() == ".csv"
    main = {place: each for place, each in case.experiments.items() if each.has_main_data}
    if not (main or is_table):
        raise fs.InputError("single readings are no field; write them to a .csv file")
    equation = Equation(case, build_domain(case.mesh))
    measurer, measurements, sensors = Measurer(case, equation), [], {}
    for place, experiment in case.experiments.items():
        with naming(place):
            if not case.unknowns[0].truth and (experiment.reading or not experiment.formula):
                formula = "" if experiment.reading else "a formula, or "
                raise fs.InputError(f"simulating needs {formula}an [unknown] truth")
            if is_table and place in main:
                sensors[place] = _sensors(experiment, equation)
            measurements += measurer.measure(place, _synthetic(experiment), sensors.get(place))
    data = iter(fs.Problem(equation.model, measurements, norm=case.data.norm).data)
    arrays, singles, notes = [], [], list(measurer.notes)
    for index, (place, experiment) in enumerate(case.experiments.items(), 1):
        arrays += [next(data)] if place in main else []
        for number in range(1, len(experiment.reading) + 1):
            [value] = next(data).tolist()
            singles.append((index, number, value))
            notes.append(f"{place} reading {number} has value = {value!r}")
    comm = equation.domain.mesh.comm
    if not main:
        columns = dict(zip(_SINGLE_COLUMNS, zip(*singles, strict=True), strict=True))
        on_root(comm, lambda: write_table(path, columns))
        return ["the single readings"], notes
    names = _names(case, is_table)
    named = dict(zip(names, arrays, strict=True))
    if is_table:
        on_root(comm, lambda: _write_table(path, named, list(sensors.values())))
    else:
        fields = gather_fields(named)
        on_root(comm, lambda: write_fields(path, fields) if fields else None)
    return names, notes


def _synthetic(experiment: Experiment) -> Experiment:
    """The experiment without its measured values."""
    readings = [each.model_copy(update={"value": None}) for each in experiment.reading]
    without_file = {"file": None} if experiment.file else {}
    return experiment.model_copy(update={"reading": readings, **without_file})


def _names(case: Case, is_table: bool) -> list[str]:
    """The column or array of each experiment that has one."""
    numbered = enumerate(case.experiments.values(), 1)
    columns = {k: each.column or "u" for k, each in numbered if each.has_main_data}
    names = list(columns.values())
    if len(set(names)) < len(names):
        names = [f"u{k}" for k in columns]
    if is_table and (taken := {"x", "y", "z", "sigma"}.intersection(names)):
        raise fs.InputError(f'column = "{min(taken)}" has another meaning in a table. Rename it')
    return names


def _sensors(experiment: Experiment, equation: Equation) -> Sensors:
    """The case's own points if it has any, and otherwise the nodes at which it measures."""
    if experiment.quantity == "flux":
        raise fs.InputError("a flux is a field; write it to a .vtu file")
    domain, space = equation.domain, equation.state.function_space
    pending = experiment.file and domain.mesh.comm.bcast(not experiment.file.exists())
    if not pending and (sensors := read_sensors(experiment, domain)):
        return sensors
    dim, entities = observed_entities(experiment, domain)
    domain.mesh.topology.create_connectivity(dim, domain.mesh.topology.dim)
    nodes = dolfinx.fem.locate_dofs_topological(space, dim, entities)
    own = space.tabulate_dof_coordinates()[nodes[nodes < space.dofmap.index_map.size_local]]
    own = rounded(own[:, : domain.mesh.geometry.dim], domain)
    points = np.vstack(domain.mesh.comm.allgather(own))
    # In an order that no partition changes, since the noise follows it.
    ticks = np.floor(points / np.abs(points).max() * 2**30 + np.pi / 10)
    return Sensors(points[np.lexsort(ticks.T)])


def _write_table(path: Path, values: dict[str, Array], sensors: list[Sensors]) -> None:
    """Experiments with the same points share their rows; the others get rows of their own."""
    shared = all(np.array_equal(each.points, sensors[0].points) for each in sensors)
    points = np.vstack([each.points for each in (sensors[:1] if shared else sensors)])
    columns, start = dict(zip("xyz", points.T, strict=False)), 0
    for (name, readings), own in zip(values.items(), sensors, strict=True):
        sigma = "sigma" if name == "u" else f"sigma_{name}"
        for key, part in {name: readings, sigma: own.sigma}.items():
            if part is not None:
                columns[key] = np.full(len(points), np.nan)
                columns[key][start : start + len(part)] = part
        start += 0 if shared else len(readings)
    write_table(path, columns)
