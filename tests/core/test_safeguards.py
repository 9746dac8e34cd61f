"""The default method on hard inputs: it copes, or it says what is wrong."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from femsesop import core
from femsesop.core._problem import Evaluator
from femsesop.core.geometry._penalties import LpPenalty
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._memory import Memory

pytestmark = pytest.mark.filterwarnings("error")
SIZE = 60
GRID = (np.arange(SIZE) + 0.5) / SIZE


class Averages:
    """Local averages of x or of exp(-x), with both spaces' weights uniform."""

    def __init__(self, places, width=0.1, exponential=False):
        self.matrix = np.exp(-np.abs(places[:, None] - GRID) / width) / (SIZE * width)
        self.exponential = exponential

    def linearize(self, x):
        field = np.exp(-x) if self.exponential else x
        jacobian = self.matrix * (-field if self.exponential else 1.0)
        return core.Linearization(
            self.matrix @ field, lambda h: jacobian @ h, lambda w: w @ jacobian * SIZE / w.size
        )


def averaged(truth, count, noise, seed=0, r=2.0, s=2.0, **options):
    """A problem whose noise is normal, with a norm of exactly ``noise``."""
    rng = np.random.default_rng(seed)
    operator = Averages(rng.random(count), **options)
    X, Y = core.LpSpace(np.full(SIZE, 1 / SIZE), r), core.LpSpace(np.full(count, 1 / count), s)
    error = rng.normal(size=count)
    data = operator.linearize(truth).value + noise * error / Y.norm(error)
    logarithm = np.ones(SIZE) if operator.exponential else None
    return core.Problem(operator, X, Y, data, np.zeros(SIZE), noise, logarithm=logarithm)


def in_other_units(problem, unit, data_unit, volume, data_volume):
    """The same problem, with the unknown, the data and both weights multiplied by these."""
    X, Y = problem.unknown_space, problem.data_space

    class Rescaled:
        def linearize(self, x):
            plain, gain = problem.operator.linearize(x / unit), data_unit / unit
            return core.Linearization(
                data_unit * plain.value,
                lambda h: gain * plain.tangent(h),
                lambda w: gain * data_volume / volume * plain.adjoint(w),
            )

    norm_unit = data_unit * data_volume ** (1 / Y.exponent)
    return replace(
        problem,
        operator=Rescaled(),
        unknown_space=core.LpSpace(volume * X.weights, X.exponent),
        data_space=core.LpSpace(data_volume * Y.weights, Y.exponent),
        data=data_unit * problem.data,
        initial=unit * problem.initial,
        noise="auto" if problem.noise == "auto" else norm_unit * problem.noise,
    )


@pytest.mark.parametrize(("r", "s", "seed"), [(2, 2, 0), (2, 2, 1), (1.5, 4, 2), (3, 1.5, 3)])
@pytest.mark.parametrize("kind", ["stated", "understated", "auto", "statistical", "logarithm"])
def test_units_change_no_result(kind, r, s, seed):
    problem = averaged(1 + np.sin(7 * GRID), 200, 1e-2, seed, r, s, exponential=True)
    problem = replace(
        problem,
        noise={"understated": 3e-3, "auto": "auto"}.get(kind, problem.noise),
        logarithm=problem.logarithm if kind == "logarithm" else None,
    )
    units = 10 ** np.random.default_rng(seed).uniform(-12, 12, 4)
    if kind == "logarithm":
        units[0] = 1.0
    stopping = "statistical" if kind == "statistical" else "discrepancy"
    plain = core.solve(problem, stopping=stopping)
    other = core.solve(in_other_units(problem, *units), stopping=stopping)
    assert plain.status == ("noise_too_small" if kind == "understated" else "converged")
    assert (other.status, other.iterations) == (plain.status, plain.iterations)
    np.testing.assert_allclose(other.x / units[0], plain.x, atol=1e-3)


