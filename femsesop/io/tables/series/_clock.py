"""How the times in a file relate to the model's, and the units of both."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, tzinfo

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote
from femsesop.io.tables.series._zones import stated_zone

_SECONDS = {
    "ns|nanoseconds?": 1e-9,
    "[uµμ]s|microseconds?": 1e-6,
    "ms|msec|milliseconds?": 1e-3,
    "s|secs?|seconds?|sek|sekunden": 1.0,
    "mins?|minutes?|minuten": 60.0,
    "h|hrs?|hours?|stunden": 3600.0,
    "d|days?|tage": 86400.0,
    "wk|weeks?": 7 * 86400.0,
    "a|y|yrs?|years?": 365.25 * 86400.0,
}
SERIALS = ("excel", "excel1904", "unix")
DURATIONS = ("h:mm:ss", "h:mm", "mm:ss")


@dataclass(frozen=True)
class Clock:
    """What the user has said about the times. Messages call the options by these names.

    Attributes:
        unit: The model's unit of time, such as ``s``, ``min``, ``h``, ``d`` or ``year``.
        file_unit: The unit of elapsed times in the file. A header that gives one must agree.
        start: The moment at which the model's time is 0. Clock times need no more than a time.
        date_format: A format for `datetime.strptime`, one of `SERIALS` for dates as numbers, or
            one of `DURATIONS` for elapsed time.
        day_first: Whether 01/02/2024 is in February.
        zone: The zone of this file's times, such as ``Europe/Vienna`` or ``+01:00``, whatever its
            heading says. Only a zone in the cell itself comes first.
        time_column: The name of the column of times, where that is not plain.
        site_zone: The zone of ``start``, and of a file that has neither a ``zone`` nor a heading
            with UTC or an offset. Case files call it ``zone`` too.
    """

    unit: str | None = None
    file_unit: str | None = None
    start: datetime | date | time | str | None = None
    date_format: str | None = None
    day_first: bool | None = None
    zone: str | None = None
    time_column: str | None = None
    site_zone: str | None = None

    def __post_init__(self) -> None:
        for name, unit in {"unit": self.unit, "file_unit": self.file_unit}.items():
            if unit is not None and seconds_in(unit) is None:
                raise InputError(
                    f"{name} = {quote(unit)} is no unit of time, such as s, min, h, d or year."
                )
        for zone in (self.zone, self.site_zone):
            if zone is not None and stated_zone(zone) is None:
                raise InputError(
                    f"zone = {quote(zone)} is no time zone. Write it like Europe/Vienna or +01:00."
                )
        form = self.date_format
        if form and "%" not in form and form not in (*SERIALS, *DURATIONS):
            raise InputError(
                f"date_format = {quote(form)} is not understood. Write it like %d/%m/%Y %H:%M, or "
                f"as {listing([*SERIALS, *DURATIONS], 'or')}."
            )

    @property
    def timezone(self) -> tzinfo | None:
        """The file's zone, or else the site's, if one is given."""
        name = self.zone or self.site_zone
        return stated_zone(name) if name else None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None for any other word."""
    word = unit.strip(" .").lower()
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, word)), None)
