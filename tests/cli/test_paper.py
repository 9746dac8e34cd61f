"""The paper's example, against the figures of an independent P1 implementation."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import femsesop as fs
from femsesop.problems import paper_problem

ROOT = Path(__file__).parents[2]
REFERENCE = {
    "a-exact": (25, 8.16),
    "b-exact": (9, 8.30),
    "a-noisy": (23, 8.9),
    "b-noisy": (10, 9.3),
}

pytestmark = pytest.mark.filterwarnings("ignore::femsesop.ConeConditionWarning")


def test_demo_reproduces_the_four_runs(femsesop):
    Path("results/paper").mkdir(parents=True)
    done = femsesop("demo", "paper")
    assert done.status == 0
    folder = Path("results/paper-2")
    for name, (iterations, error) in REFERENCE.items():
        summary = json.loads((folder / name / "summary.json").read_text())
        assert abs(summary["iterations"] - iterations) <= 3
        assert abs(100 * summary["relative_error"] - error) <= 1
    computed = f"{summary['iterations']} +12 +{100 * summary['relative_error']:.2f} % +10.19 %"
    assert re.search(rf"\(B\) noisy +{computed}", done.out)
    assert (folder / "convergence.png").exists() and (folder / "b-noisy/surface.png").exists()
    assert femsesop("demo", "paper", "--out", folder).status == 2


# Analytic data are exact only up to the discretisation error. On the unrefined graded mesh that is
# 28 % of the tolerance: (B)'s ninth residual just misses it, and (B) takes 13 iterations.
@pytest.mark.parametrize(
    ("data", "cells", "refine"), [("discrete", [41, 82], 0), ("analytic", [41, 82, 164], 1)]
)
@pytest.mark.slow
def test_iteration_counts_do_not_depend_on_the_mesh(data, cells, refine):
    meshes = [*cells, fs.read_mesh(ROOT / "meshes/square_graded.msh", refine=refine)]
    problems = [paper_problem(mesh, data=data)[0] for mesh in meshes]
    for method in (fs.Landweber(), fs.Sesop(), fs.AdaptiveSesop()):
        results = [fs.solve(problem, method, tolerance=5e-4) for problem in problems]
        assert all(result.converged for result in results)
        assert np.ptp([result.iterations for result in results]) <= 2


def test_exponents_demo():
    iterations = runpy.run_path(ROOT / "demos/exponents.py")["iterations"]
    for method in "AB":
        assert iterations[method, 1.5, 5] < iterations[method, 5, 1.5]


def test_data_and_noise_options():
    def distance(**options):
        """From the data to the truth's state, in the data's norm."""
        problem, truth = paper_problem(20, **options)
        problem.model.unknowns[0].function.interpolate(truth)
        return fs.solve(problem, max_iterations=0).residual

    assert distance(data="discrete") < 1e-12 < 1e-4 < distance()
    assert distance(data="discrete", noise=1e-3, noise_on="mesh") == pytest.approx(1e-3)
    assert 0.6e-3 < distance(data="discrete", noise=1e-3) < 0.9e-3


def test_coarse_meshes_and_priors():
    problem, truth = paper_problem(80, noise=5e-4, coarse=[40, 20], norm=2, penalty="h1")
    result = fs.solve(problem, truth=truth)
    assert result.converged and result.history[0].level == 2 and result.error < 0.15