@pytest.mark.parametrize("count", [8, 15, 30, 60, 200])
def test_an_estimate_of_the_noise_is_right_or_says_that_it_may_not_be(count):
    for seed in range(8):
        problem = averaged(np.sin(7 * GRID), count, 1e-3, seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = core.solve(replace(problem, noise="auto"))
        assert all("cannot tell noise from signal" in str(each.message) for each in caught)
        assert caught or 0.5e-3 < result.noise < 2e-3
        assert count < 200 or not caught


def test_a_start_at_which_the_data_hardly_respond():
    truth = 3 - 14 * np.exp(-(((GRID - 0.5) / 0.05) ** 2))
    problem = averaged(truth, 100, 10.0, width=0.03, exponential=True)
    result = core.solve(replace(problem, initial=np.full(SIZE, 3.0)))
    assert result.converged
    assert result.x.min() == pytest.approx(truth.min(), abs=1)


@pytest.mark.parametrize(("width", "seen"), [(0.1, False), (1e-2, True)])
def test_peaks_are_reported_only_if_the_data_do_not_see_them(width, seen):
    peaked = np.where(np.arange(SIZE) == 30, 6.0, 0.0)
    operator = Averages(GRID, width, exponential=True)
    X, data = core.LpSpace(np.full(SIZE, 1 / SIZE)), operator.linearize(peaked).value
    noise = 1e-5 if seen else 1e-2
    problem = core.Problem(operator, X, X, data, peaked, noise, logarithm=np.ones(SIZE))
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert core.solve(problem).converged
    assert ["narrow peaks, on 1.7%" in str(each.message) for each in caught] == [True] * (not seen)


def test_the_statistical_rule_warns_of_a_penalty_that_keeps_edges():
    problem = averaged(np.sin(7 * GRID), 200, 1e-2)
    penalty = LpPenalty(problem.unknown_space)
    penalty.keeps_edges = True
    core.solve(replace(problem, penalty=penalty))
    with pytest.warns(UserWarning, match='fits noise under the penalty "tv"'):
        core.solve(replace(problem, penalty=penalty), stopping="statistical")


def test_the_memory_of_the_first_release_resumes():
    problem = averaged(1 + np.sin(7 * GRID), 200, 1e-3, exponential=True)
    method, stopping = core.AdaptiveSesop(), Stopping("discrepancy", 1.1, None, 500)
    states = method.iterate(Evaluator(problem), stopping, None)
    _, _, stored, expected = (next(states) for _ in range(4))
    memory = {key: stored.memory[key] for key in ("aim", "reach", "residuals", "shift")}
    assert Memory.from_stored(memory).stored() == stored.memory
    resumed = next(method.iterate(Evaluator(problem), stopping, replace(stored, memory=memory)))
    assert np.array_equal(resumed.x, expected.x)


def test_an_impasse_in_a_few_readings_is_not_called_noise():
    problem = averaged(1 + np.sin(7 * GRID), 400, 1e-3, exponential=True)
    data = problem.data + 0.1 * (np.arange(400) == 7)
    result = core.solve(replace(problem, data=data, initial=np.full(SIZE, -5.0), logarithm=None))
    assert result.status == "stalled"
    assert "sits in about 1 of the 400 readings" in result.message


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_level_that_the_data_do_not_depend_on_is_not_shifted(noise):
    plain = averaged(0.3 * np.sin(2 * np.pi * GRID), 40, noise)
    matrix = plain.operator.matrix
    matrix -= matrix.mean(axis=1, keepdims=True)
    data = matrix @ (0.3 * np.sin(2 * np.pi * GRID))
    # As rounding errors may, a trace of the data shows in the response to a constant.
    matrix += 1e-9 * data[:, None] / SIZE
    result = core.solve(replace(plain, data=data, logarithm=np.ones(SIZE)))
    assert result.converged
    assert abs(result.x.mean()) < 1e-6
