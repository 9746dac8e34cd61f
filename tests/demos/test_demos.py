"""Each demo at a small size: its derivatives, its picture, and the figure that it is there for."""

from importlib import import_module
from pathlib import Path

import pytest
from models import assert_derivatives

import femsesop as fs
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.problems import paper_problem

CELLS = {
    "groundwater": 16,
    "elastography": 8,
    "semilinear": 24,
    "corrosion": 64,
    "inclusions": 32,
    "sources": 48,
    "outliers": 24,
}


def run(name):
    outcome = import_module(name).main(CELLS[name])
    assert list(Path("results").glob(f"{name}*.png"))
    return outcome


def without_noise_level(problem):
    return import_module("common").without_noise_level(problem)


@pytest.mark.parametrize("name", CELLS)
def test_derivatives(name):
    problem = import_module(name).build(6)
    assert fs.adjoint_test(problem) < 1e-9
    assert fs.taylor_test(problem).order > 1.9


@pytest.mark.parametrize(
    ("name", "error"),
    [("groundwater", 0.15), ("elastography", 0.12), ("semilinear", 0.05), ("corrosion", 0.08)],
)
def test_reconstructions(name, error):
    result = run(name)
    assert result.converged
    assert result.error < error


def test_the_derivatives_of_shear_waves():
    assert_derivatives(import_module("shear_waves").build(4))


def test_sixteen_pumping_tests_need_the_factorisations_of_one():
    demo = import_module("groundwater")
    for pumps in (demo.PUMPS[:1], demo.PUMPS):
        result = fs.solve(demo.build(CELLS["groundwater"], pumps=pumps))
        assert len(result.states) == len(pumps)
        assert result.factorizations == result.linearizations


def test_total_variation_beats_the_l2_penalty_on_inclusions():
    errors = run("inclusions")
    assert errors["tv"] <= 0.6 * errors["lp"]


@pytest.mark.parametrize("penalty", ["lp", "tv"])
def test_bounds_hold_exactly_at_every_iterate(penalty):
    # These bounds cut into the truth, so that both are met.
    problem = import_module("inclusions").build(16, penalty=penalty, bounds=(0.4, 2.5))
    ranges = []

    def record(row, unknowns):
        ranges.append((unknowns[0].x.array.min(), unknowns[0].x.array.max()))

    fs.solve(problem, tau=2, callback=record)
    lows, highs = zip(*ranges, strict=True)
    assert 0.4 <= min(lows) < 0.4001
    assert 2.499 < max(highs) <= 2.5


@pytest.mark.parametrize("penalty", ["lp", "h1", "tv"])
def test_bounds_that_exclude_the_data_end_the_run_early(penalty, monkeypatch):
    updates, update = [], LinearSolver.update
    monkeypatch.setattr(LinearSolver, "update", lambda *given: updates.append(update(*given)))
    result = fs.solve(import_module("inclusions").build(12, penalty=penalty, bounds=(0.9, 1.1)))
    assert result.status == "stalled"
    assert "bounds" in result.message
    assert result.residual < result.history[0].residual
    assert result.solves < 1000
    assert 0 < len(updates) < 300  # the penalty's own factorisations are not among the solves


@pytest.mark.parametrize(
    ("name", "better", "plain"), [("sources", "sparse", "lp"), ("outliers", 1.1, 2)]
)
def test_the_right_prior_or_norm_halves_the_error(name, better, plain):
    results = run(name)
    assert all(result.converged for result in results.values())
    assert results[better].error <= 0.5 * results[plain].error


def test_the_papers_noisy_problem_with_h1_and_the_statistical_rule():
    for result in import_module("smooth").main().values():
        assert result.converged
        assert result.error <= 0.05
    assert_derivatives(paper_problem(6, noise=5e-4, penalty="h1")[0])


@pytest.mark.parametrize("name", [name for name in CELLS if name != "outliers"])
def test_an_estimated_noise_level_is_nearly_as_good_as_the_true_one(name):
    demo = import_module(name)
    problem = demo.build(CELLS[name])
    told, blind = (fs.solve(p, truth=demo.truth) for p in (problem, without_noise_level(problem)))
    assert blind.converged
    assert blind.noise == pytest.approx(demo.NOISE, rel=0.1)
    assert blind.error <= 1.25 * told.error


@pytest.mark.parametrize("stopping", ["discrepancy", "statistical"])
def test_an_estimated_noise_level_on_the_papers_problem(stopping):
    problem, truth = paper_problem(noise=5e-4, noise_on="mesh", penalty="h1")
    told, blind = (
        fs.solve(p, stopping=stopping, truth=truth) for p in (problem, without_noise_level(problem))
    )
    assert blind.error <= 1.25 * told.error


@pytest.mark.filterwarnings("ignore:a step showed that the cone constant")
def test_finite_differences():
    results = import_module("finite_differences").main()
    assert all(result.converged and result.error < 0.11 for result in results.values())
    assert results["default"].iterations < results["(B)"].iterations < results["(A)"].iterations
