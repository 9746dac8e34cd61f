"""Case files with [modes], through the commands."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from vibrations import membrane_frequencies

STRING = """
[mesh]
shape = "interval"
cells = 100
[pde]
degree = 2
f = "-dtt(u)"
boundary = [{ on = ["left", "right"], dirichlet = 0 }]
[unknown]
name = "a"
kind = "constant"
initial = 3e6
truth = 4e6
[modes]
"""
MEMBRANE = """
[mesh]
shape = "square"
cells = 8
cell_type = "quadrilateral"
estimate_error = false
[[equation]]
state = "u"
degree = 2
flux = "[a*grad(u)[0], b*grad(u)[1]]"
source = "-dtt(u)"
boundary = [{ on = "all", dirichlet = 0 }]
[[unknown]]
name = "a"
kind = "constant"
initial = 1
[[unknown]]
name = "b"
kind = "constant"
initial = 1
[modes]
file = "modes.csv"
noise = 3e-3
[data]
mode = 2
file = "shape.csv"
noise = 0.05
[method]
starts = 1
intervals = "linear"
"""


def write(folder, case, table=None):
    if table:
        (folder / "modes.csv").write_text(table)
    (folder / "case.toml").write_text(case + 'file = "modes.csv"\n' * case.endswith("[modes]\n"))
    return folder / "case.toml"


def write_membrane(folder, tensions=(1.0, 1.05)):
    x, y = np.random.default_rng(0).uniform(0.1, 0.9, (2, 8))
    shape = np.c_[x, y, -3 * np.sin(2 * np.pi * x) * np.sin(np.pi * y)]
    np.savetxt(folder / "shape.csv", shape, delimiter=",", header="x,y,u", comments="")
    lines = ["frequency", *map(str, membrane_frequencies(4, tensions))]
    return write(folder, MEMBRANE, "\n".join(lines))


@pytest.mark.parametrize(
    "table",
    [
        "frequency\n1000\n2000\nnan\n4000\n",
        "frequency (kHz)\nnan\n2\n3\n4\n",
        "frequency\n1000\n\n3000\n4000\n",
        "mode,f_kHz\n1,1\n2,\n3,3\n4,4\n",
        "Frequency [Hz];sigma\n1000,0;1\n2000,0;1\nnan;nan\n4000,0;2\n",
    ],
)
def test_a_string_with_a_missed_mode(solved, tmp_path, table):
    summary = solved(write(tmp_path, STRING, table))
    assert summary["estimates"]["a"]["value"] == pytest.approx(4e6, rel=1e-5)
    with (tmp_path / "out" / "fit.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["mode"] for row in rows] == ["1", "2", "3", "4"]
    assert [float(row["predicted"]) for row in rows] == pytest.approx([1e3, 2e3, 3e3, 4e3])
    assert sum(row["measured"] == "nan" for row in rows) == 1


def test_simulate_check_solve_and_resume(femsesop, solved, tmp_path):
    case = write(tmp_path, STRING + 'file = "modes.csv"\nnoise = 1e-3\n')
    assert femsesop("simulate", case, "--out", "modes.csv").status == 0
    errors = np.loadtxt("modes.csv", skiprows=1) / np.arange(1e3, 1.1e4, 1e3) - 1
    assert np.mean(errors**2) ** 0.5 == pytest.approx(1e-3, rel=1e-3)
    assert femsesop("check", case).status == 0
    whole = solved(case)["estimates"]["a"]
    assert whole["std"] == pytest.approx(4e6 * 2e-3 / 10**0.5, rel=0.15)
    text = case.read_text()
    case.write_text(text + "[method]\nmax_iterations = 1\n")
    assert femsesop("solve", case, "--out", "parts", "--no-plots").status == 1
    case.write_text(text)
    assert femsesop("solve", case, "--out", "parts", "--no-plots", "--resume").status == 0
    resumed = json.loads((tmp_path / "parts" / "summary.json").read_text())["estimates"]["a"]
    assert resumed["value"] == pytest.approx(whole["value"], rel=1e-9)


def test_zones_from_simulated_frequencies_and_a_shape(solved, tmp_path):
    case = STRING.replace("cells = 100", 'cells = 100\nregions = { p = "x < 0.4", q = "x > 0.4" }')
    case = case.replace('kind = "constant"', 'kind = "zones"\nzones = ["p", "q"]')
    case = case.replace("truth = 4e6", 'truth = "4e6 - 2e6*(x < 0.4)"')
    case += "noise = 1e-3\n[data]\nmode = 1\nnoise = 0.01\npoints = [[0.2], [0.5], [0.8]]\n"
    found = solved(write(tmp_path, case))["estimates"].values()
    assert [each["value"] for each in found] == pytest.approx([2e6, 4e6], rel=0.01)


def test_the_report_lists_and_draws_the_modes(femsesop, tmp_path):
    case = write_membrane(tmp_path)
    assert femsesop("check", case).status == 0
    done = femsesop("solve", case, "--out", "out")
    assert done.status == 0 and "could not" not in done.out + done.err
    assert {"modes.png", "frequencies.png"} <= {each.name for each in tmp_path.glob("out/*")}
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Measured (Hz)" in report and f"{membrane_frequencies(1, (1, 1.05))[0]:.6g}" in report


def test_three_ranks_leave_a_double_mode_as_one_does(solved, mpirun, tmp_path):
    case = write_membrane(tmp_path)
    alone = solved(case)["estimates"]
    done = mpirun(3, "-m", "femsesop", "solve", case, "--out", "3", "--no-plots", cwd=tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    together = json.loads((tmp_path / "3" / "summary.json").read_text())["estimates"]
    assert [alone[name]["value"] for name in "ab"] == pytest.approx([1, 1.05], rel=0.01)
    for name in "ab":
        assert together[name] == pytest.approx(alone[name], rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"-dtt(u)"', '"-dtt(u) - dt(u)"', "damping"),
        ("degree = 2", "m = 2", "damping"),
        ("degree = 2", "b = [1e5]", "nonsymmetric"),
        ('"-dtt(u)"', "1", "needs a second time derivative"),
        ("[unknown]", "[time]\n[unknown]", "a case with [modes]"),
        ("[unknown]", "[data]\npoints = [[0.5]]\n[unknown]", "mode = 1"),
        ("[modes]\n", '[modes]\nfile = "modes.csv"\ncount = 9\n', "has 3 modes"),
        ("2000", "500", "row 3 of modes.csv has 500 after 1000"),
        ("frequency", "frequency (s)", "no known unit"),
        ("frequency", "period", "no column 'frequency'"),
    ],
)
def test_faults_are_named(femsesop, tmp_path, old, new, words):
    table = "frequency\n1000\n2000\n3000\n"
    done = femsesop("solve", write(tmp_path, STRING.replace(old, new), table.replace(old, new)))
    assert done.status == 2 and words in " ".join(done.err.split())


def test_the_measured_block_is_titanium(test_data, solved, tmp_path):
    shutil.copytree(test_data / "resonance", tmp_path / "resonance")
    text = (Path(__file__).parents[2] / "demos" / "cases" / "titanium.toml").read_text()
    text = text.replace("[mesh]", "[mesh]\nestimate_error = false").replace("3, 4, 5", "3, 3, 4")
    found = solved(write(tmp_path, text + '[method]\nintervals = "linear"\nstarts = 1\n'))
    assert found["estimates"]["E"]["value"] == pytest.approx(118.74e9, abs=0.13e9)
    assert found["estimates"]["nu"]["value"] == pytest.approx(0.3209, abs=0.0022)
    assert not found["warnings"]
