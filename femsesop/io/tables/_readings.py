"""Point readings, and the places of sensors, from tables and array files."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing
from femsesop.io.tables._arrays import ARRAY_SUFFIXES, as_real, read_array, read_variables
from femsesop.io.tables._cells import Label
from femsesop.io.tables._columns import Columns, coordinate_columns, reading_columns
from femsesop.io.tables._grid import Dialect
from femsesop.io.tables._names import tells_sensor
from femsesop.io.tables._summaries import find_summaries
from femsesop.io.tables._table import Table, read_table


@dataclass(frozen=True)
class PointTable:
    """Values measured at points.

    Attributes:
        points: The coordinates, of shape (m, dimension).
        values: The value at each point.
        sigma: The standard deviation of each, if the file gives one.
        rows: The line or row of each in the file, from 1.
        missing: The number of readings that were dropped because they have no value.
        notes: What the user should know about the columns, and about other rows not read.
        passed_over: The headings of the columns that were not read, and are not constant.
        names: The sensor of each, if a column has names that each belong to one place.
    """

    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    rows: np.ndarray
    missing: int
    notes: list[str]
    passed_over: list[Label]
    names: np.ndarray | None = field(default=None, kw_only=True)


def read_readings(path: str | Path, dimension: int, *, column: str = "u") -> PointTable:
    """Read the columns x, y[, z], u[, sigma] of a table, a workbook, or a MAT or NumPy file.

    Args:
        path: The file.
        dimension: The number of coordinates. Further ones must be constant.
        column: The name of the values. If it is ``u`` and absent, the one other column is taken.

    Raises:
        InputError: The file is faulty or ambiguous.
    """
    table = table_of(Path(path), dimension, column)
    read = point_table(table, dimension, column)
    return replace(read, names=_sensor_names(Path(path), table, read.rows, read.points))


def table_of(path: Path, dimension: int, column: str) -> Table:
    """The columns of a table, a workbook, or a MAT or NumPy file."""
    is_array = path.suffix.lower() in ARRAY_SUFFIXES
    return _array_table(path, dimension, column) if is_array else read_table(path)


def point_table(table: Table, dimension: int, column: str) -> PointTable:
    """``read_readings`` for a file that has been read."""
    columns = reading_columns(table, dimension, column)
    is_reading, notes = _without_summaries(table, columns, dimension)
    values = columns.data["u"]
    present = is_reading & ~np.isnan(values)
    columns.check_values(present)
    # A row may lack its value, or everything, but not just a part of its place.
    placed = ~np.isnan([columns.data[axis] for axis in "xyz"[:dimension]]).all(axis=0)
    columns.check_places(dimension, present | (is_reading & placed))
    points = columns.points(dimension, present)
    sigma = columns.data["sigma"][present] if "sigma" in columns.data else None
    missing = int(np.count_nonzero(is_reading & ~present))
    others = [
        label
        for index, label in enumerate(table.labels)
        if index not in columns.indices.values() and _varies(table, index, present)
    ]
    return PointTable(points, values[present], sigma, table.rows[present], missing, notes, others)


def read_points(path: Path, dimension: int) -> tuple[np.ndarray, list[str]]:
    """Read the coordinates alone. Returns them, and notes like those of `PointTable`."""
    if path.suffix.lower() in ARRAY_SUFFIXES:
        return np.atleast_2d(read_array(path)), []
    table = read_table(path)
    if not table.labels:
        return table.numbers(range(table.values.shape[1])), table.notes
    columns = coordinate_columns(table, dimension)
    is_point, notes = _without_summaries(table, columns, dimension)
    points = np.column_stack([columns.data[axis] for axis in "xyz"[:dimension]])
    if (unplaced := is_point & np.isnan(points).all(axis=1)).any():
        notes.append(table.note(table.rows[unplaced], "left out for want of coordinates."))
    columns.check_places(dimension, is_point & ~unplaced)
    return points[is_point & ~unplaced], notes


def _sensor_names(
    path: Path, table: Table, rows: np.ndarray, points: np.ndarray
) -> np.ndarray | None:
    """Keeping a table's text is costly, so only one that has names is read again for them."""
    texts = [k for k, marks in table.marks.items() if marks.text and k < len(table.labels)]
    columns = [k for k in texts if tells_sensor(table.labels[k])]
    if not columns:
        return None
    written = read_table(path, dialect=Dialect(keep_text=True)).written
    for column in columns:
        names = [" ".join(written[row][column].split()) for row in rows]
        if all(names) and len(set(names)) == len(set(zip(names, *points.T, strict=True))):
            return np.array(names)
    return None


def _varies(table: Table, column: int, rows: np.ndarray) -> bool:
    """Of text, the table keeps the first cell and those of the last rows."""
    numbers = table.values[rows, column]
    if first := (table.marks[column].text if column in table.marks else None):
        read = table.written.keys() & table.rows[rows].tolist()
        return any(table.written[row][column].strip() != first[1].strip() for row in read)
    return np.unique(numbers[~np.isnan(numbers)]).size > 1


def _without_summaries(
    table: Table, columns: Columns, dimension: int
) -> tuple[np.ndarray, list[str]]:
    """Which rows are neither empty nor statistics of the others, and all notes on the table."""
    keep, notes = ~table.empty, [*table.notes, *columns.notes]
    roles = [role for role in [*"xyz"[:dimension], "u"] if role in columns.data]
    values = np.column_stack([columns.data[role][keep] for role in roles])
    count, is_sure = find_summaries(values, dimension, list(table.written.values()))
    if count:
        rows = np.flatnonzero(keep)[-count:]
        keep[rows] = not is_sure
        remark = (
            "left out, as statistics of the rows above and not readings."
            if is_sure
            else "read as data, but equal to statistics of the rows above. Delete any summary."
        )
        notes.append(table.note(table.rows[rows], remark))
    return keep, notes


def _array_table(path: Path, dimension: int, column: str) -> Table:
    """The named vectors of an array file, or its one matrix, as a table."""
    variables = read_variables(path)
    names = {key: key.rpartition(".")[2] for key in variables}
    first = next((key for key in variables if names[key].lower() == "x"), None)
    labels: list[Label] = []
    if first is None or len(variables) == 1:
        matrices = [key for key, array in variables.items() if array.ndim == 2 and array.size > 1]
        matrices = [key for key in matrices if variables[key].dtype.kind in "biufc"]
        if len(matrices) != 1:
            held = listing(f"{key} {array.shape}" for key, array in variables.items())
            raise InputError(f"{path}: expected one matrix, or vectors x, y and u, but got {held}")
        values = as_real(variables[matrices[0]], path, matrices[0])
        if dimension < len(values) <= 5 < values.shape[1]:  # one reading a column
            values = values.T
    else:
        shape = variables[first].squeeze().shape
        needed = {"x", "y", "z", "sigma", column.lower(), f"sigma_{column.lower()}"}
        columns = []
        for key, array in variables.items():
            name, fits = names[key].lower(), array.squeeze().shape == shape
            if array.size == 1 and name in ("z", "sigma"):
                array = np.full(shape, array.item())
            elif name in needed and not fits:
                raise InputError(f"{path}: {key} has shape {array.shape}, but {first} has {shape}")
            elif name not in needed and not (fits and array.dtype.kind in "iuf"):
                continue
            labels.append(Label.parse(names[key]))
            columns.append(as_real(array, path, key).ravel())
        values = np.column_stack(columns)
    rows = np.arange(1, len(values) + 1)
    return Table(str(path), "row", labels, values, rows, np.zeros(len(rows), bool))
