"""Wells, water tables, layers and open sides in case files, against closed forms."""

import json
import re
import subprocess
import sys
from pathlib import Path

import aquifers
import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.special import exp1

import femsesop as fs
from femsesop.case.translation._assemble import assemble, read_case
from femsesop.cli._main import main

MANUAL = (Path(__file__).parents[2] / "docs/wells.md").read_text(encoding="utf-8")
SLUG, UNCONFINED, PLAN = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)


def constants(**initial):
    section = '[[unknown]]\nname = "{}"\nkind = "constant"\ninitial = {}\ntransform = "log"\n'
    return "".join(section.format(*each) for each in initial.items())


def log(path, times, exact, sigma):
    values = exact + np.random.default_rng(0).normal(0, sigma, len(times))
    np.savetxt(path, np.column_stack([times, values]), delimiter=",", header="t,u", comments="")
    return values


def written(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return folder / "case.toml"


def solved(folder, text):
    assert (
        main(["solve", str(written(folder, text)), "--out", str(folder / "out"), "--no-plots"]) == 0
    )
    return json.loads((folder / "out/summary.json").read_text())


def assert_as_scipy(summary, closed_form, times, values, truth):
    """Each constant lies within half a standard deviation of the fit to the closed form."""
    logs, covariance = curve_fit(
        lambda t, *p: closed_form(t, *np.exp(p)),
        times,
        values,
        np.log([*truth.values()]),
        epsfcn=1e-6,
    )
    found = np.log([summary["estimates"][name]["value"] for name in truth])
    shifts = (found - logs) / np.sqrt(np.diag(covariance))
    print(shifts, summary["warnings"], summary["mesh_error"], summary["dofs"])
    assert np.abs(shifts).max() < 0.5
    assert not summary["warnings"]


def test_a_slug_test(tmp_path):
    def closed_form(times, T, S):
        return 0.5 * aquifers.slug(times, T, S, 0.076, 0.05)

    times, truth = np.geomspace(0.3, 300, 40), {"T": 2e-4, "S": 1e-3}
    values = log(tmp_path / "level.csv", times, closed_form(times, **truth), 1e-3)
    assert_as_scipy(solved(tmp_path, SLUG), closed_form, times, values, truth)


@pytest.mark.slow
def test_an_unconfined_aquifer(tmp_path):
    def closed_form(times, Kr, Kz, Ss, Sy):
        return -2e-3 * aquifers.unconfined(times, Kr, Kz, Ss, Sy, 10, r=10, z=3)

    times, truth = np.geomspace(5, 1e6, 50), {"Kr": 2e-4, "Kz": 5e-5, "Ss": 1e-4, "Sy": 0.15}
    values = log(tmp_path / "drawdown.csv", times, closed_form(times, **truth), 3e-3)
    even_inflow = UNCONFINED.replace("screen =", "skin = 1000, screen =")
    summary = solved(tmp_path, even_inflow + constants(Kr=1e-4, Kz=1e-4, Ss=5e-5, Sy=0.1))
    assert_as_scipy(summary, closed_form, times, values, truth)


PUMPED = """
mesh = { shape = "interval", upper = 30, cells = 8, open = "right" }
time = {}
data.sensor = [{ at = 0, file = "level.csv" }, { at = 10, file = "head.csv" }]
[[equation]]
state = "h"
axisymmetric = true
flux = "T*grad(h)"
source = ["-S*dt(h)", { at = 0, rate = -1e-3 }]
well = [{ radius = 0.1, casing_radius = "rc", skin = "s" }]
""" + constants(T=3e-4, S=1e-3, rc=0.1, s=1)


def test_a_pumping_test_with_unknown_storage_and_skin(tmp_path):
    def closed_form(times, T, S, rc, s):
        parts = [aquifers.pumped(times[:25], T, S, 0.1, rc, s, r) for r in (None, 10)]
        return -1e-3 * np.concatenate(parts)

    times, truth = np.tile(np.geomspace(5, 1e5, 25), 2), {"T": 1e-3, "S": 2e-4, "rc": 0.15, "s": 3}
    values = log(tmp_path / "both.csv", times, closed_form(times, **truth), 5e-3)
    log(tmp_path / "level.csv", times[:25], values[:25], 0)
    log(tmp_path / "head.csv", times[:25], values[25:], 0)
    assert_as_scipy(solved(tmp_path, PUMPED), closed_form, times, values, truth)


def test_an_open_side_stays_open_for_ten_years(tmp_path):
    def theis(times):
        return 788 / (4 * np.pi * 462) * exp1(30**2 * 1.8e-4 / (4 * 462 * times))

    times, ahead = np.geomspace(1e-3, 0.6, 40), np.array([30, 365, 3650])
    log(tmp_path / "head.csv", times, theis(times), 0.01)
    text = """
    mesh = { shape = "interval", upper = 100, cells = 16, towards = [0, 30], open = "right" }
    pde = { axisymmetric = true, a = "T", m = "S", source = [{ at = 0, rate = 788 }] }
    time = { initial = 0 }
    data.sensor = [{ at = 30, file = "head.csv" }]
    """ + constants(T=100, S=1e-3)
    problem = assemble(read_case(written(tmp_path, text))).problem
    sensor = fs.Points(problem.compiled.definition.model.state, [[30.0]])
    forecast = fs.solve(problem).posterior.predict(
        sensor, times=ahead, sources=fs.PointSource([0], 788)
    )
    assert (forecast.lower < theis(ahead)).all() and (theis(ahead) < forecast.upper).all()
    assert forecast.value == pytest.approx(theis(ahead), rel=0.01)


@pytest.mark.parametrize("cells", [60, 10])
def test_a_thin_layer_keeps_its_thickness(tmp_path, cells):
    times = np.linspace(0.1, 1, 20)
    log(tmp_path / "head.csv", times, times / 0.2, 0.01)
    text = f"""
    mesh = {{ shape = "rectangle", upper = [1, 10], cells = [2, {cells}], layers.cap = [9.9, 10] }}
    pde = {{ a = 1e5, f = 0.1, m = [{{ value = 1e-6 }}, {{ region = "cap", value = "Sy/0.1" }}] }}
    time = {{ initial = 0 }}
    data.sensor = [{{ at = [0.5, 5], file = "head.csv" }}]
    """ + constants(Sy=0.1)
    assert solved(tmp_path, text)["estimates"]["Sy"]["value"] == pytest.approx(0.2, rel=2e-3)


def test_wells_in_a_plan_view_on_one_and_three_ranks(tmp_path):
    text = """
    [mesh]
    outline = [[-30, -20], [40, -20], [40, 30], [-30, 20]]
    cells = 6
    growth = 0.5
    open = "outline"
    reach = 100
    holes.pond = { center = [10, -10], radius = 4 }
    [pde]
    a = "T"
    degree = 2
    well = [{ at = [0, 0], radius = 0.2, skin = "s" }]
    source = [{ at = [0, 0], rate = -1e-2 }]
    boundary = [{ on = "pond", dirichlet = 0 }]
    [data]
    points = [[0, 0], [5, 5], [20, 10], [-20, 0]]
    noise = 1e-2
    """ + constants(T="1e-3\ntruth = 2e-3", s="1\ntruth = 3")
    alone = solved(tmp_path, text)
    command = [
        sys.executable,
        "-m",
        "femsesop",
        "solve",
        "case.toml",
        "--out",
        "ranks",
        "--no-plots",
    ]
    subprocess.run(["mpiexec", "-n", "3", *command], cwd=tmp_path, check=True, timeout=200)
    together = json.loads((tmp_path / "ranks/summary.json").read_text())
    assert together["dofs"] == alone["dofs"]
    for name, truth in {"T": 2e-3, "s": 3}.items():
        value = alone["estimates"][name]["value"]
        assert value == pytest.approx(truth, rel=0.03)
        assert together["estimates"][name]["value"] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("cells = 10", "cells = 10\nholes.pond = [[200, 0], [210, 0], [200, 9]]", "line 5.*pond"),
        (
            'shape = "disk"\nradius = 100',
            "outline = [[0, 0], [9, 9], [9, 0], [0, 9]]",
            "line 2.*crosses",
        ),
        ("at = [25, 10]", "at = [250, 10]", "line 12.*inside the body"),
        ("at = [25, 10], ", "", "line 12.*centre"),
        ('skin = "s"', 'skin = "s - 2"', "0 or more"),
    ],
)
def test_bad_geometry_is_refused_with_its_line(tmp_path, old, new, message):
    rest = "[time]\ninitial = 0\n[data]\nformula = 0\npoints = [[0, 0]]\ntimes = [1, 2, 3]\n"
    text = PLAN.replace(old, new) + rest + constants(T=1, S=1, s=1)
    with pytest.raises(fs.InputError, match=message):
        assemble(read_case(written(tmp_path, text)))


