"""From a column of times, however they are written, to the model's time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables._cells import NUMBER
from femsesop.io.tables._labview import X_VALUE
from femsesop.io.tables.series._axis import on_one_axis
from femsesop.io.tables.series._calendar import clock_moments, dated_moments, start_moment
from femsesop.io.tables.series._clock import DURATIONS, Clock, seconds_in
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._formats import has_dates, has_year, stamp_reader
from femsesop.io.tables.series._stamps import NANOSECONDS, Stamp, parse_stamp

_MICROSECOND = timedelta(microseconds=1)
_TWO_FIELDS = re.compile(r"(?i)(?<!:)\b(hh?:mm|mm?:ss)\b(?!:)")
_AS_DATES = 'give date_format: "excel", "unix", or one such as "%Y%m%d"'
# A record that begins this many times its length after 0, at a number as large as Excel's dates.
_LATE, _LARGE = 20, 2e4


@dataclass(frozen=True)
class Times:
    """Times in the model's unit.

    Attributes:
        values: One for each row.
        start: The moment of t = 0, if the file has dates.
        unit: The unit of the values, if anything tells it.
        notes: What was assumed.
    """

    values: np.ndarray
    start: datetime | None
    unit: str | None
    notes: list[str]


def model_times(column: TimeColumn, clock: Clock) -> Times:
    """Convert elapsed times, durations, clock times or dates."""
    form, notes = clock.date_format or "", list[str]()
    if (not form or form in DURATIONS) and _are_numbers(column.texts):
        return _elapsed(column, clock)
    stamps = _stamps(column, clock)
    is_dated = bool(stamps[0].date)
    if not is_dated and _are_durations(column, stamps, clock, notes):
        counts, start = _durations(column, stamps, form, notes), None
    else:
        start = start_moment(clock, needs_date=is_dated)
        if is_dated:
            moments = dated_moments(column, stamps, start, clock, notes)
            if has_dates(form) and not has_year(form) and not all(column.is_typed):
                _check_one_year(column, moments, start)
        else:
            assert start, "clock times without a start were refused"
            moments = clock_moments(column, stamps, start, notes)
        moments, start = on_one_axis(column, moments, start, clock, notes)
        counts = [
            (moment - start) // _MICROSECOND * 1000 + stamp.nanoseconds() % 1000
            for moment, stamp in zip(moments, stamps, strict=True)
        ]
    # Whole nanoseconds are divided once, so each time is the float nearest to the written one.
    unit = round(_model_unit(column, clock) * NANOSECONDS)
    pairs = zip(counts, column.milliseconds.tolist(), strict=True)
    values = np.array([(count + round(more * 10**6)) / unit for count, more in pairs])
    return Times(values, start if is_dated else None, clock.unit, notes)


def _check_one_year(column: TimeColumn, moments: list[datetime], start: datetime | None) -> None:
    """Dates without a year must not need one."""
    for rows in column.sequences():
        for before, index in pairwise(rows.tolist()):
            if moments[index].date() < moments[before].date():
                raise column.error(index, "runs backwards, so its date is not known. Add years.")
            if start is None and moments[before].month <= 2 < moments[index].month:
                raise column.error(index, "may be in a leap year. Give start, with the year.")


def _are_numbers(texts: Sequence[str]) -> bool:
    """Whether most times are numbers, or some are and the others are no dates either."""
    others = [text for text in texts if not NUMBER.fullmatch(text)]
    if 2 * len(others) < len(texts):
        return True
    return len(others) < len(texts) and not any(map(parse_stamp, others))


def _model_unit(column: TimeColumn, clock: Clock) -> float:
    if size := seconds_in(clock.unit or ""):
        return size
    raise column.error(0, 'needs the model\'s unit of time, such as unit = "s", to be converted.')


def _elapsed(column: TimeColumn, clock: Clock) -> Times:
    table, source, heading = column.table, column.table.source, quote(column.heading)
    values = table.numbers([column.index])[np.searchsorted(table.rows, column.rows), 0]
    if not np.isfinite(values).all():
        raise column.error(int(np.isfinite(values).argmin()), "is no time.")
    stated, given = seconds_in(column.unit), seconds_in(clock.file_unit or "")
    if stated and given and stated != given:
        raise InputError(
            f"{source}: the heading {heading} contradicts file_unit = {quote(clock.file_unit)}."
        )
    unit = column.unit if stated else clock.file_unit
    if not unit and re.search(r"(?i)date|datum", column.heading):
        raise column.error(0, f"is a number. If it is a date, {_AS_DATES}; if not, file_unit.")
    notes = []
    if not unit and column.heading == X_VALUE:
        unit = "s"
        if clock.unit and seconds_in(clock.unit) != 1:
            notes.append(
                f"{source}: {heading} has no unit. LabVIEW counts seconds, so it is converted "
                f"from these to {clock.unit}. Give file_unit to confirm that, or another unit."
            )
    if values.min() > max(_LARGE, _LATE * np.ptp(values)) and np.ptp(values):
        notes.append(column.note(0, f"is read as elapsed time. If it is a date, {_AS_DATES}."))
    if unit and clock.unit:
        own, wanted = stated or given or 1, _model_unit(column, clock)
        # Dividing last makes 72 min the very number 1.2 h, at which a pump may stop.
        return Times(values if own == wanted else values * own / wanted, None, clock.unit, notes)
    if unit:
        notes.append(
            f"{source}: the times are in {unit}, and the model's are taken to be so too. "
            "Give its unit to confirm that, or to convert them."
        )
    elif clock.unit and column.unit:
        raise InputError(
            f"{source}: the unit in {heading} is not known. Give file_unit: ms, s, min, h, d, "
            "week or year."
        )
    elif clock.unit:
        notes.append(
            f"{source}: the times have no unit, and are taken to be in {clock.unit} like the "
            f"model's. Give file_unit, or a heading such as 't ({clock.unit})'."
        )
    return Times(values, None, unit or clock.unit, notes)


def _stamps(column: TimeColumn, clock: Clock) -> list[Stamp]:
    """The parts of each time. Either all have a date, or none has."""
    form, read = clock.date_format, None
    if form and form not in DURATIONS:
        needs_year = has_dates(form) and not has_year(form)
        read = stamp_reader(column, clock, start_moment(clock, True) if needs_year else None)
    parsed: dict[tuple[str, bool], Stamp | None] = {}
    stamps: list[Stamp] = []
    for index, cell in enumerate(zip(column.texts, column.is_typed, strict=True)):
        text, is_typed = cell
        if cell not in parsed:
            try:
                parsed[cell] = read(text) if read and not is_typed else parse_stamp(text)
            except ValueError as cause:
                fault = f"does not fit date_format = {quote(form)}. {cause}"
                raise column.error(index, fault.strip()) from None
        if not (stamp := parsed[cell]):
            fix = "Write it like 2024-03-01 14:30:00, or give date_format."
            raise column.error(index, f"is not a date or a time. {fix}")
        if stamps and bool(stamp.date) != bool(stamps[0].date):
            raise column.error(index, f"and {quote(column.texts[0])} must both have a date.")
        stamps.append(stamp)
    return stamps


def _are_durations(column: TimeColumn, stamps: list[Stamp], clock: Clock, notes: list[str]) -> bool:
    """Whether times such as 10:15:00 have elapsed since the start, or were read off a clock."""
    is_clock = any(stamp.is_clock for stamp in stamps)
    is_named = re.search(r"(?i)elapsed|duration|since|run ?time|(?<!:)\bmm?:ss", column.heading)
    is_long = any(stamp.is_duration or stamp.seconds() > 86400 for stamp in stamps)
    if not is_clock and (
        clock.date_format in DURATIONS or is_named or is_long or _has_split_seconds(stamps)
    ):
        return True
    seconds = np.array([stamp.seconds() for stamp in stamps])
    passes_midnight = any(np.any(np.diff(seconds[rows]) < -43200) for rows in column.sequences())
    # A stopwatch starts near 0, and few records start just after midnight.
    if not (is_clock or passes_midnight) and seconds.min() < 3600:
        if clock.start is None:
            return True
        notes.append(
            column.note(
                0, 'is read as a time of day. If it is elapsed, set date_format = "h:mm:ss".'
            )
        )
    if clock.start is None:
        raise column.error(
            0,
            'may be a time of day, which needs the time of t = 0, such as start = "08:00". '
            'For elapsed time, set date_format = "h:mm:ss".',
        )
    return False


def _has_split_seconds(stamps: list[Stamp]) -> bool:
    """Whether some time is written like 01:00.5, in which only seconds can have the fraction."""
    return any(len(stamp.clock) == 2 and stamp.clock[1] % 1 for stamp in stamps)


def _durations(column: TimeColumn, stamps: list[Stamp], form: str, notes: list[str]) -> list[int]:
    """In nanoseconds. Two fields are hours and minutes, or minutes and seconds."""
    fields = {"%H:%M": "h:mm", "%M:%S": "mm:ss"}.get(form, form)
    units = [
        3600 if match[0] in "hH" else 60
        for match in _TWO_FIELDS.findall(f"{fields} {column.heading}")
    ]
    if len(set(units)) > 1 and not all(column.is_typed):
        notes.append(
            f"{column.table.source}: the heading {quote(column.heading)} contradicts "
            f"date_format = {quote(form)}, which is used."
        )
    pairs = [index for index, stamp in enumerate(stamps) if len(stamp.clock) == 2]
    if pairs and not (units or _has_split_seconds(stamps)):
        fix = 'Set date_format to "h:mm" or "mm:ss".'
        raise column.error(pairs[0], f"may be hours and minutes, or minutes and seconds. {fix}")
    first = units[0] if units else 60
    return [stamp.nanoseconds(first if len(stamp.clock) == 2 else 3600) for stamp in stamps]
