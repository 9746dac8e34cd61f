"""Cross-validation and comparison, against the closed forms of linear models."""

import json
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem
from inference import matern
from scipy import stats

import femsesop as fs
from femsesop.core import Linearization
from femsesop.io.records._record import read_record

T = np.linspace(0, 1, 12)
Y = 1 + 2 * T + np.random.default_rng(0).normal(0, 0.1, T.size)


class Linear(fs.CustomModel):
    def __init__(self, matrix, unknown=None, **keys):
        super().__init__(unknown or fs.Unknown(np.ones(matrix.shape[1]), name="p", **keys))
        self.matrix = matrix

    def linearize(self, values):
        matrix = self.matrix
        return Linearization(matrix @ values[0], lambda h: matrix @ h[0], lambda w: [w @ matrix])


def polynomial(degree, values=Y, noise="auto", **keys):
    model = Linear(np.vander(T, degree + 1), **keys)
    return fs.Problem(model, fs.Measurement(fs.Output(), values, noise))


def test_leaving_one_out_gives_the_press_residuals(tmp_path):
    problem, X = polynomial(1, noise=0.1), np.vander(T, 2)
    test = fs.cross_validate(problem, "reading", folds=12)
    hat = X @ np.linalg.pinv(X)
    left = 1 - hat.diagonal()
    table = test.table
    assert np.allclose(Y - table["predicted"], (Y - hat @ Y) / left, atol=1e-6)
    assert np.allclose(table["upper"] - table["predicted"], 1.96 * 0.1 / np.sqrt(left), rtol=1e-3)
    assert test.error == pytest.approx(np.sqrt(np.mean(((Y - hat @ Y) / left) ** 2)), 1e-4)
    assert test.coverage == 1 and np.isnan(test.uniform_error)

    result = fs.solve(problem)
    forecast = result.posterior.forecast(fs.Output(slice(2)), unit="m")
    assert np.allclose(forecast.reading_upper - forecast.value, 0.196 * np.sqrt(2 - left[:2]), 1e-3)
    result.save(tmp_path, plots=False, validation=test, forecasts={"first": forecast})
    record = read_record(tmp_path)
    assert record.summary["validation"]["error"] == test.error
    assert np.array_equal(record.validation["predicted"], table["predicted"])
    assert np.array_equal(record.forecasts["first"]["upper"], forecast.upper)


@pytest.mark.parametrize("by", ["experiment", "sensor"])
def test_offsets_are_kriged_from_the_fitted_readings(by):
    """Three experiments of four sensors, each of which has an offset."""
    X, sensor = np.vander(T, 2), np.arange(12) % 4
    values = Y + np.array([0.3, -0.4, 0.1, 0.2])[sensor]
    data = [
        fs.Measurement(fs.Output(rows), values[rows], 0.1, sensors=list("abcd"), offset=0.3)
        for rows in (slice(0, 4), slice(4, 8), slice(8, 12))
    ]
    table = fs.cross_validate(fs.Problem(Linear(X), data), by).table
    C = 0.1**2 * np.eye(12) + 0.3**2 * (sensor[:, None] == sensor) + 1e6 * X @ X.T
    for fold in np.unique(table["fold"]):
        out = table["fold"] == fold
        gain = np.linalg.solve(C[~out][:, ~out], C[~out][:, out]).T
        std = np.sqrt(np.diag(C[out][:, out] - gain @ C[~out][:, out]))
        assert np.allclose(table["predicted"][out], gain @ values[~out], atol=1e-4)
        assert np.allclose((table["upper"] - table["predicted"])[out], 1.96 * std, rtol=1e-3)


@pytest.fixture(scope="module")
def smooth():
    """A Gaussian field on a line, which is read at its nodes."""
    V = fem.functionspace(fs.builtin_mesh("interval", 39).mesh, ("Lagrange", 1))
    x = V.tabulate_dof_coordinates()[:, :1]
    values = np.sin(6 * x[:, 0]) + np.random.default_rng(1).normal(0, 0.1, 40)
    unknown = fs.Unknown(fem.Function(V, name="g"), penalty="matern", length=0.5, scale=1.0)
    problem = fs.Problem(Linear(np.eye(40), unknown), fs.Measurement(fs.Output(), values, 0.1))
    return problem, values, matern(x, 0.5) + 0.1**2 * np.eye(40)


