"""The readings in one table that has a column of times."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._gaps import beyond_gap
from femsesop.io._text import listing, quote, suggestion
from femsesop.io.tables._cells import Label, count_numbers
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

_COMMON_UNIT = re.compile(r"[kcmμhM]?(m|Pa|bar)|ft|psi|K|°[CF]")


@dataclass(frozen=True)
class FileReadings:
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
        absent: The numbers of the sensors that `by_name` has not found.
    """

    def __init__(self, path: Path, clock: Clock, names: Sequence[str] = ()) -> None:
        """Read the table, in which the sensors may have these names."""
        self._names = [Label.parse(name).text for name in names]
        dialect = Dialect(self._is_header, STAMP, keep_text=True, names=frozenset(self._names))
        self._table = table = read_table(path, dialect=dialect)
        self._clock = clock
        sensors = [
            index
            for index, label in enumerate(table.labels)
            if any(label.text.startswith(name) and label.called(name) for name in self._names)
        ]
        self._time, self._taken, notes = find_time(table, clock, sensors)
        self._notes = [*table.notes, *notes]
        self.source = f"{table.source}, {table.noun}"
        self.absent: list[int] = []

    def _is_header(self, cells: list[str]) -> bool:
        """A row of numbers that starts with a sensor's name is none, whatever that name says."""
        is_reading = count_numbers(cells) and cells[0].strip() in self._names
        return not is_reading and names_time(cells)

    def single(self, column: str) -> FileReadings:
        """The readings of a file that belongs to one sensor."""
        if column == "u" and (level := self._table.level):
            column = level
            self._notes.append(
                f"{self._table.source}: of the logger's channels, {quote(level)} is read. Give "
                "column to confirm that, or to choose another."
            )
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

    def by_place(self, dimension: int, column: str) -> tuple[FileReadings, np.ndarray]:
        """The readings of a long table with coordinates, and the distinct places among them."""
        columns = reading_columns(self._table, dimension, column, self._taken)
        used = self._with_values(columns, ~self._table.empty)
        columns.check_places(dimension, used)
        points, sensors = np.unique(columns.points(dimension, used), axis=0, return_inverse=True)
        return self._part(columns, used, sensors.ravel(), is_record=False), points

    def by_name(self, column: str, elsewhere: Collection[str], needs_all: bool) -> FileReadings:
        """The readings of a table that has the sensors' names in its header, or in one column.

        The columns named in ``elsewhere`` have another use, so leaving them out needs no note.
        """
        table, names = self._table, self._names
        if not table.labels and table.caption and len(table.caption.cells) == table.values.shape[1]:
            self._table = table = replace(table, labels=list(map(Label.parse, table.caption.cells)))
        found = self._columns_called(names, self._taken)
        if len(found) == len(names):
            return self._wide(found, elsewhere)
        index = self._column_of_names()
        # Sensors that are called by numbers also turn up in a wide table's count of its rows.
        if found and not needs_all and (index is None or not table.marks[index].text):
            return self._wide(found, elsewhere)
        if index is not None:
            return self._long(index, column, needs_all)
        absent = next(name for number, name in enumerate(names) if number not in found)
        if not table.labels:
            raise InputError(f"{table.source}: add a header that names the time and each sensor")
        fix = "Each sensor needs a column of its name, or rows with its name in one column."
        headings = [label.name for label in table.labels]
        raise no_column(table, absent, fix + suggestion(absent, set(headings) - set(names)))

    def _columns_called(self, names: list[str], taken: Collection[int]) -> dict[int, int]:
        """The column of each name that has one, by the name's number.

        Names that are whole headings choose first, and then the longer ones: a column called
        ``P1 (deep)`` is not that of P1, if some sensor has its full name.
        """
        table, found = self._table, dict[int, int]()
        whole = {label.text for label in table.labels}
        for number in sorted(
            range(len(names)), key=lambda k: (names[k] not in whole, -len(names[k]))
        ):
            if (index := find_column(table, names[number], {*taken, *found.values()})) is not None:
                found[number] = index
        return dict(sorted(found.items()))

    def _check_one_sensor(self, columns: Columns, used: np.ndarray, times: np.ndarray) -> None:
        """Refuse a long table, in which the records of several sensors overlap in time."""
        table, read = self._table, {*columns.indices.values(), *self._taken}
        for index, label in enumerate(table.labels):
            if index in read or not tells_sensor(label):
                continue
            names, sensors = np.unique(np.char.lower(self._cells(index))[used], return_inverse=True)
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

    def _column_of_names(self) -> int | None:
        """The column with most of the names. Numbers count only under a heading such as id."""
        table, wanted = self._table, {name.casefold() for name in self._names}
        counts = {
            index: len(wanted.intersection(map(str.casefold, self._cells(index))))
            for index in range(table.values.shape[1])
            if index not in self._taken
            and (table.marks[index].text or not table.labels or is_bookkeeping(table.labels[index]))
        }
        return max(counts, key=counts.__getitem__) if any(counts.values()) else None

    def _cells(self, index: int) -> list[str]:
        written = self._table.written
        rows = self._table.rows.tolist()
        cells = [written[row][index] if row in written else "" for row in rows]
        texts = {cell: Label.parse(cell).text for cell in set(cells)}
        return [texts[cell] for cell in cells]

    def _long(self, index: int, column: str, needs_all: bool) -> FileReadings:
        table, names, cells = self._table, self._names, self._cells(index)
        exact = {name: number for number, name in enumerate(names)}
        spellings = Counter(name.casefold() for name in names)
        loose = {n.casefold(): k for n, k in exact.items() if spellings[n.casefold()] == 1}
        sensors = np.array([exact.get(cell, loose.get(cell.casefold(), -1)) for cell in cells])
        others = (sensors < 0) & ~table.empty
        unknown = {table.written[row][index].strip() for row in table.rows[others].tolist()}
        self.absent = [number for number in range(len(names)) if number not in sensors]
        if (absent := [names[number] for number in self.absent]) and needs_all:
            hint = suggestion(absent[0], unknown)
            raise InputError(f"{table.source}: no row is of the sensor {absent[0]!r}.{hint}")
        if unknown:
            remark = f"left out, as {listing(map(quote, sorted(unknown)))} got no position."
            self._notes.append(table.note(table.rows[others], remark))
        columns = reading_columns(table, 0, column, [*self._taken, index])
        used = self._with_values(columns, sensors >= 0)
        part = self._part(columns, used, sensors[used], is_record=False)
        return replace(part, missing=part.missing - int(others.sum()))

    def _wide(self, found: dict[int, int], elsewhere: Collection[str]) -> FileReadings:
        names, indices = [self._names[number] for number in found], list(found.values())
        self.absent = [number for number in range(len(self._names)) if number not in found]
        sigmas = self._sigma_columns(names, indices)
        self._check_units(names, indices, sigmas)
        table = self._table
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
        return FileReadings(
            replace(times, values=times.values[rows]),
            values[present],
            None if None in sigmas else deviations[present],
            np.array(list(found))[sensors],
            table.rows[used][rows],
            missing=int((~present[~table.empty]).sum()),
            unit="",
            notes=self._notes,
        )

    def _sigma_columns(self, names: list[str], indices: list[int]) -> list[int | None]:
        """Each sensor's own column of deviations, or else the shared one."""
        table = self._table
        shared = find_column(table, "sigma", indices)
        own = self._columns_called([f"sigma_{name}" for name in names], indices)
        headings = {label.text: index for index, label in enumerate(table.labels)}
        # sigma_A also goes with a sensor that is called A (m).
        usual = [headings.get(f"sigma_{table.labels[index].name}", shared) for index in indices]
        sigmas = [own.get(number, index) for number, index in enumerate(usual)]
        if None in sigmas and set(sigmas) != {None}:
            absent = f"sigma_{names[sigmas.index(None)]}"
            raise no_column(table, absent, "Either all sensors have a sigma, or none has.")
        return sigmas

    def _check_units(self, names: list[str], indices: list[int], sigmas: list[int | None]) -> None:
        """Only what follows a sensor's name in its heading is a unit."""
        table, labels = self._table, list(self._table.labels)
        seeming = {labels[index].unit for index in indices}
        for name, index, sigma in zip(names, indices, sigmas, strict=True):
            labels[index] = labels[index].called(name) or labels[index]
            if sigma is not None:
                labels[sigma] = labels[sigma].called(f"sigma_{name}") or labels[sigma]
        self._table = replace(table, labels=labels)
        check_units(self._table, [index for index in [*indices, *sigmas] if index is not None])
        if len(units := sorted(filter(_COMMON_UNIT.fullmatch, seeming))) > 1:
            self._notes.append(
                f"{table.source}: the sensors' names end in {listing(units)}. If these are "
                "units, convert the values to one."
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
    ) -> FileReadings:
        table = self._table
        return FileReadings(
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
        distinct, rows = np.unique(times.values, return_index=True)
        for ordered, indices in (distinct, rows), (distinct[::-1], rows[::-1]):
            if ordered.size and (far := beyond_gap(ordered, ordered[0])):
                remark = "lies far from all other times. Is it mistyped?"
                self._notes.append(column.note(indices[far], remark))
        return times
