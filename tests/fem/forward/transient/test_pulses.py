"""No pulse is lost, and none costs many steps."""

from functools import cache

import basix.ufl
import numpy as np
import pulses_on_ranks
import pytest
import ufl
from dolfinx import fem
from rods import rod
from scipy.special import erf

import femsesop as fs

ROOT_PI = np.sqrt(np.pi)
# Each has a unit area.
SHAPES = {
    "box": lambda s: ufl.conditional(abs(s) < 1, 0.5, 0),
    "window": lambda s: ufl.conditional(ufl.And(s > -1, s < 1), 0.5, 0),
    "parabolic window": lambda s: ufl.conditional(s * s < 1, 0.5, 0),
    "gaussian": lambda s: ufl.exp(-s * s) / ROOT_PI,
    "sech": lambda s: 1 / ufl.cosh(s) / np.pi,
    "triangle": lambda s: ufl.max_value(1 - abs(s), 0),
    "lorentzian": lambda s: 1 / (1 + s**2) / np.pi,
    "two switches": lambda s: (ufl.tanh(s + 1) - ufl.tanh(s - 1)) / 4,
    "decay": lambda s: ufl.conditional(s > 0, ufl.exp(-s), 0),
}


def gaussian(t, centre=20.3, width=1e-5):
    return SHAPES["gaussian"]((t - centre) / width) / width


@cache
def bar():
    return rod(2, degree=1)


def heat_after(rate, times=(10.0, 48.0), **how):
    r = bar()
    model = r.model(bcs=(), sources=[fs.PointSource([0.5], rate)], **how)
    return fs.predict(model, fs.Integral(r.u), times=times)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_pulse_of_any_shape_leaves_its_heat(shape):
    pulse = SHAPES[shape]((bar().t - 20.3) / 1e-7) / 1e-7
    assert heat_after(pulse) == pytest.approx([0, 1], abs=5e-4)


def test_a_pulse_is_found_inside_another_formula():
    t = bar().t
    rate = ufl.cos(t / 48) * (1 + gaussian(t))
    assert heat_after(rate)[1] == pytest.approx(48 * np.sin(1) + np.cos(20.3 / 48), rel=3e-4)


def test_the_time_of_a_pulse_may_be_a_real_function():
    r = bar()
    on = fem.Function(fem.functionspace(r.mesh, basix.ufl.real_element("interval", ())))
    on.x.array[:] = 30
    box = ufl.conditional(ufl.And(r.t > on, r.t < on + 1e-3), 1e3, 0)
    assert heat_after(box, steps=4) == pytest.approx([0, 1])
    assert heat_after(gaussian(r.t, on)) == pytest.approx([0, 1], abs=5e-4)


@pytest.mark.parametrize("place", ["travelling", "one exp", "flux", "field", "coefficient"])
def test_a_pulse_in_the_form_is_found_however_it_holds_x(place):
    r = rod(2, degree=1)
    x, t, v = ufl.SpatialCoordinate(r.mesh)[0], r.t, r.v
    r.k.x.array[:] = 30
    term, added = {
        "travelling": (gaussian(t, 20 + x / 3) * v * ufl.dx, 1),
        "one exp": (1e5 * ufl.exp(-x * x - ((t - 9) / 1e-5) ** 2) * v * ufl.dx, np.pi / 2 * erf(1)),
        "flux": (gaussian(t, 20 + x) * v * r.domain.ds("right"), 1),
        "field": (gaussian(t, r.k) * v * ufl.dx, 1),
        "coefficient": (-gaussian(t) * r.u * v * ufl.dx, np.exp(-1) - 1),
    }[place]
    model = fs.Model(r.residual - term, r.u, r.m, time=r.time(initial=1.0))
    assert fs.predict(model, fs.Integral(r.u), times=[48.0]) == pytest.approx([1 + added], rel=5e-4)


