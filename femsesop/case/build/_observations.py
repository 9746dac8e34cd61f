"""Where an experiment measures, and what."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ufl

import femsesop as fs
from femsesop.case.build._equation import Equation
from femsesop.case.build._values import restrict
from femsesop.case.schema._data import Experiment
from femsesop.case.syntax._formula import Formula
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import Group
from femsesop.fem.discrete._parallel import anywhere, from_root
from femsesop.io.tables._readings import read_points, read_readings
from femsesop.problems._diffusion import quadrature_degree


@dataclass(frozen=True)
class Sensors:
    """Points of measurement, the same on every rank, with whatever their file says of them."""

    points: Array
    describe: Callable[[int], str] = lambda index: f"point {index + 1}"
    values: Array | None = None
    sigma: Array | None = None
    missing: int = 0
    notes: Sequence[str] = ()


def read_sensors(experiment: Experiment, domain: fs.Domain) -> Sensors | None:
    """The experiment's points, or None if it measures a field."""
    comm, dimension = domain.mesh.comm, domain.mesh.geometry.dim
    file, points, column = experiment.file, experiment.points, experiment.column or "u"
    if file and experiment.has_table:
        read = from_root(comm, lambda: read_readings(file, dimension, column=column))

        def describe(index: int) -> str:
            return f"the point in row {read.rows[index]} of {file}"

        return Sensors(read.points, describe, read.values, read.sigma, read.missing, read.notes)
    notes: list[str] = []
    if isinstance(points, Path):
        places, notes = from_root(comm, partial(read_points, points, dimension))
        points = places.tolist()
    if points is None:
        return None
    if any(len(point) != dimension or not np.isfinite(point).all() for point in points):
        raise fs.InputError(f"each of the points needs {dimension} coordinates")
    return Sensors(np.array(points), notes=notes)


def observe(experiment: Experiment, equation: Equation, sensors: Sensors | None) -> Any:
    """The observation of the equation's state."""
    if sensors:
        quantity = _quantity(experiment, equation)
        return fs.Points(quantity, sensors.points, describe=sensors.describe)
    dim, entities = observed_entities(experiment, equation.domain)
    part = fs.Domain(equation.domain.mesh, [Group(dim, 1, None, entities)])
    tag = 1 if experiment.on or experiment.region or experiment.where else "all"
    measure = part.dx(tag) if dim == part.mesh.topology.dim else part.ds(tag)
    if experiment.quantity == "flux":
        return fs.Flux(measure)
    if not experiment.is_state:
        measure = measure(degree=quadrature_degree(equation.state.function_space))
    return fs.Field(_quantity(experiment, equation), measure)


def observed_entities(experiment: Experiment, domain: fs.Domain) -> tuple[int, np.ndarray]:
    """The dimension and the local indices of the cells or facets on which a field is measured."""
    dim = domain.mesh.topology.dim
    if experiment.on or experiment.quantity == "flux":
        domain.ds(experiment.on or "all")  # refuses, by name, a tag inside the mesh
        dim, entities = dim - 1, domain.facets(experiment.on or "all")
    else:
        entities = domain.cells(experiment.region or "all")
    if experiment.where:
        entities = restrict(domain, dim, entities, experiment.where)
        if not anywhere(domain.mesh.comm, entities.size):
            raise fs.InputError(f"where = {experiment.where.text!r} holds nowhere")
    return dim, entities


def _quantity(experiment: Experiment, equation: Equation) -> Any:
    assert isinstance(experiment.quantity, Formula)
    u, x = equation.state, ufl.SpatialCoordinate(equation.domain.mesh)
    variables = {"u": u, **equation.unknowns}
    for k, axis in enumerate("xyz"[: len(x)]):
        variables |= {axis: x[k], f"u{axis}": u.dx(k)}
    return experiment.quantity.to_ufl(**variables)
