"""Expressions that are read at points, and sources whose positions hold Constants."""

from types import SimpleNamespace

from mpi4py import MPI  # noqa: F401  (on ranks, this file runs without conftest)

import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import assert_exact, rod

import femsesop as fs

SENSORS = np.array([[0.13, 0.71], [0.52, 0.34], [0.77, 0.9]])


def plate(cells=4):
    """-div(a grad u) = 0 with u = c x y on the boundary, which P2 solves exactly for a = 1."""
    domain = fs.builtin_mesh("rectangle", cells)
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    u, v, x = fem.Function(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain.mesh)
    a = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)), name="a")
    a.x.array[:] = 1
    c, s = fem.Constant(domain.mesh, 2.0), fem.Constant(domain.mesh, np.array([0.41, 0.57]))
    residual = a * ufl.dot(ufl.grad(u), ufl.grad(v)) * ufl.dx
    held = fs.Dirichlet(c * x[0] * x[1], domain.facets())
    phase = ufl.atan2(ufl.sin(9 * u), ufl.cos(9 * u))
    quantity = ufl.as_vector([phase, ufl.exp(c * a * x[0]) * ufl.dot(ufl.grad(u), ufl.grad(u))])

    def model(unknowns=(a, c), sources=()):
        return fs.Model(residual, u, list(unknowns), [held], sources=sources)

    return SimpleNamespace(**locals())


def check_expression():
    p, (x, y) = plate(), SENSORS.T
    expected = np.c_[np.angle(np.exp(18j * x * y)), np.exp(2 * x) * 4 * (x**2 + y**2)]
    for count in (1, 3):  # With one point, one rank has none.
        sensors = fs.Points(p.quantity, SENSORS[:count])
        assert fs.predict(p.model(), sensors) == pytest.approx(expected[:count])
        assert_exact(fs.Problem(p.model(), fs.Measurement(sensors, 0.0, 1.0)))


def check_position():
    p = plate()
    well = fs.PointSource(p.s, p.c * p.x[0])
    sensors, model = fs.Points(p.u, SENSORS), p.model([p.s, p.c], [well])
    fixed = fs.predict(p.model(sources=[fs.PointSource([0.41, 0.57], 0.82)]), sensors)
    assert fs.predict(model, sensors) == pytest.approx(fixed)
    assert_exact(fs.Problem(model, fs.Measurement(sensors, 0.0, 1.0)))


def check_phase_in_time():
    """u = 9 t, whose phase wraps within the steps."""
    r, times = rod(4), np.linspace(0.01, 1, 9)
    r.f.value, model = 9.0, r.model([r.m, r.k], bcs=(), steps=4)
    phase = fs.Points(r.m**3 * ufl.atan2(ufl.sin(r.u), ufl.cos(r.u)), [[0.3]])
    assert fs.predict(model, phase, times=times) == pytest.approx(np.angle(np.exp(9j * times)))
    assert_exact(fs.Problem(model, fs.Measurement(phase, 0.0, 1.0, times=times)))


def check_time_and_series():
    """u = t, read between long steps. A reading at a switch sees the moment before it."""
    r, times = rod(4), np.array([0.0, 0.3, 0.54, 0.56, 0.7, 0.8])
    r.f.value, q = 1.0, fem.Constant(r.mesh, 0.0)
    model = r.model(bcs=(), histories={q: fs.Series([0, 0.3], [1, 4], held=True)}, steps=4)
    tests = r.u > 1.1 - r.t, r.t >= 0.7, q >= 4
    parts = [r.u * ufl.sin(60 * r.t), *(ufl.conditional(each, 1, 0) for each in tests)]
    expected = np.c_[times * np.sin(60 * times), times > 0.55, times > 0.7, times > 0.3]
    readings = fs.predict(model, fs.Points(ufl.as_vector(parts), [[0.3]]), times=times)
    assert readings == pytest.approx(expected, abs=1e-9)


def test_an_expression_sees_the_time_and_the_series_of_its_reading():
    check_time_and_series()


def test_an_expression_is_evaluated_at_the_time_of_its_reading():
    check_phase_in_time()


def test_an_expression_is_evaluated_at_the_point():
    check_expression()


def test_derivatives_by_a_position_are_exact():
    check_position()


