"""Forecasts, designs, changes and pictures of resistivity surveys, against synthetic ground."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.cli._main import main
from femsesop.io.records._record import read_record
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._pseudosection import PSEUDO_DEPTH, pseudo_places
from femsesop.io.resistivity._unified import write_unified
from femsesop.problems import ErtProblem, ResistivityModel, read_survey

COUNT = 14


def ground(x):
    return 100 * np.exp(np.tanh(-x[1] - 1.5) + 0.5 * np.sin(x[0] / 2))


def wetted(x):
    return np.exp(-0.8 * np.exp(-(((x[0] - 4) / 2) ** 2) - x[1] ** 2))


@pytest.fixture(scope="module")
def surveys():
    """Wenner and dipole-dipole readings in both polarities: exact, noisy, and noisy after rain."""
    first = np.arange(COUNT)[:, None]
    shapes = [each for n in range(1, 5) for each in ([0, 3 * n, n, 2 * n], [0, 1, n + 1, n + 2])]
    rows = np.vstack([first + each for each in shapes])
    rows = rows[rows.max(axis=1) < COUNT]
    numbers, electrodes = np.arange(len(rows)), first * [1.0, 0, 0]
    plan = ResistivityData(Path("line"), "unified", electrodes, rows, numbers + 1, numbers)
    model, generator = ResistivityModel.of(plan, refine=1), np.random.default_rng(0)

    def measure(truth, error):
        values = model.apparent_resistivities(truth, rows) / model.geometric_factors(rows)
        values *= np.exp(error * generator.normal(size=len(rows)))
        return replace(plan, quantity="resistance", values=values)

    return measure(ground, 0), measure(ground, 0.02), measure(lambda x: ground(x) * wetted(x), 0.02)


@pytest.fixture
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text):
        Path("case.toml").write_text(f"[ert]\nerror = 0.02\n{text}")
        return "case.toml"

    return write


def without_last_electrode(data):
    kept = data.take(data.quadrupoles.max(axis=1) < COUNT - 1)
    return replace(kept, electrodes=kept.electrodes[:-1])


def test_forecasts_are_in_the_files_quantity_and_order(surveys, case):
    exact, noisy, _ = surveys
    write_unified(Path("line.dat"), without_last_electrode(noisy.take(noisy.rows % 4 > 0)))
    wanted = exact.take(exact.rows % 4 == 0)
    assert (wanted.quadrupoles == COUNT - 1).any()
    # This file counts from the other end, and its third reading is impossible.
    rows = COUNT - 1 - wanted.quadrupoles
    rows[2, 0] = rows[2, 1]
    turned = replace(wanted, electrodes=wanted.electrodes[::-1], quadrupoles=rows)
    write_unified(Path("r.dat"), replace(turned, values=np.ones(len(rows))))
    apparent = replace(wanted, quantity="apparent resistivity")
    write_unified(Path("rhoa.dat"), apparent)
    forecasts = "".join(f'[[forecast]]\nname = "{n}"\nsurvey = "{n}.dat"\n' for n in ("r", "rhoa"))
    assert (
        main(["solve", case(f'file = "line.dat"\n{forecasts}'), "--out", "out", "--no-plots"]) == 0
    )

    tables = read_record("out").forecasts
    found, is_possible = tables["rhoa"], np.arange(len(rows)) != 2
    true = wanted.values * apparent.per_ohm()
    assert np.median(abs(found["value"] / true - 1)) < 0.03
    assert np.mean((found["lower"] < true) & (true < found["upper"])) > 0.8
    assert np.all(found["reading_upper"] > np.maximum(found["upper"], 1.035 * found["value"]))
    resistances, factors = tables["r"], apparent.per_ohm()
    assert np.array_equal(np.isfinite(resistances["value"]), is_possible) and factors.min() < 0
    for column, expected in {
        "value": found["value"] / factors,
        "std": found["std"] / abs(factors),
        "lower": np.where(factors > 0, found["lower"], found["upper"]) / factors,
    }.items():
        assert resistances[column][is_possible] == pytest.approx(expected[is_possible], rel=1e-3)


def test_a_design_goes_where_nothing_was_read_and_is_a_survey(surveys, case):
    exact, noisy, _ = surveys
    write_unified(Path("line.dat"), noisy.take(noisy.quadrupoles.max(axis=1) < 9))
    write_unified(Path("all.dat"), replace(exact, quantity=None, values=None))
    request = ["--candidates", "all.dat", "--count", "4", "--out", "next.dat"]
    assert main(["design", case('file = "line.dat"\nscale = 2'), *request]) == 0
    chosen = read_survey(Path("next.dat"), measured=False)
    assert chosen.electrodes == pytest.approx(exact.electrodes)
    assert len(np.unique(chosen.quadrupoles, axis=0)) == 4
    assert chosen.quadrupoles.max(axis=1).min() >= 9


@pytest.mark.slow
def test_held_out_readings_are_predicted(surveys):
    test = fs.cross_validate(ErtProblem(surveys[1], error=0.02), folds=2)
    assert test.error < 0.5 * test.uniform_error and test.coverage > 0.8


@pytest.mark.slow
def test_the_change_between_surveys_with_other_readings(surveys, case):
    _, before, after = surveys
    write_unified(Path("dry.dat"), without_last_electrode(before))
    after = after.take(after.rows % 5 > 0)
    values = after.values * np.r_[0, 1, 1, 1, 1, 3, np.ones(len(after) - 6)]
    write_unified(Path("wet.dat"), replace(after, values=values))
    assert main(["solve", case('file = ["dry.dat", "wet.dat"]'), "--out", "out"]) == 0

    record = read_record("out")
    cells = record.tables["resistivity"]
    true, lower, upper = (
        wetted([cells["x"], cells["z"]]),
        *(cells[f"ratio_2_{end}"] for end in ("lower", "upper")),
    )
    assert np.mean((lower < true) & (true < upper)) > 0.9
    assert upper[true < 0.55].max() < 1
    assert np.mean(((lower < 1) & (upper > 1))[true > 0.99]) > 0.95
    pictures = {path.stem for path in Path("out").glob("*.png")}
    assert {"reconstruction", "uncertainty", "change", "pseudosections"} <= pictures
    report = Path("out/report.html").read_text()
    assert "dropped: 1." in report and "given little weight: 1," in report


def test_a_forecast_at_points_is_refused(surveys, case, capsys):
    write_unified(Path("line.dat"), surveys[1])
    assert (
        main(["check", case('file = "line.dat"\n[[forecast]]\nname = "p"\npoints = [[1, 0]]')]) == 2
    )
    assert "survey" in capsys.readouterr().err


def test_pseudo_depths_are_those_of_edwards_and_boreholes_have_none():
    electrodes = np.arange(5.0)[:, None] * [1, 0]
    rows = np.array([[0, 3, 1, 2], [1, 0, 2, 3], [1, 0, 3, 4], [0, -1, 1, -1]])
    depths = pseudo_places("line", electrodes, rows)[PSEUDO_DEPTH]
    assert depths == pytest.approx([0.519, 0.416, 0.697, 0.867], abs=2e-3)
    places = pseudo_places("line", -electrodes[:, ::-1], rows)
    assert PSEUDO_DEPTH not in places and len({*zip(*places.values(), strict=True)}) == len(rows)
