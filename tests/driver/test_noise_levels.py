"""Each measurement has its own noise level, stated or estimated."""

import json
from pathlib import Path

import numpy as np
import pytest
from dolfinx import fem
from formulas import Formula, in_parts, noisy
from plate import Plate, bump
from scipy.optimize import least_squares
from two_surveys import FIELD_SIGMAS, two_surveys

import femsesop as fs
from femsesop.cli._main import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
T = np.linspace(0.5, 10, 60)
SIGMAS = np.repeat([0.002, 0.2], 60)


def decays(p):
    return np.tile(p[0] * np.exp(-p[1] * T), 2)


@pytest.mark.parametrize("noises", [["auto", "auto"], [0.002, "auto"], ["auto", 0.2], [0.002, 0.2]])
def test_any_mixture_is_the_weighted_fit(noises):
    data = noisy(decays([5, 0.3]), SIGMAS)
    result = fs.solve(in_parts(Formula(decays, [1, 1]), data, [60, 60], noises))
    assert result.converged and not result.warnings
    assert np.allclose(result.noise_levels, [0.002, 0.2], rtol=0.15)
    weights = 1 / np.repeat(result.noise_levels, 60)
    best = least_squares(lambda p: weights * (decays(p) - data), [5, 0.3])
    deviations = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert np.all(np.abs(result.unknown - best.x) < 0.05 * deviations)
    assert np.allclose([each.std for each in result.estimates.values()], deviations, rtol=0.03)
    if noises == ["auto", "auto"]:
        plain = np.sqrt(np.mean((decays(result.unknown) - data) ** 2))
        assert np.allclose([result.residual, result.noise], plain, rtol=0.02)
    else:
        assert result.noise == 1


@pytest.mark.parametrize("noises", [["auto", "auto"], ["auto", 30.0], [2e-7, "auto"], [0, 0]])
def test_displacements_in_metres_beside_one_force_in_newtons(noises):
    bar = lambda p: np.append(p[1] * T / 10, 1e-3 * p[0] * p[1])  # noqa: E731
    data = noisy(bar([70e9, 2e-4]), np.append(np.full(60, 2e-7), 0))
    result = fs.solve(in_parts(Formula(bar, [200e9, 1e-4]), data, [60, 1], noises))
    assert result.converged and np.allclose(result.unknown, [70e9, 2e-4], rtol=1e-3)
    is_guessed = noises[1] == "auto"
    assert any("noise of measurement 2" in each for each in result.warnings) == is_guessed
    if any(noises):
        assert np.allclose(result.noise_levels, [2e-7, 140 if is_guessed else 30], rtol=0.15)


