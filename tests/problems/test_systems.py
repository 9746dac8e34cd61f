"""Systems from Python, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem, elasticity, transport


def unknown(domain, value):
    return fem.Constant(domain.mesh, value)


@pytest.mark.parametrize(
    ("shape", "plane", "along", "across"),
    [
        ("cube", None, 1 + 0.1, -0.3 + 0.1),
        ("square", "stress", 1 + 0.1, -0.3 + 0.1),
        ("square", "strain", 1 - 0.3**2 + 0.13, -0.3 * 1.3 + 0.13),
    ],
)
def test_a_warm_block_in_tension(shape, plane, along, across):
    domain = fs.builtin_mesh(shape, 2)
    system, young = EquationSystem(domain, {"d": 1}, vectors=["d"]), unknown(domain, 2e11)
    size = system.dimension
    solid = elasticity(system, "d", young=young, poisson=0.3, plane=plane, thermal_strain=1e-4)
    sides = ["left", "bottom"] if size == 2 else ["left", "front", "bottom"]
    rollers = {on: [0 if j == k else None for j in range(size)] for k, on in enumerate(sides)}
    pull = {"right": [2e8, 0, 0][:size]}
    system.equation("d", solid.flux, solid.source, dirichlet=rollers, neumann=pull)
    corner = fs.predict(system.model(young), fs.Points(system.function("d"), [[1] * size]))
    np.testing.assert_allclose(corner[0], 1e-3 * np.array([along, across, across][:size]), 1e-6)


def test_lames_thick_pipe():
    domain = fs.builtin_mesh("interval", 16, lower=1, upper=2)
    system = EquationSystem(domain, {"d": 2}, vectors=["d"], axisymmetric=True)
    young, r = unknown(domain, 5.0), np.array([1.1, 1.6])
    pipe = elasticity(system, "d", young=young, poisson=0.3, plane="strain")
    system.equation("d", pipe.flux, neumann={"left": [3]})
    hoop = fs.Points(pipe.quantities["stress"][1, 1], r[:, None])
    np.testing.assert_allclose(fs.predict(system.model(young), hoop), 1 + 4 / r**2, rtol=1e-3)


def test_a_bar_with_inertia_rings():
    domain = fs.builtin_mesh("interval", 12)
    system = EquationSystem(domain, {"d": 2}, vectors=["d"], transient=True)
    young, x = unknown(domain, 8.0), ufl.SpatialCoordinate(domain.mesh)[0]
    bar = elasticity(system, "d", young=young, density=2)
    kick = [ufl.sin(np.pi * x / 2)]
    system.equation("d", bar.flux, bar.source, dirichlet={"left": 0}, initial_rate=kick)
    model, t = system.model(young, time=system.time(steps=100)), np.linspace(0.2, 1, 5)
    tip = fs.predict(model, fs.Points(system.function("d"), [[1.0]]), times=t[:, None])
    np.testing.assert_allclose(tip.ravel(), np.sin(np.pi * t) / np.pi, atol=3e-4)


def test_transport_in_a_darcy_flow_has_exact_derivatives():
    domain = fs.builtin_mesh("square", 4, cell_type="quadrilateral")
    system = EquationSystem(domain, {"h": 1, "c": 1})
    k = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    k.interpolate(lambda x: 1 + x[0] * x[1])
    flux, length = k * system.grad(system["h"]), unknown(domain, 0.02)
    plume = transport(system, "c", velocity=-flux, diffusion=1e-3, dispersivity=length, source=1)
    system.equation("h", flux, dirichlet={"left": 1, "right": 0})
    system.equation("c", plume.flux, plume.source, dirichlet={"left": 0})
    sensors = fs.Points(system.function("c"), [[0.6, 0.3], [0.9, 0.8]])
    problem = fs.Problem(system.model([k, length]), fs.Measurement(sensors, [1, 1], noise=0.1))
    assert fs.taylor_test(problem).passed
    assert fs.adjoint_test(problem) < 1e-9


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_the_identities_of_vector_calculus(axisymmetric):
    domain = fs.builtin_mesh("square", 1)
    system = EquationSystem(domain, {"u": 1}, axisymmetric=axisymmetric)
    x, y = ufl.SpatialCoordinate(domain.mesh)
    position, potential, at = ufl.as_vector([x, y]), x * ufl.sin(x * y), (0.3, 0.7)
    assert system.div(position)(at) == pytest.approx(3 if axisymmetric else 2)
    assert system.curl(system.grad(potential))(at) == pytest.approx(0, abs=1e-12)
    assert system.div(system.curl(potential))(at) == pytest.approx(0, abs=1e-12)


def test_a_state_without_an_equation_is_refused():
    domain = fs.builtin_mesh("interval", 2)
    system, k = EquationSystem(domain, {"u": 1, "p": 1}), unknown(domain, 1.0)
    system.equation("u", k * system.grad(system["u"]), system["p"])
    with pytest.raises(fs.InputError, match="the state p has no equation"):
        system.model(k)
