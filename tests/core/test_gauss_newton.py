"""The Gauss-Newton loop on its own, with objectives whose minima are known."""

from itertools import pairwise

import numpy as np
import pytest
from inference import Function
from scipy.optimize import least_squares

from femsesop import core
from femsesop.core._problem import Evaluator
from femsesop.core.methods._gauss_newton import (
    NoDescentError,
    Objective,
    Step,
    StepControl,
    gauss_newton,
)
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.statistics._assumptions import Assumptions, ScalarParameter
from femsesop.core.statistics._whitened import WhitenedData


class Arctangent(Objective):
    """Whole steps on arctan(x) = 0 diverge from |x| > 1.4. The model fails below ``least``."""

    def __init__(self, x, least):
        self.x, self.least = x, least

    def step(self, radius):
        residual, slope = np.arctan(self.x), 1 / (1 + self.x**2)
        step = np.clip(-residual / slope, -radius, radius)

        def evaluate():
            if self.x + step < self.least:
                raise core.EvaluationError("x is too low")
            return self.x + step, residual**2 - np.arctan(self.x + step) ** 2

        return Step(abs(step), residual**2 - (residual + slope * step) ** 2, evaluate)

    def move(self, point):
        self.x = point
        return abs(point) < 1e-10


@pytest.mark.parametrize("control", [StepControl(), LeastSquares.control])
@pytest.mark.parametrize("least", [-np.inf, -0.5])
def test_damping_converges_where_whole_steps_diverge_or_fail(control, least):
    objective = Arctangent(20.0, least)
    distances = [abs(objective.x) for _ in gauss_newton(objective, control)]
    assert all(b < a for a, b in pairwise([20.0, *distances]))
    assert distances[-1] < 1e-10 and len(distances) < 12


def test_a_search_that_finds_nothing_names_the_cause():
    with pytest.raises(NoDescentError, match="x is too low"):
        list(gauss_newton(Arctangent(20.0, 20.0), StepControl()))


@pytest.mark.parametrize("rate", [0.5, 1.0, 2.0])
def test_a_fit_with_one_parameter_held_agrees_with_scipy(rate):
    times = np.linspace(0, 3, 30)

    def decay(x):
        return x[0] * np.exp(-x[1] * times ** x[2])

    data = decay([2.0, 1.0, 1.5]) + np.random.default_rng(0).normal(0, 0.01, times.size)
    X, Y = core.LpSpace(np.ones(3)), core.LpSpace(np.ones(times.size) / times.size)
    problem = core.Problem(Function(decay), X, Y, data, np.array([0.3, rate, 1.0]), 0.01)
    free = Assumptions([ScalarParameter("size", 0), ScalarParameter("power", 2)])
    fit = LeastSquares(WhitenedData(problem, free), tau=1.1)
    assert not fit.start(Evaluator(problem), problem.initial)
    list(gauss_newton(fit, fit.control))
    best = least_squares(lambda p: decay([p[0], rate, p[1]]) - data, [2.0, 1.0])
    assert fit.point.x[1] == rate
    assert np.sum(fit.point.residual**2) == pytest.approx(2 * best.cost, rel=1e-3)
