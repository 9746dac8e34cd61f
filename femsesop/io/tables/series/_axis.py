"""Putting moments on one axis, through zones and daylight saving."""

from datetime import UTC, date, datetime, time, timedelta, tzinfo

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables.series._clock import Clock
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._zones import (
    is_offset,
    place_with_summer_time,
    stated_zone,
    with_fixed_offset,
    written_zone,
    zone_name_in,
)

_HOUR = timedelta(hours=1)
_GIVE_ZONE = 'Give the zone, such as zone = "Europe/Vienna", or "UTC" if the clock never changes.'


def on_one_axis(
    column: TimeColumn,
    moments: list[datetime],
    start: datetime | None,
    clock: Clock,
    notes: list[str],
) -> tuple[list[datetime], datetime]:
    """The moments and the start, or else the first of them, such that differences are durations."""
    walls = [moment for moment in moments if moment.tzinfo is None]
    zone = _zone_of(column, walls, clock, notes) if walls else None
    if zone:
        moments = _localised(column, moments, zone, notes)
    zoned = [moment.tzinfo is not None for moment in moments]
    if any(zoned) and not all(zoned):
        raise column.error(zoned.index(False), f"has no zone, unlike other times. {_GIVE_ZONE}")
    if not any(zoned):
        _check_daylight_saving(column, moments, notes)
    if start is None:
        start = min(moments)
    elif start.tzinfo is None and (name := clock.site_zone or clock.zone):
        start = start.replace(tzinfo=stated_zone(name))
        if start.utcoffset() != start.replace(fold=1).utcoffset():
            notes.append(f"The clocks in {name} change at the start, so it is taken as {start}.")
    elif start.tzinfo is None and all(zoned):
        start = start.replace(tzinfo=zone or min(moments).tzinfo)
        notes.append(column.note(0, f"has a zone and start has none, so start is {start}."))
    elif start.tzinfo and not any(zoned):
        moments = _localised(column, moments, start.tzinfo, notes)
        notes.append(column.note(0, f"has no zone, so it gets that of start, {start.tzinfo}."))
    return moments, with_fixed_offset(start)


def _zone_of(
    column: TimeColumn, walls: list[datetime], clock: Clock, notes: list[str]
) -> tzinfo | None:
    """The zone of the times that give none. A file that says otherwise than the user is named."""
    source, stated = column.table.source, clock.zone or clock.site_zone
    named = zone_name_in(column.heading)
    origin = f"the heading {quote(column.heading)}" if named else "the logger's header"
    named = named or column.table.zone
    own, zone, name = written_zone(named) if named else None, clock.timezone, stated or named

    def differ(one: tzinfo, other: tzinfo) -> bool:
        return any(one.utcoffset(wall) != other.utcoffset(wall) for wall in walls)

    if named and not (own or zone):
        raise InputError(f"{source}: {quote(named)} in {origin} is no time zone. {_GIVE_ZONE}")
    if own and zone and differ(own, zone):
        conflict = f"{source}: {origin} says {named}, but zone = {quote(stated)}."
        if not clock.zone and is_offset(named):
            notes.append(
                f"{conflict} Its times are read in {named}, and start in {stated}. To overrule "
                "the file, give zone beside it."
            )
            return own
        notes.append(f"{conflict} Its times are read in {stated}. Change zone if that is wrong.")
        return zone
    zone, place = zone or own, place_with_summer_time(name)
    if zone and place and differ(zone, place):
        notes.append(
            f"{source}: {name} is read as standard time, also in summer. If the clock had summer "
            f'time, give a zone such as "{place}"; if not, its offset.'
        )
    return zone


def _localised(
    column: TimeColumn, moments: list[datetime], zone: tzinfo, notes: list[str]
) -> list[datetime]:
    """Give a zone to those without. An hour that comes twice is told by the order of the rows."""
    result, unsure = list(moments), list[int]()
    for sequence in column.sequences():
        walls = [moments[index].replace(tzinfo=None) for index in sequence]
        twice: dict[date, int] = {}  # the first row in each such hour, until one steps back
        for position, index in enumerate(sequence.tolist()):
            if moments[index].tzinfo:
                continue
            early, late = (
                with_fixed_offset(walls[position].replace(tzinfo=zone, fold=k)) for k in (0, 1)
            )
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
            if early < late and result[index] is late:
                twice.pop(early.astimezone(UTC).date(), None)
            elif early < late:
                twice.setdefault(early.astimezone(UTC).date(), index)
        unsure += twice.values()
    if unsure:
        remark = f"comes twice in {zone}, and is taken as the first. If not, write its offset."
        notes.append(column.note(min(unsure), remark))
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
