"""The report as a client reads it: the answer first, units, names, and nothing of the machine."""

import re
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from records import made_up
from scipy.special import exp1

from femsesop.cli._main import main
from femsesop.io.records._record import read_record, write_record
from femsesop.io.tables._readings import read_readings
from femsesop.viz._derivative import diagnostic, log_derivative, responses
from femsesop.viz._figures import fit, pixels, series
from femsesop.viz._forecasts import forecasts, held_out
from femsesop.viz._maps import Maps
from femsesop.viz._panels import displacements, reconstruction_panels
from femsesop.viz._paths import file_name, without_folders
from femsesop.viz._raster import rasters
from femsesop.viz._report import write_report

NAME = r"<i>$\no_{ & $"
CASE = """
[mesh]
shape = "interval"
upper = 20000
cells = 16
towards = [0, 30]
estimate_error = false
[pde]
axisymmetric = true
a = "T"
m = "S"
source = [{{ at = 0, rate = -788 }}]
[time]
initial = 12
unit = "d"
[[unknown]]
name = "T"
unit = "m²/d"
kind = "constant"
initial = 400
transform = "log"
[[unknown]]
name = "S"
kind = "constant"
initial = 3e-4
transform = "log"
[data]
unit = "m"
sensor = [{{ name = '{name}', at = 30, file = '{file}' }}]
"""


def theis(t):
    return 788 / (4 * np.pi * 460) * exp1(30**2 * 2e-4 / (4 * 460 * t))


def text_of(folder):
    page = (folder / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
    return re.sub(r"(\s*<[^>]*>)+", "|", page)


def well_test(times, heads, baseline):
    record = made_up(cells=1)
    record.readings = {"t": times, "x": 0 * times, "measured": heads, "predicted": heads}
    record.summary["source_response"] = {"start": 0.0, "baselines": {"1": baseline}}
    return record


def test_a_pumping_test_opens_with_its_answer_and_has_a_diagnostic(tmp_path):
    times, file = np.geomspace(1e-3, 1, 25), tmp_path / "field work" / "heads.csv"
    heads = 12 - theis(times) + 0.003 * np.random.default_rng(0).standard_normal(25)
    file.parent.mkdir()
    np.savetxt(file, np.c_[times, heads], delimiter=",", header="t,u", comments="")
    case, out = tmp_path / "cases" / "case.toml", tmp_path / "out"
    case.parent.mkdir()
    case.write_text(CASE.format(name=NAME, file=file), encoding="utf-8")
    assert main(["solve", str(case), "--out", str(out)]) == 0

    answer, _, appendix = text_of(out).partition("|Appendix")
    assert re.search(r"\|T\|4[56][\d.]+\|4[\d.]+ to 4[\d.]+\|m²/d\|.*\|Data fit\|", answer, re.S)
    assert "Linear solves" in appendix and "iteration" not in answer.lower()
    assert "|heads.csv|" in appendix and "field work" not in answer + appendix
    assert "&lt;i&gt;" in appendix and "There is no" not in appendix
    assert (out / "derivative.png").exists()
    [response] = responses(read_record(out))
    assert response.fitted == pytest.approx(theis(times), abs=0.005)


def test_the_derivative_is_that_of_theis():
    times = np.geomspace(1e-4, 1, 60)
    exact = 788 / (4 * np.pi * 460) * np.exp(-(30**2) * 2e-4 / (4 * 460 * times))
    found = log_derivative(times, theis(times))
    assert np.isnan(found[[0, 1, -2, -1]]).all()
    assert found[2:-2] == pytest.approx(exact[2:-2], rel=0.01)


def test_the_diagnostic_ends_with_the_pumping_and_needs_a_baseline_for_the_change():
    times = np.geomspace(1e-3, 10, 41)
    heads = 5 - theis(times) + np.where(times > 1.01, theis(np.abs(times - 1) + 1e-9), 0)
    [response] = responses(well_test(times, heads, 5.0))
    assert response.elapsed[-1] == pytest.approx(1)
    counts = [len(diagnostic(well_test(times, heads, b)).axes[0].lines) for b in (5.0, None)]
    assert counts == [4, 2]
    assert not responses(well_test(np.linspace(1, 2, 41), heads, 5.0))
    assert not responses(replace(well_test(times, heads, 5.0), summary={}))


def wide_site(feature):
    record = made_up(domain=mesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (100, 100)], (20, 20)))
    distances = np.linalg.norm(record.fields.points - feature, axis=1)
    record.fields.point_data = {"c": np.exp(-(distances**2) / 20)}
    record.summary["units"] = {"c": NAME}
    x, y = np.array([[45.0, 55, 50], [45, 45, 55]])
    names = np.array(["P1", "P2", NAME])
    record.readings = {"x": x, "y": y, "sensor": names, "measured": x, "predicted": x + y / 99}
    return record


def test_a_map_zooms_to_named_sensors_but_hides_no_feature():
    for feature, limits in (((50, 50), (41.5, 58.5)), ((90, 90), (0, 100))):
        record = wide_site(feature)
        figure = Maps(record).figure(reconstruction_panels(record, "c"))
        pixels(figure)
        assert figure.axes[0].get_xlim() == pytest.approx(limits)
        assert [text.get_text() for text in figure.axes[0].texts] == ["P1", "P2", NAME]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_window_samples_the_right_places(dimension):
    fields = made_up(dimension, cells=3).fields
    window = np.array([[0.4] * dimension, [0.6] * dimension])
    raster = rasters(fields, np.full(3, 0.45), window)[0]
    image = raster.sample(fields.points[:, 0], on_cells=False)
    centres = 0.4 + 0.2 * (np.arange(image.shape[1]) + 0.5) / image.shape[1]
    assert np.abs(image - centres).max() < 1e-9


