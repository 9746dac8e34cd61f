"""Matérn priors on linear problems, against dense algebra with the Bessel function's kernel."""

import numpy as np
import pytest
from inference import Function, dense_posterior, matern, run
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from femsesop.core.statistics._assumptions import Assumptions, MaternField, ScalarParameter


def grid(*counts):
    axes = np.meshgrid(*(np.linspace(0, 1, count) for count in counts), indexing="ij")
    return np.column_stack([each.ravel() for each in axes])


def blur(positions, count, width=0.1):
    centres = np.random.default_rng(2).random((count, positions.shape[1]))
    matrix = np.exp(-((cdist(centres, positions) / width) ** 2))
    return matrix / matrix.sum(axis=1, keepdims=True)


def observed(matrix, covariance, noise, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    return matrix @ truth + rng.normal(0, noise, len(matrix))


def field(positions, start=0, components=1, dimension=None, **stated):
    size = components * len(positions)
    entries, dimension = slice(start, start + size), dimension or positions.shape[1]
    return MaternField(
        "a",
        entries,
        positions,
        np.zeros(size),
        dimension=dimension,
        components=components,
        **stated,
    )


def solve(matrix, data, fields, noise, numbers=(), initial=None):
    operator = Function(lambda x: matrix @ x, lambda x: matrix)
    initial = np.zeros(matrix.shape[1]) if initial is None else initial
    return run(operator, data, initial, Assumptions(numbers, fields), noise)


def assert_matches(outcome, mean, covariance):
    assert outcome.result.converged
    assert np.linalg.norm(outcome.result.x - mean) < 0.02 * np.linalg.norm(mean)
    found, expected = outcome.posterior.std**2, covariance.diagonal()
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)
    if outcome.posterior.laplace.jacobian.priors[0].covariance.lattice.is_exact:
        assert np.allclose(found, expected, rtol=0.02, atol=1e-5)


ANGLES = np.linspace(0, 2 * np.pi, 80, endpoint=False)
CIRCLE = 0.5 + 0.5 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


@pytest.mark.parametrize(
    ("positions", "length", "dimension"),
    [
        (grid(60), 0.3, 1),
        (grid(15, 15), 0.4, 2),
        (grid(15, 15) ** 3, 0.2, 2),
        (grid(13, 17), (2.0, 0.2), 2),
        (np.random.default_rng(0).random((300, 2)), 0.5, 2),
        (grid(6, 6, 6), 0.6, 3),
        (CIRCLE, 0.7, 1),
    ],
    ids=["line", "square", "graded", "layered", "scattered", "cube", "boundary"],
)
def test_mean_and_variance(positions, length, dimension):
    matrix = blur(positions, 25, 0.15)
    covariance = matern(positions, np.array(length), 1.5, dimension)
    data = observed(matrix, covariance, 0.05)
    prior = field(positions, dimension=dimension, length=length, scale=1.5)
    outcome = solve(matrix, data, [prior], 0.05)
    assert_matches(outcome, *dense_posterior(matrix, covariance, data, 0.05))
    assert not outcome.warnings


