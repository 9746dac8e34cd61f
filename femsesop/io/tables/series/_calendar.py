"""From dates and times of day to moments. A column has one order of day, month and year."""

import re
from datetime import date, datetime, timedelta

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables.series._clock import Clock
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._stamps import Stamp, as_date, as_moment, parse_stamp

_DAY, _HALF_YEAR = timedelta(days=1), timedelta(days=183)
_ANY_DAY = date(2001, 1, 1)  # for clock times without one; no clock was changed near it
_SHORT = re.compile(r"\d\d([-/.])\d\d\1\d\d")
_PATTERN = re.compile(r"(?i)(?<![a-z])(d|m|y|t|j)\1*[-/.](d|m|t)\2*[-/.](d|y|t|j)\3*(?![a-z])")
_FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}

type _Days = dict[str, date]


def dated_moments(
    column: TimeColumn, stamps: list[Stamp], start: datetime | None, clock: Clock, notes: list[str]
) -> list[datetime]:
    """The moments of stamps that have dates."""
    written = [stamp.date for stamp in stamps]
    orders = _orders(column, written[0], clock, notes)
    readings: dict[str, _Days] = {}
    faults = {}
    for order in orders:
        days = {text: day for text in set(written) if (day := as_date(text, order))}
        if (fault := next((i for i, t in enumerate(written) if t not in days), None)) is None:
            readings[order] = days
        else:
            faults[order] = fault
    if not readings:
        order = max(faults, key=faults.__getitem__)
        if any(as_date(written[faults[order]], other) for other in ("dmy", "mdy")):
            cause = f"is no date with the {_FIRST[order]} first. Correct it, or set day_first."
            raise column.error(faults[order], cause)
        raise column.error(faults[order], "is no date. Correct it.")
    if "ymd" in readings and len(readings) > 1:
        readings = _place_year(column, written[0], readings, start, notes)
    days, *others = readings.values()
    for index, text in enumerate(written if others else []):
        if (one := days[text]) != (other := others[0][text]):
            raise column.error(
                index,
                f"may be {one:%d %B %Y} or {other:%d %B %Y}. Set day_first to true or false, or "
                "write dates as year-month-day.",
            )
    return [as_moment(days[stamp.date], stamp) for stamp in stamps]


def _orders(column: TimeColumn, first: str, clock: Clock, notes: list[str]) -> list[str]:
    """The orders that the user, the heading and custom leave open."""
    conflict = f"{column.table.source}: the heading {quote(column.heading)} contradicts"
    pattern = _PATTERN.search(column.heading)
    named = "".join(pattern.groups()).lower().replace("t", "d").replace("j", "y") if pattern else ""
    fields = "".join(re.findall("%([dmyY])", clock.date_format or "")).lower()
    if fields in _FIRST:
        if named in _FIRST and named != fields and not all(column.is_typed):
            notes.append(f"{conflict} date_format = {quote(clock.date_format)}, which is used.")
        return [fields]
    if clock.day_first is not None:
        given = "dmy" if clock.day_first else "mdy"
        if named in _FIRST and named != given and (named != "ymd" or _SHORT.fullmatch(first)):
            raise InputError(f"{conflict} day_first.")
        return [given]
    if named in _FIRST and (named != "ymd" or _SHORT.fullmatch(first)):
        return [named]
    return _customary(first)


def _customary(written: str) -> list[str]:
    """Nobody writes month.day.year with dots, and only a short date can hide its year."""
    orders = ["dmy"] if "." in written else ["dmy", "mdy"]
    return [*orders, "ymd"] if _SHORT.fullmatch(written) else orders


def _place_year(
    column: TimeColumn,
    first: str,
    readings: dict[str, _Days],
    start: datetime | None,
    notes: list[str],
) -> dict[str, _Days]:
    """Keep the readings of dates such as 24/03/01 that have the year first, or the others."""
    leading, trailing = {"ymd": readings["ymd"]}, {k: v for k, v in readings.items() if k != "ymd"}

    def meets_start(days: _Days) -> bool:
        return bool(start and any(abs(day - start.date()) < _HALF_YEAR for day in days.values()))

    def span(days: _Days) -> timedelta:
        return max(days.values()) - min(days.values())

    near = [side for side in (leading, trailing) if any(map(meets_start, side.values()))]
    if len(near) == 1 or all(days == readings["ymd"] for days in trailing.values()):
        return (near or [leading])[0]
    fix = 'Give date_format, such as "%y-%m-%d %H:%M", or day_first if the year is last.'
    # The year is usually last, but that must not stretch a record of days over years.
    if "-" in first or min(map(span, trailing.values())) > span(readings["ymd"]):
        raise column.error(0, f"may have the year first or last. {fix}")
    notes.append(column.note(0, f"is read with the year last, but may have it first. {fix}"))
    return trailing


def clock_moments(
    column: TimeColumn, stamps: list[Stamp], start: datetime, notes: list[str]
) -> list[datetime]:
    """The moments of clock times without dates. A step back of over 12 hours passes midnight."""
    moments = [as_moment(start.date(), stamp) for stamp in stamps]
    midnights = []
    for sequence in column.sequences():
        last, days, back = start.replace(tzinfo=None), 0, None
        for index in sequence.tolist():
            step = moments[index].replace(tzinfo=None) + days * _DAY - last
            if step < -_DAY / 2:
                days, step = days + 1, step + _DAY
                midnights.append(index)
            elif index == sequence[0] and step > _DAY / 2:
                raise column.error(index, "may be before the start or long after it. Add dates.")
            elif index != sequence[0] and step < timedelta(0):
                back = back or index
            if back and days:
                raise column.error(back, "runs backwards, so its day is not known. Add dates.")
            moments[index] += days * _DAY
            last += step
    if midnights:
        notes.append(column.note(min(midnights), "is taken to be on the next day."))
    return moments


def start_moment(clock: Clock, needs_date: bool) -> datetime | None:
    """The user's start as a moment, on an arbitrary day if it is a time alone."""
    start = clock.start
    if start is None or isinstance(start, datetime):
        return start
    stamp = parse_stamp(str(start))
    is_short = stamp and _SHORT.fullmatch(stamp.date)
    if isinstance(start, str) and (is_short or not stamp) and "%" in (clock.date_format or ""):
        try:
            return datetime.strptime(start, clock.date_format or "")
        except ValueError:
            pass
    if stamp and not (stamp.date or stamp.is_duration or needs_date):
        return as_moment(_ANY_DAY, stamp)
    if stamp and stamp.date and not re.fullmatch(r"\d\d-\d\d-\d\d", stamp.date):
        orders = [order for order in _customary(stamp.date) if order != "ymd"]
        if clock.day_first is not None:
            orders = ["dmy" if clock.day_first else "mdy"]
        days = {day for order in orders if (day := as_date(stamp.date, order))}
        if len(days) == 1:
            return as_moment(days.pop(), stamp)
    raise InputError(
        f"start = {quote(start)} is not one definite moment. Write it like 2024-03-01 08:00."
    )
