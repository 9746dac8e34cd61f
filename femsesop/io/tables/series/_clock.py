"""How the times in a file relate to the model's, and the units of both."""

import re
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from femsesop.core._errors import InputError
from femsesop.io._text import quote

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
# Hours east of Greenwich. Names with several meanings, such as CST, BST and IST, are left out.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
ZONES |= {"EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


@dataclass(frozen=True)
class Clock:
    """What the user has said about the times. Messages call the options by these names.

    Attributes:
        unit: The model's unit of time, such as ``s``, ``min``, ``h``, ``d`` or ``year``.
        file_unit: The unit of elapsed times in the file. A header that gives one must agree.
        start: The moment at which the model's time is 0. Clock times need no more than a time.
        date_format: A format for `datetime.strptime`; ``excel`` or ``unix`` for dates as numbers;
            or ``h:mm:ss``, ``h:mm`` or ``mm:ss`` for elapsed time.
        day_first: Whether 01/02/2024 is in February.
        zone: The zone of clock times that give none, such as ``Europe/Vienna`` or ``+01:00``.
        time_column: The name of the column of times, where that is not plain.
    """

    unit: str | None = None
    file_unit: str | None = None
    start: datetime | date | time | str | None = None
    date_format: str | None = None
    day_first: bool | None = None
    zone: str | None = None
    time_column: str | None = None

    def __post_init__(self) -> None:
        for name, unit in {"unit": self.unit, "file_unit": self.file_unit}.items():
            if unit is not None and seconds_in(unit) is None:
                raise InputError(
                    f"{name} = {quote(unit)} is no unit of time, such as s, min, h, d or year."
                )
        if self.zone is not None and self.timezone is None:
            raise InputError(
                f"zone = {quote(self.zone)} is no time zone. Write it like Europe/Vienna or +01:00."
            )

    @property
    def timezone(self) -> tzinfo | None:
        """The zone, if one is given."""
        try:
            return (fixed_zone(self.zone) or ZoneInfo(self.zone)) if self.zone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            return None


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None for any other word."""
    word = unit.strip(" .").lower()
    return next((size for names, size in _SECONDS.items() if re.fullmatch(names, word)), None)


def fixed_zone(text: str) -> timezone | None:
    """The zone that is written like ``Z``, ``CET``, ``+01:00`` or ``GMT-5``."""
    text = text.strip().upper()
    if text in ZONES:
        return timezone(timedelta(hours=ZONES[text]))
    if match := re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?\d):?([0-5]\d)?", text):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(offset if match[1] == "+" else -offset)
    return None
