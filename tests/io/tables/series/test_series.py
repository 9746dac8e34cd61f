"""The shapes that tables of readings over time come in."""

import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.tables.series import Clock, read_log, read_sensor_files, read_series

POSITIONS = {"A": [0.5, 0.25], "B": [1.5, 0.75]}
EXPECTED = [[60, 0.5, 0.25, 1.5], [60, 1.5, 0.75, 2.5], [180, 0.5, 0.25, 3.5]]
SECONDS = Clock(unit="s", start="2024-03-01 08:00")


@pytest.fixture
def write(tmp_path):
    def write(text, name="log.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def rows(series):
    return sorted(np.column_stack([series.times, series.points, series.values]).tolist())


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("t (s),x,y,T\n180,.5,.25,3.5\n60,1.5,.75,2.5\n90,1.5,.75,\n60,.5,.25,1.5\n", None),
        ("# T y x time_min\n1.5 .25 .5 1\n2.5 .75 1.5 1\n3.5 .25 .5 3\nNaN .75 1.5 3\n", None),
        ("8:01:00 .5 .25 1.5\n8:01:00 1.5 .75 2.5\n8:03:00 .5 .25 3.5\n8:03:00 1.5 .75 -\n", None),
        ("well;minutes;head\nb;1;2,5\nA;3;3,5\nA;1;1,5\nB;3;\n", POSITIONS),
        ("t/min,id,u\n1,7,1.5\n1,8,2.5\n3,7,3.5\n3,8,\n", {"7": [0.5, 0.25], "8": [1.5, 0.75]}),
        ("time [min],B (m),A (m)\n1,2.5,1.5\n3,,3.5\n", POSITIONS),
        (
            "time,1,2\n1 Mar 2024 8:01,1.5,2.5\n1 Mar 2024 8:03,3.5,\n",
            {"1": [0.5, 0.25], "2": [1.5, 0.75]},
        ),
        (
            '"TOA5","site","CR1000","1234"\n"TIMESTAMP","RECORD","A","B"\n"TS","RN","m","m"\n'
            '"","","Avg","Avg"\n"2024-03-01 08:01:00",0,1.5,2.5\n'
            '"2024-03-01 08:03:00",1,3.5,"NAN"\n',
            POSITIONS,
        ),
    ],
)
def test_shapes_of_one_record(write, text, positions):
    series = read_series(write(text), 2, SECONDS, positions=positions)
    assert (rows(series), series.missing, series.notes) == (EXPECTED, 1, [])


def test_a_file_for_each_sensor_counts_from_the_first_date_of_all(write):
    first = write("time,u\n2024-03-01 08:02,3.5\n", "A.csv")
    second = write("Date,Time,Level\n2024-03-01,08:00,2.5\n2024-03-01,09:00,2\n", "B.csv")
    series = read_sensor_files([(first, [0, 1]), (second, [2, 3])], Clock(unit="min"))
    assert rows(series) == [[0, 2, 3, 2.5], [2, 0, 1, 3.5], [60, 2, 3, 2]]
    assert series.notes == [
        "The first date, 2024-03-01 08:00:00, is taken as t = 0. Give start if it is not."
    ]
    assert series.describe(2) == f"B in {second}, line 3"
    assert read_log(first, Clock(unit="s", start=series.start)).times.tolist() == [120]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ("t (h),u\n1,2\n", "times in different units"),
        ("t (s),u (cm)\n1,2\n", "values in different units"),
        ("t (s),u,sigma\n1,2,3\n", "all have a column sigma"),
        ("1 2 3\n4 5 6\n", "may be sigma or another quantity"),
    ],
)
def test_files_must_be_alike(write, other, message):
    files = [(write("t (s),u (m)\n1,2\n"), [0]), (write(other, "b.csv"), [1])]
    with pytest.raises(InputError, match=message):
        read_sensor_files(files, Clock())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,A,B1\n1,2,3\n", "no column 'B'.*Did you mean 'B1'"),
        ("t,well,u\n1,A,3\n1,B1,3\n", "no row is of the sensor 'B'. Did you mean 'B1'"),
        ("t,A (m),B (cm)\n1,2,3\n", "A is in m and B is in cm"),
        ("t,A,B,sigma_A\n1,2,3,4\n", "no column 'sigma_B'"),
        ("t,A,B\n1,2,3\n,4,5\n", "line 3: the time is missing"),
        ("step,A,B\n1,2,3\n", "no column 't'"),
        ("t,time,A,B\n1,2,3,4\n", "'t' and 'time' all hold times"),
        ("1,2,3\n4,5,6\n", "add a header"),
    ],
)
def test_faults_are_named(write, text, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text), 2, Clock(), positions=POSITIONS)


def test_sensors_without_a_position_are_named(write):
    wide = write("t,A,B,C,sigma_B,sigma\n1,2,3,4,.2,.1\n")
    series = read_series(wide, 2, Clock(), positions=POSITIONS)
    assert series.sigma.tolist() == [0.1, 0.2]
    assert series.notes == [f"{wide}: left out 'C', for want of a position."]
    long = write("t,name,u\n1,A,2\n1,C,3\n1,B,4\n")
    series = read_series(long, 2, Clock(), positions=POSITIONS)
    assert (series.values.tolist(), series.missing) == ([2, 4], 0)
    assert series.notes == [f"{long}, line 3: left out, as 'C' got no position."]


