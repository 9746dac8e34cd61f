"""Where an experiment measures, and what."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._columns import read_columns
from femsesop.case.translation._equation import CaseModel
from femsesop.case.translation._harmonic import as_read, read_oscillations
from femsesop.case.translation._timeline import CaseTimes
from femsesop.case.translation._values import restrict
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import Group
from femsesop.fem.discrete._parallel import anywhere, from_root
from femsesop.io.tables._harmonic import Kind
from femsesop.io.tables._readings import read_points, read_readings
from femsesop.io.tables.series._column import is_time
from femsesop.problems._calculus import shape_of
from femsesop.problems._system import quadrature_degree


@dataclass(frozen=True)
class Sensors:
    """Points of measurement, the same on every rank, with whatever their file says of them.

    In time and at frequencies, a point is listed once for each of its readings.
    """

    points: Array
    describe: Callable[[int], str] = lambda index: f"point {index + 1}"
    values: Array | None = None
    sigma: Array | None = None
    missing: int = 0
    notes: Sequence[str] = ()
    times: Array | None = None
    names: np.ndarray | None = None
    frequencies: Array | None = None
    kind: Kind | None = None
    sources: Array | None = None
    directions: Array | None = None
    incident: np.ndarray | None = None

    def at_each(self, values: Array, key: str = "times") -> "Sensors":
        """Each of the points, read at each of the times, or of the "frequencies"."""
        count = len(self.points)
        repeated: dict[str, Any] = {key: values.repeat(count)}
        return replace(self.rows(np.tile(np.arange(count), values.size)), **repeated)

    def rows(self, rows: np.ndarray) -> "Sensors":
        """The readings with these indices."""
        keys = ["points", "values", "sigma", "times", "names", "frequencies"]
        keys += ["sources", "directions", "incident"]
        arrays = {key: each[rows] for key in keys if (each := getattr(self, key)) is not None}
        return replace(self, describe=lambda index: self.describe(int(rows[index])), **arrays)

    @property
    def shots(self) -> np.ndarray:
        """For each reading, the rank of its pair of a frequency and a source."""
        keys = [e for e in (self.frequencies, self.sources, self.directions) if e is not None]
        return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def read_sensors(
    case: Case, place: str, domain: fs.Domain, timeline: CaseTimes | None
) -> Sensors | None:
    """The points of the experiment with this name, or None if it measures a field."""
    experiment = case.experiments[place]
    if case.frequency:
        return _at_frequencies(case, experiment, domain)
    if timeline and (series := timeline.series.get(place)):
        return Sensors(
            series.points,
            lambda index: f"the sensor {series.describe(index)}",
            series.values,
            series.sigma,
            times=series.times,
            names=np.array(series.names)[series.sensors] if experiment.sensor else None,
        )
    sensors = _without_times(experiment, domain)
    return sensors.at_each(listed(experiment.times)) if sensors and experiment.times else sensors


def _at_frequencies(case: Case, experiment: ExperimentSection, domain: fs.Domain) -> Sensors | None:
    """The readings in the order of rising frequency, and of their sources."""
    if experiment.has_table:
        mesh = domain.mesh
        read = from_root(mesh.comm, lambda: read_oscillations(case, experiment, mesh.geometry.dim))
        sensors = Sensors(
            read.points,
            lambda index: f"the point in row {read.rows[index]} of {experiment.file}",
            *(read.values, read.sigma, read.missing, read.notes),
            frequencies=read.frequencies,
            kind=read.kind,
            sources=read.sources,
            directions=read.directions,
            incident=read.incident,
        )
    elif placed := _without_times(experiment, domain):
        sensors = placed
    else:
        return None
    stated = np.unique(listed(experiment.frequencies or []))
    if sensors.frequencies is None:
        sensors = sensors.at_each(stated, "frequencies")
    assert sensors.frequencies is not None
    rows = np.argsort(sensors.shots, kind="stable")
    matches = np.isclose(sensors.frequencies[rows, None], stated, rtol=1e-6, atol=0)
    for absent in stated[~matches.any(axis=0)]:
        raise fs.InputError(f"frequencies: {experiment.file} has no reading at {absent:g} Hz")
    return sensors.rows(rows[matches.any(axis=1)] if stated.size else rows)


def _without_times(experiment: ExperimentSection, domain: fs.Domain) -> Sensors | None:
    comm, dimension = domain.mesh.comm, domain.mesh.geometry.dim
    file, points = experiment.file, experiment.points
    if file and experiment.has_table:
        read = from_root(
            comm,
            lambda: read_columns(
                experiment, lambda name: read_readings(file, dimension, column=name)
            ),
        )

        def describe(index: int) -> str:
            return f"the point in row {read.rows[index]} of {file}"

        remarks = read.notes + [
            f"{file}: the column {label.text!r} holds several times, but all readings are taken "
            "to be of one steady state. Add a section [time] if u changes, or remove the column."
            for label in read.passed_over
            if is_time(label)
        ]
        return Sensors(
            read.points, describe, read.values, read.sigma, read.missing, remarks, names=read.names
        )
    notes: list[str] = []
    if isinstance(points, Path):
        places, notes = from_root(comm, partial(read_points, points, dimension))
        points = places.tolist()
    if points is None:
        return None
    if any(len(point) != dimension or not np.isfinite(point).all() for point in points):
        raise fs.InputError(f"each of the points needs {dimension} coordinates")
    return Sensors(np.array(points), notes=notes)


def observe(experiment: ExperimentSection, equation: CaseModel, sensors: Sensors | None) -> Any:
    """The observation of the equation's state, as a field or at the sensors."""
    quantity, domain = experiment.quantity, equation.domain
    if sensors:
        assert isinstance(quantity, Formula)
        observed = equation.observed(quantity)
        _check_columns(experiment, observed)
        if sensors.kind:
            observed = as_read(equation, quantity, sensors.kind)
        kind = partial(fs.ModeShape, mode=experiment.mode) if experiment.mode else fs.Points
        points = _true_places(experiment.position, sensors.points, equation)
        return kind(
            observed,
            points,
            snap=experiment.snap,
            describe=sensors.describe,
            scattered=bool(experiment.scattered or experiment.incident),
        )
    is_whole = not (experiment.on or experiment.region or experiment.where)
    if quantity == "flux" and equation.is_axisymmetric:
        domain, is_whole = equation.surface, False
    measure = measure_over(domain, *observed_entities(experiment, domain), is_whole)
    if not isinstance(quantity, Formula):
        return fs.Flux(measure, weight=equation.weighted(1))
    if experiment.variable not in equation.system.names:
        measure = measure(degree=quadrature_degree(equation.state.function_space))
    return fs.Field(equation.observed(quantity), measure)


