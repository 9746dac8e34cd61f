"""Finding the column of times, and what its heading says about them."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, suggestion
from femsesop.io.tables._cells import MISSING, DateCell, Label, count_numbers
from femsesop.io.tables._columns import find_column, no_column
from femsesop.io.tables._labview import X_VALUE
from femsesop.io.tables._table import Table
from femsesop.io.tables.series._clock import Clock, seconds_in
from femsesop.io.tables.series._stamps import STAMP, Stamp, parse_stamp

_TIME_WORD = re.compile(
    r"time|(date|elapsed|run)time|timestamp|date|elapsed|duration|clock"
    r"|(uhr)?zeit|datum|temps|heure|tiempo|fecha|hora|tijd"
)
_UNIT_AS_NAME = re.compile(r"(milli)?seconds?|secs?|minutes?|hours?|days?|years")
_DEGREES = re.compile(r"°.*|deg.*|[CFK]")
_MILLISECONDS = {"ms": 1, "100 ms": 100}  # the headings of a column that continues the time
_SAMPLED_ROWS = 20  # in which a column of dates shows itself, even if some are mistyped


@dataclass(frozen=True)
class TimeColumn:
    """The times of some rows of a table, as they are written.

    Attributes:
        table: The table.
        index: The column, or the first of two that hold the date and the time of day.
        heading: The heading of both, with any unit.
        unit: The unit that the heading gives, which need not be one of time.
        rows: The number of each row in the file.
        texts: The time in each.
        is_typed: Whether a workbook holds it as a date or a time, to which no format applies.
        milliseconds: What a further column adds to it.
        series: A number for each, shared by the rows of one sensor.
    """

    table: Table
    index: int
    heading: str
    unit: str
    rows: np.ndarray
    texts: list[str]
    is_typed: list[bool]
    milliseconds: np.ndarray
    series: np.ndarray

    def error(self, index: int, cause: str) -> InputError:
        """An error that starts with the line and the time of the row with this index."""
        return self.table.error(self.rows[index], f"{quote(self.texts[index])} {cause}")

    def note(self, index: int, remark: str) -> str:
        """The same as a note."""
        return self.table.note([self.rows[index]], f"{quote(self.texts[index])} {remark}")

    def sequences(self) -> list[np.ndarray]:
        """The indices of each sensor's rows, in the file's order."""
        order = np.argsort(self.series, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.series[order])) + 1)


def names_time(cells: list[str]) -> bool:
    """Whether a row is a header with a column of times."""
    if any(STAMP.fullmatch(cell.strip()) for cell in cells):
        return False
    if count_numbers(cells):  # only sensors are called by numbers, and they follow the time
        return cells[0].strip() != "T" and _rank(Label.parse(cells[0])) > 0
    return any(_rank(Label.parse(cell)) for cell in cells)


def is_time(label: Label) -> bool:
    """Whether a heading surely is that of times."""
    return _rank(label) == 2


def find_time(
    table: Table, clock: Clock, sensors: Collection[int] = ()
) -> tuple[list[int], list[int], list[str]]:
    """The one or two columns that give the time, all that are about time, and notes.

    The columns of ``sensors`` hold no times, whatever they are called.
    """
    labels = [Label("", "", "") if i in sensors else each for i, each in enumerate(table.labels)]
    chosen, every, notes = _choose(replace(table, labels=labels), clock)
    fraction = _fraction_column(table, chosen)
    return chosen, every if fraction is None else [*every, fraction], notes


def _choose(table: Table, clock: Clock) -> tuple[list[int], list[int], list[str]]:
    stamps = {index: _sample(table, index) for index in range(table.values.shape[1])}
    dates = [index for index, stamp in stamps.items() if stamp and stamp.date]
    clocks = [index for index, stamp in stamps.items() if stamp and not stamp.date]
    ranks = [_rank(label) for label in table.labels]
    best = max(ranks, default=0) if not (dates or clocks) else max([2, *ranks])
    named = [index for index, rank in enumerate(ranks) if rank == best > 0]
    elapsed = [index for index in named if not stamps[index]]
    every = sorted({*dates, *clocks, *named})

    def completed(index: int) -> list[int]:
        """With the time of day, or the date, that stands beside it."""
        for day in dates:
            beside = [other for other in clocks if abs(other - day) == 1]
            if beside and index in (day, beside[-1]) and _has_days_only(table, day):
                return [day, beside[-1]]
        return [index]

    if clock.time_column:
        if (index := find_column(table, clock.time_column)) is None:
            names = [label.text for label in table.labels]
            raise no_column(table, clock.time_column, suggestion(clock.time_column, names))
        return completed(index), [*every, index], []
    choices = [completed(index) for index in dates]
    choices += [[index] for index in clocks if not any(index in pair for pair in choices)]
    choices += [[index] for index in elapsed]
    if not table.labels and not choices:
        return [0], [0], []
    if not choices:
        raise no_column(table, "t", "Call the times t or time, or name them with time_column.")
    if len(choices) == 1:
        _refuse_parts_of_dates(table, choices[0])
        return choices[0], every, []
    if len(choices) == len(every) == 2 and _spans_both(table, every, clock.date_format or ""):
        return every, every, []
    names = [_heading(table, columns) for columns in choices]
    # Beside days alone, a number may be the hour of the day just as well as the elapsed time.
    has_moments = len(dates) == 1 and (len(choices[0]) == 2 or not _has_days_only(table, dates[0]))
    if has_moments and len(choices) == 2:
        if clock.start is not None:
            return choices[0], every, []
        note = f"{table.source}: the times are {quote(names[1])}. Give start to use the dates."
        return choices[1], every, [note]
    raise InputError(
        f"{table.source}: {listing(map(quote, names))} all hold times. Choose with time_column."
    )


def time_column(
    table: Table, columns: list[int], used: np.ndarray, series: np.ndarray
) -> TimeColumn:
    """The times in the rows that the mask ``used`` picks. None may be missing."""
    rows, texts, is_typed = table.rows[used], [], []
    for row in rows.tolist():
        parts = [table.written[row][index].strip() for index in columns]
        if any(part.lower() in MISSING for part in parts):
            raise table.error(row, "the time is missing. Each reading needs one.")
        if len(parts) == 2:  # a spreadsheet's date comes with a midnight
            parts[0] = re.sub(r"[ T]0?0:00(:00)?$", "", parts[0])
        texts.append(" ".join(parts))
        is_typed.append(any(isinstance(table.written[row][index], DateCell) for index in columns))
    unit = _unit(table.labels[columns[-1]]) if table.labels else ""
    milliseconds = np.zeros(rows.size)
    if (index := _fraction_column(table, columns)) is not None:
        size = _MILLISECONDS[table.labels[index].text.lower()]
        milliseconds = size * np.nan_to_num(table.numbers([index])[used, 0])
        if (wrong := np.flatnonzero((milliseconds < 0) | (milliseconds >= 1000))).size:
            heading = quote(table.labels[index].text)
            raise table.error(rows[wrong[0]], f"{heading} is no part of a second. Rename it.")
    heading = _heading(table, columns)
    return TimeColumn(table, columns[0], heading, unit, rows, texts, is_typed, milliseconds, series)


def _fraction_column(table: Table, columns: list[int]) -> int | None:
    """The column of milliseconds that follows a time of day, as Solinst's loggers write it."""
    index = columns[-1] + 1
    is_named = index < len(table.labels) and table.labels[index].text.lower() in _MILLISECONDS
    stamp = _sample(table, columns[-1]) if is_named else None
    return index if stamp and stamp.clock else None


