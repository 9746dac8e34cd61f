"""The spellings of one date or time.

General date parsers guess the order of day and month anew for each value, and fill in what is
missing. Here a value is only taken apart, and the order is settled once for its whole column.
"""

import re
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from femsesop.io.tables.series._zones import ZONES, fixed_zone

NANOSECONDS = 10**9

_MONTHS = (
    *("jan(?:uary?|v|vier)?|jän(?:ner)?|ene(?:ro)?", "feb(?:ruary?|rero)?|févr?(?:ier)?"),
    *("mar(?:ch|s|zo)?|märz?|mrz", "apr(?:il)?|avr(?:il)?|abr(?:il)?", "mayo?|mai"),
    *("jun(?:e|io?)?|juin", "jul(?:y|io?)?|juil(?:let)?", "aug(?:ust)?|août|ago(?:sto)?"),
    *("sep(?:t|tember|tembre|tiembre)?", "o[ck]t(?:ober|obre|ubre)?"),
    *("nov(?:ember|i?embre)?", "d[eé][cz](?:ember|embre)?|dic(?:iembre)?"),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})\.?"
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:\d{4}|\d\d)(?![\d:])"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
    rf"(?P<date>\d{{4}}[-/.](?:\d\d?|{_MONTH})[-/.]\d\d?(?!\d)|\d\d?[-/.]\d\d?[-/.]{_YEAR}"
    rf"|{_DAY}[-/ ]?{_MONTH}[-/ ]?{_YEAR}|{_MONTH}[- ]{_DAY}(?:, ?|[- ]){_YEAR})"
)
_CLOCK = (
    r"(?:(?P<days>\d+) ?d(?:ays?)?,? +)?"
    r"(?P<clock>-?\d+:\d\d(?::\d\d)?(?:\.\d+)?|\d\d?(?= ?[ap]\.?m\b))"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    rf"(?P<zone> ?(?:UTC|GMT)[-+]\d\d?(?::?\d\d|\.\d\d?)?| ?(?:{'|'.join(ZONES)})\b"
    r"| ?[-+]\d\d:\d\d|[-+]\d\d(?:\d\d)?| [-+]0\d[03]0)?"
)
_PARTS = re.compile(rf"(?:{_DATE})?(?:(?:^|T|_|,? +(?:at )?){_CLOCK})?", re.I)
STAMP = re.compile(
    re.sub(r"\?P<\w+>", "?:", rf"(?<![\w.:/-])(?:{_DATE}(?:(?:T|_|,? +){_CLOCK})?|{_CLOCK})"), re.I
)
"""Finds dates and times in a line."""


class Stamp(NamedTuple):
    """The parts of a date, a clock time or a duration.

    Attributes:
        date: As written, or empty.
        clock: The numbers between the colons, or nothing. Hours run to 24, and days are added.
        zone: The zone, if one is written.
        is_duration: Whether it has a sign or a number of days.
        is_clock: Whether it has AM, PM or a zone.
    """

    date: str
    clock: tuple[float, ...]
    zone: tzinfo | None
    is_duration: bool
    is_clock: bool

    @classmethod
    def of(cls, moment: datetime, nanoseconds: int = 0) -> "Stamp":
        """The parts of a moment, and of the nanoseconds that it is too coarse to hold."""
        seconds = moment.second + (1000 * moment.microsecond + nanoseconds) / NANOSECONDS
        clock = (moment.hour, moment.minute, seconds)
        return cls(moment.date().isoformat(), clock, moment.tzinfo, False, True)

    def nanoseconds(self, first: float = 3600) -> int:
        """`seconds` as a whole number, with which sums are exact."""
        return round(self.seconds(first) * NANOSECONDS)

    def seconds(self, first: float = 3600) -> float:
        """The length of ``clock``, given that of its first field."""
        return sum(number * first / 60**k for k, number in enumerate(self.clock))


def parse_stamp(text: str) -> Stamp | None:
    """Take a cell apart, or return None if it is no date or time."""
    text = re.sub(r"(:\d\d),(?=\d)", r"\1.", " ".join(text.split()).strip("'"))
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d.*)", text):
        text = "{}-{}-{}T{}:{}:{}".format(*compact.groups())
    if not text or not (match := _PARTS.fullmatch(text)):
        return None
    written, half = match["clock"] or "", (match["half"] or "").lower()
    clock = [float(part) for part in written.lstrip("-").split(":") if part]
    if any(part >= 60 for part in clock[1:]) or (half and clock[0] > 12):
        return None
    if half:
        clock[0] = clock[0] % 12 + (12 if half == "p" else 0)
    if written.startswith("-"):
        clock = [-part for part in clock]
    if match["days"]:
        clock[0] += 24 * int(match["days"])
    zone = fixed_zone(match["zone"]) if match["zone"] else None
    is_duration = bool(match["days"]) or written.startswith("-")
    stamp = Stamp(match["date"] or "", tuple(clock), zone, is_duration, bool(half or zone))
    is_impossible = stamp.date and (is_duration or stamp.seconds() > 86400)
    return None if is_impossible or (match["zone"] and not zone) else stamp


def as_date(written: str, order: str) -> date | None:
    """The date of a `Stamp`, or None if there is no such day.

    The order, ``dmy``, ``mdy`` or ``ymd``, matters only where the date itself leaves it open.
    """
    words = re.findall(r"\d+|[^\W\d]{3,}", written.lower())
    name = next((word for word in words if not word.isdigit()), None)
    if words[0].isdigit() and (len(words[0]) == 4 or order == "ymd"):
        year, month, day = words
    elif words[0] == name or (not name and order == "mdy"):
        month, day, year = words
    else:
        day, month, year = words
    if name:
        month = str(next(k for k, names in enumerate(_MONTHS, 1) if re.fullmatch(names, name)))
    full_year = datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
    try:
        return date(full_year, int(month), int(day))
    except ValueError:
        return None


def as_moment(day: date, stamp: Stamp) -> datetime:
    """The stamp's clock time on this day, to the microsecond. 24:00 is the next midnight."""
    midnight = datetime(day.year, day.month, day.day, tzinfo=stamp.zone)
    return midnight + timedelta(microseconds=stamp.nanoseconds() // 1000)
