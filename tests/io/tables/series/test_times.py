"""The ways in which times are written."""

from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femsesop.core._errors import InputError
from femsesop.io.tables.series import Clock, read_log

START = datetime(2024, 3, 12, 23)
MOMENTS = [START + timedelta(minutes=minutes) for minutes in (30, 60, 810)]
AUTUMN = [f"2024-10-27 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")]
SPRING = [f"2024-03-31 {clock}" for clock in ("01:00", "01:30", "03:00", "03:30")]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("times") / "log.txt"

    def read(times, heading="time", separator=",", unit="h", **options):
        lines = [f"{heading}{separator}u", *(f"{each}{separator}1.5" for each in times)]
        path.write_text("\n".join(lines))
        return read_log(path, Clock(unit=unit, **options))

    return read


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S.%f",
        "%Y%m%dT%H%M%S",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M",
        "%d-%b-%y %H:%M",
        "%A, %B %d, %Y %I:%M%p",
        "%d. Mär %Y %H:%M",
    ],
)
def test_dates(read, form, separator):
    log = read([moment.strftime(form) for moment in MOMENTS], separator=separator, start=START)
    assert (log.times.tolist(), log.notes) == ([0.5, 1, 13.5], [])


@pytest.mark.parametrize(
    ("heading", "times", "options", "hours"),
    [
        ("t (min)", [30, 90], {}, [0.5, 1.5]),
        ("# Pumping time (min)", [30], {"separator": " "}, [0.5]),
        ("# t,u\n# min", [30], {}, [0.5]),
        ("ElapsedSeconds", [1800], {"file_unit": "s"}, [0.5]),
        ("t", [1, 2], {"file_unit": "days"}, [24, 48]),
        ("time", ["0:30:00", "9:00:00"], {}, [0.5, 9]),
        ("time", ["12:00:00", "36:00:00", "2 days 01:00:00"], {}, [12, 36, 49]),
        ("time (mm:ss)", ["30:00", "90:00"], {}, [0.5, 1.5]),
        ("time", ["10:30"], {"date_format": "h:mm"}, [10.5]),
        ("time", ["11:30 AM", "12:15 PM"], {"start": time(11)}, [0.5, 1.25]),
        ("date,time", ["12/03/2024,24:00"], {"start": START, "day_first": True}, [1]),
        ("date (mm/dd/yyyy)", ["01/02/2024"], {"start": date(2024, 1, 1)}, [24]),
        ("date", ["45364.5"], {"start": START, "date_format": "excel"}, [13]),
        ("time", [1710288000], {"start": "2024-03-13T00:00+01:00", "date_format": "unix"}, [1]),
        ("date,time", ["240313,0130"], {"start": START, "date_format": "%y%m%d %H%M"}, [2.5]),
        ('"Date Time, GMT+02:00"', ["2024-03-13 02:00"], {"start": f"{START}Z"}, [1]),
        ("time", ["2024-03-13T00:00Z", "2024-03-13 03:00 CET"], {"start": f"{START}Z"}, [1, 3]),
        ("time", AUTUMN, {"start": AUTUMN[0], "zone": "Europe/Vienna"}, [0, 0.5, 1, 1.5, 2, 2.5]),
        ("time", SPRING, {"start": SPRING[0], "zone": "Europe/Vienna"}, [0, 0.5, 1, 1.5]),
    ],
)
def test_times_that_need_no_note(read, heading, times, options, hours):
    log = read(times, heading, **options)
    assert (log.times.tolist(), log.notes) == (hours, [])