def test_two_fields_known_values_and_a_number():
    """The first field is a vector, the second is partly known, and the number has a flat prior."""
    line, rng = grid(30), np.random.default_rng(3)
    matrix = np.hstack([blur(grid(60), 20) * rng.normal(size=60), blur(line, 20), np.ones((20, 1))])
    covariance = np.diag(np.full(91, 1e5))
    covariance[:60, :60] = np.kron(matern(line, 0.5, 2.0), np.eye(2))
    covariance[60:90, 60:90] = matern(line, 0.3)
    known, initial = np.isin(np.arange(30), [0, 1, 17]), np.zeros(91)
    initial[60:90][known] = 0.8, 0.7, -1.0
    data = observed(matrix[:, :90], covariance[:90, :90], 0.1) + 7
    fields = [
        field(line, components=2, length=0.5, scale=2.0),
        field(line, start=60, length=0.3, scale=1.0, known=known),
    ]
    outcome = solve(matrix, data, fields, 0.1, [ScalarParameter("offset", 90)], initial)
    pins = np.eye(91)[60:90][known]
    noise = np.append(np.full(20, 0.1), np.zeros(3))
    mean, after = dense_posterior(
        np.vstack([matrix, pins]), covariance, np.append(data, pins @ initial), noise
    )
    assert_matches(outcome, mean, after)
    assert np.array_equal(pins @ outcome.result.x, pins @ initial)

    posterior, gradients = outcome.posterior, rng.random((3, 91))
    expected = np.sqrt(np.diag(gradients @ after @ gradients.T))
    assert np.allclose(posterior.std_of_gradients(gradients), expected, rtol=0.01)
    samples = np.array([posterior.sample(1, index) for index in range(400)])
    assert np.allclose(samples.std(axis=0), posterior.std, rtol=0.15, atol=1e-12)
    assert np.allclose((samples @ gradients.T).std(axis=0), expected, rtol=0.15)


def test_the_data_choose_length_scale_and_noise():
    positions = grid(14, 14)
    matrix = blur(positions, 150, 0.06)
    data = observed(matrix, matern(positions, 0.3, 2.0), 0.1)

    def cost(logarithms):
        length, scale, noise = np.exp(logarithms)
        total = matrix @ matern(positions, length, scale) @ matrix.T + noise**2 * np.eye(150)
        return -stats.multivariate_normal(cov=total).logpdf(data)

    best = np.exp(optimize.minimize(cost, np.log([0.3, 2.0, 0.1]), tol=1e-2).x)
    outcome = solve(matrix, data, [field(positions)], "auto")
    (chosen,), noise = outcome.posterior.laplace.kernels, outcome.result.noise
    assert np.allclose([chosen.length, chosen.scale, noise], best, rtol=0.1)
    total = matrix @ matern(positions, chosen.length, chosen.scale) @ matrix.T
    hat = np.linalg.solve(total + noise**2 * np.eye(150), total)
    assert outcome.posterior.laplace.freedom == pytest.approx(np.trace(hat), rel=0.01)
    assert not outcome.warnings

    understated = solve(matrix, data, [field(positions)], 0.01)
    assert understated.result.status == "noise_too_small"
    assert np.allclose(understated.posterior.std, outcome.posterior.std, rtol=0.05)


def test_many_readings_are_combined():
    positions = grid(20, 20)
    matrix, covariance = blur(positions, 1500, 0.15), matern(positions, 0.4)
    data = observed(matrix, covariance, 0.1)
    outcome = solve(matrix, data, [field(positions, length=0.4, scale=1.0)], 0.1)
    assert outcome.posterior.laplace.jacobian.count < 400
    assert_matches(outcome, *dense_posterior(matrix, covariance, data, 0.1))


def test_pure_noise_leaves_error_bars_and_a_warning():
    positions = grid(40)
    data = np.random.default_rng(0).normal(0, 0.1, 30)
    outcome = solve(blur(positions, 30), data, [field(positions)], 0.1)
    assert outcome.posterior.std.min() > 0.01
    assert "too little variation of a" in outcome.warnings[0]


def test_samples_that_misfit_are_reported():
    """Precise readings of a² + b² leave a curved valley."""
    line = grid(10)
    operator = Function(lambda x: (1 + x[:10]) ** 2 + (1 + x[10:]) ** 2)
    fields = [field(line, start, length=0.5, scale=0.3) for start in (0, 10)]
    outcome = run(operator, np.full(10, 2.5), np.zeros(20), Assumptions((), fields), 1e-3)
    assert np.allclose(outcome.result.x, np.sqrt(1.25) - 1, rtol=0.01)
    assert "posterior samples misfit" in outcome.warnings[0]
