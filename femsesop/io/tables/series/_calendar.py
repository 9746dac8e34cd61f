"""From a column of dates and clock times to moments, through zones and daylight saving."""

import re
from datetime import date, datetime, time, timedelta, timezone, tzinfo

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables.series._clock import ZONES, Clock, fixed_zone
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._stamps import Stamp, as_date, as_moment, parse_stamp

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_ANY_DAY = date(2001, 1, 1)  # for clock times without one; no clock was changed near it
_ZONE_IN_HEADING = re.compile(rf"\b(?:UTC|GMT) ?[-+][\d:]+|\b(?:{'|'.join(ZONES)})\b")
_GIVE_ZONE = 'Give the zone, such as zone = "Europe/Vienna", or "UTC" if the clock never changes.'


def dated_moments(column: TimeColumn, stamps: list[Stamp], clock: Clock) -> list[datetime]:
    """The moments of stamps that have dates, all read in one order of day and month."""
    written = [stamp.date for stamp in stamps]
    days = {
        order: {text: as_date(text, order) for text in set(written)}
        for order in _orders(column, written, clock)
    }
    faults = {
        order: next((i for i, text in enumerate(written) if not found[text]), None)
        for order, found in days.items()
    }
    possible = [days[order] for order, fault in faults.items() if fault is None]
    if not possible:
        order = max(faults, key=lambda order: faults[order] or 0)
        has_order = as_date(written[faults[order] or 0], not order)
        as_others = f" with the {'day' if order else 'month'} first" if has_order else ""
        fix = "Correct it, or set day_first" if has_order else "Correct it"
        raise column.error(faults[order] or 0, f"is no date{as_others}. {fix}.")
    for index, text in enumerate(written):
        one, other = possible[0][text], possible[-1][text]
        if one != other:
            raise column.error(
                index,
                f"may be {one:%d %B %Y} or {other:%d %B %Y}. Set day_first to true or false, or "
                "write dates as year-month-day.",
            )
    return [as_moment(possible[0][stamp.date] or _ANY_DAY, stamp) for stamp in stamps]


def _orders(column: TimeColumn, written: list[str], clock: Clock) -> list[bool]:
    """The values of ``day_first`` that the user, the heading and custom leave open."""
    hint = re.search(r"(?i)\b(dd?[-/.]mm?|mm?[-/.]dd?)[-/.]y", column.heading)
    stated = hint[1][0] in "dD" if hint else None
    if None not in (stated, clock.day_first) and stated != clock.day_first:
        raise InputError(
            f"{column.table.source}: the heading {quote(column.heading)} contradicts day_first."
        )
    if (given := stated if clock.day_first is None else clock.day_first) is not None:
        return [given]
    is_short = re.fullmatch(r"\d\d([-/.])\d\d\1\d\d", written[0])
    if is_short and (is_short[1] == "-" or re.search(r"(?i)\byy[-/.]m", column.heading)):
        fix = 'Give date_format, such as "%y-%m-%d %H:%M", or day_first if the year is last.'
        raise column.error(0, f"may have the year first or last. {fix}")
    return [True] if "." in written[0] else [True, False]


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
    if isinstance(start, str) and not stamp and "%" in (clock.date_format or ""):
        try:
            return datetime.strptime(start, clock.date_format or "")
        except ValueError:
            pass
    if stamp and not (stamp.date or stamp.is_duration or needs_date):
        return as_moment(_ANY_DAY, stamp)
    if stamp and stamp.date and not re.fullmatch(r"\d\d-\d\d-\d\d", stamp.date):
        custom = [True] if "." in stamp.date else [True, False]
        orders = custom if clock.day_first is None else [clock.day_first]
        days = {day for order in orders if (day := as_date(stamp.date, order))}
        if len(days) == 1:
            return as_moment(days.pop(), stamp)
    raise InputError(
        f"start = {quote(start)} is not one definite moment. Write it like 2024-03-01 08:00."
    )


