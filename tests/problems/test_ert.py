"""Resistivity surveys from the file to the section."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.cli._main import main
from femsesop.io.records._record import read_record
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._unified import write_unified
from femsesop.problems import ErtProblem, ResistivityModel, read_survey
from femsesop.problems.ert._errors import with_errors
from femsesop.problems.ert._findings import _bad_electrodes
from femsesop.problems.ert._ground import ground_of


def survey(electrodes, **more):
    """Wenner and dipole-dipole readings."""
    first = np.arange(len(electrodes))[:, None]
    shapes = [each for n in range(1, 5) for each in ([0, 3 * n, n, 2 * n], [1, 0, n + 1, n + 2])]
    rows = np.vstack([first + each for each in shapes])
    rows = rows[rows.max(axis=1) < len(electrodes)]
    numbers = np.arange(len(rows))
    return ResistivityData(Path("line"), "unified", electrodes, rows, numbers + 1, numbers, **more)


def line(count):
    x = np.arange(float(count))
    return np.column_stack([x, 0 * x, 100 - 0.2 * x + 0.3 * np.sin(x / 2)])


def truth(x):
    depth = 100 - 0.2 * x[0] - x[1]
    lens = np.exp(-(((x[0] - 9) / 3) ** 2) - (depth - 1) ** 2)
    return 100 * np.exp(np.tanh(depth - 2) - lens)


def test_a_slope_with_a_bad_electrode():
    plan, generator = survey(line(18)), np.random.default_rng(1)
    finer, rows = ResistivityModel.of(plan, refine=1), plan.quadrupoles
    values = finer.apparent_resistivities(truth, rows) / finer.geometric_factors(rows)
    values *= np.exp(0.02 * generator.normal(size=len(rows)))
    is_bad = (rows == 4).any(axis=1)
    values[is_bad] *= np.exp(0.4 * generator.normal(size=is_bad.sum()))
    problem = ErtProblem(replace(plan, quantity="resistance", values=values), error=0.02)
    with pytest.warns(UserWarning, match="outlier"):
        result = fs.solve(problem)
    assert result.converged
    assert any("gather at electrode 5." in each for each in result.warnings)

    places = result.unknown.function_space.tabulate_dof_coordinates()[:, :2]
    is_seen = (abs(places[:, 0] - 8.5) < 8.5) & (problem.model.ground.depths(places) < 3)
    true, (lower,), (upper,) = truth(places.T), result.posterior.lower, result.posterior.upper
    assert ((lower.x.array < true) & (true < upper.x.array))[is_seen].mean() > 0.9
    errors = np.log(result.unknown.x.array / true)[is_seen]
    assert errors.std() < 0.4 * np.log(true[is_seen]).std()


def test_a_case_is_simulated_checked_solved_and_resumed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_unified(Path("plan.dat"), survey(line(10)))
    layers = "layers = { soil = [0, 1] }\n"
    Path("plan.toml").write_text(
        f'[ert]\nfile = "plan.dat"\nerror = 0.02\n{layers}truth = {{ background = 400, soil = 50 }}'
    )
    assert main(["simulate", "plan.toml", "--out", "line.dat"]) == 0
    assert read_survey(Path("line.dat")).errors == pytest.approx(0.02)
    case = f'[ert]\nfile = "line.dat"\n{layers}'
    Path("line.toml").write_text(case + "[method]\nmax_iterations = 2")
    assert main(["check", "line.toml"]) == 0
    assert main(["solve", "line.toml", "--no-plots"]) == 1
    Path("line.toml").write_text(case)
    assert main(["solve", "line.toml", "--no-plots", "--resume"]) == 0

    record = read_record("results/line")
    assert {"resistivity", "resistivity_lower", "resistivity_upper"} <= {*record.fields.arrays}
    cells, readings = record.tables["resistivity"], record.tables["apparent_resistivity"]
    depths = np.interp(cells["x"], *line(10)[:, [0, 2]].T) - cells["z"]
    assert np.median(cells["resistivity"][depths < 1]) == pytest.approx(50, rel=0.15)
    assert np.median(cells["resistivity"][depths > 1]) > 200
    assert readings["predicted"] == pytest.approx(readings["measured"], rel=0.07)
    assert json.loads(Path("results/line/summary.json").read_text())["ert"]["geometry"] == "line"


ANGLES = np.arange(12) * np.pi / 6
SHAPES = {
    "a ring": (np.column_stack([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]), "body", 2),
    "heights called y": (line(12)[:, [0, 2, 1]], "line", 2),
    "an oblique line": (
        line(12) @ [[0.6, 0.8, 0], [0, 0, 0], [0, 0, 1]] + [4e5, 5e6, 0],
        "line",
        2,
    ),
    "boreholes": (np.array([(x, 0, -1.0 - z) for x in (0, 4) for z in range(6)]), "line", 2),
    "a grid": (np.array([(x, y, 0.0) for y in range(3) for x in range(4)]), "3d", 3),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_ground_keeps_the_distances_and_says_what_it_assumes(name):
    electrodes, geometry, dimension = SHAPES[name]
    ground = ground_of(survey(electrodes), None, None, None)
    assert (ground.geometry, ground.electrodes.shape[1]) == (geometry, dimension)
    assert ground.notes
    before, after = (np.linalg.norm(p - p[0], axis=1) for p in (electrodes, ground.electrodes))
    assert after == pytest.approx(before)
    if name == "boreholes":
        assert ground.depths(ground.electrodes) == pytest.approx(-electrodes[:, 2])


def test_reciprocal_readings_are_averaged_and_give_the_errors():
    plan = survey(line(40))
    count, numbers = len(plan), np.arange(2 * len(plan))
    values = 1 + 0.05 * np.random.default_rng(0).normal(size=2 * count)
    rows = np.vstack([plan.quadrupoles, plan.quadrupoles[:, [2, 3, 0, 1]]])
    both = replace(plan, quadrupoles=rows, lines=numbers, rows=numbers, values=values)
    data, source = with_errors(replace(both, quantity="resistance"), None, None, None)
    assert source == "reciprocals"
    assert data.values == pytest.approx(values.reshape(2, -1).mean(axis=0))
    assert np.median(data.errors) == pytest.approx(0.05, rel=0.2)


def test_scattered_outliers_name_no_electrode():
    rows = survey(line(40)).quadrupoles
    for seed in range(50):
        assert not [*_bad_electrodes(rows, np.random.default_rng(seed).random(len(rows)) < 0.05)]