def test_names_and_units_are_not_read_as_tex():
    table = wide_site((50, 50)).readings
    table = {key: np.tile(column, 3) for key, column in table.items()}
    table |= {"t": np.repeat([1.0, 2, 3], 3), "unit": np.full(9, NAME)}
    for figure in (fit(table), series(table, NAME)):
        pixels(figure)
        assert r"[<i>\$\no_{ & \$]" in figure.axes[0].get_ylabel()


def test_a_steady_table_names_its_sensors_if_each_name_has_one_place(tmp_path):
    file = tmp_path / "heads.csv"
    file.write_text("well,x,y,u\n1a,0,0,1\nP2,1,0,\nP3,0,1,3\n")
    assert list(read_readings(file, 2).names) == ["1a", "P3"]
    file.write_text("site,x,y,u\nA,0,0,1\nA,1,0,2\nB,0,1,3\n")
    assert read_readings(file, 2).names is None


def test_only_a_displacement_deforms_the_body():
    record = made_up(cells=1)
    record.fields.point_data |= {"d": record.fields.points, "v": record.fields.points}
    record.summary |= {"states": ["d", "v"], "state_parts": 2}
    assert displacements(record) == []
    record.summary["displacements"] = ["d"]
    assert displacements(record) == ["d"]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("row 3 of /home/ann/a.csv is in m/s", "row 3 of a.csv is in m/s"),
        ("/home/ann/My Site 2/a.csv: bad. See '../../x/b.csv'", "a.csv: bad. See 'b.csv'"),
        (r"see C:\Users\ann\a.csv", "see a.csv"),
        ("a / b, (a + b)/c/d and 1/m/s", "a / b, (a + b)/c/d and 1/m/s"),
    ],
)
def test_messages_lose_their_folders_and_nothing_else(text, shown):
    assert without_folders(text) == shown


def test_settings_lose_their_folders_and_a_failed_fit_says_so_first(tmp_path):
    assert [file_name(each) for each in ("../a b/c, d/e.csv", "a/b/c")] == ["e.csv", "a/b/c"]
    record = made_up(cells=1)
    record.summary |= {"status": "stalled", "warnings": [f"the file {tmp_path}/a.csv is odd"]}
    write_record(tmp_path, record)
    write_report(read_record(tmp_path), tmp_path, [f"cannot write {tmp_path}/b.png"])
    page = text_of(tmp_path)
    assert page.index("Do not rely") < page.index("c, lowest") < page.index("The file a.csv is")
    assert tmp_path.name not in page


def forecast_table(values, **places):
    bars = {"value": values, "std": 0 * values + 0.1, "lower": values - 0.2, "upper": values + 0.2}
    return places | bars | {"reading_lower": values - 0.5, "reading_upper": values + 0.5}


def test_forecasts_are_in_the_answer_and_open_ends_stay_open(tmp_path):
    record, t = made_up(cells=1), np.tile(np.geomspace(1, 1000, 8), 2)
    x = np.repeat([30.0, 90], 8)
    record.forecasts = {
        "later": forecast_table(np.log(t) - x / 30, x=x, t=t),
        "total": forecast_table(np.array([7.0])) | {"upper": np.array([np.inf])},
    }
    record.summary["forecasts"] = {"later": {"unit": NAME, "quantity": NAME}, "total": {}}
    write_record(tmp_path, record)
    write_report(read_record(tmp_path), tmp_path, [])
    answer = text_of(tmp_path).partition("|Appendix")[0]
    assert "|later, highest|5.91|5.71 to 6.11|5.41 to 6.41|" in answer
    assert "|x = 30, t = 1000|" in answer and "|total|7.00|6.80 to ∞|" in answer
    figure = forecasts(record)
    pixels(figure)
    curves, bar = figure.axes
    assert curves.get_xscale() == "log"
    assert curves.lines[1].get_ydata() == pytest.approx(np.log(t[:8]) - 3)
    assert bar.collections[1].get_segments()[0][1, 1] == bar.get_ylim()[1]


def test_held_out_readings_outside_their_intervals_are_red(tmp_path):
    record, predicted = made_up(cells=1), np.arange(4.0)
    record.validation = {"fold": np.array([1, 1, 2, 2]), "predicted": predicted}
    record.validation |= {"lower": predicted - 1, "upper": predicted + 1}
    record.validation["measured"] = predicted + np.array([0.5, -0.5, 0.5, 2])
    folds = [{"name": name, "readings": 2, "error": 0.5, "coverage": 1.0} for name in ("A", NAME)]
    record.summary["validation"] = {"error": 1.1, "coverage": 0.75, "folds": folds}
    write_record(tmp_path, record)
    write_report(record := read_record(tmp_path), tmp_path, [])
    assert "|All|4|1.1|75 %|A|2|0.50|100 %|" in text_of(tmp_path)
    figure = held_out(record)
    pixels(figure)
    red, _, blue, _ = figure.axes[0].collections[0].get_facecolors().T
    assert list(red > blue) == [False, False, False, True]