def test_a_field_beats_the_uniform_model_and_resumes(smooth, tmp_path):
    problem, values, C = smooth
    test = fs.cross_validate(problem, checkpoints=tmp_path)
    table = test.table
    for fold in range(1, 6):
        out = table["fold"] == fold
        gain = np.linalg.solve(C[~out][:, ~out], C[~out][:, out]).T
        std = np.sqrt(np.diag(C[out][:, out] - gain @ C[~out][:, out]))
        assert np.allclose(table["predicted"][out], gain @ values[~out], atol=0.02)
        assert np.allclose((table["upper"] - table["predicted"])[out], 1.96 * std, rtol=0.15)
        assert np.allclose(table["uniform"][out], values[~out].mean(), atol=1e-5)
    assert test.error < 0.3 * test.uniform_error and "worse in 5 of 5 folds" in test.verdict
    again = fs.cross_validate(problem, checkpoints=tmp_path, resume=True)
    assert np.allclose(again.table["upper"], table["upper"])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"by": "well"}, "by must be"),
        ({"by": "period"}, "needs a model with a time"),
        ({"by": "experiment"}, "as many experiments, and the data have 1"),
        ({"folds": 1}, "at least 2"),
        ({"folds": 13}, "fewer folds"),
    ],
)
def test_impossible_folds_are_refused(keys, cause):
    with pytest.raises(fs.InputError, match=cause):
        fs.cross_validate(polynomial(1), **keys)


def test_a_chosen_prior_does_not_explain_single_sensors(tmp_path):
    """Eight sensors read a smooth field in four experiments. Two of them are off by 30 %."""
    V = fem.functionspace(fs.builtin_mesh("interval", 40).mesh, ("Lagrange", 1))
    u, g, load = fem.Function(V), fem.Function(V, name="g"), fem.Constant(V.mesh, 1.0)
    residual = (u - g - load) * ufl.TestFunction(V) * ufl.dx
    model = fs.Model(residual, u, fs.Unknown(g, penalty="matern"))
    x, random = np.linspace(0.05, 0.95, 8), np.random.default_rng(0)
    sensors, noise = fs.Points(u, x[:, None]), random.normal(0, 0.01, (4, 8))

    def problem(gains, **keys):
        data = [
            fs.Measurement(sensors, gains * (x + k) + noise[k], 0.01, given={load: k}, **keys)
            for k in range(4)
        ]
        return fs.Problem(model, data)

    def error(result):
        return np.abs(result.unknown.x.array - V.tabulate_dof_coordinates()[:, 0]).max()

    gains, how = np.array([1, 1, 1.3, 1, 1, 0.7, 1, 1]), {"mesh_error": False}
    assert not fs.solve(problem(1.0), **how).nuisance
    with pytest.warns(UserWarning, match="single sensors disagree"):
        result = fs.solve(problem(gains), checkpoint=tmp_path / "run.h5", **how)
        again = fs.solve(problem(gains), checkpoint=tmp_path / "run.h5", resume=True, **how)
    found = [each.value for name, each in result.nuisance.items() if name.startswith("gain")]
    assert result.converged and np.allclose(found, gains, atol=0.02)
    assert error(again) == pytest.approx(error(result)) and again.nuisance_sizes
    with pytest.warns(UserWarning, match="scatter"):
        assert error(result) < 0.2 * error(fs.solve(problem(gains, offset=0), **how))


def test_aic_is_that_of_the_textbook(tmp_path):
    results = {str(degree): fs.solve(polynomial(degree)) for degree in range(3)}
    for by in ("aic", "evidence"):
        assert [row["name"] for row in fs.compare(results, by).rows] == ["1", "2", "0"]
    for row in fs.compare(results).rows:
        degree = int(row["name"])
        variance = np.mean((np.polyval(np.polyfit(T, Y, degree), T) - Y) ** 2)
        assert row["aic"] == pytest.approx(
            12 * np.log(2 * np.pi * np.e * variance) + 2 * degree + 4
        )

    results["1"].save(tmp_path, plots=False)
    assert fs.compare([tmp_path, results["0"]]).verdict == f"The data clearly favour {tmp_path}."
    other = fs.solve(polynomial(1, Y + 1e-4 * (T == 0)))
    with pytest.raises(fs.InputError, match="different data"):
        fs.compare([tmp_path, other])
    summary = json.loads((tmp_path / "summary.json").read_text())
    del summary["likelihood"]
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(fs.InputError, match="holds no likelihood"):
        fs.compare([tmp_path, other])


def test_whatever_has_a_prior_is_integrated_out(smooth):
    problem, values, C = smooth
    found = fs.solve(problem).likelihood
    exact = stats.multivariate_normal.logpdf(values, cov=C)
    assert found["log_likelihood"] == pytest.approx(exact, abs=0.3) and found["parameters"] == 0

    X, sigma, sensor = np.vander(T, 2), 0.1 + 0.1 * T, np.arange(12) % 4
    data = fs.Measurement(fs.Output(), Y, sigma=sigma, sensors=sensor, offset=0.3)
    found = fs.solve(fs.Problem(Linear(X, prior={"mean": 1, "std": 2}), data)).likelihood
    C = np.diag(sigma**2) + 0.3**2 * (sensor[:, None] == sensor) + 4 * X @ X.T
    exact = stats.multivariate_normal.logpdf(Y, X.sum(axis=1), C)
    assert found["log_likelihood"] == pytest.approx(exact, abs=1e-4)


def test_two_ranks_agree_with_one(mpirun):
    run = mpirun(2, Path(__file__).parents[1] / "forecasts_on_ranks.py")
    assert run.returncode == 0, run.stderr
