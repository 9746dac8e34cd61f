"""Case files whose readings have errors of their own, or of which only some count."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

from femsesop.cli._main import main
from femsesop.io.records._columns import read_columns

PLATE = """
[mesh]
shape = "square"
lower = [-1, -1]
upper = [1, 1]
cells = 8
holes.bore = { center = [0, 0], radius = 0.01 }

[[equation]]
kind = "elasticity"
state = "d"
degree = 2
young = "E"
poisson = "nu"
plane = "stress"
boundary = [{ on = ["left", "right"], neumann = "1e8*n" }]
zero_mean = true

[[unknown]]
name = "E"
kind = "constant"
initial = 5e10
transform = "log"

[[unknown]]
name = "nu"
kind = "constant"
initial = 0.2

[data]
file = "readings.csv"
column = ["dx", "dy"]
rigid_motion = true
"""
ROD = """
[mesh]
shape = "interval"
cells = 12

[pde]
degree = 2
a = "k"
boundary = [{ on = "all", dirichlet = 0 }]

[time]
initial = "sin(pi*x)"
unit = "h"

[unknown]
name = "k"
kind = "constant"
initial = 0.02
truth = 0.01
transform = "log"

[data]
"""
PLACES, TIMES = np.array([0.2, 0.5, 0.7]), np.arange(1.0, 21.0)


def solve(folder, text, *options):
    (folder / "case.toml").write_text(text)
    arguments = [str(folder / "case.toml"), "--out", str(folder / "out"), "--overwrite"]
    assert main(["solve", *arguments, *(options or ["--no-plots"])]) == 0
    summary = json.loads((folder / "out/summary.json").read_text())
    return summary, read_columns(folder / "out/fit.csv")


def write(folder, headings, *columns):
    table = np.column_stack(columns)
    np.savetxt(folder / "readings.csv", table, delimiter=",", header=headings, comments="")


def kirsch(x, y, young, poisson, shift_x, shift_y, turn):
    """The displacements about a hole of radius 0.01 under a stress of 1e8, with a rigid motion."""
    r, angle = np.hypot(x, y) / 0.01, np.arctan2(y, x)
    kappa, size = (3 - poisson) / (1 + poisson), 1e8 * 0.01 * (1 + poisson) / (4 * young)
    triple = 2 / r - 2 / r**3
    along = (kappa + 1) * (r + 2 / r) * np.cos(angle) + triple * np.cos(3 * angle)
    across = ((kappa - 3) * r + 2 * (1 - kappa) / r) * np.sin(angle) + triple * np.sin(3 * angle)
    return np.column_stack([size * along + shift_x - turn * y, size * across + shift_y + turn * x])


def test_a_plate_with_a_hole_gives_the_constants_of_kirschs_solution(tmp_path):
    rng, truth = np.random.default_rng(0), np.array([7e10, 0.33, 2e-5, -1e-5, 3e-4])
    r, angle = rng.uniform(0.0105, 0.04, 200), rng.uniform(0, 2 * np.pi, 200)
    x, y = r * np.cos(angle), r * np.sin(angle)
    values = kirsch(x, y, *truth) + rng.normal(0, 1e-6, (200, 2))
    write(tmp_path, "x,y,dx,dy", x, y, values)
    best, covariance = optimize.curve_fit(
        lambda _, *p: kirsch(x, y, *(p * truth)).ravel() / 1e-6, x, values.ravel() / 1e-6, [1] * 5
    )
    summary, _ = solve(tmp_path, PLATE)
    assert not summary["warnings"]
    for k, name in enumerate(["E", "nu"]):
        found, std = summary["estimates"][name], truth[k] * covariance[k, k] ** 0.5
        assert found["value"] == pytest.approx(best[k] * truth[k], abs=std / 2)
        assert found["std"] == pytest.approx(std, rel=0.02)


def test_the_measured_plate_is_steel(test_data, tmp_path):
    shutil.copytree(test_data / "dic", tmp_path / "dic")
    case = Path(__file__).parents[2] / "demos" / "cases" / "steel_plate.toml"
    summary, fit = solve(tmp_path, case.read_text(encoding="utf-8"))
    assert summary["estimates"]["E"]["value"] == pytest.approx(221e3, rel=0.02)
    assert summary["estimates"]["nu"]["value"] == pytest.approx(0.30, abs=0.02)
    assert len(fit["outlier"]) == 2 * 5475 and 0.01 < fit["outlier"].mean() < 0.05
    assert 140 < summary["points_outside"] < 160


@pytest.fixture
def rod(tmp_path):
    """Three thermometers with offsets, of which the last is still warming up for 10 hours."""
    t, x = TIMES.repeat(3), np.tile(PLACES, TIMES.size)
    values = np.exp(-0.01 * np.pi**2 * t) * np.sin(np.pi * x) + np.tile([0.1, -0.2, 0.3], 20)
    values += np.random.default_rng(0).normal(0, 1e-3, 60) + (x > 0.6) * (t < 10) * 0.3 / t
    values[45] += 1
    write(tmp_path, "t (min),x,u", 60 * t, x, values)
    return ROD + 'file = "readings.csv"\noffset = "free"\nrobust = true\n'


@pytest.mark.parametrize(
    ("keys", "count"),
    [('after = "600 minutes"', 33), ('where = "x < 0.6 or t >= 10"\nbefore = 19', 48)],
)
def test_readings_are_selected_by_time_and_place(rod, tmp_path, keys, count):
    summary, fit = solve(tmp_path, rod + keys)
    k, offset = summary["estimates"]["k"], summary["nuisance"]["offset[0.5]"]
    assert len(fit["t"]) == count and fit["t"][fit["outlier"] == 1].tolist() == [16]
    assert abs(k["value"] - 0.01) < 3 * k["std"] < 1e-3
    assert abs(offset["value"] + 0.2) < 3 * offset["std"]
    assert "line 47" in summary["warnings"][0]


def test_the_console_and_the_report_show_offsets_and_outliers(rod, tmp_path, capsys):
    solve(tmp_path, rod + "after = 10", "--iterates")
    report = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "offset[0.7]" in capsys.readouterr().out
    assert "offset[0.7]" in report and "Outliers" in report and "could not" not in report


def test_simulated_readings_have_offsets_of_the_stated_size(tmp_path):
    keys = "points = [[0.2], [0.5], [0.7]]\ntimes = [1, 2, 3, 4]\nafter = 2\nnoise = 1e-4\n"
    (tmp_path / "case.toml").write_text(f"{ROD}{keys}offset = 0.1\nrefine = 0")
    assert main(["simulate", str(tmp_path / "case.toml"), "--out", str(tmp_path / "made.csv")]) == 0
    t, x, u = read_columns(tmp_path / "made.csv").values()
    errors = (u - np.exp(-0.01 * np.pi**2 * t) * np.sin(np.pi * x)).reshape(3, 3)
    assert np.ptp(errors, axis=0).max() < 1e-3 and 0.02 < np.abs(errors).max() < 0.4


def test_a_meter_has_one_gain_in_all_experiments(tmp_path):
    means = (1.1 * 2 / np.pi * np.exp(-0.01 * np.pi**2 * TIMES[:4])).tolist()
    meter = f'reading = [{{ mean = "u", times = [1, 2, 3, 4], value = {means}, sigma = 1e-3 }}]'
    experiments = f"[[experiment]]\n{meter}\n" * 2
    summary, _ = solve(tmp_path, f'{ROD}gain = "free"\nafter = 2\n{experiments}')
    assert list(summary["nuisance"]) == ["gain[mean = u]"]
    assert summary["nuisance"]["gain[mean = u]"]["value"] == pytest.approx(1.1, abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('after = "ten hours"', "a time with its unit"),
        ("after = 30", "would leave no reading"),
        ('where = "x > 2"', "holds for none"),
        ('gain = "yes"', "gain"),
        ("rigid_motion = true", "needs readings of a vector"),
    ],
)
def test_bad_keys_are_named(rod, tmp_path, keys, message, capsys):
    (tmp_path / "case.toml").write_text(rod + keys)
    assert main(["check", str(tmp_path / "case.toml")]) == 2
    assert message in " ".join(capsys.readouterr().err.split())
