"""Tangents and adjoints of the stages, with and without recomputation."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import assert_exact, everything, rod

import femsesop as fs
from femsesop.fem.forward.transient._tape import Tape

TINY = 2e-3  # megabytes: a few states of a rod


@pytest.mark.parametrize("memory", [100, TINY])
@pytest.mark.parametrize("order", [1, 2])
def test_every_kind_of_unknown_and_reading(order, memory):
    assert_exact(everything(order, memory=memory))


@pytest.mark.parametrize("memory", [100, TINY])
def test_a_nonlinear_equation_from_a_steady_state(memory):
    r = rod(6)
    r.f.value = 1.0
    residual = r.residual + r.m * (1 + r.t) * r.u**3 * r.v * ufl.dx
    wall = fs.Dirichlet(r.m * (1 + r.t), r.domain.facets())
    time = r.time(initial="steady", steps=6, memory=memory)
    model = fs.Model(residual, r.u, [r.k, r.m], [wall], time=time)
    sensors, times = fs.Points(r.u, [[0.3], [0.6]]), np.array([[0], [0.2], [0.5]])
    assert_exact(fs.Problem(model, fs.Measurement(sensors, 0.0, 1.0, times=times)))


def test_stokes_flow_has_a_pressure_without_a_derivative():
    domain = fs.builtin_mesh("square", 3)
    mesh = domain.mesh
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(mesh, basix.ufl.mixed_element([velocity, pressure]))
    w, w_t, t, nu = fem.Function(W), fem.Function(W), *(fem.Constant(mesh, c) for c in (0.0, 1.0))
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    stress = nu * ufl.grad(u) - p * ufl.Identity(2)
    residual = ufl.dot(ufl.split(w_t)[0], v) + ufl.inner(stress, ufl.grad(v)) - q * ufl.div(u)
    y = ufl.SpatialCoordinate(mesh)[1]
    # A channel flow in a frame that accelerates: p = -(2 ν + 1)(x - 1/2).
    flow = ufl.as_vector([y * (1 - y) + t, 0])
    time = fs.Time(t, w_t, initial=[flow, 0], steps=4)
    walls = fs.Dirichlet(flow, domain.facets(), part=W.sub(0))
    model = fs.Model(residual * ufl.dx, w, nu, [walls], time=time, zero_mean=W.sub(1))
    gauge = fs.Points(w.sub(1), [[0.1, 0.4]])
    assert fs.predict(model, gauge, times=[0.1, 0.7]) == pytest.approx([1.2, 1.2])
    problem = fs.Problem(model, fs.Measurement(gauge, 0.0, 1.0, times=[0.1, 0.7]))
    assert fs.adjoint_test(problem) < 1e-10
    assert fs.taylor_test(problem).passed


@pytest.mark.parametrize("slots", [0, 3, 9, 30, 90, 2000])
def test_a_tape_stays_within_its_slots(slots):
    count, computed, alive, most = 1000, [], set(), 0

    class Stack:
        def __init__(self, stage, before):
            nonlocal most
            assert stage == (0 if before is None else before.stage + 1)
            self.stage = stage
            computed.append(stage), alive.add(id(self))
            most = max(most, len(alive))

        def __del__(self):
            alive.discard(id(self))

    count = count if slots > 5 else 60
    tape = Tape(Stack, count, slots)
    assert [each.stage for each in tape.forwards()] == list(range(count))
    computed.clear()
    assert [each.stage for each in tape.backwards(count - 1)] == list(range(count))[::-1]
    assert most <= 2 * slots / 3 + 5
    assert len(computed) <= count * {9: 12, 30: 3, 90: 1.1, 2000: 0}.get(slots, count)


@pytest.mark.parametrize("element", [("DG", 1), ("RT", 1), ("N1curl", 2)])
@pytest.mark.slow
def test_jumps_across_facets_and_elements_with_an_orientation(element):
    mesh = fs.builtin_mesh("disk", 3).mesh
    V = fem.functionspace(mesh, element)
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    a = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    t, k = fem.Constant(mesh, 0.0), fem.Constant(mesh, 1.0)
    a.x.array[:] = 1
    x = ufl.SpatialCoordinate(mesh)
    residual = ufl.inner(u_t + k * a * u - (x if u.ufl_shape else x[0]), v) * ufl.dx
    residual += k * ufl.avg(a) * ufl.inner(ufl.jump(u), ufl.jump(v)) * ufl.dS
    model = fs.Model(residual, u, [a, k], time=fs.Time(t, u_t, steps=3))
    assert_exact(fs.Problem(model, fs.Measurement(fs.Integral(u**2), 0.0, 1.0, times=[0.5, 1])))


@pytest.mark.parametrize("in_form", [False, True])
def test_the_time_of_a_steep_switch_is_found(in_form):
    r = rod(4)
    start = fem.Constant(r.mesh, 0.45)
    rate = 1 + ufl.tanh((r.t - start) / 1e-2)
    residual = r.residual - rate * r.v * ufl.dx if in_form else r.residual
    sources = [] if in_form else [fs.PointSource([0.5], rate)]
    time = r.time(steps=[*np.linspace(0.2, 0.6, 41), 10.0])
    model = fs.Model(residual, r.u, fs.Unknown(start, name="start"), sources=sources, time=time)
    heat = fs.Measurement(fs.Integral(r.u), [19.2], 1e-3, times=[10.0])
    assert fs.solve(fs.Problem(model, heat)).estimates["start"].value == pytest.approx(0.4, 1e-2)
