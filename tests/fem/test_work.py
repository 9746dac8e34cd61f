"""What the default method costs, in counts, and that it is safe without tuning."""

import runpy
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import femsesop as fs
from femsesop import core
from femsesop.problems import paper_problem

HILBERT = {"norm": 2, "data_norm": 2}
SWEEP = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "robustness.py"))


def run(cells, noise, **settings):
    problem, truth = paper_problem(cells, noise=noise, noise_on="mesh", data="discrete", **settings)
    return fs.solve(problem, truth=truth)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("noise", "norms", "linearizations", "solves", "error"),
    [(5e-5, HILBERT, 4, 45, 0.051), (5e-5, {}, 4, 90, 0.033), (5e-6, HILBERT, 5, 110, 0.03)],
)
def test_work_on_the_papers_problem(noise, norms, linearizations, solves, error, seed):
    result = run(41, noise, seed=seed, **norms)
    assert result.converged
    assert result.factorizations == result.linearizations <= linearizations
    assert result.solves <= solves
    assert result.error <= error


@pytest.mark.parametrize("norms", [HILBERT, {}], ids=["Hilbert", "Banach"])
def test_coarse_meshes_do_the_work_and_give_the_same_accuracy(norms):
    alone, helped = (run(96, 5e-5, coarse=coarse, **norms) for coarse in ([], [48, 24]))
    assert helped.converged
    assert helped.history[-1].level > 0
    assert helped.linearizations <= 5
    assert helped.error < 1.1 * alone.error


def test_multigrid_gives_the_result_of_a_factorisation():
    direct, iterative = (run(41, 5e-5, petsc_options=o) for o in ({}, {"pc_type": "gamg"}))
    assert iterative.iterations == direct.iterations
    assert iterative.error == pytest.approx(direct.error, rel=1e-3)


def test_a_misspelt_petsc_option_is_reported():
    with pytest.warns(UserWarning, match="pc_typ"):
        assert "pc_typ" in run(8, 5e-3, petsc_options={"pc_typ": "lu"}).warnings[0]


@pytest.mark.parametrize("seed", range(18))
def test_the_random_sweep(seed):
    result = SWEEP["Trial"].draw(seed).run()
    assert result.converged
    assert not SWEEP["is_worse"](result)
    assert not result.warnings


@pytest.mark.parametrize("seed", range(4))
def test_a_start_far_above_the_truth_is_recovered_from(seed):
    """There the data hardly respond to the coefficient."""
    result = replace(SWEEP["Trial"].draw(seed), name="a", contrast=0.01, start=10.0).run(cells=16)
    assert result.converged and not result.warnings
    assert result.error < 0.1 * result.history[0].error


@pytest.mark.parametrize("seed", range(12))
def test_a_local_minimum_of_one_large_reading_is_left(seed):
    problem, truth = SWEEP["local_minimum"](seed)
    result = core.solve(problem)
    assert result.converged
    assert result.x == pytest.approx(truth, abs=0.01)
    assert all(b.residual < a.residual for a, b in pairwise(result.history))


@pytest.mark.filterwarnings("ignore")
def test_a_result_records_the_warnings_that_the_user_has_silenced():
    problem, _ = paper_problem(8, noise=5e-3, penalty="tv")
    assert "fits noise" in fs.solve(problem, stopping="statistical").warnings[0]
