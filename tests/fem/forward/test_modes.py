"""Natural frequencies and mode shapes, against closed forms."""

import sys

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import optimize
from vibrations import membrane, membrane_frequencies, string

import femsesop as fs
from femsesop.fem.algebra._context import SolverContext
from femsesop.problems import EquationSystem, elasticity

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (9, 2))
QUICK = {"mesh_error": False, "starts": 1, "intervals": "linear"}


def sine(m, n):
    return np.sin(m * np.pi * POINTS[:, 0]) * np.sin(n * np.pi * POINTS[:, 1])


def frequencies(values, noise=1e-3, **more):
    return fs.Measurement(fs.Modes(len(values)), values, noise, **more)


@pytest.mark.parametrize("is_free", [False, True])
@pytest.mark.parametrize("stiffness", [1e-14, 4.0, 1e18])
def test_a_string_and_a_free_bar_have_harmonics_in_any_units(is_free, stiffness):
    system, a = string(is_free=is_free)
    a.value = stiffness
    found = fs.predict(system.model(a), fs.Modes(6))
    assert found == pytest.approx(np.arange(1, 7) * stiffness**0.5 / 2, rel=1e-6)


def test_a_membrane_has_its_double_modes_twice():
    system, a, _ = membrane(12)
    found = fs.predict(system.model(a), fs.Modes(13))
    assert found == pytest.approx(membrane_frequencies(13), rel=1e-3)
    assert found[1] == pytest.approx(found[2], rel=1e-11)


def test_a_free_cube_has_triple_modes_and_lames_exact_ones():
    domain = fs.builtin_mesh("cube", 3, cell_type="hexahedron")
    system, young = EquationSystem(domain, {"d": 2}, vectors=["d"], transient=True), 2.6
    modulus = fem.Constant(domain.mesh, young)
    solid = elasticity(system, "d", young=modulus, poisson=0.3, density=1.0)
    system.equation("d", solid.flux, solid.source)
    found = fs.predict(system.model(modulus), fs.Modes(11))
    assert np.unique(found[:8].round(8), return_counts=True)[1].tolist() == [2, 3, 3]
    assert found[8:] == pytest.approx(2**-0.5, rel=4e-3)  # The shear speed is 1.


def test_a_beam_in_mixed_form_has_a_state_without_mass():
    system = EquationSystem(fs.builtin_mesh("interval", 30), {"w": 3, "m": 3}, transient=True)
    w, m, rigidity = system["w"], system["m"], fem.Constant(system.domain.mesh, 2.0)
    ends = {("left", "right"): 0}
    system.equation("w", system.grad(m), -system.dtt(w), dirichlet=ends)
    system.equation("m", system.grad(w), m / rigidity, dirichlet=ends)
    exact = np.arange(1, 5) ** 2 * np.pi / 2 * 2**0.5
    assert fs.predict(system.model(rigidity), fs.Modes(4)) == pytest.approx(exact, rel=1e-6)
    assert fs.taylor_test(fs.Problem(system.model(rigidity), frequencies(exact))).passed


@pytest.mark.parametrize("tensions", [(1.0, 1.0), (1.0, 1.7)])
def test_derivatives_by_parameters_and_a_field_with_shapes(tensions):
    system, a, rho = membrane(5, tensions)
    shapes = [
        fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=k), values, sigma=1 + POINTS[:, 0])
        for k, values in {1: -3 * sine(1, 1) + 0.2, 2: sine(2, 1) + sine(1, 2) + 0.1}.items()
    ]
    for measurements in ([frequencies(membrane_frequencies(6))], shapes):
        problem = fs.Problem(system.model([a, rho]), measurements)
        assert fs.taylor_test(problem).order == pytest.approx(2, abs=0.1)
        assert fs.adjoint_test(problem) < 1e-10


def test_a_linearisation_stays_valid_after_another():
    system, _, rho = membrane(5, (1.0, 1.7))
    shape = fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=2), sine(2, 1) + 0.1)
    simulation = fs.Problem(system.model(rho), shape).compiled.simulation
    h, *points = np.random.default_rng(0).uniform(1, 2, (3, rho.x.array.size))
    forward = simulation.start(SolverContext())
    for x, local in [(x, forward.linearize(x)) for x in points]:
        fresh = simulation.start(SolverContext()).linearize(x)
        assert local.tangent(h) == pytest.approx(fresh.tangent(h), abs=1e-9)


def test_the_shapes_of_a_double_mode_have_an_exact_derivative():
    system, _, rho = membrane(5, (1.0, 1.002))
    shape = fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=3), sine(2, 1) + POINTS[:, 0])
    problem = fs.Problem(system.model(rho), shape)
    assert fs.taylor_test(problem).order == pytest.approx(2, abs=0.1)
    assert fs.adjoint_test(problem) < 1e-10


def test_any_combination_of_double_modes_is_a_shape_of_either():
    system, a, _ = membrane(12, cell_type="triangle")
    measured = 5 * sine(2, 1) - 2 * sine(1, 2)
    shape = fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=2), measured, noise=0.05)
    result = fs.solve(fs.Problem(system.model(a), shape), max_iterations=0, **QUICK)
    assert result.predicted[0] == pytest.approx(measured, abs=0.02)


