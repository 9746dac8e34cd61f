"""Equations in time: coupled ones resumed on other ranks, and readings between stated steps."""

import json
import subprocess
import sys
import warnings

import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.cli._main import main
from femsesop.problems import EquationSystem

CASE = """
mesh = { shape = "interval", cells = 6, estimate_error = false }
time = { steps = 3 }
method = { starts = 1, intervals = "linear", max_iterations = 50 }
unknown = [
  { name = "E", kind = "constant", initial = 1, truth = 2 },
  { name = "k", kind = "constant", initial = 0.3, truth = 0.2 },
]

[[equation]]
kind = "elasticity"
state = "d"
degree = 2
young = "E"
flux = "-p*I"
boundary = [{ on = "left", dirichlet = 0 }, { on = "right", neumann = "-n" }]

[[equation]]
state = "p"
flux = "k*grad(p)"
source = "-div(dt(d))"
boundary = [{ on = "right", dirichlet = 0 }]

[[data]]
quantity = "d[0]"
points = [0.5, 1]
times = [0.5, 1]
noise = 1e-3
refine = 0

[[data]]
quantity = "p"
points = [0]
times = [0.5, 0.75, 1]
noise = 2e-3
refine = 0
"""


def estimates(folder):
    found = json.loads((folder / "summary.json").read_text())["estimates"]
    return [found[name][key] for name in "Ek" for key in ("value", "std")]


def test_a_run_that_is_resumed_on_two_ranks_ends_as_a_whole_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case, solve = tmp_path / "case.toml", ["solve", "case.toml", "--no-plots", "--out"]
    case.write_text(CASE)
    assert main([*solve, "whole"]) == 0
    whole = estimates(tmp_path / "whole")
    assert whole[::2] == pytest.approx([2, 0.2], rel=0.02)

    case.write_text(CASE.replace("max_iterations = 50", "max_iterations = 2"))
    assert main([*solve, "parts"]) == 1
    case.write_text(CASE)
    command = ["mpiexec", "-n", "2", sys.executable, "-m", "femsesop", *solve, "parts", "--resume"]
    done = subprocess.run(command, check=True, timeout=200, capture_output=True, text=True)
    assert "afresh" not in done.stdout + done.stderr
    assert estimates(tmp_path / "parts") == pytest.approx(whole, rel=1e-6)


@pytest.mark.parametrize(
    ("kink", "steps", "is_told"), [(False, 4, True), (True, 4, False), (False, [0.3, 0.6], False)]
)
def test_predict_names_a_mean_that_jumps_between_stated_steps(kink, steps, is_told):
    domain = fs.builtin_mesh("interval", 2)
    system = EquationSystem(domain, {"u": 1}, transient=True)
    u, rate = system["u"], fem.Constant(domain.mesh, 1.0)
    system.equation("u", system.grad(u), rate - system.dt(u))
    model = system.model(rate, time=system.time(steps=steps))
    mean = fs.Mean(ufl.conditional(u > 0.4, u - 0.4 if kink else 1, 0))
    with warnings.catch_warnings(record=True, action="always") as caught:
        fs.predict(model, mean, times=[0.3, 0.6])
    assert any("between the stated steps" in str(each.message) for each in caught) == is_told
