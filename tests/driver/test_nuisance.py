"""Offsets, gains, rigid motions and outliers, against SciPy's joint fits and seeded draws."""

import json
from pathlib import Path

import numpy as np
import pytest
from plate import Plate
from scipy import sparse
from sensors import NOISE, TRUTH, Decay, covers
from uncalibrated import heated_plate, moved_sheet

import femsesop as fs
from femsesop.core.statistics._nuisance import Effect, Elimination, base_readings
from femsesop.io.records._columns import read_columns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NONE = 1e-9


def told(result, word):
    return [each for each in result.warnings if word in each]


@pytest.mark.parametrize(
    ("offset", "gain"), [("free", None), (0.02, None), (None, 0.03), ("free", 0.03)]
)
def test_values_and_error_bars_are_those_of_the_joint_fit(offset, gain):
    model = Decay()
    values = model.draw(1, 5.0 if offset == "free" else offset or 0.0, gain or 0.0)
    result = model.solve(values, NOISE, offset=offset, gain=gain)
    best, stds = model.joint_fit(
        values, np.inf if offset == "free" else offset or NONE, gain or NONE
    )
    best[14:] += 1
    asked = np.repeat([True, bool(offset), bool(gain)], [2, 12, 12])
    found = [*result.estimates.values(), *result.nuisance.values()]
    assert result.converged and not result.warnings
    assert np.abs(([each.value for each in found] - best[asked]) / stds[asked]).max() < 0.05
    np.testing.assert_allclose([each.std for each in found], stds[asked], rtol=2e-3)
    assert f"{'gain' if gain else 'offset'}[11]" in result.nuisance
    assert np.std(np.concatenate(result.predicted) - values) < 1.1 * NOISE


