"""The data of a case with [frequency]."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import listed
from femsesop.case.syntax._formula import Formula
from femsesop.case.translation._columns import side_by_side
from femsesop.case.translation._equation import CaseModel
from femsesop.fem.harmonic._measurements import real_form
from femsesop.io.tables._harmonic import HarmonicTable, Kind, read_harmonic


def read_oscillations(case: Case, experiment: ExperimentSection, dimension: int) -> HarmonicTable:
    """An experiment's table, with a column of values for each component."""
    assert case.frequency and experiment.file
    file, column, unit = experiment.file, experiment.column, case.frequency.phase_unit
    names = column if isinstance(column, list) else [column or experiment.variable or "u"]
    read = [
        read_harmonic(file, dimension, n, is_named=bool(column), phase_unit=unit) for n in names
    ]
    if len({each.kind for each in read}) > 1:
        raise fs.InputError(f"{file}: give all components in the same way, such as real and imag")
    stated = experiment.frequencies
    if read[0].frequencies is None and (stated is None or listed(stated).size > 1):
        raise fs.InputError(
            f"{file} needs a column frequency, or else the case needs its one frequency, as in "
            "frequencies = 50"
        )
    table = side_by_side(read)
    if experiment.incident is None:
        return table
    empty = read_harmonic(file, dimension, experiment.incident, is_named=True, phase_unit=unit)
    if len(read) > 1 or {table.kind, empty.kind} != {"complex"}:
        raise fs.InputError(f"{file}: incident needs one complex field with and without the object")
    if not (found := np.isin(table.rows, empty.rows)).all():
        raise fs.InputError(
            f"{file}: row {table.rows[found.argmin()]} lacks its incident field. Fill it in, or "
            "leave out the whole reading"
        )
    incident = empty.values[np.isin(empty.rows, table.rows)]
    values = table.values if experiment.scattered else table.values - incident
    return replace(table, values=values, incident=incident)


def as_read(equation: CaseModel, formula: Formula, kind: Kind) -> Any:
    """What a table of this kind holds of a quantity."""
    quantity = equation.scope.symbolic(formula)
    is_real = isinstance(real_form(equation.model).parts(quantity)[1], ufl.classes.Zero)
    if kind == "complex" and is_real:
        raise fs.InputError(f"the readings are complex, but the quantity {formula.text} is real")
    if kind == "plain" and not is_real:
        raise fs.InputError(
            "the quantity is complex, so its table needs the columns real and imag, or amplitude "
            "and phase, or amplitude alone"
        )
    if kind in ("complex", "plain"):
        return equation.observed(formula)
    entries = [quantity[k] if k else quantity for k in np.ndindex(quantity.ufl_shape)]
    sizes = [each if isinstance(each, ufl.classes.Abs) else abs(each) for each in entries]
    if kind == "decibels":
        sizes = [20 / math.log(10) * ufl.ln(each) for each in sizes]
    return ufl.as_vector(sizes) if quantity.ufl_shape else sizes[0]


def complex_field(file: Path, name: str) -> tuple[Any, ...]:
    """The arrays of a field file that hold the real and the imaginary part."""
    return tuple(fs.read_function(file, f"{name}_{part}") for part in ("real", "imag"))


def real_columns(
    table: Mapping[str, np.ndarray], kind: Kind | None, is_named: bool
) -> dict[str, np.ndarray]:
    """Columns under the headings that ``read_oscillations`` knows. Complex ones become two."""
    columns: dict[str, np.ndarray] = {}
    for name, values in table.items():
        start = f"{name}_" * (is_named or len(table) > 1)
        if np.iscomplexobj(values):
            columns |= {f"{start}real": values.real, f"{start}imag": values.imag}
        else:
            columns[f"{start}{kind}" if kind in ("amplitude", "decibels") else name] = values
    return columns
