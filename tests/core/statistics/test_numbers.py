"""A few numbers: the optimum, the work to reach it, and the intervals about it."""

import itertools

import numpy as np
import pytest
from inference import fit
from scipy.optimize import least_squares
from scipy.special import exp1

from femsesop import core
from femsesop.core.statistics._assumptions import Locations

X = np.linspace(0, 1, 12)


def pumping(folder, name, distances, days):
    tables = [np.loadtxt(folder / "pumping" / f"{name}{r}.txt") for r in distances]
    r = np.repeat(distances, [len(each) for each in tables]).astype(float)
    t, heads = np.concatenate(tables).T
    survey = Locations(np.ones(t.size) / t.size, np.zeros(t.size, int), r[:, None], t * days)
    return r, t * days, heads, survey


def drawdown(r, t, rate, T, S, C=np.inf):
    """Hantush's well function by quadrature in the logarithm; without leakage it is Theis's."""
    u = r**2 * S / (4 * T * t)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    span = np.log1p(40 / u)
    y = u[:, None] * np.exp(span[:, None] * (nodes + 1) / 2)
    well = span / 2 * (np.exp(-y - (r**2 / (4 * T * C))[:, None] / y) @ weights)
    return -rate / (4 * np.pi * T) * well


def reference(function, data, start):
    found = least_squares(lambda z: function(z * start) - data, np.ones(len(start)), xtol=1e-14)
    variance = 2 * found.cost / (data.size - len(start))
    deviations = np.sqrt(variance * np.diag(np.linalg.inv(found.jac.T @ found.jac)))
    return found.x * start, deviations * np.abs(start)


def table(outcome):
    """Rows of values, standard deviations, lower and upper ends."""
    return np.array(
        [list(vars(each).values()) for each in outcome.posterior.estimates().values()]
    ).T


def noisy(values, sigma, seed=0):
    return values + np.random.default_rng(seed).normal(0, sigma, values.size)


@pytest.mark.parametrize("log", [True, False])
@pytest.mark.parametrize(
    ("site", "rate", "published", "shares"),
    [
        (("piezometer_h", (30, 90), 1 / 1440), 788, [462.6, 1.779e-4], [0.025, 0.094]),
        (("dalem_p", (30, 60, 90, 120), 1), 761, [1677, 1.762e-3, 331], [0.026, 0.065, 0.23]),
    ],
)
def test_pumping_tests_from_every_corner(test_data, site, rate, published, shares, log):
    r, t, heads, survey = pumping(test_data, *site)
    model = lambda p: drawdown(r, t, rate, *p)  # noqa: E731
    values, deviations = reference(model, heads, np.array(published))
    assert np.allclose(deviations / values, shares, rtol=0.02)
    for factors in itertools.product((0.1, 10), repeat=len(published)):
        outcome = fit(model, heads, np.multiply(published, factors), log, survey=survey)
        assert outcome.result.converged
        assert outcome.result.linearizations <= 10
        assert np.all(np.abs(table(outcome)[0] - values) < 0.05 * deviations)
        assert np.allclose(table(outcome)[1], deviations, rtol=0.02)


def test_thermal_record_gets_a_wide_interval(test_data):
    text = (test_data / "thermal" / "Linz.csv").read_text().replace(",", ".")
    t, fluid, power = np.loadtxt(text.splitlines()[1:], delimiter=";").T
    q = power.mean() / 150

    def model(p):
        return 11.7 + q * p[1] + q / (4 * np.pi * p[0]) * exp1(0.0665**2 * 2.3e6 / (4 * p[0] * t))

    outcome = fit(model, fluid, [20, 0.01], log=True)
    value, std, lower, upper = table(outcome)[:, 0]
    assert value == pytest.approx(2.192, rel=1e-3)
    assert std == pytest.approx(0.0007, rel=0.1)
    assert 10 < (upper - lower) / (2 * 1.96 * std) < 40
    assert "correlated in time" in outcome.warnings[0]


def conduction(p):
    """-(k (1 + βu) u')' = 10."""
    w = 5 * (1 - X**2) / p[0]
    return 2 * w / (1 + np.sqrt(1 + 2 * p[1] * w))


@pytest.mark.parametrize(
    ("model", "truth", "starts"),
    [
        (
            lambda p: 1e9 * p[0] * X + 1e11 / p[1] * X**2,
            [1e-9, 1e11],
            [[1e-8, 1e10], [1e-10, 1e12]],
        ),
        (lambda p: 1e-11 * p[0] * X + p[1], [1e11, -3], [[0, 0], [1e10, 1]]),
        (lambda p: p[1] + X * (1 - X) / p[0], [2, -5], [[20, 1], [0.2, 0]]),
        (conduction, [2, 0.5], [[20, 0], [0.2, 0], [20, 5]]),
    ],
)
def test_any_scales_signs_and_zeros(model, truth, starts):
    data = noisy(model(truth), 1e-3)
    values, deviations = reference(model, data, np.array(truth))
    for start in starts:
        outcome = fit(model, data, start)
        assert outcome.result.linearizations <= 10
        assert np.all(np.abs(table(outcome)[0] - values) < 0.05 * deviations)
        assert not outcome.warnings