@pytest.mark.parametrize(
    ("heading", "times", "options", "hours", "note"),
    [
        ("t", [1, 2], {}, [1, 2], "taken to be in h"),
        ("t (min)", [1, 2], {"unit": None}, [1, 2], "the times are in min"),
        ("t (h)", [45364, 45365], {}, [45364, 45365], "If it is a date"),
        ("t (h)", [1, 5, 2], {}, [1, 2, 5], "line 4: '2' is earlier"),
        ("time", ["23:30", "00:30"], {"start": "23:00"}, [0.5, 1.5], "line 3: '00:30' is taken"),
        ("time", SPRING, {"start": SPRING[0]}, [0, 0.5, 2, 2.5], "03:00' skips an hour"),
        ("time", ["2024-03-13T00:00+05:30"], {"start": START}, [1], "start has none"),
        ("date,hours", ["2024-03-13 10:00,2"], {}, [2], "Give start to use the dates"),
    ],
)
def test_assumptions_are_noted(read, heading, times, options, hours, note):
    log = read(times, heading, **options)
    assert (log.times.tolist(), len(log.notes)) == (hours, 1)
    assert note in log.notes[0]


@pytest.mark.parametrize(
    ("heading", "times", "options", "message"),
    [
        ("date", ["01/01/2024", "01/02/2024"], {}, "line 3: '01/02/2024' may be 01 Feb.*day_first"),
        ("date", ["13/01/2024", "01/14/2024"], {}, "line 3: .* no date with the day first"),
        ("date", ["2024-02-30"], {}, "line 2: '2024-02-30' is no date"),
        ("date", ["24-03-13"], {}, "year first or last"),
        ("date", ["2024-03-13", "soon"], {}, "line 3: 'soon' is not a date"),
        ("date", ["2024-03-13"], {"unit": None}, "needs the model's unit"),
        ("date", ["2024-03-13"], {"start": "01/02/2024"}, "not one definite moment"),
        ("date", ["2024-03-13"], {"start": "08:00"}, "not one definite moment"),
        ("date", ["2024-03-13"], {"date_format": "%d.%m.%Y"}, "line 2: .* does not fit"),
        ("date", [20240313], {}, "line 2: '20240313' is a number"),
        ("t (min)", [1], {"file_unit": "s"}, "contradicts file_unit"),
        ("date,hour", ["2024-03-13,2"], {}, "all hold times"),
        ("month,day", ["3,13"], {}, "'month' seems to be a part of the time"),
        ("t (months)", [1], {}, "is not known"),
        ("t", [1], {"unit": "m"}, "no unit of time"),
        ("t", [1], {"zone": "Vienna"}, "no time zone"),
        ("time", ["10:15:00", "11:00:00"], {}, "line 2: '10:15:00' may be a time of day"),
        ("elapsed", ["10:15"], {}, "hours and minutes, or minutes and seconds"),
        ("time", ["23:00", "01:00", "00:30"], {"start": "22:00"}, "line 4: .* runs backwards"),
        ("time", ["2024-03-13T00:00Z", "2024-03-13 01:00"], {}, "line 3: .* has no zone"),
        ("time", AUTUMN, {}, "line 5: .* repeats an hour.*zone ="),
        ("time", ["2024-03-31 02:30"], {"zone": "Europe/Vienna"}, "does not exist"),
    ],
)
def test_doubtful_times_are_refused(read, heading, times, options, message):
    with pytest.raises(InputError, match=message):
        read(times, heading, **options)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        (["time"], lambda moment: [moment]),
        (["Date", "Time"], lambda moment: [moment.date(), moment.time()]),
        (["Elapsed"], lambda moment: [moment - START]),
    ],
)
def test_cells_of_a_workbook(tmp_path, header, cells):
    book = openpyxl.Workbook()
    book.active.append([*header, "Level"])
    for moment in [*MOMENTS, START + timedelta(days=2)]:
        book.active.append([*cells(moment), 1.5])
    book.save(path := tmp_path / "log.xlsx")
    assert read_log(path, Clock(unit="h", start=START)).times.tolist() == [0.5, 1, 13.5, 48]


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(st.text("0123:/-. TZP", max_size=4) | st.just("2024-03-13"), max_size=4))
def test_any_time_is_finite_or_refused(read, pieces):
    try:
        assert np.isfinite(read(["".join(pieces)], start=START).times).all()
    except InputError as error:
        assert "log.txt" in str(error)
