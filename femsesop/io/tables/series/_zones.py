"""Time zones, as users state them and as headings and cells name them."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

# Hours east of Greenwich. Names with several meanings, such as CST, BST and IST, are left out.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
ZONES |= {"EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

# Standard and summer time, and a place whose clocks change between them.
_SEASONS = {
    ("WET", "WEST"): "Europe/Lisbon",
    ("CET", "CEST"): "Europe/Vienna",
    ("MEZ", "MESZ"): "Europe/Vienna",
    ("EET", "EEST"): "Europe/Athens",
    ("EST", "EDT"): "America/New_York",
    ("CST", "CDT"): "America/Chicago",
    ("MST", "MDT"): "America/Denver",
    ("PST", "PDT"): "America/Los_Angeles",
    ("GMT", "BST"): "Europe/London",
    ("AEST", "AEDT"): "Australia/Sydney",
    ("NZST", "NZDT"): "Pacific/Auckland",
}
_PAIRS = {pair[::step]: place for pair, place in _SEASONS.items() for step in (1, -1)}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+]) ?([01]?\d)(?::?([0-5]\d)|[.,](\d\d?))?")
# 5.5 and 5.30 both mean five and a half hours.
_MINUTES = {"0": 0, "00": 0, "5": 30, "50": 30, "30": 30, "75": 45, "45": 45}
_NAMED = re.compile(
    rf"(?:(?<![A-Z])(?:{'|'.join(' ?/ ?'.join(pair) for pair in _PAIRS)})(?![A-Z])"
    r"|(?:(?<![A-Z])(?:UTC|GMT)(?![A-Z][A-Z])|(?<![A-Za-z])(?i:utc|gmt)(?![a-z])|(?<=[a-z])Utc)"
    r"(?: ?[-+] ?\d+(?:[:.,]\d+)?)?"
    rf"|(?<![A-Z])(?:{'|'.join(name for name in ZONES if name != 'Z')})(?![A-Za-z])|\bZ\b"
    r"|(?<![\w:])[-+]\d\d:\d\d\b"
    r"|(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[\w/-]+)"
)


def fixed_zone(text: str) -> timezone | None:
    """The offset that is written like ``Z``, ``CET``, ``+01:00``, ``GMT-5`` or ``UTC+5.5``."""
    text = text.strip().upper()
    if text in ZONES:
        return timezone(timedelta(hours=ZONES[text]))
    if not (match := _OFFSET.fullmatch(text)):
        return None
    sign, hours, minutes, fraction = match.groups()
    if fraction and fraction not in _MINUTES:
        return None
    offset = timedelta(hours=int(hours), minutes=_MINUTES.get(fraction) or int(minutes or 0))
    return timezone(offset if sign == "+" else -offset)


def stated_zone(text: str) -> tzinfo | None:
    """The zone that a user means. In the IANA database, which comes first, CET has summer time."""
    for key in (text.strip(), text.strip().upper()):
        with suppress(ZoneInfoNotFoundError, ValueError, OSError):
            return ZoneInfo(key)
    place = _PAIRS.get(tuple(re.split(" ?/ ?", text.strip().upper())))
    return ZoneInfo(place) if place else fixed_zone(text)


def written_zone(text: str) -> tzinfo | None:
    """The zone that a file means. There, CET is an offset, and only CET/CEST has summer time."""
    return fixed_zone(text) or stated_zone(text)


def zone_name_in(text: str) -> str:
    """The part of a heading such as ``DateTimeUTC`` or ``Time (CET/CEST)`` that names a zone."""
    match = _NAMED.search(text)
    return match[0] if match else ""


def is_offset(name: str) -> bool:
    """Whether a zone's name is UTC or an offset from it, which nobody writes for local time."""
    return name.upper() in ("UTC", "GMT", "Z") or bool(_OFFSET.fullmatch(name.upper()))


def place_with_summer_time(name: str) -> ZoneInfo | None:
    """A place that has this standard time, such as EST, in winter alone."""
    places = (place for (winter, _), place in _SEASONS.items() if winter == name.upper())
    return None if is_offset(name) else next(map(ZoneInfo, places), None)


def with_fixed_offset(moment: datetime) -> datetime:
    """The same moment. Python subtracts the times of one zone by the wall clock."""
    offset = moment.utcoffset()
    return moment if offset is None else moment.replace(tzinfo=timezone(offset))
