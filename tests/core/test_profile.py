"""Profiles and priors on plain arrays, against brute force and closed forms."""

import numpy as np
import pytest
from inference import Function, fit, run
from scipy.optimize import brentq, least_squares

from femsesop.core.methods.estimation._profile import Profiler
from femsesop.core.statistics._assumptions import Assumptions, ScalarParameter
from femsesop.core.statistics._quantity import Quantity

T = np.linspace(0.1, 1, 12)


def vessel(p):
    return p[0] * (1 - np.exp(-p[1] * T))


BENT = {
    "vessel": (vessel, [10, 0.7], 0.1),
    "saturation": (lambda p: p[0] * T / (p[1] + T), [5, 1.0], 0.12),
    "decay to a level": (lambda p: p[0] * np.exp(-p[1] * T) + p[2], [3, 1.5, 3], 0.06),
}


def noisy(function, truth, noise, seed=0):
    return function(truth) + np.random.default_rng(seed).normal(0, noise, T.size)


def brute_force(residual, best, index, threshold, bounds=(-np.inf, np.inf)):
    """Both ends, by SciPy's fits of the other parameters."""

    def excess(value):
        def held(others):
            return residual(np.insert(others, index, value))

        found = least_squares(held, np.delete(best, index), bounds=bounds, xtol=1e-12)
        return 2 * found.cost - np.sum(residual(best) ** 2) - threshold

    ends = []
    for side in (-1, 1):
        inner, step = best[index], 0.02 * abs(best[index])
        while excess(inner + side * step) < 0:
            inner, step = inner + side * step, 1.1 * step
        ends.append(brentq(excess, inner, inner + side * step, xtol=1e-5))
    return np.array(ends)


def profile_of(posterior, index):
    quantity = Quantity.of_parameter(posterior.whitened, index)
    return Profiler(posterior).profile(quantity, posterior.half_widths[index])


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("is_stated", [False, True])
@pytest.mark.parametrize("name", BENT)
def test_ends_agree_with_brute_force(name, is_stated, log):
    function, truth, noise = BENT[name]
    data = noisy(function, truth, noise)
    posterior = fit(function, data, truth, log, noise=noise if is_stated else "auto").posterior
    best = least_squares(lambda p: function(p) - data, truth).x
    assert not Profiler(posterior).is_straight()
    for index in range(2):
        threshold = (posterior.half_widths[index] * posterior.noise.used) ** 2
        expected = brute_force(lambda p: function(p) - data, best, index, threshold)
        profile = profile_of(posterior, index)
        ends = posterior.whitened.parameters[index].decode([profile.lower, profile.upper])
        assert np.abs(ends - expected).max() < 0.02 * np.ptp(expected)


def test_a_forecast_has_the_profile_of_the_model_that_takes_it_as_a_parameter():
    data = noisy(vessel, [10, 0.7], 0.1)
    posterior = fit(vessel, data, [10, 0.7], noise=0.1).posterior
    later = Function(lambda p: p[:1] * (1 - np.exp(-5 * p[1])))
    quantity = Quantity(lambda p: later.function(p)[0], lambda p: later.differences(p)[0])
    profiler = Profiler(posterior)
    profile = profiler.profile(quantity, 1.96)

    def residual(p):
        return vessel([p[0] / (1 - np.exp(-5 * p[1])), p[1]]) - data

    expected = brute_force(residual, least_squares(residual, [9, 0.7]).x, 0, (1.96 * 0.1) ** 2)
    assert profiler.is_bent(quantity, 1.96)
    assert np.abs([profile.lower, profile.upper] - expected).max() < 0.02 * np.ptp(expected)


@pytest.mark.parametrize("log", [False, True])
def test_data_that_a_straight_line_fits_leave_the_capacity_open(log):
    data = noisy(vessel, [10, 0.2], 0.1, seed=3)
    posterior = fit(vessel, data, [10, 0.2], log, noise=0.1).posterior
    line = np.linalg.lstsq(T[:, None], data)[1][0]
    assert line - np.sum(posterior.point.residual**2) < 3.84 * 0.1**2
    profile = profile_of(posterior, 0)
    assert profile.open_ends == ("upper",) and profile.upper == np.inf


def test_a_bound_on_one_parameter_limits_the_other():
    data = noisy(vessel, [10, 0.7], 0.1)
    free = fit(vessel, data, [10, 0.7], noise=0.1).posterior
    best, least = free.point.x, 0.9 * free.point.x[1]
    bounds = [(0, np.inf), (least, np.inf)]
    posterior = fit(vessel, data, best, bounds=bounds, noise=0.1).posterior
    expected = brute_force(lambda p: vessel(p) - data, best, 0, 3.84 * 0.1**2, bounds[1])
    profile = profile_of(posterior, 0)
    assert np.abs([profile.lower, profile.upper] - expected).max() < 0.02 * np.ptp(expected)
    assert profile_of(posterior, 1).lower == least


def test_one_run_of_the_model_clears_a_nearly_linear_fit():
    posterior = fit(vessel, noisy(vessel, [10, 3], 0.02), [5, 1]).posterior
    operator = posterior.whitened.problem.operator
    before = operator.tangents
    assert Profiler(posterior).is_straight() and operator.tangents == before


def test_a_prior_gives_the_conjugate_posterior():
    design = np.c_[np.ones_like(T), T]
    data = noisy(lambda p: design @ p, [1, 2], 0.3)
    parameters = [ScalarParameter("a", 0), ScalarParameter("b", 1, prior=(1.5, 0.2))]
    posterior = run(Function(lambda p: design @ p), data, [0, 0], Assumptions(parameters), 0.3)
    posterior = posterior.posterior
    covariance = np.linalg.inv(design.T @ design / 0.3**2 + np.diag([0, 0.2**-2]))
    mean = covariance @ (design.T @ data / 0.3**2 + [0, 1.5 / 0.2**2])
    deviations = np.sqrt(covariance.diagonal())
    assert posterior.point.x == pytest.approx(mean)
    assert posterior.deviations == pytest.approx(deviations)
    samples = [posterior.sample(0, index) for index in range(1000)]
    assert np.std(samples, axis=0) == pytest.approx(deviations, rel=0.08)
    assert profile_of(posterior, 1).upper == pytest.approx(mean[1] + 1.96 * deviations[1], 1e-3)
