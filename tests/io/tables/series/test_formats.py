"""Stated formats and zones, against moments that the tests have written."""

import random
from datetime import UTC, datetime, timedelta, timezone
from itertools import accumulate
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from femsesop.core._errors import InputError
from femsesop.io.tables.series import Clock, read_log

MICROSECOND, SECOND = timedelta(microseconds=1), 10**6
PLACES = ["Europe/Vienna", "CET", "America/St_Johns", "Australia/Lord_Howe", "Asia/Kathmandu"]
ZONES = {name: ZoneInfo(name) for name in [*PLACES, "America/New_York", "UTC"]} | {
    name: timezone(timedelta(hours=hours))
    for name, hours in {
        "+01:00": 1,
        "UTC+5.5": 5.5,
        "GMT-03:30": -3.5,
        "UTC + 12:45": 12.75,
    }.items()
}
# Each with its resolution in microseconds.
RECOGNISED = {
    "%Y-%m-%dT%H:%M:%S.%f": 1,
    "%Y/%m/%d %H:%M:%S": SECOND,
    "%d.%m.%Y %H:%M": 60 * SECOND,
    "%d %b %Y %I:%M:%S %p": SECOND,
    "%Y%m%dT%H%M%S": SECOND,
}
STATED = RECOGNISED | {
    "%y/%m/%d %H:%M:%S": SECOND,
    "%d/%m/%y %H:%M": 60 * SECOND,
    "%m/%d/%Y %H.%M.%S.%f": 1,
    "%Y%j%H%M": 60 * SECOND,
    "%H:%M:%S %d-%m-%Y": SECOND,
}


@pytest.fixture
def read(tmp_path):
    def read(times, heading="time", unit="h", **options):
        path = tmp_path / "log.csv"
        path.write_text(f"{heading};u\n" + "".join(f"{each};1.5\n" for each in times))
        return read_log(path, Clock(unit=unit, **options))

    return read


