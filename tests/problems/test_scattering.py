"""Absorbing boundaries, incident fields and far sensors, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scatterers import (
    K,
    ball,
    cylinder_series,
    drawn,
    error,
    helmholtz,
    line_source,
    ring,
    sphere_series,
    survey,
)
from scipy import optimize

import femsesop as fs
from femsesop.problems import EquationSystem, elasticity

EPS, RADIUS, ALONG_X = 2.5 - 0.5j, 0.4, fs.PlaneWave([1, 0])
DISK = fs.Circle((0, 0), RADIUS + 0.5)


def scattered(model, u, points, source, frequency=1.0):
    seen = fs.Points(u, points, scattered=True)
    return fs.predict(model, seen, sources=[source], frequency=frequency)


def total(model, u, points, source):
    return fs.predict(model, fs.Points(u, points), sources=[source], frequency=1.0)


def square(cells):
    return fs.builtin_mesh("square", cells, lower=[-0.9, -0.9], upper=[0.9, 0.9])


def uniform(domain, **options):
    """A uniform medium. The unknown is a factor of nothing that is read."""
    unknown = fem.Constant(domain.mesh, 0.0)
    x = ufl.SpatialCoordinate(domain.mesh)
    return helmholtz(domain, 1 + unknown * ufl.exp(-1e3 * ufl.dot(x, x)), unknown, **options)


@pytest.fixture(scope="module")
def cylinder():
    return ball(drawn(DISK, 24, RADIUS), RADIUS, EPS)


@pytest.mark.parametrize("source", [None, (-5, 1), (0.1, 0.75)], ids=["plane", "far", "inside"])
def test_a_lossy_cylinder_scatters_as_mies_series(cylinder, source):
    points = np.vstack([ring(12, 7.0, 0.1), ring(6, 0.7), ring(6, 0.91), ring(6, 0.95)])
    found = scattered(*cylinder, points, fs.PointSource(source) if source else ALONG_X)
    exact = cylinder_series(EPS, RADIUS, points, source)
    assert error(found[:12], exact[:12]) < 3e-3
    assert error(found, exact) < 3e-3
    assert not cylinder[0].notes


@pytest.mark.parametrize("source", [(-5, 1), (0.1, 0.75)], ids=["far", "inside"])
def test_a_total_field_is_the_incident_and_the_scattered_one(cylinder, source):
    points = np.vstack([ring(12, 7.0, 0.1), ring(6, 0.6)])
    exact = line_source(points, source) + cylinder_series(EPS, RADIUS, points, source)
    assert error(total(*cylinder, points, fs.PointSource(source)), exact) < 3e-3


def test_a_rectangular_boundary_absorbs_as_well():
    model, points = (
        ball(drawn(ring(4, 0.9 * 2**0.5, np.pi / 4), 24, RADIUS), RADIUS, EPS),
        ring(12, 3.0),
    )
    assert error(scattered(*model, points, ALONG_X), cylinder_series(EPS, RADIUS, points)) < 3e-3


def test_a_lossy_sphere_scatters_as_mies_series():
    section = drawn([(0, -0.9), (0.9, -0.9), (0.9, 0.9), (0, 0.9)], 24, RADIUS)
    model, angles = ball(section, RADIUS, EPS, axisymmetric=True), np.linspace(0, np.pi, 13)
    points = 5 * np.column_stack([np.sin(angles), np.cos(angles)])
    exact = sphere_series(EPS, RADIUS, 5.0, np.cos(angles))
    assert error(scattered(*model, points, fs.PlaneWave([0, 1])), exact) < 3e-3


def test_a_source_in_a_corner_of_three_walls_has_eight_times_its_field():
    domain = fs.builtin_mesh("cube", 6, upper=[0.6] * 3)
    model = uniform(domain, absorbing=("right", "top", "back"))
    points = np.array([[3.0, 1, 2], [2, 0, 0], [0.5, 0.4, 0.45]])
    r = np.linalg.norm(points, axis=1)
    found = total(*model, points, fs.PointSource([0, 0, 0]))
    assert found == pytest.approx(8 * np.exp(-1j * K * r) / (4 * np.pi * r), rel=1e-2)


@pytest.mark.parametrize(("dirichlet", "sign"), [(None, 1), ({"top": 0}, -1)])
def test_a_half_space_has_the_field_of_a_source_and_its_image(dirichlet, sign):
    model = uniform(square(18), absorbing=("left", "right", "bottom"), dirichlet=dirichlet)
    points = np.array([[4, 0.5], [-3, -2], [0.5, -0.6]])
    for x, y in [(0.2, 0.3), (3.0, -1.0)]:
        exact = line_source(points, (x, y)) + sign * line_source(points, (x, 1.8 - y))
        assert error(total(*model, points, fs.PointSource([x, y])), exact) < 3e-3


def test_a_plane_of_symmetry_halves_the_mesh():
    half = drawn([(-0.9, 0), (0.9, 0), (0.9, 0.9), (-0.9, 0.9)], 24, RADIUS)
    model, points = ball(half, RADIUS, EPS, absorbing=("left", "right", "top")), ring(12, 3.0)[:7]
    assert error(scattered(*model, points, ALONG_X), cylinder_series(EPS, RADIUS, points)) < 3e-3


def test_a_hole_is_a_hard_obstacle_in_which_nothing_can_be_read():
    holes = {"pipe": fs.Circle((0, 0), RADIUS)}
    model = uniform(fs.polygon_mesh(ring(5, 1.1), 30, holes=holes), absorbing="outline")
    points = ring(12, 3.0)
    assert error(scattered(*model, points, ALONG_X), cylinder_series(None, RADIUS, points)) < 1e-2
    with pytest.raises(fs.InputError, match="outside the mesh"):
        scattered(*model, [[0.0, 0.1]], ALONG_X)


def test_a_slab_reflects_as_fabry_and_perot_say_in_either_convention():
    domain, n = fs.builtin_mesh("interval", 100, lower=-1, upper=1), np.sqrt(EPS)
    r, phase = (1 - n) / (1 + n), np.exp(-4j * K * n * RADIUS)
    exact = r * (1 - phase) / (1 - r**2 * phase) * np.exp(-1j * K * (3.1 - 2 * RADIUS))
    found = scattered(*ball(domain, RADIUS, EPS), [[-3.1]], fs.PlaneWave([1]))
    other = ball(domain, RADIUS, EPS.conjugate(), harmonic="exp(-iwt)")
    assert found == pytest.approx([exact], rel=1e-4)
    assert scattered(*other, [[-3.1]], fs.PlaneWave([1])) == pytest.approx(found.conj())


def test_fitted_permittivities_and_deviations_are_those_of_a_fit_to_the_series():
    points, sigma = ring(24, 6.0), 5e-3
    noise = np.random.default_rng(0).normal(size=(24, 2)) @ [sigma, 1j * sigma]
    data = cylinder_series(EPS, RADIUS, points) + noise
    series = optimize.least_squares(
        lambda p: (cylinder_series(complex(*p), RADIUS, points) - data).view(float) / sigma,
        [2, -0.3],
    )
    deviations = np.sqrt(np.diag(np.linalg.inv(series.jac.T @ series.jac)))
    model, u = ball(drawn(DISK, 24, RADIUS), RADIUS, 2 - 0.3j)
    seen = fs.Points(u, points, scattered=True)
    measurement = fs.Measurement(seen, data, sigma, sources=[ALONG_X], frequency=1.0)
    result = fs.solve(fs.Problem(model, measurement), mesh_error=False, starts=1)
    estimates = list(result.estimates.values())
    assert np.abs(result.unknown.value - series.x).max() < 0.3 * deviations.min()
    assert [each.std for each in estimates] == pytest.approx(deviations, rel=0.03)


def test_derivatives_are_exact():
    problem = survey()
    assert fs.adjoint_test(problem) < 1e-9
    assert fs.taylor_test(problem).passed


def test_ranks_agree(mpirun):
    outputs = [mpirun(n, "tests/scatterers.py") for n in (1, 3)]
    one, three = (np.array(each.stdout.split(), dtype=float) for each in outputs)
    assert one.size == 3
    assert three[2] == pytest.approx(1, abs=1e-9)
    assert three == pytest.approx(one, rel=1e-7)


def test_a_medium_that_is_unknown_or_uneven_gets_the_first_order_condition_and_a_note():
    domain = square(18)
    eps, y = fem.Constant(domain.mesh, 1.0), ufl.SpatialCoordinate(domain.mesh)[1]
    model, u = helmholtz(domain, eps, fs.Unknown(eps, name="eps"))
    assert "depends on the unknown eps. It reflects about 7 %" in model.notes[0]
    points = ring(8, 0.6)
    assert (
        0.01 < error(total(model, u, points, fs.PointSource([0, 0])), line_source(points, 0)) < 0.2
    )
    with pytest.raises(fs.InputError, match="depends on the unknown eps"):
        total(model, u, [[5.0, 0]], fs.PointSource([0, 0]))
    with pytest.raises(fs.InputError, match="needs an exact absorbing boundary"):
        total(model, u, points, ALONG_X)
    assert "medium varies" in helmholtz(domain, eps + y / 4, eps)[0].notes[0]
    assert "plane walls" in uniform(domain, absorbing=("left", "right"))[0].notes[0]


def test_a_medium_with_the_wrong_sign_of_loss_is_refused():
    domain = fs.builtin_mesh("interval", 20)
    rate = fem.Constant(domain.mesh, 1.0)
    with pytest.raises(fs.InputError, match="amplifies"):
        total(*helmholtz(domain, 1 + 0.1j, rate), [[0.5]], fs.PointSource([0.2], rate))


@pytest.mark.parametrize("axis", [0, 1], ids=["pressure", "shear"])
def test_dashpots_absorb_an_elastic_wave_along_the_normal(axis):
    domain = fs.builtin_mesh("rectangle", [20, 1], upper=[1, 0.05])
    system = EquationSystem(domain, {"d": 2}, vectors=["d"], harmonic=True)
    young = fem.Constant(domain.mesh, 5.0)
    solid = elasticity(
        system, "d", young=young * (1 + 0.1j), poisson=0.25, plane="strain", density=2
    )
    held = {"left": np.eye(2)[axis].tolist(), ("top", "bottom"): [[None, 0], [0, None]][axis]}
    system.equation("d", solid.flux, solid.source, dirichlet=held, absorbing="right")
    model, x = system.model(young), np.linspace(0, 1, 7)
    found = fs.predict(model, fs.Points(system["d"], np.c_[x, 0 * x]), frequency=1.0)
    speed = np.sqrt([6, 2][axis] * (1 + 0.1j) / 2)
    assert error(found[:, axis], np.exp(-1j * K * x / speed)) < 1e-3
    assert "first order" in model.notes[0]


def test_a_pulse_leaves_a_string():
    domain = fs.builtin_mesh("interval", 40)
    system, speed = EquationSystem(domain, {"u": 2}, transient=True), fem.Constant(domain.mesh, 2.0)
    u, x = system["u"], ufl.SpatialCoordinate(domain.mesh)[0]
    pulse = ufl.exp(-(((x - 0.5) / 0.1) ** 2))
    source = -system.dtt(u) / speed**2
    system.equation("u", system.grad(u), source, absorbing="all", initial=pulse)
    model = system.model(speed, time=system.time(steps=100))
    passing, later = fs.predict(model, fs.Points(u, [[0.9], [0.7]]), times=[0.2, 0.4])
    assert passing == pytest.approx(0.5, abs=5e-3)
    assert abs(later) < 5e-3