def test_a_fit_leaves_double_modes_and_crosses_others_like_scipys():
    system, a, _ = membrane(16)
    measured = membrane_frequencies(10, (1.0, 3.1))
    measured *= 1 + 2e-3 * np.random.default_rng(1).normal(size=10)
    measured[3] = np.nan
    model = system.model(fs.Unknown(a, name="a", transform="log"))
    problem = fs.Problem(model, frequencies(measured, None))
    result = fs.solve(problem, mesh_error=False, intervals="linear")

    def residual(tensions):
        return np.delete(membrane_frequencies(10, tensions) / measured - 1, 3)

    fit = optimize.least_squares(residual, [1.0, 3.0])
    std = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)) * 2 * fit.cost / 7)
    found = sorted(result.estimates.values(), key=lambda each: each.value)
    assert result.converged and "comes from another start" in result.message
    assert [each.value for each in found] == pytest.approx(fit.x, rel=1e-3)
    assert [each.std for each in found] == pytest.approx(std, rel=0.1)


def test_a_shape_tells_the_two_axes_apart():
    system, a, _ = membrane(8, (1.5, 1.0))
    shape = fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=2), -7 * sine(2, 1), noise=0.1)
    measurements = [frequencies(membrane_frequencies(4, (1.0, 1.5)), 2e-3), shape]
    model = system.model(fs.Unknown(a, name="a", transform="log"))
    result = fs.solve(fs.Problem(model, measurements), mesh_error=False)
    assert [each.value for each in result.estimates.values()] == pytest.approx([1, 1.5], rel=0.01)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("harmonics", "words"),
    [
        ([1, 2, 3, 5, 6, 7, 8, 9], "a mode was missed before entry 4 "),
        ([2, 3, 4, 5, 6, 7, 8, 9], "a mode was missed before entry 1 "),
        ([1, 2, 3, 4, 4.4, 5, 6, 7], "entry 5 (4.4"),
        ([1, 2, 3, np.nan, 5, 6, 7, 8], None),
    ],
)
def test_a_missed_or_spurious_mode_is_named(harmonics, words):
    system, a = string()
    measured = np.array(harmonics) * (1 + 1e-3 * np.random.default_rng(2).normal(size=8))
    result = fs.solve(fs.Problem(system.model(a), frequencies(measured, None)), **QUICK)
    said = [each for each in result.warnings if "fits much better" in each]
    assert [words in each and " and entry" not in each for each in said] == [True] * bool(words)


@pytest.mark.filterwarnings("ignore")
def test_a_coarse_mesh_is_noticed_unasked():
    system, a, _ = membrane(3)
    result = fs.solve(fs.Problem(system.model(a), frequencies(membrane_frequencies(6))), starts=1)
    assert result.status == "mesh_too_coarse"


@pytest.mark.parametrize("penalty", ["h1", "matern"])
def test_a_field_is_fitted_to_frequencies_and_shapes(penalty):
    def density(x):
        return 1 + 0.5 * x[0] * x[1]

    fine, _, truth = membrane(12, density=density)
    system, _, rho = membrane(8)
    generator, true = np.random.default_rng(3), fine.model(truth)
    measured = fs.predict(true, fs.Modes(4)) * (1 + 1e-3 * generator.normal(size=4))
    shape = fs.predict(true, fs.ModeShape(fine["u"], POINTS, mode=1))
    shape += 2e-3 * generator.normal(size=9)
    measurements = [
        frequencies(measured),
        fs.Measurement(fs.ModeShape(system["u"], POINTS, mode=1), shape, 2e-3),
    ]
    model = system.model(fs.Unknown(rho, penalty=penalty))
    result = fs.solve(fs.Problem(model, measurements), truth=density, mesh_error=False)
    assert result.converged
    assert result.history[-1].error < 0.6 * result.history[0].error


def test_each_experiment_has_its_own_given_values():
    def spring(system, u):
        springs.append(fem.Constant(system.domain.mesh, 0.0))
        return -springs[0] * u

    springs = []
    system, a = string(term=spring)
    waves = (np.arange(1, 4) * np.pi) ** 2
    measurements = [
        frequencies(np.sqrt(3 * waves + c) / (2 * np.pi), 0, given={springs[0]: c}) for c in (0, 50)
    ]
    result = fs.solve(fs.Problem(system.model(fs.Unknown(a, name="a")), measurements), **QUICK)
    assert result.estimates["a"].value == pytest.approx(3, rel=1e-6)


@pytest.mark.parametrize(
    ("term", "words"),
    [
        (lambda system, u: -system.dt(u), "damping"),
        (lambda system, u: -system.grad(u)[0], "nonsymmetric"),
        (lambda system, u: -(u**3), "linear in its state"),
        (lambda system, u: -ufl.sin(system.t) * u, "change with time"),
        (lambda system, u: 2 * system.dtt(u), "mass is not positive"),
        (lambda system, u: 5000 * u, "unstable"),
    ],
)
def test_equations_without_real_modes_are_refused_by_name(term, words):
    system, a = string(term=term)
    with pytest.raises(fs.InputError, match=words):
        fs.predict(system.model(a), fs.Modes(2))


@pytest.mark.parametrize(
    ("values", "words"),
    [([1, 3, 2], "must rise"), ([0, 1, 2], "Leave out rigid"), (np.arange(1, 200), "only 119")],
)
def test_bad_lists_are_refused(values, words):
    system, a = string()
    with pytest.raises(fs.InputError, match=words):
        fs.solve(fs.Problem(system.model(a), frequencies(values)))


def test_a_missing_slepc_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    system, a = string()
    with pytest.raises(fs.InputError, match="need slepc4py"):
        fs.predict(system.model(a), fs.Modes(2))
