"""From a column of times, however they are written, to the model's time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables._cells import NUMBER
from femsesop.io.tables.series._calendar import (
    clock_moments,
    dated_moments,
    on_one_axis,
    start_moment,
)
from femsesop.io.tables.series._clock import Clock, seconds_in
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._stamps import Stamp, parse_stamp

_EPOCHS = {
    "excel": (datetime(1899, 12, 30), 86400.0),
    "unix": (datetime(1970, 1, 1, tzinfo=UTC), 1.0),
}
_DURATIONS = ("h:mm:ss", "h:mm", "mm:ss")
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
    if form and "%" not in form and form not in (*_EPOCHS, *_DURATIONS):
        raise InputError(
            f"date_format = {quote(form)} is not understood. Write it like %d/%m/%Y %H:%M, or "
            "as excel, unix, h:mm:ss, h:mm or mm:ss."
        )
    if (not form or form in _DURATIONS) and _are_numbers(column.texts):
        return _elapsed(column, clock)
    if form in _EPOCHS:
        moments, has_dates = _from_epoch(column, form), True
    elif "%" in form and re.search("%[djcx]", form):
        moments, has_dates = _from_format(column, form), True
    else:
        stamps = _stamps(column)
        has_dates = bool(stamps[0].date)
        if has_dates:
            moments = dated_moments(column, stamps, clock)
        elif _are_durations(column, stamps, clock, notes):
            seconds = _durations(column, stamps, form)
            return Times(seconds / _model_unit(column, clock), None, clock.unit, notes)
    start = start_moment(clock, needs_date=has_dates)
    if not has_dates:
        assert start, "clock times without a start were refused"
        moments = clock_moments(column, stamps, start, notes)
    moments, start = on_one_axis(column, moments, start, clock, notes)
    seconds = np.array([(moment - start).total_seconds() for moment in moments])
    return Times(
        seconds / _model_unit(column, clock), start if has_dates else None, clock.unit, notes
    )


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


def _numbers(column: TimeColumn) -> np.ndarray:
    table = column.table
    values = table.numbers([column.index])[np.searchsorted(table.rows, column.rows), 0]
    if not np.isfinite(values).all():
        raise column.error(int(np.isfinite(values).argmin()), "is no time.")
    return values


def _elapsed(column: TimeColumn, clock: Clock) -> Times:
    values, source, heading = _numbers(column), column.table.source, quote(column.heading)
    stated, given = seconds_in(column.unit), seconds_in(clock.file_unit or "")
    if stated and given and stated != given:
        raise InputError(
            f"{source}: the heading {heading} contradicts file_unit = {quote(clock.file_unit)}."
        )
    unit = column.unit if stated else clock.file_unit
    if not unit and re.search(r"(?i)date|datum", column.heading):
        raise column.error(0, f"is a number. If it is a date, {_AS_DATES}; if not, file_unit.")
    notes = []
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


def _from_epoch(column: TimeColumn, form: str) -> list[datetime]:
    epoch, size = _EPOCHS[form]
    size = seconds_in(column.unit) or size
    moments = []
    for index, number in enumerate(_numbers(column).tolist()):
        try:  # to the millisecond, which is all that a spreadsheet keeps
            moments.append(epoch + timedelta(seconds=round(number * size, 3)))
        except OverflowError:
            raise column.error(index, f"is no date in the format {form}.") from None
    return moments


def _from_format(column: TimeColumn, form: str) -> list[datetime]:
    moments = []
    for index, text in enumerate(column.texts):
        try:
            moments.append(datetime.strptime(text, form))
        except (ValueError, re.error):
            raise column.error(index, f"does not fit date_format = {quote(form)}.") from None
    return moments


def _stamps(column: TimeColumn) -> list[Stamp]:
    """The parts of each time. Either all have a date, or none has."""
    parsed = {text: parse_stamp(text) for text in set(column.texts)}
    stamps: list[Stamp] = []
    for index, text in enumerate(column.texts):
        if not (stamp := parsed[text]):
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
    if not is_clock and (clock.date_format in _DURATIONS or is_named or is_long):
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


def _durations(column: TimeColumn, stamps: list[Stamp], form: str) -> np.ndarray:
    """In seconds. Two fields are hours and minutes, or minutes and seconds."""
    stated = re.search(r"(?i)(?<!:)\b(hh?:mm|mm?:ss)\b(?!:)", f"{form} {column.heading}")
    pairs = [index for index, stamp in enumerate(stamps) if len(stamp.clock) == 2]
    has_fraction = any(stamps[index].clock[1] % 1 for index in pairs)
    if pairs and not (stated or has_fraction):
        fix = 'Set date_format to "h:mm" or "mm:ss".'
        raise column.error(pairs[0], f"may be hours and minutes, or minutes and seconds. {fix}")
    first = 3600 if stated and stated[1][0] in "hH" else 60
    return np.array([stamp.seconds(first if len(stamp.clock) == 2 else 3600) for stamp in stamps])