def draw(rng, zone, resolution):
    """A start, and microseconds after it. They pass the next change of the clocks, if any."""
    day = datetime(rng.randrange(1996, 2036), rng.randrange(1, 13), 1, tzinfo=UTC)
    hours = (day + timedelta(hours=k) for k in range(0, 24 * 250, 6))
    offset = day.astimezone(zone).utcoffset()
    change = next((each for each in hours if each.astimezone(zone).utcoffset() != offset), day)
    most = 25 * 60 * SECOND // resolution  # less than any change, so that each shows
    steps = (resolution * rng.randint(most // 2, most) for _ in range(36))
    return change - timedelta(hours=9), list(accumulate(steps))


def wall(moment, zone):
    return moment.astimezone(zone).replace(tzinfo=None)


@pytest.mark.parametrize("name", ZONES)
def test_random_dates_come_back_exactly(read, name):
    rng, zone = random.Random(name), ZONES[name]
    cases = [(form, None) for form in RECOGNISED] + [(form, form) for form in STATED]
    for form, stated in cases:
        start, counts = draw(rng, zone, STATED[form])
        moments = [(start + count * MICROSECOND).astimezone(zone) for count in counts]
        texts, seconds = [f"{each:{form}}" for each in moments], [each / SECOND for each in counts]
        local, options = wall(start, zone), {"unit": "s", "date_format": stated}
        logs = [
            read(texts, start=local, zone=name, **options),
            read(texts, start=local, site_zone=name, **options),
            read(
                texts,
                "time" if name == "CET" else f"time ({name})",
                start=start,
                zone=name,
                **options,
            ),
        ]
        if name != "CET":  # which in a heading is standard time
            logs.append(read(texts, f"time ({name})", start=start, **options))
        if stated:
            offsets = [f"{each:{form} %z}" for each in moments]
            logs.append(read(offsets, unit="s", start=start, date_format=f"{form} %z"))
        else:
            logs.append(read([each.isoformat() for each in moments], unit="s", start=start))
        for log in logs:
            assert (log.times.tolist(), log.notes) == (seconds, []), form


@pytest.mark.parametrize("name", ["Europe/London", "America/Chicago", "Europe/Vienna"])
def test_random_dates_with_the_zones_abbreviations(read, name):
    zone, form = ZoneInfo(name), "%a %b %d %H:%M:%S %Z %Y"
    start, counts = draw(random.Random(name), zone, SECOND)
    texts = [f"{(start + count * MICROSECOND).astimezone(zone):{form}}" for count in counts]
    log = read(texts, unit="s", start=start, zone=name, date_format=form)
    assert (log.times.tolist(), log.notes) == ([count / SECOND for count in counts], [])


@pytest.mark.parametrize(("unit", "digits"), [(None, 9), ("ms", 6), ("us", 3), ("ns", 0)])
def test_random_unix_times_come_back_to_the_nanosecond(read, unit, digits):
    rng = random.Random(digits)
    origin, counts = rng.randrange(10**9, 2 * 10**9), sorted(rng.sample(range(10**13), 40))
    parts = (divmod(origin * 10**9 + count, 10**digits) for count in counts)
    texts = [f"{whole}.{rest:0{digits}}" for whole, rest in parts]
    start = datetime.fromtimestamp(origin, UTC)
    log = read(texts, unit="ms", start=start, date_format="unix", file_unit=unit)
    assert (log.times.tolist(), log.notes) == ([count / 10**6 for count in counts], [])


def test_random_durations_and_times_of_day_come_back_exactly(read):
    counts = sorted(random.Random(0).sample(range(3600 * SECOND, 86400 * SECOND), 40))
    clocks = [datetime(2024, 1, 1) + count * MICROSECOND for count in counts]
    minutes = [
        f"{count // (60 * SECOND)}:{each:%S.%f}" for count, each in zip(counts, clocks, strict=True)
    ]
    cases = [(minutes, form) for form in (None, "mm:ss", "%M:%S.%f")]
    cases += [([f"{each:%H:%M:%S.%f}" for each in clocks], form) for form in (None, "h:mm:ss")]
    for form in ("%H.%M.%S.%f", "%H%M%S%f", "%I:%M:%S.%f %p", "%H:%M:%S.%f"):
        cases.append(([f"{each:{form}}" for each in clocks], form))
    for texts, form in cases:
        log = read(texts, unit="s", start="00:00", date_format=form)
        assert (log.times.tolist(), log.notes) == ([count / SECOND for count in counts], []), form


def workbook(path, values, style, epoch):
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["time", "u"])
    for row, value in enumerate(values, 2):
        book.active.append([value, 1.5])
        book.active.cell(row, 1).number_format = style
    book.save(path)
    return path


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_random_times_of_a_workbook_come_back_exactly(tmp_path, read, epoch):
    name, path = "Europe/Vienna", tmp_path / "log.xlsx"
    start, counts = draw(random.Random(epoch.year), ZONES[name], 1000)
    walls = [wall(start + count * MICROSECOND, ZONES[name]) for count in counts]
    serials = [(each - epoch) / timedelta(days=1) for each in walls]
    seconds, options = [count / SECOND for count in counts], {"start": start, "zone": name}
    cases = [("General", "excel"), ("dd/mm/yyyy", None), ("h:mm", "excel"), ("d-mmm", "%m/%d/%y")]
    for style, form in cases:
        log = read_log(
            workbook(path, serials, style, epoch), Clock("s", date_format=form, **options)
        )
        assert (log.times.tolist(), log.notes) == (seconds, []), style
    form = "excel1904" if epoch == CALENDAR_MAC_1904 else "excel"
    assert read(serials, unit="s", date_format=form, **options).times.tolist() == seconds
    for style in ("h:mm:ss", "[h]:mm", "mm:ss.0"):
        log = read_log(
            workbook(path, [0.25, 1.5, 75], style, epoch), Clock("h", date_format="h:mm")
        )
        assert log.times.tolist() == [6, 36, 1800], style


JULY, VIENNA = "2024-07-01 08:00", "Europe/Vienna"
SPRING = [f"2024-03-31 0{hour}:00" for hour in (1, 3, 4)]


@pytest.mark.parametrize(
    ("heading", "times", "options", "hours"),
    [
        ("time (CET/CEST)", SPRING, {"start": SPRING[0], "zone": VIENNA}, [0, 1, 2]),
        ("Zeit (MEZ/MESZ)", SPRING, {"start": "2024-03-31T00:00Z"}, [0, 1, 2]),
        ("time (EST/EDT)", [JULY], {"start": JULY, "site_zone": "America/New_York"}, [0]),
        ("time (CEST)", [JULY], {"start": JULY, "zone": VIENNA}, [0]),
        ("timestamp_utc", [JULY], {"start": f"{JULY}+02:00"}, [2]),
        ("UTCTime", [JULY], {"start": f"{JULY}+02:00"}, [2]),
        ("time (UTC+5.30)", [JULY], {"start": f"{JULY}Z"}, [-5.5]),
        (
            "time",
            [f"{JULY} UTC"],
            {"start": JULY, "zone": VIENNA, "date_format": "%Y-%m-%d %H:%M %Z"},
            [2],
        ),
        (
            "time",
            [f"{JULY}Z"],
            {"start": JULY, "zone": VIENNA, "date_format": "%Y-%m-%d %H:%MZ"},
            [2],
        ),
        ("time", [JULY], {"start": JULY, "zone": "UTC", "site_zone": VIENNA}, [2]),
        ("time", ["15:00", "30:00"], {"start": "08:00", "date_format": "%M:%S"}, [0.25, 0.5]),
        ("time", ["23:00:00", "25:30:00"], {"date_format": "%H:%M:%S"}, [23, 25.5]),
        ("date", ["2024-02", "2024-03"], {"start": "2024-02-01", "date_format": "%Y-%m"}, [0, 696]),
        ("date", ["29.02. 06h"], {"start": "2024-02-28", "date_format": "%d.%m. %Hh"}, [30]),
        ("date;time", ["2024-07-01;0930"], {"start": JULY, "date_format": "%Y-%m-%d %H%M"}, [1.5]),
        ("date", ["24/07/01", "24/07/02"], {"start": "2024-07-01"}, [0, 24]),
        ("date", ["13.07.24", "14.07.24"], {"start": "2024-07-13"}, [0, 24]),
        ("date (yy/mm/dd)", ["01/02/03"], {"start": "2001-02-02"}, [24]),
        ("Date;Time;ms", ["2024/07/01;08:00:04;500"], {"start": JULY}, [0.00125]),
    ],
)
def test_what_is_stated_holds(read, heading, times, options, hours):
    log = read(times, heading, **options)
    assert (log.times.tolist(), log.notes) == (hours, [])


@pytest.mark.parametrize(
    ("heading", "times", "options", "hours", "note"),
    [
        ("time (UTC)", [JULY], {"zone": VIENNA}, [0], "'time (UTC)' says UTC, but zone = 'Eu"),
        ("time (CET)", [JULY], {"site_zone": VIENNA}, [0], "are read in Europe/Vienna"),
        ("DateTimeUTC", [JULY], {"site_zone": "-08:00"}, [-8], "read in UTC, and start in -08:00"),
        ("time", [JULY], {"zone": "PST"}, [0], "PST is read as standard time"),
        ("time (CET)", [JULY], {"start": f"{JULY}Z"}, [-1], "CET is read as standard time"),
        (
            "time",
            ["2024-10-27 02:30"],
            {"start": "2024-10-27", "zone": "CET"},
            [2.5],
            "comes twice",
        ),
        ("date (dd/mm/yy)", ["07/02/24"], {"date_format": "%m/%d/%y"}, [16], "contradicts date_f"),
        ("time (h:mm)", ["30:00"], {"date_format": "%M:%S"}, [0.5], "contradicts date_format"),
        ("date", ["13/03/24", "14/03/24"], {"start": None}, [0, 24], "read with the year last"),
    ],
)
def test_conflicts_and_guesses_are_named(read, heading, times, options, hours, note):
    log = read(times, heading, **{"start": JULY} | options)
    assert log.times.tolist() == hours and note in log.notes[0]


@pytest.mark.parametrize(
    ("heading", "times", "options", "message"),
    [
        ("date", ["24/03/01", "24/03/02"], {}, "year first or last"),
        ("date", ["24.03.24", "24.03.25"], {"start": "2024-03-24"}, "year first or last"),
        ("time (UTC+5.7)", [JULY], {}, r"'UTC\+5.7' in the heading .* is no time zone"),
        ("time", [f"{JULY} IST"], {"date_format": "%Y-%m-%d %H:%M %Z"}, "'IST' is no definite"),
        ("time", ["08:00:00"], {"date_format": "%M:%S"}, "does not fit date_format"),
        ("time", [1719820800000], {"date_format": "unix"}, 'file_unit = "ms"'),
        ("time", ["1", "1e999999999"], {"date_format": "unix"}, "line 3: .* does not fit"),
        ("date", ["31.12.", "01.01."], {"date_format": "%d.%m."}, "runs backwards"),
        ("date", ["28.02.", "01.03."], {"date_format": "%d.%m."}, "leap year"),
        ("time", [1], {"date_format": "dd/mm/yyyy"}, "is not understood"),
    ],
)
def test_what_cannot_be_told_is_refused(read, heading, times, options, message):
    with pytest.raises(InputError, match=message):
        read(times, heading, **options)