def on_one_axis(
    column: TimeColumn,
    moments: list[datetime],
    start: datetime | None,
    clock: Clock,
    notes: list[str],
) -> tuple[list[datetime], datetime]:
    """The moments and the start, or else the first of them, such that differences are durations."""
    heading = _ZONE_IN_HEADING.search(column.heading)
    stated = fixed_zone(heading[0]) if heading else None
    zone = stated or clock.timezone
    if zone:
        moments = _localised(column, moments, zone)
    zoned = [moment.tzinfo is not None for moment in moments]
    if any(zoned) and not all(zoned):
        raise column.error(zoned.index(False), f"has no zone, unlike other times. {_GIVE_ZONE}")
    if not any(zoned):
        _check_daylight_saving(column, moments, notes)
    if start is None:
        start = min(moments)
    elif start.tzinfo is None and clock.timezone:
        start = start.replace(tzinfo=clock.timezone)
    elif start.tzinfo is None and all(zoned):
        start = start.replace(tzinfo=min(moments).tzinfo)
        notes.append(column.note(0, f"has a zone and start has none, so start is {start}."))
    elif start.tzinfo and not any(zoned):
        moments = _localised(column, moments, start.tzinfo)
        notes.append(column.note(0, f"has no zone, so it gets that of start, {start.tzinfo}."))
    return moments, _fixed(start)


def _fixed(moment: datetime) -> datetime:
    """With a fixed offset, since Python subtracts the times of one zone by the wall clock."""
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=timezone(offset))


def _localised(column: TimeColumn, moments: list[datetime], zone: tzinfo) -> list[datetime]:
    """Give a zone to those without. An hour that comes twice is told by the order of the rows."""
    result = list(moments)
    for sequence in column.sequences():
        walls = [moments[index].replace(tzinfo=None) for index in sequence]
        for position, index in enumerate(sequence.tolist()):
            if moments[index].tzinfo:
                continue
            early, late = (_fixed(walls[position].replace(tzinfo=zone, fold=k)) for k in (0, 1))
            if early > late:
                raise column.error(
                    index,
                    f"does not exist in {zone}, where clocks skip that hour. If the logger's "
                    'clock never changes, give its offset, such as zone = "+01:00".',
                )
            before = result[sequence[position - 1]] if position else None
            if early < late and before and before >= late:
                fix = "Sort the rows by time, or write the offsets, such as +02:00."
                raise column.error(index, f"comes twice in {zone}, and is out of order. {fix}")
            result[index] = late if before and before >= early else early
    return result


def _check_daylight_saving(column: TimeColumn, moments: list[datetime], notes: list[str]) -> None:
    """Look, in each sensor's sorted record, for an hour that is repeated or skipped on a Sunday."""
    found = []
    for sequence in column.sequences():
        steps = np.diff([(moments[i] - moments[0]) / _HOUR for i in sequence])
        if len(steps) < 2:
            continue
        suspect = np.array([_is_changing_time(moments[index]) for index in sequence[1:]])
        if np.any((steps <= 0) & ~suspect):
            continue
        for position in np.flatnonzero(suspect):
            index = sequence[position + 1]
            if -1 <= steps[position] <= 0:
                cause = "repeats an hour, as when daylight saving ends."
                raise column.error(index, f"{cause} {_GIVE_ZONE}")
            if np.isclose(steps[position] - 1, np.median(steps)):
                found.append(index)
    if found:
        notes.append(
            column.note(min(found), f"skips an hour, as daylight saving does. {_GIVE_ZONE}")
        )


def _is_changing_time(moment: datetime) -> bool:
    """Whether Europe, North America, Australia or New Zealand may have just changed its clocks."""
    is_sunday = moment.weekday() == 6 and moment.month in (3, 4, 9, 10, 11)
    return is_sunday and time(1) <= moment.time() < time(5)
