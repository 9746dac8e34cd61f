"""The methods, on operators whose cone constant is known and on finite differences."""

import runpy
import warnings
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from femsesop import core
from femsesop.core._problem import Evaluator
from femsesop.core.methods._stopping import Stopping

DEMO = Path(__file__).parents[2] / "demos" / "finite_differences.py"
paper_problem = runpy.run_path(str(DEMO))["paper_problem"]
METHODS = [core.Landweber(ctc=0.05), core.Sesop(2, 0.05), core.Sesop(6, 0.05), core.AdaptiveSesop()]


class Blur:
    """``F(x) = φ(K x)`` with ``φ(y) = y + ε sin y``: its cone constant is at most 2ε/(1 - ε)."""

    def __init__(self, size, bend=0.02, width=0.05):
        grid = np.linspace(0, 1, size)
        self.matrix = np.exp(-np.abs(grid[:, None] - grid) / width) / (size * width)
        self.bend = bend

    def linearize(self, x):
        y = self.matrix @ x
        slope = 1 + self.bend * np.cos(y)
        return core.Linearization(
            y + self.bend * np.sin(y),
            lambda h: slope * (self.matrix @ h),
            lambda w: (slope * w) @ self.matrix,
        )


def blurred(noise, r=2.0, s=2.0, size=200, **options):
    grid, weights = np.linspace(0, 1, size), np.full(size, 1 / size)
    truth, operator = 1 + np.sin(7 * grid) ** 2, Blur(size, **options)
    X, Y = core.LpSpace(weights, r), core.LpSpace(weights, s)
    data = operator.linearize(truth).value + noise * Y.random(0) / Y.norm(Y.random(0))
    return core.Problem(operator, X, Y, data, np.ones(size), noise), truth


@pytest.mark.parametrize(("r", "s"), [(2, 2), (1.5, 5), (3, 1.5)])
@pytest.mark.parametrize("method", METHODS[:3], ids=str)
def test_stripes_hold_the_solution_and_the_distance_to_it_falls(method, r, s):
    problem, truth = blurred(5e-3, r, s)
    stopping = Stopping("discrepancy", method.default_tau(None), None, 500)
    X, distances = problem.unknown_space, []
    for state in method.iterate(Evaluator(problem), stopping, None):
        limits = (state.memory.get(key, []) for key in ("offsets", "widths"))
        for normal, offset, width in zip(state.normals, *limits, strict=True):
            assert abs(X.pair(normal, truth) - offset) <= width
        distances.append(X.bregman_distance(state.x, truth))
        if stopping.verdict(state):
            break
    assert state.residual <= state.target
    assert len(distances) > 3
    assert all(later < earlier for earlier, later in pairwise(distances))


@pytest.mark.parametrize("r", [1.1, 1.5, 2, 4, 10])
@pytest.mark.parametrize("s", [1.1, 2, 10])
def test_the_default_method_descends_for_every_exponent(r, s):
    problem, truth = blurred(5e-3, r, s, bend=0.0)
    result = core.solve(problem, truth=truth)
    assert result.converged
    assert result.error < result.history[0].error / 3
    assert all(b.bregman_distance < a.bregman_distance for a, b in pairwise(result.history))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_the_error_falls_with_the_noise(method):
    errors = []
    for noise in (3e-2, 3e-3, 3e-4):
        problem, truth = blurred(noise)
        result = core.solve(problem, method, truth=truth, max_iterations=3000)
        assert result.converged
        errors.append(result.error)
    assert all(later < earlier / 2 for earlier, later in pairwise(errors))


def test_the_truth_has_no_effect_on_the_iterates():
    problem, truth = blurred(1e-3)
    assert np.array_equal(core.solve(problem).x, core.solve(problem, truth=-truth).x)


def test_tau_must_suit_the_cone_constant():
    with pytest.raises(core.InputError, match=r"must exceed .* 1\.5"):
        core.solve(blurred(1e-2)[0], core.Sesop(ctc=0.2), tau=1.4)


def test_the_papers_method_warns_only_of_a_violated_cone_condition():
    with warnings.catch_warnings(action="error"):
        core.solve(blurred(1e-2)[0], core.Sesop(ctc=0.05))
    with pytest.warns(core.ConeConditionWarning, match="ctc = 0.01"):
        core.solve(blurred(1e-2, bend=0.8)[0], core.Sesop(ctc=0.01), max_iterations=20)


@pytest.mark.filterwarnings("ignore::femsesop.core.ConeConditionWarning")
def test_a_step_out_of_the_domain_is_shortened():
    class Logarithm:
        failures = 0

        def linearize(self, x):
            if x.min() <= 0:
                self.failures += 1
                raise core.EvaluationError("x is not positive")
            return core.Linearization(np.log(x), lambda h: h / x, lambda w: w / x)

    space, truth = core.LpSpace(np.ones(5)), np.linspace(0.01, 0.05, 5)
    problem = core.Problem(Logarithm(), space, space, np.log(truth), np.ones(5), 1e-3)
    result = core.solve(problem, truth=truth)
    assert result.converged
    assert result.error < 2e-3
    assert problem.operator.failures > 0
    assert core.solve(problem, core.Landweber()).status == "model_failed"


@pytest.mark.parametrize("share", [0.0, 0.1, 0.75])
def test_an_understated_noise_level_is_reported_with_a_good_iterate(share):
    problem, truth = paper_problem(noise=5e-4, r=2, s=2, gauge=2)
    honest = core.solve(problem, truth=truth)
    result = core.solve(replace(problem, noise=share * 5e-4), truth=truth)
    assert result.status == "noise_too_small"
    assert "looks like noise of level 0.0005" in result.message
    assert result.error < 1.2 * honest.error


def test_the_noise_level_is_estimated():
    problem, _ = paper_problem(noise=2e-4, r=2, s=2, gauge=2)
    assert core.solve(replace(problem, noise="auto")).noise == pytest.approx(2e-4, rel=0.05)


def test_a_small_basis_costs_solves_but_not_accuracy():
    problem, truth = paper_problem(noise=5e-5, r=2, s=2, gauge=2)
    small, free = (core.solve(problem, core.AdaptiveSesop(n), truth=truth) for n in (8, None))
    assert small.converged
    assert max(len(row.step_sizes) for row in small.history) <= 8
    assert max(len(row.step_sizes) for row in free.history) > 8
    assert small.error < 1.2 * free.error


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_data_that_do_not_depend_on_the_unknown(method):
    problem, _ = blurred(1e-3)
    problem.operator.matrix[:] = 0
    result = core.solve(problem, method)
    assert not result.converged
    assert np.array_equal(result.x, problem.initial)


def test_a_useless_coarse_operator_is_abandoned():
    problem, truth = blurred(1e-3)
    result = core.solve(replace(problem, coarse=[Blur(200, width=0.4)]), truth=truth)
    assert result.converged
    assert (result.history[0].level, result.history[-1].level) == (1, 0)
    assert result.error < 2 * core.solve(problem, truth=truth).error