@pytest.mark.parametrize("step", [1, -1])
def test_a_log_is_sorted_and_keeps_its_jumps(write, step):
    lines = ["0,5", "2,5", "2,0", "3,", "4,0"][::step]
    log = read_log(write("\n".join(["t (h),rate", *lines])), Clock(unit="min"))
    assert (log.times.tolist(), log.values.tolist()) == ([0, 120, 120, 240], [5, 5, 0, 0])
    assert log.notes[0].endswith("1 of 5 values are missing.")


def test_measured_records(test_data):
    paths = sorted((test_data / "pumping").glob("*.txt"))
    series = read_sensor_files([(path, [k, 0]) for k, path in enumerate(paths)], Clock(unit="d"))
    assert (len(paths), series.missing, series.notes) == (6, 0, [])
    for k, path in enumerate(paths):
        times, heads = np.loadtxt(path).T
        days = times / 1440 if path.name.startswith("piezometer") else times
        np.testing.assert_allclose(series.times[series.sensors == k], days, rtol=1e-14)
        np.testing.assert_array_equal(series.values[series.sensors == k], heads)
    path = test_data / "thermal" / "Linz.csv"
    fluid = read_sensor_files([(path, [0.0665])], Clock(unit="s"), column="Tf")
    power = read_log(path, Clock(unit="h"), column="P")
    assert (fluid.times[-1], fluid.values[0], fluid.notes) == (315240, 21.86363519, [])
    assert (power.times[3], power.values[-1], power.notes) == (10, 7217.433127, [])


@pytest.mark.parametrize(
    "text",
    [
        "t,x,u\n1,30,0.1\n1,90,0.2\n2,30,0.3\n2,90,0.4\n",
        "t,Well ID,u\n1,A,0.1\n2,B,0.2\n3,A,0.3\n4,B,0.4\n",
    ],
)
def test_a_long_table_is_not_taken_for_one_record(write, text):
    with pytest.raises(InputError, match="tells 2 sensors apart"):
        read_sensor_files([(write(text), [30])], Clock())
    with pytest.raises(InputError, match="tells 2 sensors apart"):
        read_log(write(text), Clock())


@pytest.mark.parametrize("names", ["1234", "AAAA", "AABB"])
def test_one_record_may_count_its_rows_or_change_its_logger(write, names):
    text = "t,id,u\n" + "".join(f"{t},{name},{t * t}\n" for t, name in enumerate(names, 5))
    assert read_log(write(text), Clock()).values.tolist() == [25, 36, 49, 64]


def test_converted_times_meet_the_numbers_of_a_formula(write):
    tenths = np.arange(1, 200)
    text = "t (min),u\n" + "".join(f"{6 * each},1\n" for each in tenths)
    assert read_log(write(text), Clock(unit="h")).times.tolist() == (tenths / 10).tolist()


def test_a_thousands_separator_in_a_time_is_named_at_its_line(write):
    text = 't,u\n250.5,1\n"1,002.5",2\n"1,252.5",3\n'
    with pytest.raises(InputError, match=r"line 3: '1,002.5'"):
        read_log(write(text), Clock())


def test_a_log_drops_its_placeholders_but_not_its_only_rate(write):
    log = read_log(write("t,u\n0,80\n1,-9999\n2,81\n"), Clock())
    assert (log.times.tolist(), log.values.tolist()) == ([0, 2], [80, 81])
    assert "-9999" in log.notes[0] and "line 3" in log.notes[0]
    assert read_log(write("t,u\n0,0\n1,-9999\n2,0\n"), Clock()).values.tolist() == [0, -9999, 0]


@pytest.mark.parametrize(
    "names",
    [
        ("P1 (shallow)", "P1 (deep)"),
        ("P1", "P1 (deep)"),
        ("MW/A", "MW/B"),
        ("<b>P1</b>", "P2"),
        ("Probe in sand", "Probe in clay"),
        ("OW_A", "OW_V"),
        ("B–1", "B@2"),
        ("Clock tower", "Max"),
        ("p", "P"),
    ],
)
def test_a_stated_name_matches_letter_for_letter(write, names):
    a, b = names
    tables = [
        f"t,{b},{a},sigma_{a},sigma_{b}\n1,4,2,.1,.2\n",
        f"t,{b} (m),{a} [m],sigma_{a} (m),sigma_{b}\n1,4,2,.1,.2\n",
        f"well,t,u,sigma\n{a},1,2,.1\n{b},1,4,.2\n",
    ]
    for text in tables:
        series = read_series(write(text), 1, Clock(), positions={a: [0], b: [1]})
        assert (rows(series), series.notes) == ([[1, 0, 2], [1, 1, 4]], []), text
        assert series.sigma.tolist() == [0.1, 0.2]


def test_units_after_and_in_stated_names_must_agree(write):
    positions = {"MW/A": [0], "MW/B": [1]}
    for text in ("t,MW/A (m),MW/B (cm)\n1,2,3\n", "t,MW/A,MW/B\ns,m,cm\n1,2,3\n"):
        with pytest.raises(InputError, match="MW/A is in m and MW/B is in cm"):
            read_series(write(text), 1, Clock(), positions=positions)
    positions = {"A (m)": [0], "B (cm)": [1]}
    series = read_series(write("t,A (m),B (cm)\n1,2,3\n"), 1, Clock(), positions=positions)
    assert "names end in cm and m" in series.notes[0]


def test_an_absent_sensor_does_not_take_the_column_of_another(write):
    positions = {"P1": [0], "P1 (deep)": [1]}
    series = read_series(
        write("t,P1 (deep)\n1,2\n"), 1, Clock(), positions=positions, needs_all=False
    )
    assert (rows(series), series.absent) == ([[1, 1, 2]], [0])
