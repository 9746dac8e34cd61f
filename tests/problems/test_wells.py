"""Wells with storage and skin, against closed forms."""

import aquifers
import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.problems import EquationSystem

T, S, RADIUS, CASING, HEIGHT = 1e-3, 2e-4, 0.1, 0.15, 8.0
TIMES = np.geomspace(1, 1e5, 11)


def pumping_test(view, **physics):
    """The system, its unknowns, and the places of the well and of a piezometer."""
    at = (3.0, 1.0) if view == "plan" else None
    wells, thickness = [fs.Well("pw", RADIUS, at=at)], HEIGHT if view == "section" else 1.0
    if view == "plan":
        domain = fs.polygon_mesh(
            fs.Circle((0, 0), 30), 6, wells=wells, open="boundary", growth=0.4, reach=5e3
        )
        points = [at, (3.0, 11.0)]
    elif view == "section":
        domain = fs.builtin_mesh(
            "rectangle", [4, 2], upper=[30, HEIGHT], wells=wells, open="right", growth=0.4
        )
        points = [(0.0, 1.0), (10.0, 5.0)]
    else:
        domain = fs.builtin_mesh("interval", 8, upper=30, wells=wells, open="right", growth=0.4)
        points = [(0.0,), (10.0,)]
    system = EquationSystem(domain, {"h": 2}, transient=True, axisymmetric=view != "plan")
    k, *values = (fem.Constant(domain.mesh, each) for each in (T / thickness, *physics.values()))
    well = fs.Well("pw", RADIUS, at=at, **dict(zip(physics, values, strict=True)))
    h, pump = system["h"], [] if "slug" in physics else [fs.PointSource(points[0], 1.0)]
    system.equation(
        "h", k * system.grad(h), -S / thickness * system.dt(h), wells=[well], sources=pump
    )
    return system, [k, *values], points


@pytest.mark.parametrize("view", ["radius", "section", "plan"])
def test_a_pumping_test_with_storage_and_skin(view):
    system, unknowns, points = pumping_test(view, casing_radius=CASING, skin=3.0)
    found = fs.predict(
        system.model(unknowns), fs.Points(system.state, points), times=TIMES[:, None]
    )
    level, head = np.reshape(found, (len(TIMES), 2)).T
    assert level == pytest.approx(aquifers.pumped(TIMES, T, S, RADIUS, CASING, 3), rel=3e-3)
    exact = aquifers.pumped(TIMES, T, S, RADIUS, CASING, 3, r=10)
    assert head == pytest.approx(exact, abs=2e-3 * exact.max())


def test_the_derivatives_by_casing_skin_and_slug():
    system, unknowns, points = pumping_test("radius", casing_radius=CASING, skin=3.0, slug=0.5)
    model = system.model([fs.Unknown(each, transform="log") for each in unknowns])
    times, level = np.geomspace(1, 1e3, 10), fs.Points(system.state, points[:1])
    exact = 0.5 * aquifers.slug(times, T, S, RADIUS, CASING, 3)
    assert np.ravel(fs.predict(model, level, times=times)) == pytest.approx(exact, abs=5e-4)
    problem = fs.Problem(model, fs.Measurement(level, exact, times=times, noise=1e-3))
    assert fs.adjoint_test(problem) < 1e-6
    assert fs.taylor_test(problem).order == pytest.approx(2, abs=0.15)


def test_a_screen_shares_one_level_across_a_tight_layer():
    """Two aquifers without leakage take the flow in proportion to their transmissivities."""
    well = fs.Well("pw", RADIUS, screen=[1, 9], skin=2.0)
    layers = {"lower": [1, 3], "upper": [6, 9]}
    domain = fs.builtin_mesh(
        "rectangle", 5, upper=[50, 10], layers=layers, wells=[well], growth=0.4
    )
    k = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)))
    k.x.array[:] = 1e-14
    k.x.array[domain.cells("lower")], k.x.array[domain.cells("upper")] = 1e-3, 1e-4
    system = EquationSystem(domain, {"h": 2}, axisymmetric=True)
    pump = [fs.PointSource((0, 8), 1.0)]
    system.equation(
        "h", k * ufl.grad(system["h"]), dirichlet={"right": 0}, wells=[well], sources=pump
    )
    levels = fs.predict(system.model(k), fs.Points(system.state, [(0, 1.5), (0, 8.5)]))
    assert levels == pytest.approx((np.log(50 / RADIUS) + 2) / (2 * np.pi * 2.3e-3), rel=1e-3)


def test_a_well_with_one_level_below_a_water_table():
    wells, times = [fs.Well("pw", 0.05)], np.geomspace(5, 1e6, 9)
    domain = fs.builtin_mesh("rectangle", 6, upper=[30, 10], growth=0.4, open="right", wells=wells)
    system = EquationSystem(domain, {"h": 2}, transient=True, axisymmetric=True)
    h, k = system["h"], fem.Constant(domain.mesh, np.diag([2e-4, 5e-5]))
    terms = {"wells": wells, "storage": {"top": 0.15}, "sources": [fs.PointSource((0, 5), 1.0)]}
    system.equation("h", k * system.grad(h), -1e-4 * system.dt(h), **terms)
    heads = fs.predict(system.model(k), fs.Points(h, [(10, 3)]), times=times)
    exact = aquifers.unconfined(times, 2e-4, 5e-5, 1e-4, 0.15, 10, r=10, z=3, radius=0.05)
    assert np.ravel(heads) == pytest.approx(exact, abs=2e-3 * exact.max())


@pytest.mark.parametrize(
    "physics, message",
    [({"skin": -1.0}, "radius times exp"), ({"slug": 1.0}, "needs time, and a casing_radius")],
)
def test_bad_wells_are_named(physics, message):
    with pytest.raises(fs.InputError, match=message):
        pumping_test("radius", **physics)
