"""Runs of time-dependent models: their steps, their checkpoints and their files."""

import json
import re

import numpy as np
import pytest
import time_on_ranks
import ufl
from rods import cooling, history, rod, sine

import femsesop as fs
from femsesop.io.fields._field_files import read_fields
from femsesop.io.records._record import read_record


@pytest.fixture(scope="module")
def cooled():
    return fs.solve(cooling("auto"))


def test_the_steps_are_chosen_for_a_noise_that_is_not_known(cooled):
    m = cooled.estimates["m"]
    assert cooled.converged
    assert not cooled.warnings
    assert abs(m.value - 1) < 3 * m.std
    fine = fs.solve(cooling("auto", start=m.value, steps=np.geomspace(1e-4, 0.5, 400)))
    assert abs(m.value - fine.estimates["m"].value) < 0.5 * m.std
    assert cooled.time_steps < 100
    assert 0 < cooled.time_error < 0.1 * cooled.noise


@pytest.mark.filterwarnings("ignore:The error of the")
def test_the_reported_error_is_the_true_one():
    result = fs.solve(cooling(start=1.0, steps=4), max_iterations=0)
    times, points = np.geomspace(1e-3, 0.5, 30)[:, None], np.array([[0.2, 0.5, 0.7]])
    errors = result.predicted[0] - np.exp(-(np.pi**2) * times) * sine(points)
    assert result.time_error == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.2)


