"""Point readings from tables and array files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion
from femsesop.io.tables._arrays import ARRAY_SUFFIXES, as_real, read_variables
from femsesop.io.tables._layout import Label
from femsesop.io.tables._table import Table, read_table


@dataclass(frozen=True)
class Readings:
    """Values measured at points.

    Attributes:
        points: The coordinates, of shape (m, dimension).
        values: The value at each point.
        sigma: The standard deviation of each, if the file gives one.
        rows: The line or row of each in the file, from 1.
        missing: The number of readings that were dropped because they have no value.
    """

    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    rows: np.ndarray
    missing: int


def read_readings(path: str | Path, dimension: int, *, column: str = "u") -> Readings:
    """Read the columns x, y[, z], u[, sigma] of a table, a workbook, or a MAT or NumPy file.

    Args:
        path: The file.
        dimension: The number of coordinates. Further ones must be constant.
        column: The name of the values. If it is ``u`` and absent, the one other column is taken.

    Raises:
        InputError: The file is faulty or ambiguous.
    """
    path = Path(path)
    axes = list("xyz"[:dimension])
    is_array = path.suffix.lower() in ARRAY_SUFFIXES
    table = _array_table(path, dimension, column) if is_array else read_table(path)
    found = _by_name(table, axes, column) if table.labels else _by_position(table, axes, column)
    data = dict(zip(found, table.numbers(found.values()).T, strict=True))

    def require(good: np.ndarray, role: str, cause: str) -> None:
        if not good.all():
            index = good.argmin()
            name = table.labels[found[role]].text if table.labels else role
            value = "missing" if np.isnan(data[role][index]) else f"{data[role][index]:g}"
            raise table.error(table.rows[index], f"{name} is {value}. {cause}")

    absent = np.isnan(data["u"])
    blank = absent & np.isnan([data[axis] for axis in axes]).all(axis=0)
    for axis in axes:
        require(np.isfinite(data[axis]) | blank, axis, "Each reading needs finite coordinates.")
    require(~np.isinf(data["u"]), "u", "Leave the cell empty if there is no reading.")
    if absent.all():
        raise InputError(f"{table.source}: the column of values is empty")
    if "sigma" in data:
        usable = np.isfinite(data["sigma"]) & (data["sigma"] > 0)
        require(usable | absent, "sigma", "A standard deviation must be positive and finite.")
    points = np.column_stack([data[axis][~absent] for axis in axes])
    for axis in "xyz"[dimension:]:
        if axis in data and not np.isnan(data[axis]).all():
            level = data[axis][absent.argmin()]
            flat = np.isclose(data[axis], level, rtol=1e-9, atol=1e-9 * np.ptp(points))
            require(flat | absent, axis, f"The mesh is {dimension}D, so it must be constant.")
    sigma = data["sigma"][~absent] if "sigma" in data else None
    missing = int(np.count_nonzero(absent & ~blank))
    return Readings(points, data["u"][~absent], sigma, table.rows[~absent], missing)


def _find(table: Table, name: str) -> int | None:
    """The column of this name. Letter case and units matter only to tell several apart."""
    wanted = Label.parse(name).text
    folded = wanted.casefold()
    labels = dict(enumerate(table.labels))
    found = [
        i for i, (text, bare, _) in labels.items() if folded in (text.casefold(), bare.casefold())
    ]
    if len(found) > 1:
        exact = [index for index in found if wanted in labels[index][:2]]
        if len(exact) != 1:
            numbers = listing(str(index + 1) for index in found)
            raise InputError(f"{table.source}: columns {numbers} are all called {name}. Keep one.")
        found = exact
    return found[0] if found else None


def _by_name(table: Table, axes: list[str], column: str) -> dict[str, int]:
    """The index of the column for each of x, y, z, u and sigma that the table has."""
    names = [label.text for label in table.labels if label.text]

    def absent(name: str, fix: str) -> InputError:
        only = listing(map(quote, names))
        return InputError(f"{table.source}: no column {name!r}, only {only}. {fix.strip()}")

    value = _find(table, column)
    indices = {role: _find(table, role) for role in ("x", "y", "z", "sigma")}
    if (own := _find(table, f"sigma_{column}")) is not None:
        indices["sigma"] = own
    found = {role: index for role, index in indices.items() if index not in (None, value)}
    for axis in axes:
        if axis not in found:
            raise absent(axis, f"The mesh is {len(axes)}D: name the coordinates {listing(axes)}.")
    if value is None:
        others = [
            i for i, label in enumerate(table.labels) if label.text and i not in found.values()
        ]
        if column != "u" or len(others) != 1:
            raise absent(column, suggestion(column, names) or "Say which one holds the values.")
        value = others[0]
    columns = {role: index for role, index in (found | {"u": value}).items() if index is not None}
    for roles in (axes, ["u", "sigma"]):
        labels = [table.labels[columns[role]] for role in roles if role in columns]
        if len({label.unit for label in labels if label.unit}) > 1:
            units = listing(f"{label.name} is in {label.unit}" for label in labels if label.unit)
            raise InputError(f"{table.source}: {units}. Convert them to one unit.")
    if (
        "sigma" in columns
        and table.labels[columns["sigma"]].unit == "%" != table.labels[value].unit
    ):
        raise InputError(f"{table.source}: sigma is in %. Give it in the unit of the values.")
    return columns


def _by_position(table: Table, axes: list[str], column: str) -> dict[str, int]:
    """The same for a table without a header, whose columns come in the standard order."""
    fix = "Name the columns, as in: " + ", ".join([*axes, "u", "sigma"])
    if column != "u":
        raise InputError(f"{table.source}: no column {column!r}, as the columns have no names")
    values = table.values[~np.isnan(table.values).all(axis=1)]
    width = values.shape[1]
    constant = (values == values[:1]).all(axis=0)
    roles = [*axes, "u", "sigma"]
    if width > len(axes) + 1 and len(values) > 2 and np.all(np.diff(values[:, 0]) == 1):
        raise InputError(f"{table.source}: the first column may be x or a counter. {fix}")
    if len(axes) == 2 and width in (4, 5) and constant[2]:
        if width == 4 and constant[3] and values[:, 2].any():
            raise InputError(f"{table.source}: the third column may be z or the value. {fix}")
        roles.insert(2, "z")
    if not len(axes) < width <= len(roles):
        raise InputError(
            f"{table.source}: expected the columns {listing(roles[:-1])}, and perhaps sigma, but "
            f"found {width} without names. {fix}"
        )
    return {role: index for index, role in enumerate(roles[:width])}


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
    return Table(str(path), "row", labels, values, np.arange(1, len(values) + 1))