def _true_places(position: list[Formula] | None, stated: Array, equation: CaseModel) -> Any:
    if position is None:
        return stated
    if len(position) != (dimension := equation.system.dimension):
        raise fs.InputError(f"position: the mesh is {dimension}D, so it needs as many formulas")
    distinct, which = np.unique(stated, axis=0, return_inverse=True)
    places = [dict(zip("xyz", each, strict=False)) for each in distinct.tolist()]
    rows = [[equation.scope.symbolic(each, **at) for each in position] for at in places]
    return [rows[k] for k in which.ravel()]


def _check_columns(experiment: ExperimentSection, quantity: Any) -> None:
    size, column = math.prod(quantity.ufl_shape), experiment.column
    count = len(column) if isinstance(column, list) else 1
    if count != size and (experiment.is_measured or isinstance(column, list)):
        wanted = f'a list of {size} columns, such as ["dx", "dy"]' if size > 1 else "one column"
        raise fs.InputError(f"the quantity is {shape_of(quantity)}, so it needs {wanted}")


def observed_entities(experiment: ExperimentSection, domain: fs.Domain) -> tuple[int, np.ndarray]:
    """The dimension and the local indices of the cells or facets on which a field is measured."""
    on = experiment.on or (("all",) if experiment.quantity == "flux" else None)
    return entities_of(domain, on, experiment.region, experiment.where)


def entities_of(
    domain: fs.Domain,
    on: tuple[str, ...] | None,
    region: tuple[str, ...] | None,
    where: Formula | None,
) -> tuple[int, np.ndarray]:
    """The dimension and the local indices of the cells or facets that these keys select."""
    dim = domain.mesh.topology.dim
    if on:
        domain.ds(on)  # refuses, by name, a tag inside the mesh
        dim, entities = dim - 1, domain.facets(on)
    else:
        entities = domain.cells(region or "all")
    if where:
        entities = restrict(domain, dim, entities, where)
        if not anywhere(domain.mesh.comm, entities.size):
            raise fs.InputError(f"where = {where.text!r} holds nowhere")
    return dim, entities


def measure_over(
    domain: fs.Domain, dim: int, entities: np.ndarray, is_whole: bool = False
) -> ufl.Measure:
    """The measure of some cells or boundary facets. Its forms are the same whichever they are."""
    part, tag = fs.Domain(domain.mesh, [Group(dim, 1, None, entities)]), "all" if is_whole else 1
    return part.dx(tag) if dim == part.mesh.topology.dim else part.ds(tag)