def test_too_few_steps_get_a_warning():
    with pytest.warns(UserWarning) as caught:
        fs.solve(cooling(start=1.0, steps=3))
    assert any("The error of the 3 time steps is" in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:The error of the")
def test_the_folder_holds_times_and_the_states(cooled, tmp_path):
    cooled.save(tmp_path, plots=False)
    assert json.loads((tmp_path / "summary.json").read_text())["time_steps"] == cooled.time_steps
    table = read_record(tmp_path).readings
    exact = np.exp(-(np.pi**2) * table["t"]) * np.sin(np.pi * table["x"])
    np.testing.assert_allclose(table["predicted"], exact, atol=2e-3)
    frames = re.findall(r'timestep="(.*?)".*file="(.*?)"', (tmp_path / "states.pvd").read_text())
    assert (float(frames[0][0]), float(frames[-1][0])) == (0, 0.5)
    for time, name in frames[::7]:
        peak = read_fields(tmp_path / name).arrays["u"].max()
        assert peak == pytest.approx(np.exp(-(np.pi**2) * float(time)), abs=2e-3)
    assert cooled.states[0].x.array.max() == pytest.approx(np.exp(-(np.pi**2) / 2), abs=2e-4)
    fs.solve(cooling(steps=40, start=1.0), max_iterations=0).save(
        tmp_path, plots=False, overwrite=True
    )
    assert len(list(tmp_path.glob("states/*"))) == 41


def test_a_forecast_has_an_interval():
    problem = cooling(start=1.0)
    sensor = fs.Points(problem.model.state, [[0.5]])
    forecast = fs.solve(problem).posterior.predict(sensor, times=0.6)
    assert abs(forecast.value - np.exp(-0.6 * np.pi**2)) < 3 * forecast.std < 1e-4


def test_the_integral_of_a_history_has_an_interval():
    r, times = rod(4), np.linspace(0.25, 2, 8)
    power = history(2.0, 4, np.zeros_like)
    unknown = fs.Unknown(power, penalty="matern", length=1.0, scale=3.0)
    model = r.model(unknown, bcs=(), histories={r.f: power}, steps=8)
    heat = fs.Measurement(fs.Integral(r.u), 3 * times, 1e-3, times=times)
    total = fs.solve(fs.Problem(model, heat)).posterior.predict(fs.Integral(power))
    assert 5.99 < total.lower < 6 < total.upper < 6.01


def test_an_interrupted_run_resumes_with_its_steps(cooled, tmp_path):
    file = tmp_path / "run.h5"
    first = fs.solve(cooling("auto"), checkpoint=file, callback=lambda row, _: row.iteration == 1)
    assert first.status == "interrupted"
    with pytest.raises(fs.InputError, match="time steps"):
        fs.solve(cooling("auto", steps=50), checkpoint=file, resume=True)
    second = fs.solve(cooling("auto"), checkpoint=file, resume=True)
    assert second.time_steps == cooled.time_steps
    assert second.estimates["m"].value == pytest.approx(cooled.estimates["m"].value, rel=1e-9)


@pytest.mark.parametrize("penalty", ["lp", "h1", "tv", "matern"])
def test_a_history_is_found_although_the_start_says_nothing_about_the_steps(penalty):
    r, times = rod(8), np.linspace(0.02, 1, 50)

    def truth(t):
        return 1 + np.sin(5 * t)

    sensor = fs.Points(r.u, [[0.5]])
    table = fs.Series(np.linspace(0, 1, 500), truth(np.linspace(0, 1, 500)))
    values = fs.predict(r.model(histories={r.f: table}), sensor, times=times)
    q = history(1.0, 12, lambda t: 0 * t)
    model = r.model(fs.Unknown(q, penalty=penalty), histories={r.f: q})
    data = fs.Measurement(sensor, values, 1e-3, times=times, noise_seed=1)
    result = fs.solve(fs.Problem(model, data), truth=lambda t: truth(t[0]))
    assert result.converged
    assert result.error < 0.12
    assert result.time_error < 0.25 * result.noise


def test_equal_values_at_other_times_are_no_copies():
    r, times = rod(), np.array([0.1, 0.2, 0.3, 0.3])
    data = fs.Measurement(fs.Points(r.u, [[0.5]] * 4), [1.0] * 4, 1.0, times=times)
    assert np.isnan(fs.Problem(r.model(), data).data[0]).tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda r: {"times": None}, "needs `times`"),
        (lambda r: {"times": [-1, 1]}, "before the start"),
        (lambda r: {"times": [0, 0]}, "no reading after the start"),
        (lambda r: {"times": [1, 2, 3]}, "2 points and 3 times"),
        (lambda r: {"times": [1, np.nan]}, "finite numbers"),
        (lambda r: {"seen": fs.Field(r.u)}, "each snapshot"),
        (lambda r: {"given": {r.t: 1.0}}, "cannot be given"),
        (lambda r: {"steps": [0.5, 1.5]}, "before the last reading"),
        (lambda r: {"steps": 2.5}, "whole number"),
        (lambda r: {"initial": "stationary"}, '"steady"'),
        (lambda r: {"initial": [1, 2]}, "the initial state"),
        (lambda r: {"initial_rate": 1.0}, "acceleration"),
        (lambda r: {"histories": {r.f: [1, 2]}}, "a Series"),
        (lambda r: {"histories": {r.f: fs.Series([1, 0], [1, 2])}}, "must rise"),
        (lambda r: {"histories": {r.m: fs.Series([0], [1])}}, "cannot be an unknown"),
        (
            lambda r: {"sources": [fs.PointSource([0.5], ufl.conditional(r.m > 2, 1, 0))]},
            "This jump has no derivative",
        ),
    ],
)
def test_bad_input_is_named(attempt, message):
    r = rod(2)
    sensors = fs.Points(r.u, [[0.2], [0.4]])

    def state(seen=sensors, times=(1, 2), given=None, **how):
        data = fs.Measurement(seen, 0.0, 1.0, times=times, given=given)
        fs.solve(fs.Problem(r.model(**how), data))

    with pytest.raises(fs.InputError, match=message):
        state(**attempt(r))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_ranks_agree_and_resume_each_other(mpirun, tmp_path):
    alone = time_on_ranks.numbers(tmp_path / "1.h5")
    # Three ranks take up a run that one has begun.
    fs.solve(time_on_ranks.problem(), checkpoint=tmp_path / "3.h5", max_iterations=1)
    for ranks in (2, 3):
        run = mpirun(ranks, time_on_ranks.__file__, tmp_path / f"{ranks}.h5")
        assert run.returncode == 0, run.stderr
        np.testing.assert_allclose(np.array(run.stdout.split(), float), alone, 1e-6, 1e-12)
