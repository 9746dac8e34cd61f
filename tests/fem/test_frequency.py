"""Equations at a frequency, against closed forms."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import assert_derivatives

import femsesop as fs
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.harmonic._complex import parts
from femsesop.problems import EquationSystem, elasticity

X = np.array([[0.13], [0.4], [0.62], [0.87]])


def string(speed=1.0, convention="exp(+iwt)", extra=None):
    """A damped string in a hand-written form, shaken at the left and held at the right."""
    domain = fs.builtin_mesh("interval", 40)
    V = fem.functionspace(domain.mesh, ("Lagrange", 3))
    u, u_t, u_tt, v = fem.Function(V), fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    c = fem.Constant(domain.mesh, speed)
    form = c**2 * ufl.inner(ufl.grad(v), ufl.grad(u)) + (u_tt + 2 * u_t) * v
    end = fem.locate_dofs_topological(V, 0, domain.facets("right"))
    bcs = [fs.Dirichlet(2 - 1j, domain.facets("left")), fem.dirichletbc(0.0, end, V)]
    model = fs.Model(
        (form + extra(u) * v if extra else form) * ufl.dx,
        u,
        fs.Unknown(c, name="c"),
        bcs,
        frequency=fs.Frequency(rate=u_t, acceleration=u_tt, convention=convention),
    )
    return SimpleNamespace(model=model, u=u, c=c, domain=domain, sensors=fs.Points(u, X))


def wavenumber(frequency, speed=1.0, sign=1):
    omega = 2 * np.pi * frequency
    return np.sqrt(omega**2 - 2j * sign * omega) / speed


def shaken(x, *arguments):
    k = wavenumber(*arguments)
    return (2 - 1j) * np.sin(k * (1 - x)) / np.sin(k)


def noisy(values, noise, seed=0):
    return values + np.random.default_rng(seed).normal(0, noise, (*values.shape, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    "formula",
    [
        lambda f, z, w: (z * w - 3) / (w + z**2) + z**-3,
        lambda f, z, w: f.exp(z) * f.sqrt(w) + z**w + 2**z,
        lambda f, z, w: f.sin(z) / f.cos(w) + f.tan(z) * f.tanh(w) - f.sinh(z) * f.cosh(w),
        lambda f, z, w: abs(z) * f.conj(w) + f.imag(z * w) + 1j * f.real(w),
    ],
)
def test_parts_agree_with_numpy(formula):
    mesh = fs.builtin_mesh("interval", 1, comm=MPI.COMM_SELF).mesh
    numbers = fem.Constant(mesh, np.zeros(4))
    real, imag = parts(formula(ufl, numbers[0] + 1j * numbers[1], numbers[2] + 1j * numbers[3]))
    for row in np.random.default_rng(0).normal(size=(10, 4)):
        numbers.value = row
        found = complex(*(Arithmetic(each).at(np.zeros(3)) for each in (real, imag)))
        assert found == pytest.approx(formula(np, complex(*row[:2]), complex(*row[2:])))


@pytest.mark.parametrize(("convention", "sign"), [("exp(+iwt)", 1), ("exp(-iwt)", -1)])
def test_a_form_in_time_becomes_harmonic(convention, sign):
    case = string(convention=convention)
    found = fs.predict(case.model, case.sensors, frequency=1.7)
    assert found == pytest.approx(shaken(X[:, 0], 1.7, 1.0, sign), abs=1e-5)


def test_amplitudes_integrals_and_fluxes():
    case, k = string(), wavenumber(1.7)
    ds = case.domain.ds("right")
    expected = {
        fs.Points(abs(case.u), X): abs(shaken(X[:, 0], 1.7)),
        fs.Mean(case.u): (2 - 1j) * (1 - np.cos(k)) / (k * np.sin(k)),
        fs.TotalFlux(ds): -(2 - 1j) * k / np.sin(k),
    }
    for observation, values in expected.items():
        assert fs.predict(case.model, observation, frequency=1.7) == pytest.approx(values, rel=1e-4)


def test_complex_readings_give_the_speed():
    case = string(1.1)
    data = {f: noisy(shaken(X[:, 0], f), 1e-3, seed) for seed, f in enumerate([0.4, 0.9, 1.7])}
    problem = fs.Problem(
        case.model, [fs.Measurement(case.sensors, z, 1e-3, frequency=f) for f, z in data.items()]
    )
    assert problem.data[1] == pytest.approx(data[0.9])
    assert_derivatives(problem)
    result = fs.solve(problem)
    speed = result.estimates["c"]
    assert result.converged
    assert abs(speed.value - 1) < 3 * speed.std < 1e-3


def test_a_point_force_on_a_heated_bar():
    """A mixed state with a vector, a held component and a complex point source."""
    domain = fs.builtin_mesh("interval", 20)
    system = EquationSystem(domain, {"d": 3, "T": 3}, vectors=["d"], harmonic=True)
    E, T = fem.Constant(domain.mesh, 2.0), system["T"]
    bar = elasticity(system, "d", young=E * (1 + 0.1j), density=1.0)
    force = fs.PointSource([1.0], [1 + 2j])
    system.equation("d", bar.flux, bar.source, dirichlet={"left": 0}, sources=[force])
    system.equation("T", system.grad(T), -system.dt(T), dirichlet={"left": 1j})
    model, x, omega = system.model(E), X[:, 0], np.pi
    k, q = omega / np.sqrt(2 + 0.2j), np.sqrt(1j * omega)
    expected = {
        "d": (1 + 2j) * np.sin(k * x) / ((2 + 0.2j) * k * np.cos(k)),
        "T": 1j * np.cosh(q * (1 - x)) / np.cosh(q),
    }
    for name, values in expected.items():
        found = fs.predict(model, fs.Points(system.function(name), X), frequency=0.5)
        assert found == pytest.approx(values, rel=1e-5)


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (lambda u: u**3, "nonlinear"),
        (abs, "nonlinear"),
        (lambda u: ufl.max_value(u, 0), "nonlinear"),
        (lambda u: ufl.conditional(u > 0, 1, 0), "nonlinear"),
        (lambda u: 1j * ufl.conj(u), "conjugate"),
    ],
)
def test_what_has_no_harmonic_form_is_refused(extra, cause):
    case = string(extra=extra)
    with pytest.raises(fs.InputError, match=cause):
        fs.predict(case.model, case.sensors, frequency=1.0)


@pytest.mark.parametrize(
    ("values", "frequency", "cause"),
    [
        (np.ones(4), None, "needs its `frequency`"),
        (np.ones(4), 1.0, "must be a complex array"),
        (np.ones(4, complex), [1.0, 2.0], "one positive number"),
    ],
)
def test_faulty_readings_are_refused(values, frequency, cause):
    case = string()
    with pytest.raises(fs.InputError, match=cause):
        fs.Problem(case.model, fs.Measurement(case.sensors, values, frequency=frequency))
