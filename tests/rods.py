"""Small time-dependent models. They share their forms, so that few are compiled."""

from types import SimpleNamespace

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs


def rod(cells=16, degree=2, order=1):
    """m u_t - (k u')' = f on (0, 1), or the same with u_tt; k is a field, m and f are numbers."""
    domain = fs.builtin_mesh("interval", cells)
    mesh = domain.mesh
    V = fem.functionspace(mesh, ("Lagrange", degree))
    u, derivative, v = fem.Function(V, name="u"), fem.Function(V), ufl.TestFunction(V)
    k = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)), name="k")
    k.x.array[:] = 1
    t, m, f = (fem.Constant(mesh, value) for value in (0.0, 1.0, 0.0))
    residual = (m * derivative * v + k * u.dx(0) * v.dx(0) - f * v) * ufl.dx
    ends = fs.Dirichlet(0, domain.facets())

    def time(**how):
        return fs.Time(t, *[None] * (order - 1), derivative, **how)

    def model(unknown=m, bcs=(ends,), sources=(), **how):
        return fs.Model(residual, u, unknown, bcs, sources=sources, time=time(**how))

    return SimpleNamespace(**locals())


def sine(x):
    return np.sin(np.pi * x[0])


def history(end, cells, value, element=("Lagrange", 1)):
    """A Function of time, named q."""
    axis = fs.builtin_mesh("interval", cells, upper=[end])
    function = fem.Function(fem.functionspace(axis.mesh, element), name="q")
    function.interpolate(lambda t: value(t[0]))
    return function


def everything(order=1, **how):
    """A model with every kind of unknown, and measurements of every kind."""
    r = rod(6, order=order)
    start = fem.Function(r.V, name="start")
    start.interpolate(sine)
    wall, q = fem.Constant(r.mesh, 0.5), history(1.0, 4, lambda t: 1 + t)
    left = fs.Dirichlet(wall * ufl.conditional(r.t > 0.5, r.t, 0), r.domain.facets("left"))
    logged = fem.Constant(r.mesh, 0.0)
    histories = {r.f: q, logged: fs.Series([0, 1], [2, -1])}
    how |= {"initial": start, "histories": histories, "steps": 4}
    if order == 2:
        how["initial_rate"] = wall**2
    well = fs.PointSource([0.7], wall * r.f * logged)
    model = r.model([r.k, r.m, start, wall, q], [left], [well], **how)
    rng = np.random.default_rng(0)
    points, times = rng.random((3, 1))[rng.integers(3, size=20)], np.r_[0, 1, rng.random(18)]
    observed = [
        (fs.Points(r.u, points), times, ()),
        (fs.Points(r.u + r.f * wall * logged, points[:2]), times[:5, None], ()),
        (fs.Field(r.u), 0.8, [fs.PointSource([0.2], 1.0)]),
        (fs.TotalFlux(r.domain.ds("left")), times[:4], ()),
        (fs.Mean(r.derivative), times[:3], ()),
    ]
    data = [fs.Measurement(seen, 0.0, 1.0, times=when, sources=own) for seen, when, own in observed]
    return fs.Problem(model, data)


def assert_exact(problem):
    assert fs.adjoint_test(problem) < 1e-10
    assert 1.9 < fs.taylor_test(problem).order < 2.1


def cooling(noise=1e-3, start=10.0, **how):
    """Find m = 1 from the decay of a sine, read at three points and 30 times."""
    r = rod()
    r.m.value = start
    points, times = np.array([[0.2], [0.5], [0.7]]), np.geomspace(1e-3, 0.5, 30)[:, None]
    values = np.exp(-(np.pi**2) * times) * sine(points.T)
    values += 1e-3 * np.random.default_rng(1).standard_normal(values.shape)
    model = r.model(fs.Unknown(r.m, name="m", transform="log"), initial=sine, **how)
    return fs.Problem(model, fs.Measurement(fs.Points(r.u, points), values, noise, times=times))
