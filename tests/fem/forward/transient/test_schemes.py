"""The schemes against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import rod, sine

import femsesop as fs

TIMES = np.array([0.137, 0.4, 0.61, 0.83, 1.0])


def order_of(error):
    """The rate at which an error falls with the number of steps."""
    counts = [40, 80, 160]
    return -np.polyfit(np.log(counts), np.log([error(count) for count in counts]), 1)[0]


def middle(r, times=TIMES, **how):
    return fs.predict(r.model(**how), fs.Points(r.u, [[0.5]]), times=times)


@pytest.mark.parametrize(
    ("order", "exact"),
    [(1, np.exp(-(np.pi**2) * TIMES)), (2, np.cos(np.pi * TIMES) + np.sin(np.pi * TIMES) / np.pi)],
    ids=["heat", "waves"],
)
def test_the_error_is_of_second_order(order, exact):
    r, start = rod(64, order=order), {"initial": sine, "initial_rate": sine if order == 2 else None}
    rate = order_of(lambda steps: np.abs(middle(r, steps=steps, **start) - exact).max())
    assert 1.9 < rate < 2.2


def test_waves_keep_their_energy():
    r = rod(order=2)
    rate = fem.Function(r.V)
    time = fs.Time(r.t, rate, r.derivative, initial=sine, steps=200)
    model = fs.Model(r.residual, r.u, r.m, [r.ends], time=time)
    middles = np.array([0.125, 25.125, 49.875, 50.0])
    energy = fs.predict(model, (rate**2 + r.u.dx(0) ** 2) * ufl.dx, times=middles)[:3]
    # The middle of a step shows the energy of its ends, less a share that is fixed by its length.
    np.testing.assert_allclose(energy, np.pi**2 / 2 / (1 + (np.pi * 0.125) ** 2), rtol=1e-4)


def test_a_sudden_start_does_not_ring():
    r = rod(64)
    model = r.model(initial=1.0, steps=10)
    near_the_wall = fs.predict(model, fs.Points(r.u, [[0.01]]), times=np.linspace(0.06, 0.2, 8))
    assert (np.diff(near_the_wall) < 0).all()
    assert near_the_wall.min() > 0


def heated(times):
    """The middle of the rod under a unit source since t = 0."""
    n = np.arange(1, 400, 2)[:, None]
    modes = 4 / (np.pi * n) ** 3 * np.sin(n * np.pi / 2)
    return (modes * (1 - np.exp(-((np.pi * n) ** 2) * np.maximum(times, 0)))).sum(axis=0)


@pytest.mark.parametrize("kind", ["conditional", "held", "linear"])
def test_the_order_holds_across_switches(kind):
    r, on, off = rod(32), 0.1 * np.sqrt(2), 0.1 * np.pi + 0.2
    tables = {
        "held": fs.Series([0, on, off], [0, 1, 0], held=True),
        "linear": fs.Series([on, on, off, off], [0, 1, 1, 0]),
    }
    window = ufl.conditional(abs(r.t - (on + off) / 2) <= (off - on) / 2, 1, 0)
    residual = r.residual if kind in tables else ufl.replace(r.residual, {r.f: window})
    histories = {r.f: tables[kind]} if kind in tables else {}

    def error(steps):
        time = r.time(histories=histories, steps=steps)
        model = fs.Model(residual, r.u, r.m, [r.ends], time=time)
        found = fs.predict(model, fs.Points(r.u, [[0.5]]), times=TIMES)
        return np.abs(found - heated(TIMES - on) + heated(TIMES - off)).max()

    assert 1.8 < order_of(error) < 2.4


def test_steps_keep_the_integral_of_a_long_log():
    r, times = rod(), np.linspace(0, 1, 5001)
    power = 1 + 0.1 * np.random.default_rng(0).standard_normal(times.size)
    model = r.model(bcs=[], histories={r.f: fs.Series(times, power, held=True)}, steps=8)
    assert fs.predict(model, fs.Mean(r.u), times=[1.0]) == pytest.approx([power[:-1].mean()])


def test_a_moving_boundary_value_from_a_steady_start():
    r = rod()
    r.f.value = 2.0
    x = ufl.SpatialCoordinate(r.mesh)[0]
    wall = fs.Dirichlet(1 + ufl.sin(5 * r.t), r.domain.facets())
    times, n = np.r_[0, TIMES], np.arange(1, 2000, 2)[:, None]
    decay = (np.pi * n) ** 2
    lag = decay * np.cos(5 * times) + 5 * np.sin(5 * times) - decay * np.exp(-decay * times)
    lag *= 4 / (np.pi * n) * np.sin(n * np.pi / 2) * 5 / (decay**2 + 25)
    exact = 1.25 + np.sin(5 * times) - lag.sum(axis=0)
    for initial in ("steady", 1 + x * (1 - x)):
        np.testing.assert_allclose(middle(r, times, bcs=[wall], initial=initial), exact, atol=3e-4)


def test_a_nonlinear_equation():
    r = rod(2, degree=1)
    residual = r.residual - r.u * (1 - r.u) * r.v * ufl.dx

    def error(steps):
        model = fs.Model(residual, r.u, r.m, time=r.time(initial=0.1, steps=steps))
        found = fs.predict(model, fs.Points(r.u, [[0.5]]), times=5 * TIMES)
        return np.abs(found - 1 / (1 + 9 * np.exp(-5 * TIMES))).max()

    assert 1.8 < order_of(error) < 2.2


def test_a_short_pulse_is_not_stepped_over():
    r = rod()
    pulse = fs.PointSource([0.5], ufl.exp(-(((r.t - 0.37) / 0.002) ** 2)))
    heat = fs.predict(r.model(bcs=[], sources=[pulse]), fs.Mean(r.u), times=[1.0])
    assert heat == pytest.approx([0.002 * np.sqrt(np.pi)], rel=1e-3)


def test_a_quantity_sees_a_rough_log_at_its_own_times():
    r, times = rod(), np.linspace(0.001, 1, 1000)
    rough = np.random.default_rng(0).standard_normal(times.size)
    q = fem.Constant(r.mesh, 0.0)
    model = r.model(initial=sine, histories={q: fs.Series(times, rough)}, steps=50)
    found = fs.predict(model, fs.Points(r.u + q * r.m, [[0.5]]), times=times)
    np.testing.assert_allclose(found, np.exp(-(np.pi**2) * times) + rough, atol=5e-3)


def test_a_vector_of_rates_follows_a_formula_in_time():
    domain = fs.builtin_mesh("interval", 4)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1, (2,)))
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    t, k = fem.Constant(domain.mesh, 0.0), fem.Constant(domain.mesh, 1.0)
    residual = (ufl.dot(u_t, v) + k * ufl.inner(ufl.grad(u), ufl.grad(v))) * ufl.dx
    source = fs.PointSource([0.5], 2 * t * ufl.as_vector([1, 3]))
    model = fs.Model(residual, u, k, sources=[source], time=fs.Time(t, u_t))
    assert fs.predict(model, fs.Mean(u[1]), times=[2.0]) == pytest.approx([12.0], rel=1e-3)


@pytest.mark.parametrize(
    "formula",
    [
        lambda t, g: ufl.conditional(t < 0.3, g, 0 * g)[0],
        lambda t, g: ufl.conditional(ufl.dot(t * g, g) < 1.5, 1, 0),
        lambda t, g: ufl.conditional(ufl.variable(t) < 0.3, 1, 0),
    ],
)
def test_a_rate_switches_off_however_it_is_written(formula):
    r = rod()
    source = fs.PointSource([0.5], formula(r.t, fem.Constant(r.domain.mesh, [1.0, 2.0])))
    model = r.model(bcs=(), sources=[source], steps=5)
    assert fs.predict(model, fs.Integral(r.u), times=[1.0]) == pytest.approx([0.3])


def test_a_steep_switch_may_overflow_on_the_way():
    r = rod()
    logistic = 1 / (1 + ufl.exp((0.5 - r.t) / 1e-4))
    model = r.model(bcs=[fs.Dirichlet(logistic, r.domain.facets())], steps=8)
    assert fs.predict(model, fs.Points(r.u, [[0.0]]), times=[0.25, 1.0]) == pytest.approx([0, 1])
