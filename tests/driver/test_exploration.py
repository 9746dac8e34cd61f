"""Profiles, priors and several starts, through ``solve`` and case files."""

import json
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.cli._main import main

X = np.linspace(0.1, 1, 10)
NOISE = np.random.default_rng(3).normal(0, 0.1, X.size)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def curve(shape, truth, start, **rate):
    """Readings of u = shape(A, k, x), taken at nodes."""
    mesh = fs.builtin_mesh("interval", 40).mesh
    V = fem.functionspace(mesh, ("Lagrange", 2))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)[0]
    A, k = (fem.Constant(mesh, float(each)) for each in start)
    unknowns = [fs.Unknown(A, name="A"), fs.Unknown(k, name="k", **rate)]
    model = fs.Model((u - shape(A, k, x, ufl)) * v * ufl.dx, u, unknowns, [])
    data = shape(*truth, X, np) + NOISE
    return fs.Problem(model, fs.Measurement(fs.Points(u, X[:, None]), data, noise=0.1))


def vessel(A, k, x, library):
    return A * (1 - library.exp(-k * x))


def wave(A, k, x, library):
    return A * library.cos(k * x)


def test_a_bent_interval_is_profiled_by_default_and_is_no_part_of_the_fit():
    problem = curve(vessel, (10, 0.7), (5, 1))
    auto, linear = fs.solve(problem), fs.solve(problem, intervals="linear", starts=1)
    A, rates = auto.estimates["A"], np.linspace(0.01, 3, 3000)[:, None]
    data = vessel(10, 0.7, X, np) + NOISE
    least = [
        np.sum((vessel(each, rates, X, np) - data) ** 2, axis=1).min() / 0.1**2
        for each in (A.lower, A.value, A.upper)
    ]
    assert np.subtract(least, least[1]) == pytest.approx([3.84, 0, 3.84], abs=0.15)
    assert linear.estimates["A"].upper < A.upper and "profile" in auto.uncertainty
    assert auto.posterior.upper[0].value == A.upper and auto.solves == linear.solves


def test_an_open_end_is_stored_and_drawn(tmp_path):
    result = fs.solve(curve(vessel, (10, 0.2), (5, 1), transform="log"))
    assert result.estimates["A"].upper == np.inf and result.estimates["k"].lower == 0
    assert any("no upper limit on A" in each for each in result.warnings)
    result.save(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["estimates"]["A"]["upper"] == "inf" and set(summary["profiles"]) == {"A", "k"}
    assert (tmp_path / "out/profiles.png").exists()
    assert "to ∞" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("stop", [1, 1000])
def test_a_better_minimum_wins_after_resuming_too(tmp_path, stop):
    problem = curve(wave, (2, 15), (2, 5), bounds=(1, 25))
    assert not fs.solve(problem, starts=1).converged
    whole, path = fs.solve(problem), tmp_path / "checkpoint.npz"
    assert whole.converged and whole.estimates["k"].value == pytest.approx(15, abs=0.1)
    fs.solve(problem, checkpoint=path, callback=lambda row, _: row.iteration == stop)
    resumed = fs.solve(problem, checkpoint=path, resume=True)
    assert vars(resumed.estimates["k"]) == pytest.approx(vars(whole.estimates["k"]))


def test_a_second_minimum_is_reported():
    result = fs.solve(curve(wave, (2, 2), (2, 2.5), bounds=(-4, 4)))
    (warning,) = (each for each in result.warnings if "second minimum" in each)
    assert result.estimates["k"].value > 0 and ("k = -2.0" in warning or "k = -1.9" in warning)


def test_a_prior_closes_an_open_end():
    prior = {"mean": np.log(0.2), "std": 0.1}
    result = fs.solve(curve(vessel, (10, 0.2), (5, 1), transform="log", prior=prior))
    k = result.estimates["k"]
    assert np.log([k.lower, k.upper]) == pytest.approx(prior["mean"] + np.r_[-0.2, 0.2], abs=0.03)
    assert result.estimates["A"].upper < 13


def test_bad_arguments_are_named():
    problem = curve(vessel, (10, 1), (5, 1), prior={"mean": 1, "std": 1})
    for words, more in {
        "intervals must": {"intervals": "wide"},
        "starts must": {"starts": 0},
        "only the default method": {"method": fs.Landweber()},
    }.items():
        with pytest.raises(fs.InputError, match=words):
            fs.solve(problem, **more)
    for prior in ({"mean": 1}, {"mean": 1, "std": 0}, {"mean": "1", "std": 1}, (1, 2)):
        with pytest.raises(fs.InputError, match="a prior"):
            curve(vessel, (10, 1), (5, 1), prior=prior)


def test_a_case_file_states_the_intervals_and_a_prior(tmp_path, capsys):
    """The readings are x(1 - x) / 2a, and say far less than the prior does."""
    (tmp_path / "u.csv").write_text("x,u\n0.25,0.05\n0.5,0.06\n0.75,0.05\n")
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", cells = 8 }
        pde = { f = 1, boundary = [{ on = "all", dirichlet = 0 }] }
        unknown = { name = "a", kind = "constant", initial = 1, prior = { mean = 1, std = 0.01 } }
        data = { file = "u.csv", noise = 0.02 }
        method = { intervals = "profile", starts = 2 }
    """)
    out = tmp_path / "out"
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(out), "--no-plots"]) == 0
    a = json.loads((out / "summary.json").read_text())["estimates"]["a"]
    assert np.log([a["lower"], a["upper"]]) == pytest.approx([0.9804, 1.0196], abs=1e-3)
    assert "profile likelihood" in " ".join(capsys.readouterr().out.split())


def figures():
    prior = {"mean": 1.0, "std": 2.0}
    problems = curve(vessel, (10, 0.7), (5, 1), prior=prior), curve(wave, (2, 15), (2, 10))
    return [v for p in problems for e in fs.solve(p).estimates.values() for v in vars(e).values()]


def test_three_ranks_agree_with_one(mpirun, tmp_path):
    mpirun(3, __file__, tmp_path / "figures.npy")
    assert np.load(tmp_path / "figures.npy") == pytest.approx(figures(), rel=1e-4)


if __name__ == "__main__":
    found = figures()
    if MPI.COMM_WORLD.rank == 0:
        np.save(sys.argv[1], found)