def test_a_well_that_is_refused_names_the_cause(tmp_path):
    faults = {
        ("upper = 20", "lower = 1\nupper = 20"): "line 12.*must run from x = 0",
        ("slug = 0.5", "screen = [1, 2]"): "line 11.*screened throughout",
        ("slug = 0.5", 'slug = "u"'): "one number",
    }
    log(tmp_path / "level.csv", np.arange(1.0, 9), 0.1, 1e-3)
    for (old, new), message in faults.items():
        with pytest.raises(fs.InputError, match=message):
            assemble(read_case(written(tmp_path, SLUG.replace(old, new))))


def test_a_field_with_open_sides_gets_a_note(tmp_path):
    text = """
    mesh = { shape = "interval", cells = 8, open = "right" }
    pde = { c = 1, source = [{ at = 0, rate = 1 }] }
    unknown = { name = "a", initial = 1 }
    data = { formula = "exp(-x)", points = [0.2, 0.8] }
    """
    assert "keeps its initial value" in " ".join(assemble(read_case(written(tmp_path, text))).notes)


def test_a_long_screen_under_a_high_head_passes_the_check(tmp_path):
    text = """
    mesh = { shape = "rectangle", upper = [100, 100], cells = [3, 3], growth = 0.5 }
    data = { points = [[0, 50], [10, 30]], noise = 0, refine = 0 }
    [pde]
    axisymmetric = true
    a = "K"
    well = [{ radius = 0.05, screen = [0, 100] }]
    source = [{ at = [0, 50], rate = -2e-3 }]
    boundary = [{ on = "right", dirichlet = 300 }]
    """ + constants(K="1e-4\ntruth = 2e-4")
    assert main(["check", str(written(tmp_path, text))]) == 0
