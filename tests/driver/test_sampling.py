"""Draws from the posterior, against quadrature and closed forms."""

import json
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
from curves import Curve, X, readings, saturation, summary, vessel, wave
from dolfinx import fem

import femsesop as fs
from femsesop.core.statistics._convergence import Convergence

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sample(model, data, noise=0.1, errors=None, **options):
    measurement = fs.Measurement(fs.Output(), data, noise, **(errors or {}))
    return fs.solve(fs.Problem(model, measurement), intervals="sampled", **options)


def grid(shape, data, a, b):
    """Both parameters on a grid, and the residuals there."""
    a, b = np.meshgrid(a, b, indexing="ij")
    return a, b, shape(a[..., None], b[..., None], X) - data


def assert_agrees(estimate, exact):
    found = np.array([estimate.lower, estimate.mean, estimate.upper])
    assert np.abs(found - exact).max() < 0.07 * np.ptp(exact)


@pytest.mark.parametrize(
    ("shape", "truth", "a", "b", "noise"),
    [
        (vessel, (10, 0.4), (0, 60), (0, 2), 0.1),
        (saturation, (5, 1.5), (1, 20), (0.1, 9), "auto"),
        (wave, (2, 2), (1.5, 2.5), (-4, 4), 0.1),  # It has two minima.
    ],
)
def test_bent_posteriors_agree_with_quadrature(shape, truth, a, b, noise):
    data = readings(shape, truth, 0.1)
    result = sample(Curve(shape, truth, {"bounds": a}, {"bounds": b}), data, noise, starts=6)
    A, B, residuals = grid(shape, data, np.linspace(*a, 400), np.linspace(*b, 1200))
    squares = np.sum(residuals**2, axis=2)
    density = -X.size / 2 * np.log(squares) if noise == "auto" else -squares / 2 / 0.1**2
    assert_agrees(result.estimates["a[0]"], summary(A, density))
    assert_agrees(result.estimates["b[0]"], summary(B, density))
    assert not any("converged" in each for each in result.warnings)


@pytest.mark.slow
def test_a_prior_of_a_logarithm_and_an_offset_are_respected():
    data = readings(vessel, (10, 0.4), 0.1) + 0.2
    b = {"transform": "log", "prior": {"mean": -1.0, "std": 0.2}}
    result = sample(Curve(vessel, (10, 0.4), b=b), data, errors={"offset": 0.3, "sensors": "one"})
    A, B, r = grid(vessel, data, np.linspace(2, 70, 900), np.exp(np.linspace(-3.5, 1, 600)))
    squares = np.sum(r @ np.linalg.inv(0.1**2 * np.eye(X.size) + 0.3**2) * r, axis=2)
    density = -(squares + ((np.log(B) + 1) / 0.2) ** 2) / 2
    assert_agrees(result.estimates["a[0]"], summary(A, density))
    assert_agrees(result.estimates["b[0]"], summary(B, density))
    forecast = result.posterior.predict(fs.Output([0]))
    exact = summary(vessel(A, B, X[0]), density)[::2]
    assert [forecast.lower, forecast.upper] == pytest.approx(exact, abs=0.07 * np.ptp(exact))


def test_a_posterior_without_a_finite_mass_is_not_sampled():
    result = sample(Curve(vessel, (5, 1), b={"transform": "log"}), readings(vessel, (10, 0.2), 0.1))
    assert any("not sampled" in each and "bounds or a prior" in each for each in result.warnings)
    assert result.estimates["a[0]"].upper == np.inf


def test_too_few_draws_get_a_warning_and_are_exported(tmp_path):
    result = sample(Curve(vessel, (10, 1.5)), readings(vessel, (10, 1.5), 0.1), draws=100)
    assert any("has not converged after 100 draws" in each for each in result.warnings)
    result.save(tmp_path, plots=False)
    with h5py.File(tmp_path / "posterior.nc") as file:
        draws = file["posterior/a[0]"]
        assert [each[0].name for each in draws.dims] == ["/posterior/chain", "/posterior/draw"]
        assert draws[()].mean() == pytest.approx(result.estimates["a[0]"].mean)


def test_an_interrupted_sampler_resumes_without_repeating_a_run(tmp_path):
    def interrupting(a, b, x):
        if first.runs == 700:
            signal.raise_signal(signal.SIGTERM)
        return vessel(a, b, x)

    data, path = readings(vessel, (10, 1.5), 0.1), tmp_path / "checkpoint.h5"
    whole, first, second = (Curve(each, (10, 1)) for each in (vessel, interrupting, vessel))
    expected = sample(whole, data, draws=1000)
    assert sample(first, data, draws=1000, checkpoint=path).status == "interrupted"
    resumed = sample(second, data, draws=1000, checkpoint=path, resume=True)
    assert vars(resumed.estimates["a[0]"]) == pytest.approx(vars(expected.estimates["a[0]"]))
    assert second.runs < whole.runs - 600


def test_a_field_and_a_parameter_agree_with_quadrature():
    """One reading of c + exp(f): the posterior of f there and of c has two dimensions."""
    mesh = fs.builtin_mesh("interval", 4).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    a, c = fem.Function(V), np.array([0.0])
    a.x.array[:] = 1.0
    node = np.argmin(abs(V.tabulate_dof_coordinates()[:, 0] - 0.5))

    class Sum(fs.CustomModel):
        def linearize(self, values):
            unit = 1.0 * (np.arange(values[0].size) == node)
            read = lambda v: v[0][[node]] + v[1]  # noqa: E731
            return fs.core.Linearization(read(values), read, lambda w: [w * unit, w])

    field = fs.Unknown(a, name="a", transform="log", penalty="matern", length=0.5, scale=0.6)
    model = Sum([field, fs.Unknown(c, name="c", prior={"mean": 0.2, "std": 0.4})])
    result = sample(model, [1.8], 0.1, draws=1600)
    f, C = np.meshgrid(np.linspace(-3, 3, 600), np.linspace(-2, 2.5, 500))
    density = -(((np.exp(f) + C - 1.8) / 0.1) ** 2 + (f / 0.6) ** 2 + ((C - 0.2) / 0.4) ** 2) / 2
    assert result.estimates["c[0]"].value == pytest.approx(C.flat[density.argmax()], abs=0.1)
    assert_agrees(result.estimates["c[0]"], summary(C, density))
    posterior, exact = result.posterior, summary(np.exp(f), density)
    found = [each[0].x.array[node] for each in (posterior.lower, posterior.mean, posterior.upper)]
    assert found == pytest.approx(exact, abs=0.07 * np.ptp(exact))


def test_other_ranks_resume_the_draws_and_choose_the_same_design(mpirun, tmp_path):
    script, found = Path(__file__).parents[1] / "sampling_on_ranks.py", []
    for ranks in (1, 3):
        done = mpirun(ranks, script, tmp_path / "checkpoint.h5", timeout=200)
        assert done.returncode == 0, done.stderr
        found.append(json.loads(done.stdout))
    assert found[1] == pytest.approx(found[0], rel=1e-5)


def test_the_diagnostics_know_an_autoregression_and_a_stray_chain():
    chains = np.random.default_rng(0).normal(size=(4, 5000))
    for k in range(1, 5000):
        chains[:, k] += 0.8 * chains[:, k - 1]
    found = Convergence.of(chains)
    assert found.ess == pytest.approx(20000 * 0.2 / 1.8, rel=0.15) and found.r_hat < 1.01
    assert Convergence.of(chains + np.c_[[0, 0, 0, 2]]).r_hat > 1.1
