"""Several tests with one list of sensors, and what fit.csv calls their readings."""

import csv

import numpy as np
import pytest

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.cli._main import main
from femsesop.io.records._columns import read_columns
from femsesop.viz._readings import FittedReadings

CASE = """
mesh = {{ shape = "interval", cells = 16, estimate_error = false }}
pde = {{ degree = 2, m = 2, a = "k", boundary = [{{ on = "all", dirichlet = 0 }}] }}
time = {{ initial = "sin(pi*x)", steps = 40, unit = "h"{time} }}
unknown = {{ name = "k", kind = "constant", initial = 0.3 }}
data = {{ noise = 1e-3, sensor = [{sensors}] }}
experiment = [{experiments}]
"""
PLACES = {"P1 (deep)": 0.25, "MW/A, $x^$": 0.5, "7": 0.6}
WELLS = ", ".join(f'{{ name = "{name}", at = {x} }}' for name, x in PLACES.items())
TWO_FILES = '{ file = "wide.csv" }, { file = "long.csv" }'


def cooling(t, x):
    return float(np.exp(-0.2 * np.pi**2 * t) * np.sin(np.pi * x))


@pytest.fixture
def write(tmp_path):
    """Each table lacks another sensor."""
    first, second, third = PLACES
    wide = [[t, cooling(t, PLACES[third]), cooling(t, PLACES[first])] for t in (0.2, 0.5, 1)]
    long = [[t, name, cooling(t, PLACES[name])] for t in (0.3, 0.6) for name in (second, third)]
    tables = {"wide": [["t (h)", third, first], *wide], "long": [["t (h)", "well", "u"], *long]}
    for name, rows in tables.items():
        with (tmp_path / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)

    def write(sensors=WELLS, experiments=TWO_FILES, time=""):
        path = tmp_path / "case.toml"
        path.write_text(CASE.format(sensors=sensors, experiments=experiments, time=time))
        return path

    return write


def test_the_fit_names_each_sensor_and_numbers_the_experiments(write, tmp_path):
    mean = f'{{ mean = "u", times = 0.5, value = {2 / np.pi * cooling(0.5, 0.5)} }}'
    case = write(experiments=TWO_FILES.replace('"wide.csv"', f'"wide.csv", reading = [{mean}]'))
    assert main(["solve", str(case), "--out", str(tmp_path / "out"), "--no-plots"]) == 0
    fit = read_columns(tmp_path / "out/fit.csv")
    assert fit["experiment"].tolist() == [1] * 7 + [2] * 4
    assert fit["measurement"].tolist() == [1] * 6 + [2] + [3] * 4
    places = [PLACES.get(name, np.nan) for name in fit["sensor"]]
    np.testing.assert_array_equal(places, fit["x"])
    np.testing.assert_allclose(fit["predicted"], fit["measured"], atol=1e-3)
    readings = FittedReadings(fit)
    assert readings.single().tolist() == [6]
    assert readings.name(0) == "measurement 1, P1 (deep)"


def test_a_sensor_that_no_test_has_is_refused(write):
    with pytest.raises(fs.InputError, match="no experiment's table has readings of 'P9'"):
        assemble(read_case(write(f'{WELLS}, {{ name = "P9", at = 0.1 }}')))


def test_a_test_needs_all_sensors_of_its_own_list(write):
    own = '{ file = "wide.csv", sensor = [{ name = "7", at = 0.6 }, { name = "P9", at = 0.1 }] }'
    with pytest.raises(fs.InputError, match="no column 'P9'"):
        assemble(read_case(write(experiments=f"{own}, {TWO_FILES}")))


def dated(write, folder, zones, time):
    """Two loggers that were read at the same moments, one in UTC and one two hours ahead."""
    experiments = []
    for name, hour, zone in zip("ab", (6, 8), zones, strict=True):
        (folder / f"{name}.csv").write_text(f"time,u\n2024-07-01 0{hour}:30,0.4\n")
        sensor = f'{{ file = "{name}.csv", name = "well {name}", at = 0.5 }}'
        experiments.append(f'{{ zone = "{zone}", sensor = [{sensor}] }}')
    built = assemble(read_case(write("", ", ".join(experiments), time)))
    return built.problem.compiled.definition.measurements, built.notes


def test_tables_in_different_zones_share_the_start(write, tmp_path):
    time = ', start = "2024-07-01 08:00", zone = "Europe/Vienna"'
    measurements, notes = dated(write, tmp_path, ["UTC", "+02:00"], time)
    assert [each.times.tolist() for each in measurements] == [[0.5], [0.5]] and not notes
    assert [each.sensors.tolist() for each in measurements] == [["well a"], ["well b"]]
    _, [note] = dated(write, tmp_path, ["UTC", "+02:00"], ', start = "2024-07-01 06:00"')
    assert "another moment in each" in note


def test_sensors_need_a_name_each():
    with pytest.raises(fs.InputError, match="one name for each of the points"):
        fs.Measurement(fs.Points(None, [[0.1], [0.2]]), [1, 2], sensors=["A"])
