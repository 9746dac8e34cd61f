"""``femsesop design`` and sampled intervals, from case files."""

import json
from itertools import combinations

import numpy as np
import pytest

from femsesop.cli._main import main

# -u'' = f with u(0) = 0 and u(1) = g has the solution f x (1 - x) / 2 + g x.
ROD = """
[mesh]
shape = "interval"
cells = 20
estimate_error = false
[pde]
a = 1
boundary = [{ on = "left", dirichlet = 0 }, { on = "right", dirichlet = "g" }]
[[unknown]]
name = "f"
kind = "constant"
initial = 1
[[unknown]]
name = "g"
kind = "constant"
initial = 1
[[forecast]]
name = "middle"
points = [[0.5]]
[data]
noise = 0.01
"""
X = np.arange(1, 20, 2) / 20
SIGMA = 0.01 * (1 + 3 * X)


def slopes(x):
    return np.c_[x * (1 - x) / 2, x]


def design(folder, case, table, *options):
    (folder / "case.toml").write_text(case)
    (folder / "offers.csv").write_text(table)
    paths = [str(folder / name) for name in ("case.toml", "offers.csv", "best.csv")]
    return main(["design", paths[0], "--candidates", paths[1], "--out", paths[2], *options])


def written(folder):
    return np.genfromtxt(folder / "best.csv", delimiter=",", names=True, dtype=None, encoding=None)


@pytest.mark.parametrize(
    ("data", "own", "target"),
    [
        ("", [], None),
        ("points = [[0.9]]", [0.9], "f"),
        ('file = "own.csv"', [0.1, 0.2, 0.3], "middle"),
        ('file = "own.csv"', [0.3], None),
    ],
)
def test_the_best_rows_are_written_with_their_gains(tmp_path, data, own, target):
    own = np.array(own)
    np.savetxt(tmp_path / "own.csv", np.c_[own, slopes(own) @ [2, 3]], delimiter=",")
    table = "name,x,sigma\n" + "".join(f"P{k},{X[k]},{SIGMA[k]}\n" for k in range(X.size))
    options = ["--for", target] if target else []
    options += [] if target == "f" else ["--no-plots"]
    assert design(tmp_path, ROD + data, table, "--count", "3", *options) == 0

    def cost(rows):
        J = np.vstack([slopes(own) / 0.01, (slopes(X) / SIGMA[:, None])[list(rows)]])
        covariance = np.linalg.inv(J.T @ J)
        row = np.array([1, 0]) if target == "f" else slopes(0.5)[0]
        return np.sqrt(row @ covariance @ row) if target else np.linalg.det(covariance)

    best = written(tmp_path)
    rows = [int(name[1:]) for name in best["name"]]
    assert sorted(rows) == list(min(combinations(range(X.size), 3), key=cost))
    assert best["x"] == pytest.approx(X[rows])
    if target:
        assert best[f"std_of_{target}"][-1] == pytest.approx(cost(rows), rel=1e-4)
    assert (tmp_path / "best.png").exists() == (target == "f")


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        ("x\n0.5\n", "--count 2", "from 1 to the 1 candidates"),
        ("x\n0.5\n", "--count 1 --for h", "Choose from middle, f, g"),
        ("x\n0.5\n7\n", "--count 1", "candidate 2 of"),
        ("x,t\n0.5,1\n", "--count 1", "has no [time]"),
        ("x,sigma\n0.5,1\n0.6,0\n", "--count 1", "sigma must be a positive number"),
    ],
)
def test_bad_requests_are_refused(tmp_path, capsys, table, options, cause):
    assert design(tmp_path, ROD, table, *options.split()) == 2
    assert cause in "".join(capsys.readouterr()) and not (tmp_path / "best.csv").exists()


def test_a_rise_in_time_is_read_where_the_closed_form_says(tmp_path):
    """u = f (1 - exp(-c t)) / c. Box and Lucas give the last time, and 1/c - 3 / (exp(3 c) - 1)."""
    case = ROD.split("[pde]")[0] + "[time]\ninitial = 0\n[data]\nnoise = 0.01\n"
    case += "".join(f'[[unknown]]\nname = "{n}"\nkind = "constant"\ninitial = 2\n' for n in "cf")
    table = "x,t\n" + "".join(f"0.5,{k / 10}\n" for k in range(1, 31))
    assert design(tmp_path, case + "[pde]\na = 1", table, "--count", "2", "--no-plots") == 0
    assert sorted(written(tmp_path)["t"]) == [0.5, 3.0]


def test_a_long_quadrupole_adds_more_than_a_repeated_one(tmp_path):
    electrodes = "".join(f"{x} 0\n" for x in range(8))
    readings = "".join(f"{k} {k + 3} {k + 1} {k + 2} {100 + 9 * k}\n" for k in range(1, 6))
    (tmp_path / "line.dat").write_text(f"8\n# x z\n{electrodes}5\n# a b m n rhoa\n{readings}")
    case, table = '[ert]\nfile = "line.dat"\nerror = 0.02', "a,b,m,n\n2,5,3,4\n2,1,7,8\n"
    assert design(tmp_path, case, table, "--count", "2", "--no-plots") == 0
    best = written(tmp_path)
    # The second of two equal readings can at most halve the variance, which is half a bit.
    assert best["n"].tolist() == [8, 4] and 0.2 < best["gain_bits"][1] < 0.5


def test_one_reading_and_a_prior_are_sampled(tmp_path):
    case = ROD.replace("initial = 1\n", "initial = 1\nprior = { mean = 2, std = 0.5 }\n", 1)
    (tmp_path / "own.csv").write_text("x,u\n0.5,1.75\n")
    method = 'file = "own.csv"\n[method]\nintervals = "sampled"\ndraws = 1200\n'
    (tmp_path / "case.toml").write_text(case + method)
    out = tmp_path / "out"
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(out), "--no-plots"]) == 0
    g = json.loads((out / "summary.json").read_text())["estimates"]["g"]
    reach = 1.96 * np.hypot(0.02, 0.125)
    assert [g["lower"], g["mean"], g["upper"]] == pytest.approx(
        3 + reach * np.r_[-1, 0, 1], abs=0.04
    )
    middle = np.genfromtxt(out / "forecasts/middle.csv", delimiter=",", names=True)
    assert [middle["lower"], middle["upper"]] == pytest.approx([1.7304, 1.7696], abs=0.004)
    assert (out / "posterior.nc").exists()