def _spans_both(table: Table, columns: list[int], form: str) -> bool:
    """Whether a format explains two columns as a date and a time of day."""
    cells = table.written[int(table.rows[~table.empty][0])]
    try:
        datetime.strptime(" ".join(cells[index].strip() for index in columns), form)
    except (ValueError, re.error):  # then the format is to be blamed, if nothing else is a date
        return "%" in form and not any(_sample(table, index) for index in columns)
    return True


def _refuse_parts_of_dates(table: Table, columns: list[int]) -> None:
    """The day of a month must not pass for elapsed time, nor milliseconds be left behind."""
    read = [*columns, _fraction_column(table, columns)]
    for index, label in enumerate(table.labels):
        is_part = label.text.lower() in ("year", "month", "doy", "ms") and index not in read
        if is_part and np.nansum(table.values[:, index]):
            raise InputError(
                f"{table.source}: the column {quote(label.text)} seems to be a part of the time. "
                f"Join it with {quote(_heading(table, columns))}, or pass it over with time_column."
            )


def _heading(table: Table, columns: list[int]) -> str:
    if not table.labels:
        return f"column {columns[0] + 1}"
    labels = [table.labels[index] for index in columns]
    return " ".join(
        label.text if label.unit in label.text else f"{label.text} ({label.unit})"
        for label in labels
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def _unit(label: Label) -> str:
    """The unit in ``t (min)``, ``time_h``, ``Elapsed seconds`` or ``Days``."""
    words = _words(label.unit or label.name)
    units = [word for word in words if seconds_in(word)]
    if label.unit:  # as in "days since the start", but not "1e3 s"
        return units[0] if units and words[0] == units[0] and "since" in words else label.unit
    return units[0] if units and "of" not in words else ""


def _rank(label: Label) -> int:
    """How surely a heading names times: 2 if surely, 1 like T or travel time, else 0."""
    words = _words(label.name)
    own = [word for word in words if not seconds_in(word)]
    if own == ["t"]:
        if label.name[0] == "t":
            return 0 if _DEGREES.fullmatch(label.unit) else 2
        return 2 if seconds_in(_unit(label)) else int(not label.unit)
    if not own:
        return 2 * bool(_UNIT_AS_NAME.fullmatch(label.name.lower()))
    if _TIME_WORD.fullmatch(own[0]) or label.name == X_VALUE:
        return 2
    return int("time" in own)


def _sample(table: Table, index: int) -> Stamp | None:
    """A date or time from a column in which most of the first cells are such."""
    cells = [table.written[row][index] for row in table.rows[~table.empty][:_SAMPLED_ROWS].tolist()]
    cells = [cell for cell in cells if cell.strip().lower() not in MISSING]
    stamps = [stamp for cell in cells if (stamp := parse_stamp(cell))]
    return stamps[0] if 2 * len(stamps) > len(cells) else None


def _has_days_only(table: Table, index: int) -> bool:
    stamps = map(parse_stamp, {cells[index] for cells in table.written.values()})
    return not any(stamp.seconds() for stamp in stamps if stamp)