@pytest.mark.parametrize("noise", ["auto", 0, 1e-3])
def test_exact_data_give_the_truth(noise):
    outcome = fit(conduction, conduction([2, 0.5]), [10, 0.1], noise=noise)
    assert np.allclose(table(outcome)[0], [2, 0.5], rtol=1e-6)
    assert outcome.result.converged
    assert not outcome.warnings


@pytest.mark.parametrize("noise", ["auto", 0.01])
def test_intervals_hold_the_truth_and_nothing_warns(noise):
    model, truth = lambda p: p[0] * np.exp(-p[1] * X[::2]), np.array([2.0, 1.5])
    outcomes = [
        fit(model, noisy(model(truth), 0.01, seed), truth, log=True, noise=noise)
        for seed in range(200)
    ]
    held = np.mean([(table(o)[2] < truth) & (truth < table(o)[3]) for o in outcomes], axis=0)
    assert np.all((held >= 0.9) & (held <= 0.99))
    assert all(each.result.converged for each in outcomes)
    assert sum(bool(each.warnings) for each in outcomes) <= 1


@pytest.mark.parametrize("direction", ["time", "space"])
def test_widened_intervals_hold_the_truth_under_correlated_noise(direction):
    rng, count = np.random.default_rng(1), 300
    places = rng.random((count, 2)) if direction == "space" else np.linspace(0, 1, count)[:, None]
    positions, times = (
        (places, np.zeros(count)) if direction == "space" else (0 * places, places[:, 0])
    )
    survey = Locations(np.ones(count) / count, np.zeros(count, int), positions, times)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    root = np.linalg.cholesky(np.exp(-distances / (0.08 if direction == "space" else 0.02)))
    line, held, white = lambda p: p[0] + p[1] * places[:, 0], [], 0
    for _ in range(40):
        errors = rng.normal(0, 0.1, count)
        outcome = fit(line, line([1, 2]) + root @ errors, [1, 2], survey=survey)
        assert f"correlated in {direction}" in outcome.warnings[0]
        held.append((table(outcome)[2] < [1, 2]) & (table(outcome)[3] > [1, 2]))
        white += len(fit(line, line([1, 2]) + errors, [1, 2], survey=survey).warnings)
    assert np.mean(held) > 0.8  # White-noise intervals hold about 0.45.
    assert white == 0


def test_a_noise_level_that_is_too_small_is_named_and_replaced():
    data = noisy(conduction([2, 0.5]), 1e-2)
    stated, unknown = (fit(conduction, data, [1, 1], noise=each) for each in (1e-3, "auto"))
    assert stated.result.status == "noise_too_small"
    assert "times the stated noise level" in stated.warnings[0]
    assert np.allclose(table(stated), table(unknown), rtol=1e-3)


def test_numbers_that_the_data_cannot_tell_apart_or_see():
    model = lambda p: p[0] * p[1] * X + p[3]  # noqa: E731
    outcome = fit(model, noisy(model([2, 3, 1, 4]), 0.01), [1, 1, 1, 1], log=True)
    values, deviations, lower, upper = table(outcome)
    assert values[0] * values[1] == pytest.approx(6, rel=0.01)
    assert np.isinf(deviations[:3]).all() and np.isinf(upper[:3]).all()
    assert lower[3] < 4 < upper[3] < 4.05
    assert "the data do not depend on c at all" in outcome.warnings[0]
    assert "cannot tell a and b apart" in outcome.warnings[1]


@pytest.mark.parametrize("log", [True, False])
def test_a_number_on_its_bound_is_named(log):
    data = noisy(conduction([2, 0.5]), 1e-3)
    outcome = fit(conduction, data, [20, 0.04], log, bounds=[(0.1, 50), (0.01, 0.4)])
    values, _, _, upper = table(outcome)
    best = reference(lambda p: conduction([p[0], 0.4]), data, np.array([2.0]))[0]
    assert np.allclose(values, [*best, 0.4], rtol=1e-4)
    assert upper[1] == pytest.approx(0.4)
    assert outcome.result.linearizations <= 10
    assert "b ended on its upper bound, 0.4" in outcome.warnings[0]


def test_a_start_on_a_plateau():
    pulse = lambda p: np.exp(-p[1] / (4 * p[0] * (X + 0.05))) / (p[0] * (X + 0.05))  # noqa: E731
    data = noisy(pulse([1, 1]), 0.01)
    assert np.allclose(table(fit(pulse, data, [0.1, 10], log=True))[0], 1, rtol=0.05)
    assert fit(pulse, data, [1e-3, 1e3], log=True).result.status == "stalled"


def test_too_few_readings():
    with pytest.raises(core.InputError, match=r"3 parameters are sought \(a, b, c\).* 2 readings"):
        fit(lambda p: p[:2], np.ones(2), [1, 1, 1])
    outcome = fit(lambda p: p**2, np.array([4.0, 9.0]), [1, 1])
    assert np.allclose(outcome.result.x, [2, 3])
    assert "no reading is left" in outcome.why_not


def test_another_norm_ignores_an_outlier_and_has_no_error_bars():
    data = noisy(conduction([2, 0.5]), 1e-4) + 0.5 * (np.arange(12) == 4)
    outcome = fit(conduction, data, [5, 1], norm=1.1)
    assert outcome.result.converged
    assert np.allclose(outcome.result.x, [2, 0.5], rtol=0.01)
    assert outcome.posterior is None
    assert "norm" in outcome.why_not
