"""[[forecast]], against a vessel that fills as A(1 - exp(-kt)) and a rod with a point source."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest

from femsesop.cli._main import main
from femsesop.io.records._record import read_record

ROD = """
[mesh]
shape = "interval"
cells = 20
[pde]
f = 1
boundary = [{ on = "all", dirichlet = 0 }]
[unknown]
name = "a"
kind = "constant"
initial = 1
[data]
file = "readings.csv"
noise = 0.001
"""
X = np.linspace(0.1, 0.9, 9)


def solved(folder, text, *options, status=0):
    (folder / "case.toml").write_text(text)
    command = ["solve", str(folder / "case.toml"), "--out", str(folder / "out"), "--no-plots"]
    assert main([*command, *options]) == status
    return read_record(folder / "out") if status < 2 else None


@pytest.fixture
def rod(tmp_path):
    values = X * (1 - X) / 4 + np.random.default_rng(0).normal(0, 0.001, X.size)
    np.savetxt(
        tmp_path / "readings.csv", np.c_[X, values], delimiter=",", header="x,u", comments=""
    )
    return tmp_path


def test_other_places_sources_and_quantities(rod):
    first = solved(rod, ROD)
    assert not first.forecasts and "forecasts" not in first.summary
    (rod / "out/forecasts").mkdir()
    (rod / "out/forecasts/mine.csv").write_text("kept")
    record = solved(
        rod,
        ROD
        + """
        [[forecast]]
        name = "loaded"
        points = [0.5, 0.25]
        f = 0
        source = [{ at = [0.5], rate = 3 }]
        [[forecast]]
        name = "inflow"
        flux = "left"
        boundary = [{ on = "all", dirichlet = "x" }]
        noise = 0.1
        unit = "W"
        [[forecast]]
        name = "resistance"
        quantity = "1/a"
        """,
        "--resume",
    )
    a = record.summary["estimates"]["a"]
    assert a == first.summary["estimates"]["a"]
    loaded, inflow, resistance = record.forecasts.values()
    assert list(loaded) == ["x", "value", "std", "lower", "upper", "reading_lower", "reading_upper"]
    assert np.allclose(loaded["value"], np.array([0.75, 0.375]) / a["value"])
    assert np.allclose(loaded["std"] / loaded["value"], a["std"] / a["value"])
    reach = np.hypot(loaded["upper"] - loaded["value"], 1.96e-3)
    assert np.allclose(loaded["reading_upper"] - loaded["value"], reach, rtol=1e-3)
    assert inflow["value"] == pytest.approx(-0.5 - a["value"])
    assert inflow["reading_upper"] - inflow["value"] == pytest.approx(
        1.96 * np.hypot(0.1, a["std"]), rel=1e-3
    )
    assert resistance["lower"] == pytest.approx(1 / a["upper"], rel=1e-3)
    assert np.isnan(resistance["reading_lower"])
    assert record.summary["forecasts"]["inflow"]["unit"] == "W"

    assert not solved(rod, ROD, "--overwrite").forecasts
    assert [each.name for each in (rod / "out/forecasts").iterdir()] == ["mine.csv"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('name = "../up"\npoints = [0.5]', "cannot be the name"),
        ('name = "a"\npoints = [0.5]\n[[forecast]]\nname = "A"\nmean = "u"', "two forecasts"),
        ('name = "a"\nquantity = "u"', "give the points"),
        ('name = "a"\npoints = [0.5]\nmean = "u"', "mean does not apply"),
        ('name = "a"\npoints = [0.5]\ntimes = [1]', "times needs a section [time]"),
        ('name = "a"\npoints = [0.5]\nexperiment = 2', "no [[experiment]] 2"),
        ('name = "far"\npoints = [7]', "[[forecast]] far:"),
    ],
)
def test_a_bad_forecast_is_refused_before_the_fit(rod, capsys, keys, cause):
    solved(rod, f"{ROD}[[forecast]]\n{keys}", status=2)
    output = capsys.readouterr()
    assert cause in " ".join(output.err.split()) and "iteration" not in output.out


def test_a_bent_forecast_in_time_is_profiled(tmp_path):
    t = np.linspace(0.25, 3, 12)
    u = 10 * (1 - np.exp(-0.2 * t)) + np.random.default_rng(1).normal(0, 0.12, t.size)
    table = np.c_[t, 0 * t + 0.5, u]
    np.savetxt(tmp_path / "readings.csv", table, delimiter=",", header="t,x,u", comments="")
    (tmp_path / "feed.csv").write_text("t,feed\n0,2\n30,2\n")
    record = solved(
        tmp_path,
        """
        [mesh]
        shape = "interval"
        cells = 2
        [pde]
        c = "k"
        f = "k*A"
        [time]
        steps = 12
        logs.feed = { file = "feed.csv" }
        [[unknown]]
        name = "A"
        kind = "constant"
        initial = 8
        transform = "log"
        [[unknown]]
        name = "k"
        kind = "constant"
        initial = 0.3
        transform = "log"
        [data]
        file = "readings.csv"
        noise = 0.12
        [method]
        starts = 1
        [[forecast]]
        name = "later"
        points = [[0.5]]
        times = [30]
        f = "k*A*feed"
        """,
    )
    # Brute force: for each k the forecast F fixes A, so the profile is a minimum over k alone.
    k, F = np.geomspace(0.005, 1, 1500)[:, None, None], np.linspace(10, 60, 1500)[:, None]
    misfit = np.sum((F / 2 * np.expm1(-k * t) / np.expm1(-30 * k) - u) ** 2, axis=2).min(axis=0)
    inside = F[misfit - misfit.min() < 3.84 * 0.12**2]
    later = record.forecasts["later"]
    found = [later["lower"][0], later["upper"][0]]
    assert np.allclose(found, inside[[0, -1], 0], rtol=0, atol=0.03 * np.ptp(inside))
    assert later["upper"] - later["value"] > 1.3 * (later["value"] - later["lower"])
    assert record.summary["forecasts"]["later"]["intervals"] == "profile"


def test_a_case_is_validated_and_compared(rod, capsys):
    zoned = ROD.replace('kind = "constant"', 'penalty = "matern"\nlength = 0.5\nscale = 0.3')
    solved(rod, zoned.replace("initial = 1", 'initial = 1.5\ntransform = "log"'))
    command = ["validate", str(rod / "case.toml"), "--out", str(rod / "out"), "--no-plots"]
    assert main([*command, "--resume", "--by", "sensor", "--folds", "3"]) == 0
    record = read_record(rod / "out")
    test = record.summary["validation"]
    assert [each["readings"] for each in test["folds"]] == [3, 3, 3]
    assert test["uniform_error"] < test["error"] < 0.003 and "does not support" in test["verdict"]
    assert np.allclose(record.validation["x"], X) and not (rod / "out/.folds").exists()

    (rod / "out").rename(rod / "field")
    solved(rod, ROD)
    capsys.readouterr()
    assert main(["compare", str(rod / "field"), str(rod / "out")]) == 0
    assert f"favour {rod / 'out'}." in capsys.readouterr().out