def test_free_offsets_use_up_one_reading_each():
    model = Decay(sensors=30, experiments=2)
    values = model.draw(2, offset=3.0)
    result = fs.solve(
        fs.Problem(model, fs.Measurement(fs.Output(), values, sensors=model.sensor, offset="free"))
    )
    left = result.predicted[0] - values
    assert result.noise == pytest.approx(np.sqrt(left @ left / (60 - 30 - 2)), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_the_elimination_leaves_white_noise_and_no_trace_of_free_columns(seed):
    rng = np.random.default_rng(seed)
    design = (
        rng.normal(size=(30, 8)) * (rng.random((30, 8)) < 0.15) * 10.0 ** rng.integers(-4, 4, 8)
    )
    design[:, 2] = design[:, 0] - design[:, 1]
    priors = np.append(np.zeros(5), rng.random(3))
    base = base_readings(sparse.csr_array(design), priors == 0)
    elimination = Elimination(sparse.csr_array(design), priors, base)
    kept = np.setdiff1d(np.arange(30), base)
    T = elimination.apply(np.eye(30))[kept]
    assert kept.size == 30 - np.linalg.matrix_rank(design[:, :5])
    spread = T @ design[:, 5:] / priors[5:]
    np.testing.assert_allclose(T @ T.T + spread @ spread.T, np.eye(kept.size), atol=1e-4)
    assert (np.abs(T @ design[:, :5]).max(axis=0) <= 1e-4 * np.abs(design[:, :5]).max(axis=0)).all()
    w = rng.normal(size=30) * np.isin(np.arange(30), kept)
    np.testing.assert_allclose(elimination.transpose(w), T.T @ w[kept], atol=1e-9)


def test_a_complex_gain_is_two_columns_on_pairs_of_readings():
    field, rows = np.random.default_rng(0).normal(size=12), np.arange(12)
    entries = np.tile(rows, 2), np.repeat([0, 1], 12), np.append(np.ones(12), np.tile([-1, 1], 6))
    design = Effect("gain", "ri", np.inf, *entries, np.append(rows, rows ^ 1)).design(field)
    elimination = Elimination(design, np.zeros(2), base_readings(design, np.ones(2, dtype=bool)))
    measured = ((0.5 - 2j) * field.view(complex)).view(float)
    np.testing.assert_allclose(elimination.fit(field - measured), [-0.5, -2.0])


def test_offsets_as_small_as_the_noise_are_detected_and_cured():
    model, rows = Decay(), []
    for seed in range(30):
        values = model.draw(seed, offset=NOISE)
        plain, cured = model.solve(values), model.solve(values, offset="auto")
        assert cured.converged and not cured.warnings
        warned = bool(told(plain, 'offset = "auto"'))
        rows.append(
            [warned, *np.mean([covers(plain), covers(cured)], 1), cured.nuisance_sizes["offset"]]
        )
    warned, before, after, size = np.mean(rows, axis=0)
    assert warned >= 0.9 and before < 0.85 and after >= 0.9
    assert size == pytest.approx(NOISE, rel=0.15)


def test_white_noise_is_not_taken_for_offsets_or_outliers():
    model = Decay()
    assert not any(model.solve(model.draw(seed)).warnings for seed in range(40))


def test_outliers_are_warned_of_and_a_robust_fit_names_them(tmp_path):
    model, wrong = Decay(), [5, 17, 40, 41, 90]
    values = model.draw(3)
    clean = model.solve(values)
    values[wrong] += [0.2, 0.5, -3.0, 1e4, 0.15]
    result = model.solve(values, robust=True)
    assert result.converged and result.outliers == 5
    assert "5 of 96 readings are outliers: reading 5 of measurement 4" in told(result, "outl")[0]
    for name, each in result.estimates.items():
        assert abs(each.value - clean.estimates[name].value) < 0.7 * each.std
        assert each.std == pytest.approx(clean.estimates[name].std, rel=0.1)
    result.save(tmp_path, plots=False)
    assert np.flatnonzero(read_columns(tmp_path / "fit.csv")["outlier"]).tolist() == wrong
    assert json.loads((tmp_path / "summary.json").read_text())["outliers"] == 5
    values[[40, 41]] = model.draw(3)[[40, 41]]
    assert told(model.solve(values), "robust = true")


@pytest.mark.parametrize("seed", range(3))
def test_a_quarter_of_the_readings_may_be_wrong_in_one_direction(seed):
    model = Decay()
    values, wrong = model.draw(seed), np.random.default_rng(seed).permutation(96)[:24]
    values[wrong] += 1.0
    result = fs.solve(fs.Problem(model, fs.Measurement(fs.Output(), values, robust=True)))
    assert set(np.flatnonzero(result.weights[0] < 0.25)) == set(wrong)
    assert result.estimates["p[1]"].value == pytest.approx(TRUTH[1], abs=0.005)


def test_an_outlier_does_not_take_its_sensors_other_readings_along():
    model = Decay()
    values = model.draw(4, offset=1.0)
    values[30] += 5.0
    result = model.solve(values, offset="free", robust=True)
    assert np.flatnonzero(np.concatenate(result.weights) < 0.25).tolist() == [30]
    assert all(covers(result)) and len(result.warnings) == 1


def test_a_gaussian_prior_leaves_the_sensors_errors_to_them():
    problem, truth, offsets = heated_plate("matern", offset="auto", robust=True, outliers=[7, 100])
    result = fs.solve(problem, truth=truth, mesh_error=False)
    assert result.converged and result.outliers == 2 and len(result.warnings) == 1
    found = np.array([[each.value, each.std] for each in result.nuisance.values()])
    assert 0.6 < np.sqrt(np.mean(((found[:, 0] - offsets) / found[:, 1]) ** 2)) < 1.5
    assert result.nuisance_sizes["offset"] == pytest.approx(offsets.std(), rel=0.25)
    plain = fs.solve(heated_plate("matern", offset=0)[0], truth=truth, mesh_error=False)
    assert result.error < 0.6 * plain.error and told(plain, 'offset = "auto"')


@pytest.mark.parametrize("keys", [{"offset": "free"}, {"offset": "auto", "gain": 0.01}])
def test_the_default_method_sees_through_offsets(keys):
    problem, truth, offsets = heated_plate("h1", noise=1e-3, **keys)
    assert fs.adjoint_test(problem) < 1e-10
    result = fs.solve(problem, truth=truth, mesh_error=False)
    assert result.converged and result.error < 0.35 * result.history[0].error
    found = [each.value for name, each in result.nuisance.items() if "offset" in name]
    assert np.std(found - offsets) < 0.3 * offsets.std()


def test_a_resumed_run_ends_as_the_whole_one_does(tmp_path):
    model = Decay()
    values = model.draw(5, offset=0.05)
    values[[3, 50]] += 1.0
    problem = model.problem(values, offset="auto", robust=True)
    whole = fs.solve(problem)
    for stop in range(2, whole.iterations, 3):
        file = tmp_path / f"{stop}.h5"
        fs.solve(problem, checkpoint=file, callback=lambda row, _, n=stop: row.iteration == n)
        resumed = fs.solve(problem, checkpoint=file, resume=True)
        assert resumed.outliers == 2
        assert resumed.estimates["p[1]"].value == pytest.approx(whole.estimates["p[1]"].value, 1e-9)
    with pytest.raises(fs.InputError, match=r"data\.offset"):
        fs.solve(model.problem(values, offset=0.05, robust=True), checkpoint=file, resume=True)


@pytest.mark.parametrize("is_field", [False, True])
def test_a_rigid_motion_is_fitted_beside_a_strain(is_field):
    result = moved_sheet(1e-3, is_field)
    truths = {"translation_x": 0.3, "translation_y": -0.1, "rotation": 1e-3, "strain": 1e-3}
    for name, each in (result.nuisance | result.estimates).items():
        assert abs(each.value - truths[name]) < 3 * each.std < 3e-6
    assert not result.warnings and told(moved_sheet(0.05, is_field), "turns by 2.9°")


def test_synthetic_data_get_offsets_of_the_stated_size():
    model = Decay(sensors=200, experiments=2)
    exact = model.readings(TRUTH)
    errors = np.array(model.problem(exact, 1e-6, offset=0.5, noise_seed=1).data) - exact.reshape(
        2, -1
    )
    assert errors.std() == pytest.approx(0.5, rel=0.15) and np.ptp(errors, axis=0).max() < 1e-5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"offset": True}, "offset must be a standard deviation"),
        ({"gain": -1}, "gain must be a standard deviation"),
        ({"robust": "yes"}, "robust must be True or False"),
        ({"offset": "free"}, "read more than once"),
        ({"rigid_motion": True}, "needs readings of a vector"),
    ],
)
def test_bad_requests_are_refused_by_name(keys, message):
    model = Decay(experiments=1)
    with pytest.raises(fs.InputError, match=message):
        model.problem(model.draw(0), **keys)


