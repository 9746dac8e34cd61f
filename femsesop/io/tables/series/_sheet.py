"""The readings in one table that has a column of times."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion
from femsesop.io.tables._cells import Label
from femsesop.io.tables._columns import (
    Columns,
    check_units,
    find_column,
    no_column,
    reading_columns,
)
from femsesop.io.tables._grid import Dialect
from femsesop.io.tables._names import is_bookkeeping, tells_sensor
from femsesop.io.tables._table import read_table
from femsesop.io.tables.series._clock import Clock
from femsesop.io.tables.series._column import find_time, names_time, time_column
from femsesop.io.tables.series._stamps import STAMP
from femsesop.io.tables.series._times import Times, model_times

_DIALECT = Dialect(is_header=names_time, atom=STAMP, keep_text=True)


@dataclass(frozen=True)
class Part:
    """The readings of one file, with the meanings that `Series` gives, and the values' unit."""

    times: Times
    values: np.ndarray
    sigma: np.ndarray | None
    sensors: np.ndarray
    rows: np.ndarray
    missing: int
    unit: str
    notes: list[str]


class Sheet:
    """A table whose column of times has been found.

    Attributes:
        source: The file and the word for its rows, to stand before a row's number.
    """

    def __init__(self, path: Path, clock: Clock) -> None:
        self._table = table = read_table(path, dialect=_DIALECT)
        self._clock = clock
        self._time, self._taken, notes = find_time(table, clock)
        self._notes = [*table.notes, *notes]
        self.source = f"{table.source}, {table.noun}"

    def single(self, column: str) -> Part:
        """The readings of a file that belongs to one sensor."""
        columns = reading_columns(self._table, 0, column, self._taken)
        if "sigma" in columns.data and not self._table.labels and not self._table.caption:
            raise InputError(
                f"{self._table.source}: the last column may be sigma or another quantity. "
                "Name the columns, as in: t, u, sigma"
            )
        used = self._with_values(columns, ~self._table.empty)
        part = self._part(columns, used, np.zeros(used.sum(), int), is_record=True)
        self._check_one_sensor(columns, used, part.times.values)
        return part

    def by_place(self, dimension: int, column: str) -> tuple[Part, np.ndarray]:
        """The readings of a long table with coordinates, and the distinct places among them."""
        columns = reading_columns(self._table, dimension, column, self._taken)
        used = self._with_values(columns, ~self._table.empty)
        columns.check_places(dimension, used)
        points, sensors = np.unique(columns.points(dimension, used), axis=0, return_inverse=True)
        return self._part(columns, used, sensors.ravel(), is_record=False), points

    def by_name(self, names: list[str], column: str, elsewhere: Collection[str] = ()) -> Part:
        """The readings of a table that has these names in its header, or in one column.

        The columns named in ``elsewhere`` have another use, so leaving them out needs no note.
        """
        table = self._table
        if not table.labels and table.caption and len(table.caption.cells) == table.values.shape[1]:
            self._table = table = replace(table, labels=list(map(Label.parse, table.caption.cells)))
        found = [find_column(table, name, self._taken) for name in names]
        if all(index is not None for index in found):
            return self._wide(names, [index for index in found if index is not None], elsewhere)
        if (index := self._column_of_names(names)) is not None:
            return self._long(names, index, column)
        absent = names[found.index(None)]
        if not table.labels:
            raise InputError(f"{table.source}: add a header that names the time and each sensor")
        fix = "Each sensor needs a column of its name, or rows with its name in one column."
        headings = [label.name for label in table.labels]
        raise no_column(table, absent, fix + suggestion(absent, set(headings) - set(names)))

    def _check_one_sensor(self, columns: Columns, used: np.ndarray, times: np.ndarray) -> None:
        """Refuse a long table, in which the records of several sensors overlap in time."""
        table, read = self._table, {*columns.indices.values(), *self._taken}
        for index, label in enumerate(table.labels):
            if index in read or not tells_sensor(label):
                continue
            names, sensors = np.unique(np.array(self._cells(index))[used], return_inverse=True)
            named = np.flatnonzero(names != "")
            if not 2 <= named.size <= times.size / 2:  # The rest count rows, or are measured.
                continue
            first, last = np.full(names.size, np.inf), np.full(names.size, -np.inf)
            np.minimum.at(first, sensors, times)
            np.maximum.at(last, sensors, times)
            order = named[np.argsort(first[named])]
            if np.any(first[order][1:] < last[order][:-1]):
                raise InputError(
                    f"{table.source}: the column {quote(label.text)} tells {named.size} sensors "
                    "apart, but the file is to hold the record of one. Split it, or read it as a "
                    "long table with [data] file. If the column means something else, rename it."
                )

    def _column_of_names(self, names: list[str]) -> int | None:
        """The column with most of these names. Numbers count only under a heading such as id."""
        table, wanted = self._table, {name.casefold() for name in names}
        counts = {
            index: len(wanted.intersection(self._cells(index)))
            for index in range(table.values.shape[1])
            if index not in self._taken
            and (table.marks[index].text or not table.labels or is_bookkeeping(table.labels[index]))
        }
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def _cells(self, index: int) -> list[str]:
        written = self._table.written
        rows = self._table.rows.tolist()
        return [written[row][index].strip().casefold() if row in written else "" for row in rows]

    def _long(self, names: list[str], index: int, column: str) -> Part:
        table, cells = self._table, self._cells(index)
        numbers = {name.casefold(): number for number, name in enumerate(names)}
        if len(numbers) < len(names):
            raise InputError(f"the sensors {listing(names)} must differ in more than letter case")
        sensors = np.array([numbers.get(cell, -1) for cell in cells])
        others = (sensors < 0) & ~table.empty
        unknown = {table.written[row][index].strip() for row in table.rows[others].tolist()}
        if absent := [name for number, name in enumerate(names) if number not in sensors]:
            hint = suggestion(absent[0], unknown)
            raise InputError(f"{table.source}: no row is of the sensor {absent[0]!r}.{hint}")
        if unknown:
            remark = f"left out, as {listing(map(quote, sorted(unknown)))} got no position."
            self._notes.append(table.note(table.rows[others], remark))
        columns = reading_columns(table, 0, column, [*self._taken, index])
        used = self._with_values(columns, sensors >= 0)
        part = self._part(columns, used, sensors[used], is_record=False)
        return replace(part, missing=part.missing - int(others.sum()))

    def _wide(self, names: list[str], indices: list[int], elsewhere: Collection[str]) -> Part:
        table = self._table
        shared = find_column(table, "sigma")
        own = [find_column(table, f"sigma_{table.labels[index].name}") for index in indices]
        sigmas = [shared if index is None else index for index in own]
        if None in sigmas and set(sigmas) != {None}:
            absent = f"sigma_{names[sigmas.index(None)]}"
            raise no_column(table, absent, "Either all sensors have a sigma, or none has.")
        check_units(table, [index for index in indices + sigmas if index is not None])
        values = table.numbers(indices)
        present = ~np.isnan(values)
        if not present.any():
            raise InputError(f"{table.source}: the sensors' columns are empty")
        for name, index, sigma, rows in zip(names, indices, sigmas, present.T, strict=True):
            if rows.any():
                roles = {"u": index} if sigma is None else {"u": index, "sigma": sigma}
                Columns(table, roles, []).check_values(rows)
            else:
                self._notes.append(f"{table.source}: the column {quote(name)} is empty.")
        others = [find_column(table, name, self._taken) for name in elsewhere]
        self._note_unread({*indices, *sigmas, *others, *self._taken})
        used = present.any(axis=1)
        times = self._times(used, np.zeros(used.sum(), int), is_record=True)
        rows, sensors = np.nonzero(present[used])
        deviations = table.numbers(index for index in sigmas if index is not None)
        return Part(
            replace(times, values=times.values[rows]),
            values[present],
            None if None in sigmas else deviations[present],
            sensors,
            table.rows[used][rows],
            missing=int((~present[~table.empty]).sum()),
            unit="",
            notes=self._notes,
        )

    def _note_unread(self, read: set[int | None]) -> None:
        table = self._table
        unread = [
            quote(label.text)
            for index, label in enumerate(table.labels)
            if label.text
            and index not in read
            and not (is_bookkeeping(label) or table.holds_names(index))
        ]
        if unread:
            self._notes.append(
                f"{table.source}: left out {listing(unread)}, for want of a position."
            )

    def _with_values(self, columns: Columns, rows: np.ndarray) -> np.ndarray:
        used = rows & ~np.isnan(columns.data["u"])
        columns.check_values(used)
        self._notes += columns.notes
        return used

    def _part(
        self, columns: Columns, used: np.ndarray, sensors: np.ndarray, is_record: bool
    ) -> Part:
        table = self._table
        return Part(
            self._times(used, sensors, is_record),
            columns.data["u"][used],
            columns.data["sigma"][used] if "sigma" in columns.data else None,
            sensors,
            table.rows[used],
            missing=int((~used & ~table.empty).sum()),
            unit=table.labels[columns.indices["u"]].unit if table.labels else "",
            notes=self._notes,
        )

    def _times(self, used: np.ndarray, sensors: np.ndarray, is_record: bool) -> Times:
        """The times of these rows. In a logger's record, unlike a long table, they are in order."""
        column = time_column(self._table, self._time, used, sensors)
        times = model_times(column, self._clock)
        self._notes += times.notes
        steps = np.diff(times.values)
        if is_record and np.any(steps < 0) and np.any(steps > 0):
            index = int(np.argmax(steps < 0)) + 1
            remark = (
                "is earlier than the time before it, and is used as it is. Was the clock reset?"
            )
            self._notes.append(column.note(index, remark))
        return times
