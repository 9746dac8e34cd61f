"""Which columns of a table are the coordinates, the value and its standard deviation."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion
from femsesop.io.tables._cells import Label
from femsesop.io.tables._names import find_axes, is_bookkeeping, is_familiar, is_spread, is_value
from femsesop.io.tables._table import Table


class Columns:
    """The numbers of a table by their roles: x, y, z, u and sigma.

    Attributes:
        indices: The column of each role.
        data: Its numbers.
        notes: What the user should know about how the roles were given out.
    """

    def __init__(self, table: Table, indices: dict[str, int], notes: list[str]) -> None:
        self._table, self.indices, self.notes = table, indices, notes
        self.data = dict(zip(indices, table.numbers(indices.values()).T, strict=True))

    def check_places(self, dimension: int, rows: np.ndarray) -> None:
        """Refuse a coordinate that is missing in one of these rows, given as a mask."""
        for axis in "xyz"[:dimension]:
            good = np.isfinite(self.data[axis]) | ~rows
            self._require(good, axis, "Each reading needs finite coordinates.")

    def check_values(self, rows: np.ndarray) -> None:
        """Refuse values and deviations that no instrument gives."""
        good = np.isfinite(self.data["u"]) | ~rows
        self._require(good, "u", "Leave the cell empty if there is no reading.")
        if not rows.any():
            raise InputError(f"{self._table.source}: the column of values is empty")
        if "sigma" in self.data:
            good = (np.isfinite(self.data["sigma"]) & (self.data["sigma"] > 0)) | ~rows
            self._require(good, "sigma", "A standard deviation must be positive and finite.")

    def points(self, dimension: int, rows: np.ndarray) -> np.ndarray:
        """The coordinates in these rows. Those that the mesh lacks must be constant."""
        points = np.column_stack([self.data[axis][rows] for axis in "xyz"[:dimension]])
        for axis in "xyz"[dimension:]:
            if axis in self.data and not np.isnan(self.data[axis]).all():
                level = self.data[axis][rows.argmax()]
                flat = np.isclose(self.data[axis], level, rtol=1e-9, atol=1e-9 * np.ptp(points))
                cause = f"The mesh is {dimension}D, so it must be constant."
                self._require(flat | ~rows, axis, cause)
        return points

    def _require(self, good: np.ndarray, role: str, cause: str) -> None:
        if not good.all():
            table, index = self._table, good.argmin()
            name = table.labels[self.indices[role]].text if table.labels else role
            number = self.data[role][index]
            value = "missing" if np.isnan(number) else f"{number:g}"
            raise table.error(table.rows[index], f"{name} is {value}. {cause}")


def coordinate_columns(table: Table, dimension: int) -> Columns:
    """The coordinates in a table with a header."""
    found, notes = _axes(table, dimension, ())
    return Columns(table, {axis: found[axis] for axis in "xyz"[:dimension]}, notes)


def reading_columns(
    table: Table, dimension: int, column: str, taken: Collection[int] = ()
) -> Columns:
    """The coordinates, the value and sigma, among the columns that are not ``taken``.

    A dimension of 0 asks for no coordinates.
    """
    if not table.labels:
        caption = [Label.parse(cell) for cell in table.caption.cells] if table.caption else []
        free = [index for index in range(table.values.shape[1]) if index not in taken]
        fits = len(caption) == table.values.shape[1]
        if not (fits and _must_be_header([caption[i] for i in free], dimension, column)):
            return _by_position(table, free, dimension, column)
        table = replace(table, labels=caption)
    value = find_column(table, column, taken)
    found, notes = _axes(table, dimension, [*taken, *([] if value is None else [value])])
    sigma = find_column(table, f"sigma_{column}")
    sigma = find_column(table, "sigma") if sigma is None else sigma
    if sigma is not None and sigma != value:
        found["sigma"] = sigma
    others = [i for i, label in enumerate(table.labels) if label.text and i not in found.values()]
    others = [index for index in others if index not in taken]
    found["u"] = _only_value(table, column, others) if value is None else value
    check_units(table, [found[role] for role in ("u", "sigma") if role in found])
    if "sigma" in found:
        if table.labels[found["sigma"]].unit == "%" != table.labels[found["u"]].unit:
            raise InputError(f"{table.source}: sigma is in %. Give it in the unit of the values.")
    else:
        unused = [table.labels[index] for index in others if index != found["u"]]
        notes += [
            f"{table.source}: the column {quote(label.text)} is not used. If it holds the "
            "standard deviations of the readings, call it sigma."
            for label in unused
            if is_spread(label) and not label.name.lower().startswith("sigma")
        ]
    return Columns(table, found, notes)


def find_column(table: Table, name: str, taken: Collection[int] = ()) -> int | None:
    """The column of this name. Letter case and units matter only to tell several apart."""
    wanted = Label.parse(name).text
    found = [i for i, label in enumerate(table.labels) if i not in taken and label.called(wanted)]
    return _one_of(table, found, wanted) if found else None


def no_column(table: Table, name: str, fix: str) -> InputError:
    """The error for a column that the header lacks."""
    only = listing(quote(label.text) for label in table.labels if label.text)
    return InputError(f"{table.source}: no column {name!r}, only {only}. {fix.strip()}")


def _one_of(table: Table, found: list[int], name: str) -> int:
    exact = [index for index in found if name == table.labels[index].text]
    exact = exact or [index for index in found if name == table.labels[index].name]
    if len(found) > 1 and len(exact) != 1:
        numbers = listing(str(index + 1) for index in found)
        headings = [table.labels[index].text for index in found]
        fix = "Keep one" if len(set(headings)) == 1 else f"Choose {listing(headings, 'or')}"
        raise InputError(f"{table.source}: columns {numbers} are all called {name}. {fix}.")
    return (exact or found)[0]


def _axes(table: Table, dimension: int, taken: Collection[int]) -> tuple[dict[str, int], list[str]]:
    if not dimension:
        return {}, []
    free = [Label("", "", "") if i in taken else label for i, label in enumerate(table.labels)]
    found = {axis: _one_of(table, each, axis) for axis, each in find_axes(free, dimension).items()}
    axes, names = "xyz"[:dimension], [label.name.lower() for label in free]
    if any(axis not in found for axis in axes):
        absent = next(axis for axis in axes if axis not in found and axis not in names)
        fix = f"The mesh is {dimension}D: name the coordinates {listing(axes)}."
        raise no_column(table, absent, fix)
    check_units(table, [found[axis] for axis in axes])
    if dimension == 2 and names[found["x"]] == "x" and names[found["y"]] == "z":
        return found, [f"{table.source}: there is no column y, so z is taken as the mesh's y."]
    return found, []


def _only_value(table: Table, column: str, others: list[int]) -> int:
    """The one column that is left for the values, apart from names and numbering."""
    measured = [i for i in others if not (is_bookkeeping(table.labels[i]) or table.holds_names(i))]
    if column == "u" and len(others) == 1:
        return others[0]
    if column == "u" and len(measured) == 1:
        return measured[0]
    names = [label.text for label in table.labels if label.text]
    choices = listing((quote(table.labels[index].text) for index in measured), "or")
    fix = f'Say which one holds the values, with column = "..."{choices and ": "}{choices}.'
    raise no_column(table, column, suggestion(column, names) or fix)


def check_units(table: Table, columns: list[int]) -> None:
    """Refuse columns whose headings give different units."""
    labels = [table.labels[index] for index in columns if table.labels[index].unit]
    if len({label.unit for label in labels}) > 1:
        units = listing(f"{label.name} is in {label.unit}" for label in labels)
        raise InputError(f"{table.source}: {units}. Convert them to one unit.")


def _must_be_header(caption: list[Label], dimension: int, column: str) -> bool:
    """Whether a comment with a word a column rules out the standard order of the columns."""
    width = len(caption)
    if column != "u" or (dimension and find_axes(caption, dimension)):
        return True
    if any(map(is_value, caption[:dimension])):
        return True
    is_standard = width == dimension + 1 or (width == dimension + 2 and is_spread(caption[-1]))
    return not is_standard and any(map(is_familiar, caption))


def _by_position(table: Table, free: list[int], dimension: int, column: str) -> Columns:
    """The roles in a table without a header, whose columns come in the standard order."""
    roles = [*"xyz"[:dimension], "u", "sigma"]
    fix = "Name the columns, as in: " + ", ".join(roles)
    if column != "u":
        raise InputError(f"{table.source}: no column {column!r}, as the columns have no names")
    values = table.values[:, free]
    values, width = values[~np.isnan(values).all(axis=1)], len(free)
    constant = (values == values[:1]).all(axis=0)
    may_count = width > dimension + 1 > 1 and len(values) > 2
    if may_count and np.all(np.diff(values[:, 0]) == 1):
        raise InputError(f"{table.source}: the first column may be x or a counter. {fix}")
    if dimension == 2 and width in (4, 5) and constant[2]:
        if width == 4 and constant[3] and values[:, 2].any():
            raise InputError(f"{table.source}: the third column may be z or the value. {fix}")
        roles.insert(2, "z")
    if not dimension < width <= len(roles):
        raise InputError(
            f"{table.source}: expected the columns {listing(roles[:-1])}, and perhaps sigma, but "
            f"found {width} without names. {fix}"
        )
    notes, caption = [], table.caption
    if caption and (len(caption.cells) == table.values.shape[1] or "sigma" in roles[:width]):
        remark = (
            f"{quote(' '.join(caption.cells))} is not understood as a header, so the numbers are "
            f"read as {listing(roles[:width])}. To be sure, name the columns so."
        )
        notes.append(table.note([caption.number], remark))
    return Columns(table, dict(zip(roles, free, strict=False)), notes)
