"""Experiments that share a matrix and their sensors take a solve a sensor, not one a direction."""

import numpy as np
import pytest
import surveys
from models import diffusion, measure, sensors
from surveys import Drift, check_derivative

import femsesop as fs
from femsesop.fem.algebra import _choice
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.fem.forward import _reciprocity


@pytest.fixture(scope="module")
def survey():
    return Drift()


@pytest.mark.parametrize("kind", ["equal", "nearly equal", "mixed", "nonlinear"])
def test_a_solve_for_each_distinct_sensor(survey, kind):
    observations, count = survey.kinds()[kind]
    check_derivative(*survey.forward(survey.experiments(observations)), survey.values, count)


def test_each_matrix_has_its_own_adjoint_fields(survey):
    experiments = survey.experiments([fs.Points(survey.u, sensors(4))] * 4, drifts=(2.0, -1.0))
    check_derivative(*survey.forward(experiments), survey.values, 2 * 8)


def test_memory_is_bounded(survey, monkeypatch):
    monkeypatch.setattr(_reciprocity, "_FIELD_ENTRIES", 10 * 98)
    monkeypatch.setattr(_reciprocity, "_BATCH_ENTRIES", 7 * 98)
    few, many = fs.Points(survey.u, sensors(5)), fs.Points(survey.u, sensors(6))
    forward = survey.forward(survey.experiments([few, many, few, many, few]))
    check_derivative(*forward, survey.values, 10 + 2 * 2 * 4)


@pytest.mark.parametrize("seed", range(3))
def test_the_solves_are_at_most_twice_those_of_the_best_choice_in_hindsight(survey, seed):
    rng = np.random.default_rng(seed)
    experiments, points = rng.integers(2, 7), rng.integers(2, 9)
    observations = [fs.Points(survey.u, sensors(points))] * experiments
    for directions in (1, *rng.integers(2, 30, size=3)):
        forward, work = survey.forward(survey.experiments(observations))
        local, before = forward.linearize(survey.values), work.solves
        for _ in range(directions):
            local.tangent(survey.values)
        assert work.solves - before <= 2 * min(directions * experiments, 2 * points)


@pytest.mark.parametrize("name", ["a", "f"])
def test_the_reconstruction_does_not_change(name, monkeypatch):
    case = diffusion(name=name, penalty="h1")
    points = fs.Points(case.u, sensors(12))
    experiments = [measure(case, points, 1e-4, given={case.inflow: k}, seed=k) for k in range(6)]
    experiments[2].values[3] = np.nan
    problem = fs.Problem(case.model, experiments)
    quick = fs.solve(problem)
    monkeypatch.setattr(_reciprocity, "_FIELD_ENTRIES", 0)
    plain = fs.solve(problem)
    assert quick.converged
    np.testing.assert_allclose(quick.unknown.x.array, plain.unknown.x.array, rtol=1e-7)
    # A source leaves the matrix alone, so one set of fields serves the whole run.
    purchases = quick.linearizations if name == "a" else 1
    assert quick.solves <= 6 * quick.linearizations + 12 * (purchases + 1) < plain.solves


@pytest.mark.parametrize("drift", [0.0, 2.0], ids=["symmetric", "unsymmetric"])
def test_fields_of_readings_are_solved_for_in_blocks(survey, drift, monkeypatch):
    blocks, solve_block = [], LinearSolver._solve_block
    monkeypatch.setitem(_choice._PLAIN_FACTOR_LIMIT, 2, 0)
    monkeypatch.setattr(_reciprocity, "_FIELD_ENTRIES", 0)
    monkeypatch.setattr(
        LinearSolver,
        "_solve_block",
        lambda *given: blocks.append(solve_block(*given)) or blocks[-1],
    )
    experiments = survey.experiments([fs.Field(survey.u)] * 5, drifts=(drift,))
    check_derivative(*survey.forward(experiments), survey.values, 2 * 4 * 5)
    assert blocks and all(each is not None for each in blocks)


def test_the_same_on_three_ranks(mpirun):
    run = mpirun(3, "-m", "mpi4py", surveys.__file__)
    assert run.returncode == 0, run.stderr