def test_a_flash_on_one_spot_of_a_plate_is_found():
    mesh = fs.builtin_mesh("square", 16).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, u_t, v, t = fem.Function(V), fem.Function(V), ufl.TestFunction(V), fem.Constant(mesh, 0.0)
    k, offset = fem.Constant(mesh, 1.0), ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.3, 0.6])
    flash = ufl.exp(-ufl.dot(offset, offset) / 0.05**2 - ((t - 20.3) / 1e-5) ** 2)
    residual = (u_t * v + k * ufl.dot(ufl.grad(u), ufl.grad(v)) - flash * v) * ufl.dx
    heat = fs.predict(fs.Model(residual, u, k, time=fs.Time(t, u_t)), fs.Integral(u), times=[48.0])
    assert heat == pytest.approx([ROOT_PI**3 * 0.05**2 * 1e-5], rel=2e-3)


def test_a_pulse_in_a_dirichlet_value_is_found():
    r = rod(1, degree=1)
    r.k.x.array[:] = 1 / 30
    x = ufl.SpatialCoordinate(r.mesh)[0]
    wall = fs.Dirichlet(gaussian(r.t, 20.3 + x), r.domain.facets("left"))
    # The free node follows u'/3 + g'/6 + (u - g)/30 = 0.
    found = fs.predict(r.model(bcs=[wall]), fs.Points(r.u, [[1.0]]), times=[30.0])
    assert found == pytest.approx([0.15 * np.exp(-0.97)], rel=1e-3)


def test_a_fit_and_its_forecast_see_a_pulse_in_few_steps():
    r, times = bar(), np.arange(1.0, 49)
    amplitude = fem.Constant(r.mesh, 1.0)
    source = fs.PointSource([0.5], amplitude * (gaussian(r.t) + gaussian(r.t, 60.1)))
    model = r.model(fs.Unknown(amplitude, name="A"), bcs=(), sources=[source])
    data = fs.Measurement(fs.Integral(r.u), 2.0 * (times > 20.3), 0.01, times=times, noise_seed=0)
    result = fs.solve(fs.Problem(model, data))
    assert result.estimates["A"].value == pytest.approx(2, abs=0.006)
    assert result.time_steps < 300
    forecast = result.posterior.predict(fs.Integral(r.u), times=70.0)
    assert forecast.value == pytest.approx(4, abs=0.012)


def test_stated_steps_that_lose_a_pulse_get_a_warning():
    with pytest.warns(UserWarning, match="steps miss much of .* between t = 19.2 and 24"):
        heat_after(gaussian(bar().t), steps=10)


def test_a_form_may_hold_the_rate_without_the_state():
    r = bar()
    model = fs.Model((r.m * r.derivative - 2 * r.t) * r.v * ufl.dx, r.u, r.m, time=r.time())
    assert fs.predict(model, fs.Integral(r.u), times=[1.0, 3.0]) == pytest.approx([1, 9], rel=1e-3)


@pytest.mark.parametrize("steps", [1e9, 10**30])
def test_an_absurd_number_of_steps_is_refused(steps):
    with pytest.raises(fs.InputError, match="steps asks for 1e"):
        bar().time(steps=steps)


DAY = np.linspace(0.1, 1, 10)


@pytest.mark.parametrize(
    ("order", "times", "steps", "named"),
    [
        (1, np.r_[DAY, 3653.5], None, "reading at t = 3653.5 "),
        (1, np.r_[DAY, 3653.5], 100, "reading at t = 3653.5 "),
        (2, np.r_[DAY, 3653.5], None, "reading at t = 3653.5 "),
        (1, 3653 + DAY, None, "row of a series at t = 0 "),
    ],
)
def test_a_mistyped_year_is_refused(order, times, steps, named):
    r = rod(2, degree=1, order=order)
    daily = fs.PointSource([0.5], ufl.sin(2 * np.pi * r.t))
    log = fs.Series(np.r_[0, times[:10]], np.ones(11))
    model = r.model(sources=[daily], histories={r.f: log}, steps=steps)
    with pytest.raises(fs.InputError, match=named + ".* mistyped"):
        fs.predict(model, fs.Integral(r.u), times=times)


def test_a_late_reading_that_costs_little_is_taken():
    assert heat_after(1.0, np.r_[DAY, 1e4])[-1] == pytest.approx(1e4)


@pytest.mark.slow
def test_pulses_are_found_on_two_ranks(mpirun):
    run = mpirun(2, pulses_on_ranks.__file__)
    assert run.returncode == 0, run.stderr