def test_all_that_on_two_ranks(mpirun):
    done = mpirun(2, __file__)
    assert done.returncode == 0, done.stderr


def test_an_expression_on_a_coarse_mesh():
    p = plate(8)
    points = np.random.default_rng(0).uniform(0.1, 0.9, (12, 2))
    sensors, model = fs.Points(p.a * p.u**2, points), p.model([p.a])
    p.a.interpolate(lambda x: 1 + 0.3 * x[0])
    data = fs.Measurement(sensors, fs.predict(model, sensors), 1e-3)
    p.a.x.array[:] = 1
    assert fs.solve(fs.Problem(model, data, coarse=fs.builtin_mesh("rectangle", 4))).converged


def test_the_mean_of_an_expression_along_a_line():
    p = plate()
    line = fs.Mean(p.u**3, along=[[0, 0.5], [1, 0.5]])
    assert fs.predict(p.model(), line) == pytest.approx(0.25, rel=1e-5)
    assert_exact(fs.Problem(p.model(), fs.Measurement(line, 0.0, 1.0)))


def test_an_expression_and_a_moving_source_in_time():
    r, times = rod(4), np.array([[0.5], [1.0]])
    well = fs.PointSource([0.1 + 0.47 * r.m * r.t], 5.0)
    model, points = r.model([r.m, r.k], sources=[well], steps=4), [[0.3], [0.6]]
    state = fs.predict(model, fs.Points(r.u, points), times=times)
    sensors = fs.Points(r.t * r.k * ufl.sin(9 * r.u), points)
    assert fs.predict(model, sensors, times=times) == pytest.approx(times * np.sin(9 * state))
    assert state[0, 0] > state[0, 1] and state[1, 0] < state[1, 1]
    assert_exact(fs.Problem(model, fs.Measurement(sensors, 0.0, 1.0, times=times)))


@pytest.fixture
def string():
    """-k u'' = δ(x - s), whose solution P1 finds exactly at its nodes."""
    r = rod(10, degree=1)
    s, x = fem.Constant(r.mesh, 0.55), np.array([0.1, 0.2, 0.8, 0.9])
    residual = r.m * r.u.dx(0) * r.v.dx(0) * ufl.dx
    sensors = fs.Points(r.u, x[:, None])

    def model(*unknowns):
        return fs.Model(residual, r.u, list(unknowns), [r.ends], sources=[fs.PointSource([s])])

    def green(at):
        return np.minimum(x, at) * (1 - np.maximum(x, at))

    return SimpleNamespace(**locals())


def test_a_source_follows_its_constant(string):
    model = string.model(fs.Unknown(string.r.m, name="k"))
    data = [
        fs.Measurement(string.sensors, string.green(at) / 2, 1e-4, given=given)
        for at, given in [(0.33, {string.s: 0.33}), (0.7, None)]
    ]
    problem = fs.Problem(model, data)
    string.s.value = 0.7
    assert fs.solve(problem).estimates["k"].value == pytest.approx(2, rel=1e-4)
    string.s.value = 1.5
    with pytest.raises(fs.InputError, match=r"source at \(1.5\) lies outside"):
        fs.predict(model, string.sensors)


def test_a_source_is_found(string):
    model = string.model(string.r.m, fs.Unknown(string.s, name="s"))
    result = fs.solve(fs.Problem(model, fs.Measurement(string.sensors, string.green(0.33), 1e-5)))
    assert result.estimates["s"].value == pytest.approx(0.33, abs=1e-5)


def test_constants_that_are_read_once_cannot_change(string):
    r, s = string.r, string.s
    data = fs.Measurement(fs.Mean(r.u, along=[[0.1], [s]]), 0.1, 1e-3)
    with pytest.raises(fs.InputError, match=r"line of a Mean .* cannot hold an unknown"):
        fs.Problem(string.model(s), data)
    problem = fs.Problem(string.model(r.m), data)
    s.value = 0.4
    with pytest.raises(fs.InputError, match=r"line of a Mean .* cannot change"):
        fs.solve(problem)
    with pytest.raises(fs.InputError, match="`given` is read once"):
        fs.Problem(string.model(r.m), fs.Measurement(string.sensors, 0, 1, given={s: r.m / 2}))


if __name__ == "__main__":
    check_expression()
    check_position()
    check_phase_in_time()
    check_time_and_series()
