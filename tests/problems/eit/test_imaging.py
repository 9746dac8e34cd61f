"""Images from simulated voltages with the faults of real ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from problems.eit import tanks
from problems.eit.tanks import CHANNELS, CONTACT, INJECTIONS, TAGS, measure, overlap, two_objects

import femsesop as fs
from femsesop.problems import EitProblem, ElectrodeModel, tank_mesh
from femsesop.problems.eit._contrast import INCLUSIONS
from femsesop.problems.eit._covariance import WoodburyCovariance


@pytest.fixture(scope="module")
def tank():
    return tank_mesh(1.0, tanks.COUNT, tanks.WIDTH, cells=20)


@pytest.fixture(scope="module")
def reference():
    return measure(2.0)


@pytest.fixture(scope="module")
def voltages():
    """The water has drifted by 8 %, and the contacts by up to 20 %."""
    return measure(2.16, two_objects, CONTACT * (1 + 0.2 * np.cos(3 * np.arange(16))), seed=1)


def image(tank, voltages, reference, **options):
    problem = EitProblem(tank, TAGS, INJECTIONS, CHANNELS, voltages, reference, **options)
    return problem, fs.solve(problem)


def test_background_contacts_and_drift_are_estimated(tank, voltages, reference):
    problem, result = image(tank, voltages, reference, inclusions=True)
    assert problem.background == pytest.approx(2.0, rel=0.01)
    assert problem.contact == pytest.approx(CONTACT, abs=0.002)
    assert result.converged and overlap(result.unknown) > 0.7
    assert result.unknowns[1] == pytest.approx(2.16, rel=0.025)
    assert result.solves == tanks.COUNT * result.factorizations
    assert not problem.suspect.any()


@pytest.mark.parametrize("penalty", ["h1", "tv"])
def test_absolute_imaging(tank, voltages, penalty):
    _, result = image(tank, voltages, None, penalty=penalty, model_error=0.03)
    assert result.converged and overlap(result.unknown) > 0.5
    assert result.unknowns[1] == pytest.approx(2.16, rel=0.1)


def test_bad_channels_outliers_and_gaps_do_not_ruin_the_image(tank, voltages, reference):
    voltages, reference = voltages.copy(), reference.copy()
    voltages[:, 3] = 0.0
    voltages[:, 9] += np.random.default_rng(2).normal(0, 0.05, len(voltages))
    voltages[20, 12] += 0.3
    voltages[5], reference[7, 0] = np.nan, np.nan
    problem, result = image(tank, voltages, reference, inclusions=True)
    assert result.converged and overlap(result.unknown) > 0.6
    assert problem.suspect[6:, [3, 9]].all() and problem.suspect[20, 12]
    assert np.delete(problem.suspect, [3, 9], axis=1).sum() < 10


def test_a_change_of_units_changes_nothing(tank, voltages, reference):
    usual = EitProblem(tank, TAGS, INJECTIONS, CHANNELS, voltages, reference)
    large = tank_mesh(1e3, tanks.COUNT, 1e3 * tanks.WIDTH, cells=20)
    scaled = EitProblem(large, TAGS, 1e-3 * INJECTIONS, CHANNELS, 1e3 * voltages, 1e3 * reference)
    assert scaled.background == pytest.approx(1e-6 * usual.background, rel=1e-4)
    first, second = (fs.solve(each, max_iterations=1).residual for each in (usual, scaled))
    assert first == pytest.approx(second, rel=0.02)


def test_the_noise_level_is_found(tank):
    """Water alone gives an empty image, however noisy, and a residual of about 1."""
    noisy = measure(2.0, noise=3e-3, seed=3), measure(2.0, noise=3e-3, seed=4)
    _, result = image(tank, *noisy, model_error=0.0)
    assert 0.7 < result.history[0].residual < 1.3
    assert np.abs(result.unknown.x.array).max() < 0.1


def test_derivatives_through_a_faulty_instrument(tank):
    """The sink is grounded and every electrode leaks, which is solved exactly here."""
    pairs, leak = [(k, (k + s) % 16) for s in (1, 5) for k in range(16)], 0.002
    body = tanks.impedance(tank, tanks.field(tank, 2.0), CONTACT)
    admittance = np.linalg.pinv(body, rtol=1e-9) + leak * np.eye(16)
    potentials, gains = np.zeros((32, 16)), 1 + 0.02 * np.sin(5 * np.arange(16))
    for row, (source, sink) in zip(potentials, pairs, strict=True):
        live = np.arange(16) != sink
        row[live] = np.linalg.solve(admittance[live][:, live], np.eye(16)[source, live])
    readings = potentials * gains @ CHANNELS
    problem = EitProblem(tank, TAGS, INJECTIONS, CHANNELS, readings, readings, inclusions=True)
    instrument = problem.model._instrument
    assert (instrument.leakage, instrument.grounding) == pytest.approx((leak, 1.0), rel=0.05)
    assert fs.taylor_test(problem).passed and fs.adjoint_test(problem) < 1e-9


def test_an_object_is_found_at_its_height_in_a_cylinder():
    rings, pattern = [(0.2, 0.5), (1.0, 1.3)], tanks.adjacent(16, skip=2)
    coarse, fine = (tank_mesh(1.0, 8, 0.3, height=1.5, rings=rings, cells=n) for n in (8, 11))
    centre = np.array([0.4, 0.0, 1.1])

    def read(sigma):
        model = ElectrodeModel(fine, TAGS, pattern, CHANNELS, sigma, 0.05, degree=1)
        return fs.predict(model, fs.Output()).reshape(16, 16)

    ball = tanks.field(fine, lambda x: np.where(np.linalg.norm(x.T - centre, axis=1) < 0.35, 9, 1))
    data = pattern, CHANNELS, read(ball), read(tanks.field(fine, 1.0))
    found = fs.solve(EitProblem(coarse, TAGS, *data, degree=1)).unknown
    bright = found.x.array > 0.5 * found.x.array.max()
    middle = found.function_space.tabulate_dof_coordinates()[bright].mean(axis=0)
    assert np.linalg.norm(middle - centre) < 0.3


def test_ranks_agree(mpirun):
    runs = [mpirun(ranks, Path(__file__).with_name("on_ranks.py")) for ranks in (1, 2)]
    assert not any(run.returncode for run in runs), [run.stderr for run in runs]
    assert json.loads(runs[1].stdout) == pytest.approx(json.loads(runs[0].stdout), rel=1e-4)


def test_covariance_against_a_dense_inverse():
    rng = np.random.default_rng(0)
    roots, patterns, values = (rng.normal(size=s) for s in [(3, 4, 6), (5, 3, 4), (1, 3, 4)])
    blocks, present = roots @ roots.mT, np.arange(12).reshape(3, 4) % 5 > 0
    flat, kept = patterns.reshape(5, 12), np.ix_(present.ravel(), present.ravel())
    dense = np.einsum("ij,icd->icjd", np.eye(3), blocks).reshape(12, 12) + flat.T @ flat
    inverse = np.zeros((12, 12))
    inverse[kept] = np.linalg.inv(dense[kept])
    covariance = WoodburyCovariance(blocks, patterns, present)
    assert covariance.solve(values).ravel() == pytest.approx(inverse @ values.ravel())
    assert covariance.weights(values[0]) == pytest.approx(flat @ inverse @ values.ravel())
    assert covariance.determined() == pytest.approx(np.diag(flat @ inverse @ flat.T))
    assert covariance.inverse_blocks()[1] == pytest.approx(inverse[4:8, 4:8])


def test_the_inclusions_transform_inverts():
    levels = np.linspace(-3, 3, 13)
    assert INCLUSIONS.forward(INCLUSIONS.inverse(levels)) == pytest.approx(levels)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda v: v.T, "a row for each of the 32 injections"),
        (lambda v: v * np.nan, "missing or zero"),
        (lambda v: v + np.inf, "infinite"),
        (lambda v: -v, "Check their signs"),
    ],
)
def test_bad_voltages_are_refused(tank, reference, spoil, message):
    with pytest.raises(fs.InputError, match=message):
        EitProblem(tank, TAGS, INJECTIONS, CHANNELS, spoil(reference))