def test_many_short_experiments_share_a_level_and_a_bad_one_does_not():
    sigmas = np.where(np.arange(120) // 3 == 7, 1.0, 0.02)
    for seed in range(5):
        data = noisy(decays([5, 0.3]), sigmas, seed)
        levels = fs.solve(in_parts(Formula(decays, [4, 0.4]), data, [3] * 40)).noise_levels
        assert levels.pop(7) > 0.15
        assert np.allclose(levels, 0.02, rtol=0.25)


@pytest.mark.parametrize("noise", ["auto", 0.02])
def test_equal_levels_give_the_fit_of_one_measurement(noise):
    data = noisy(decays([5, 0.3]), 0.02)
    one, many = (
        fs.solve(in_parts(Formula(decays, [1, 1]), data, sizes, [noise] * len(sizes)))
        for sizes in ([120], [2] * 60)
    )
    assert many.iterations == one.iterations and many.noise == pytest.approx(one.noise)
    assert many.noise_levels == pytest.approx([one.noise] * 60)


def test_lone_readings_of_one_type_share_a_level():
    plate = Plate(cells=8)
    model = plate.model(fs.Unknown(plate.k, name="k"))
    gains = [fem.Constant(plate.domain.mesh, each) for each in np.linspace(1, 3, 8)]
    gauges = [fs.Points(gain * plate.u, [[0.5, 0.5]]) for gain in gains]
    values = noisy(np.hstack([fs.predict(model, each) for each in gauges]), 1e-3)
    problem = fs.Problem(model, list(map(fs.Measurement, gauges, values)))
    result = fs.solve(problem, mesh_error=False)
    squares = np.linalg.lstsq(np.linspace(1, 3, 8)[:, None], values)[1]
    assert not result.warnings
    assert np.allclose(result.noise_levels, np.sqrt(squares / 7), rtol=0.01)


def test_intervals_hold_the_truth_when_a_level_rests_on_few_readings():
    """Four readings alone determine the second parameter."""
    model = lambda p: np.append(p[0] * T, np.full(4, 1e4 * p[1]))  # noqa: E731
    sigmas, held = np.repeat([0.01, 30], [60, 4]), []
    for seed in range(30):
        data = noisy(model([1, 2]), sigmas, seed)
        found = fs.solve(in_parts(Formula(model, [1, 2]), data, [60, 4])).estimates["p[1]"]
        held.append(found.lower < 2 < found.upper)
    assert np.mean(held) >= 0.9


def test_an_understated_level_is_not_hidden_by_an_estimated_one():
    data = noisy(decays([5, 0.3]), 0.05)
    result = fs.solve(in_parts(Formula(decays, [4, 0.4]), data, [110, 10], ["auto", 0.01]))
    assert result.status == "noise_too_small"
    assert any("measurement 2 scatter" in each for each in result.warnings)


def test_a_measurement_that_the_fit_gives_up_is_named():
    both = lambda p: np.append(p[0] * T, 1e-4 * np.sin(p[1] * T))  # noqa: E731
    data = noisy(both([1, 9]), np.repeat([0.01, 1e-6], 60))
    result = fs.solve(in_parts(Formula(both, [2, 5]), data, [60, 60]))
    assert any("all of measurement 2 for noise" in each for each in result.warnings)


def test_what_cannot_be_weighed_is_refused():
    data, model = decays([5, 0.3]), Formula(decays, [1, 1])
    with pytest.raises(fs.InputError, match="measurement 2 has the noise level 0"):
        in_parts(model, data, [60, 60], ["auto", 0])
    with pytest.raises(fs.InputError, match="measurement 1 has no noise level"):
        fs.solve(in_parts(model, data, [60, 60], ["auto", 0.1]), fs.Landweber())


def test_a_slight_widening_or_excess_is_not_worth_a_warning():
    line = lambda p: p[0] * np.cos(np.arange(2000) * np.pi / 2.2)  # noqa: E731
    errors = np.convolve(noisy(np.zeros(2001), 0.01), [1, 1], "valid")
    stated = errors.std() / 1.15
    result = fs.solve(in_parts(Formula(line, [1]), line([2]) + errors, [2000], [stated]))
    assert result.converged and not result.warnings


@pytest.mark.parametrize("penalty", ["matern", "h1"])
def test_fields_are_as_good_as_with_stated_levels(penalty):
    settings = {"truth": bump, "mesh_error": False}
    stated = fs.solve(two_surveys(FIELD_SIGMAS, penalty=penalty), **settings)
    for noises in (["auto", "auto"], ["auto", FIELD_SIGMAS[1]]):
        result = fs.solve(two_surveys(noises, penalty=penalty), **settings)
        assert result.converged
        assert np.allclose(result.noise_levels, FIELD_SIGMAS, rtol=0.3)
        assert result.error < 1.2 * stated.error


@pytest.mark.parametrize("kind", ["parameters", "field"])
def test_a_run_resumes_with_its_weights(kind, tmp_path):
    problem = in_parts(Formula(decays, [1, 1]), noisy(decays([5, 0.3]), SIGMAS), [60, 60])
    if kind == "field":
        problem = two_surveys(["auto", "auto"], penalty="h1")
    rows, settings = [], {"mesh_error": False, "checkpoint": tmp_path / "run.h5"}
    whole = fs.solve(problem, callback=lambda row, _: rows.append(row), mesh_error=False)
    left = iter(range(len(rows) - 2, -1, -1))
    cut = fs.solve(problem, callback=lambda *_: not next(left), **settings)
    assert cut.status == "interrupted"
    resumed = fs.solve(problem, resume=True, **settings)
    assert resumed.residual == pytest.approx(whole.residual, rel=1e-6)
    assert resumed.noise_levels == pytest.approx(whole.noise_levels, rel=1e-6)
    resumed.save(tmp_path / "out", plots=False)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["noise_levels"] == resumed.noise_levels


def test_a_case_file_mixes_an_estimated_level_with_meters(tmp_path):
    """u = f x (1 - x) / 2, whose integral is f / 12."""
    x = np.linspace(0.025, 0.975, 39)
    table = np.c_[x, noisy(3 * x * (1 - x), 0.01)]
    np.savetxt(tmp_path / "u.csv", table, delimiter=",", header="x,u", comments="")
    (tmp_path / "case.toml").write_text("""
        mesh = { shape = "interval", cells = 40, estimate_error = false }
        pde = { boundary = [{ on = "all", dirichlet = 0 }] }
        unknown = { name = "f", kind = "constant", initial = 1 }
        [data]
        file = "u.csv"
        reading = [{ integral = "u", value = 0.51, sigma = 0.02 }, { mean = "f", value = 6.5 }]
    """)
    out = tmp_path / "out"
    assert main(["solve", str(tmp_path / "case.toml"), "--out", str(out), "--no-plots"]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["estimates"]["f"]["value"] == pytest.approx(6, abs=0.05)
    estimated, stated, lone = summary["noise_levels"]
    assert estimated == pytest.approx(0.01, rel=0.3) and stated == 1
    assert 0.4 < lone < 1  # It misses the fit by 0.5.


@pytest.mark.slow
def test_three_ranks_find_the_same_levels_and_verdicts(mpirun):
    run = mpirun(3, Path(__file__).parents[1] / "levels_on_ranks.py")
    assert run.returncode == 0, run.stderr