def test_another_norm_and_two_sizes_for_a_sensor_are_refused():
    model = Decay()
    seen = [fs.Measurement(fs.Output(), model.draw(0), sensors="P", offset=each) for each in (1, 2)]
    with pytest.raises(fs.InputError, match="norm to be 2"):
        fs.Problem(model, seen[0], norm=1.5)
    with pytest.raises(fs.InputError, match=r"offset\[P\] has two sizes"):
        fs.Problem(model, seen)


def test_three_ranks_find_the_same(mpirun):
    run = mpirun(3, Path(__file__).parents[1] / "uncalibrated.py")
    assert run.returncode == 0, run.stderr


def test_points_just_outside_are_counted_and_far_ones_refused(tmp_path):
    plate = Plate(cells=8)
    model = plate.model(fs.Unknown(plate.g, name="g"))

    def problem(*points, **keys):
        seen = fs.Points(plate.u, [[0.5, 0.5], [1.0, 0.2], *points], **keys)
        return fs.Problem(model, fs.Measurement(seen, fs.predict(model, seen), 0.01))

    result = fs.solve(problem([1.001, 0.5], [0.3, -0.02]), mesh_error=False)
    assert told(result, "2 points lie just outside")[0].endswith("for point 3.")
    result.save(tmp_path, plots=False)
    assert json.loads((tmp_path / "summary.json").read_text())["points_outside"] == 2
    with pytest.raises(fs.InputError, match=r"point 2, at \(0.3, -0.1\), lies outside"):
        problem([0.3, -0.1])
    assert problem([0.3, -0.1], snap=0.11)
