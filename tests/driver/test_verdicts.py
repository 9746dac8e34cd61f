"""Runs that meet their stopping rule but are no answer, and honest ones that look like them."""

import json

import numpy as np
import pytest
import ufl
from dolfinx import fem
from formulas import Formula, in_parts, noisy

import femsesop as fs
from femsesop import core
from femsesop.cli._main import main
from femsesop.io.records._record import read_record
from femsesop.viz._verdict import verdict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T = np.linspace(0.5, 10, 20)


def solve(model, data, noise=None, **more):
    return fs.solve(in_parts(model, data, [data.size], [noise], **more), starts=1)


@pytest.mark.parametrize("noise", ["auto", 0.01, 0])
@pytest.mark.parametrize("count", [8, 60])
@pytest.mark.parametrize("kind", ["plain", "offset", "free amplitude"])
def test_a_skipped_cycle_is_never_converged(kind, count, noise):
    x = np.linspace(0.5, 1, count)

    def wave(p):
        shape = np.r_[np.cos(p[0] * x), np.sin(p[0] * x)]
        return shape * (p[1] if len(p) > 1 else 1) + 300 * (kind == "offset")

    more = [1.0] * (kind == "free amplitude")
    data = noisy(wave([25, *more]), 0.01)
    results = [solve(Formula(wave, [k, *more]), data, noise) for k in (8, 18, 24, 32, 41)]
    for result in results:
        if result.converged:
            assert result.estimates["p[0]"].value == pytest.approx(25, abs=0.05)
    assert results[2].converged
    assert results[1].status == "poor_fit" and results[1].posterior is None
    assert "initial values" in results[1].message


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("offset", [0, 20])
def test_a_far_start_finds_the_truth_or_fails(offset, transform):
    decay = lambda p: offset + p[0] * np.exp(-p[1] * T)  # noqa: E731
    data = noisy(decay([5, 0.3]), 0.02)
    for rate in (3, 10, 30, 100, 1000):
        result = solve(Formula(decay, [1, rate], transform=transform), data)
        if result.converged:
            assert np.allclose(result.unknown, [5, 0.3], rtol=0.02)
        else:
            assert "initial values" in result.message
    assert not result.converged


@pytest.mark.parametrize("noise", ["auto", 0.02])
@pytest.mark.parametrize("transform", [None, "log"])
def test_a_good_fit_that_the_unknown_has_run_away_from(transform, noise):
    """The readings lie beyond those of a perfect contact, so its coefficient grows for ever."""
    contact = lambda p: T + 1 / p[0]  # noqa: E731
    slope = lambda p: np.full((T.size, 1), -1 / p[0] ** 2)  # noqa: E731
    result = solve(Formula(contact, [1], slope, transform=transform), noisy(T - 0.005, 0.01), noise)
    assert result.status == "stalled" and "hardly depend" in result.message


@pytest.mark.parametrize("noise", ["auto", 0.1])
@pytest.mark.parametrize(
    ("function", "truth", "start"),
    [
        pytest.param(lambda p: np.full(12, 40 / p[0]), [2], [1], id="repeated readings"),
        pytest.param(lambda p: np.full(3, 0.6 / p[0]), [2], [1], id="few and noisy ones"),
        pytest.param(lambda p: 40 / p[0] + p[1] * T, [2, 0], [1, 1], id="no trend"),
        pytest.param(lambda p: p[0] * np.sin(T), [0], [1], id="no source"),
        pytest.param(lambda p: p[0] * np.sin(T), [0], [0], id="no source, as expected"),
        pytest.param(lambda p: 40 / p, [2], [1], id="a single reading"),
        pytest.param(lambda p: 20 + np.exp(-p[0] * T), [0.01], [0.01], id="a right start"),
        pytest.param(lambda p: np.linspace(0, 0.3, 900) / p[0], [2], [1], id="a faint signal"),
    ],
)
def test_honest_fits_converge(function, truth, start, noise):
    for seed in range(8):
        result = solve(Formula(function, start), noisy(function(np.array(truth)), 0.1, seed), noise)
        assert result.converged, (seed, result.message)


@pytest.mark.parametrize("noise", ["auto", 0])
def test_readings_that_are_exactly_equal_converge(noise):
    result = solve(Formula(lambda p: 40 / p[0] + 1e-4 * T, [1]), np.full(T.size, 20.0), noise)
    assert result.converged and result.unknown == pytest.approx(2, rel=1e-3)


def test_outliers_do_not_fail_a_robust_fit():
    decay = lambda p: p[0] * np.exp(-p[1] * T)  # noqa: E731
    data = noisy(decay([5, 0.3]), 0.02) + 200 * np.isin(np.arange(T.size), [3, 11])
    result = solve(Formula(decay, [4, 0.2]), data, norm=1.1)
    assert result.converged and np.allclose(result.unknown, [5, 0.3], rtol=0.05)


X = np.linspace(0, 1, 80)
BLUR = np.exp(-(((X[:, None] - X[::4]) / 0.3) ** 2))


def test_a_field_that_cannot_explain_the_data_or_is_not_felt():
    blur = lambda gain: Formula(  # noqa: E731
        lambda p: X + gain * BLUR @ p, np.zeros(20), lambda p: gain * BLUR, name=None
    )
    assert solve(blur(1), noisy(X + np.sin(3 * X), 0.01)).converged
    assert solve(blur(1e-9), noisy(X, 0.01), 0.02).converged  # The start fits, in small units.
    assert solve(blur(0), noisy(X + 0.1 * X**2, 0.01)).status == "stalled"
    assert solve(blur(1), noisy(X + np.sin(70 * X), 0.01)).status == "poor_fit"


def test_the_core_gives_the_same_verdict():
    class Blur:
        def linearize(self, x):
            return core.Linearization(BLUR @ x, lambda h: BLUR @ h, lambda w: w @ BLUR / w.size)

    spaces = core.LpSpace(np.ones(20)), core.LpSpace(np.full(80, 1 / 80))
    problem = core.Problem(Blur(), *spaces, noisy(np.sin(70 * X), 0.01), np.zeros(20), "auto")
    assert core.solve(problem).status == "poor_fit"


def test_the_command_fails_with_the_fit(tmp_path):
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", cells = 40, estimate_error = false }
        pde = { boundary = [{ on = "all", dirichlet = 0 }] }
        unknown = { name = "f", kind = "constant", initial = 1 }
        data = { formula = "sin(2*pi*x)" }
    """)
    out = tmp_path / "out"
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(out), "--no-plots"]) == 1
    assert json.loads((out / "summary.json").read_text())["status"] == "poor_fit"


def test_what_the_data_say_is_judged_among_the_sensors(tmp_path):
    """A source on a long rod, with sensors on a twentieth of it."""
    domain = fs.builtin_mesh("interval", 200)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, f = fem.Function(V), ufl.TestFunction(V), fem.Function(V, name="f")
    unknown = fs.Unknown(f, penalty="matern", length=0.05, scale=1)
    model = fs.Model((u - f) * v * ufl.dx, u, unknown, [])
    x = np.linspace(0.5, 0.55, 11)
    result = fs.solve(fs.Problem(model, fs.Measurement(fs.Points(u, x[:, None]), x, 0.02)))
    assert "99 % of the prior variance of f among the sensors" in result.uncertainty
    result.save(tmp_path, plots=False)
    record = read_record(tmp_path)
    assert record.summary["uncertainty"]["variance_removed"]["f"] < 0.2
    assert "say little" not in verdict(record).headline
