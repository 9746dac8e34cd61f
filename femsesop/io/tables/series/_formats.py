"""Times in the format that the user states: ``strptime``'s, or numbers that count from an epoch."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal, InvalidOperation
from functools import partial

from femsesop.io._text import quote
from femsesop.io.tables.series._clock import Clock, seconds_in
from femsesop.io.tables.series._column import TimeColumn
from femsesop.io.tables.series._stamps import NANOSECONDS, Stamp
from femsesop.io.tables.series._zones import with_fixed_offset, written_zone, zone_name_in

_YEAR, _MONTH, _DAY, _HOUR = "YyGcx", "mbBjUWVcx", "d", "HIXc"
_WORD = re.compile(r"[A-Z]{3,5}|[-+]\d\d(?::?\d\d)?")
_COUNTER = re.compile(r"%([HM]):%[MS]")
_LONGEST = 10**12  # seconds from any epoch to beyond the year 9999


def has_field(form: str, letters: str) -> bool:
    """Whether a format has one of these directives."""
    return any(letter in letters for letter in re.findall("%(.)", form))


def has_dates(form: str) -> bool:
    """Whether a format of ``strptime`` has any part of a date."""
    return has_field(form, _YEAR + _MONTH + _DAY)


def has_year(form: str) -> bool:
    """Whether it has the year."""
    return has_field(form, _YEAR)


def stamp_reader(
    column: TimeColumn, clock: Clock, start: datetime | None
) -> Callable[[str], Stamp]:
    """What reads one cell in the clock's format, or raises ``ValueError`` with the cause."""
    form = clock.date_format or ""
    if "%" not in form:
        return _serial_reader(column, clock)
    if not has_dates(form):
        return partial(_time_of_day, form=form, zone=clock.timezone)
    missing = ""
    if not has_year(form):  # then the start's year holds, and if need be its month
        missing = "%Y " if has_field(form, _MONTH) else "%Y %m "
    prefix = (start or datetime(1900, 1, 1)).strftime(missing)
    return lambda text: Stamp.of(_parsed(prefix + text, missing + form, clock.timezone))


def _parsed(text: str, form: str, zone: tzinfo | None) -> datetime:
    """``strptime``, which by itself would drop a zone that is given by its name."""
    name = zone_name_in(re.sub("%.", " ", form))
    if has_field(form, "Z"):
        name = zone_name_in(text) or next(reversed(_WORD.findall(text)), "")
        form = form.replace("%Z", name)
    try:
        moment = datetime.strptime(text, form)
    except (ValueError, re.error):
        raise ValueError from None
    if moment.tzinfo or not name:
        return moment
    for local in (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1)):
        if local.tzname() == name:
            return with_fixed_offset(local)
    if not (own := written_zone(name)):
        raise ValueError(f"{quote(name)} is no definite zone. Give the zone that uses this name.")
    return with_fixed_offset(moment.replace(tzinfo=own))


def _time_of_day(text: str, form: str, zone: tzinfo | None) -> Stamp:
    """A time without a date. Like a stopwatch's, its first field may pass 24 h or 60 min."""
    seconds = 0
    if (counter := _COUNTER.match(form)) and (first := re.match(r"\d+(?=:)", text)):
        seconds, text = int(first[0]) * (3600 if counter[1] == "H" else 60), text[first.end() :]
        form = form[2:]
        is_duration = counter[1] == "M"
    else:
        is_duration = not has_field(form, _HOUR)
    stamp = Stamp.of(_parsed(text, form, zone))
    hours, minutes, rest = stamp.clock
    clock = (hours + seconds // 3600, minutes + seconds % 3600 // 60, rest)
    return Stamp("", clock, stamp.zone, is_duration, has_field(form, "p") or bool(stamp.zone))


def _serial_reader(column: TimeColumn, clock: Clock) -> Callable[[str], Stamp]:
    """Decimal arithmetic keeps the digits of a Unix time that a float would lose."""
    if clock.date_format == "unix":
        epoch, resolution = datetime(1970, 1, 1, tzinfo=UTC), 1
        size = min(seconds_in(clock.file_unit or "") or 1, 1)
    else:  # a millisecond is all that a spreadsheet keeps
        epoch = datetime(1904, 1, 1) if clock.date_format == "excel1904" else column.table.epoch
        size, resolution = 86400, NANOSECONDS // 1000
    unit = Decimal(str(seconds_in(column.unit) or size))

    def read(text: str) -> Stamp:
        try:
            seconds = Decimal(text.replace(",", ".")) * unit
            if abs(seconds) > _LONGEST:
                raise OverflowError
            count = round(seconds * NANOSECONDS / resolution) * resolution
            microseconds, rest = divmod(count, 1000)
            return Stamp.of(epoch + timedelta(microseconds=microseconds), rest)
        except InvalidOperation:
            raise ValueError from None
        except ArithmeticError:
            raise ValueError('If it counts milliseconds, give file_unit = "ms".') from None

    return read
