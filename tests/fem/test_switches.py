"""Forms that test the state, its rate, a series or an unknown in a condition."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import rod

import femsesop as fs
from femsesop.fem.discrete._dependence import is_affine, response_inputs
from femsesop.fem.equation._switches import Switches


@pytest.fixture
def r():
    return rod(4, degree=1)


def insulated(r, source, unknown=None, **how):
    """u_t = source, the same all along the rod."""
    residual = r.residual - source * r.v * ufl.dx
    return fs.Model(residual, r.u, r.m if unknown is None else unknown, time=r.time(**how))


@pytest.mark.parametrize(
    "law",
    [
        ufl.sign,
        abs,
        lambda a: ufl.max_value(a, 0),
        lambda a: ufl.min_value(1, a),
        lambda a: ufl.conditional(a > 0, 1, 0),
        lambda a: a + ufl.conditional(ufl.Not(ufl.eq(a, 0)), 1, 2),
    ],
)
def test_a_switch_is_not_linear(r, law):
    for item in (r.u, r.derivative, r.f):
        assert not is_affine(law(item) * r.v * ufl.dx, [item])
        assert is_affine(law(item) * r.k, [r.k])
        assert response_inputs(law(item) * r.k + r.m, [r.k]) == {item}


def test_dry_friction_gives_the_right_drive(r):
    """u_t + sign(u_t) / 4 = f, so u = t / 2 means f = 3 / 4."""
    r.f.value, times = 2.0, np.array([0.5, 1.0])
    model = insulated(r, -ufl.sign(r.derivative) / 4, fs.Unknown(r.f, name="f"), steps=4)
    data = fs.Measurement(fs.Points(r.u, [[0.5]]), times / 2, 1e-3, times=times)
    with pytest.warns(UserWarning, match="u_t < 0"):
        result = fs.solve(fs.Problem(model, data))
    assert result.estimates["f"].value == pytest.approx(0.75)


def test_a_switch_without_a_state_that_satisfies_it_is_named(r):
    """Friction that exceeds the drive holds the rod, which no value of sign can express."""
    model = insulated(r, -ufl.sign(r.derivative) / 4, r.f, steps=4)
    r.f.value = 0.1
    with pytest.raises(fs.InputError, match=r'jumps at the condition "u_t < 0"'):
        fs.predict(model, fs.Points(r.u, [[0.5]]), times=1.0)


@pytest.mark.parametrize("held", [True, False])
def test_a_reading_switches_on_the_value_of_a_series_at_its_own_time(r, held):
    logged = np.random.default_rng(0).integers(3, size=200)
    knots, r.f.value = np.linspace(0, 1, 200), 1.0
    q = fem.Constant(r.mesh, 0.0)
    model = r.model(bcs=(), histories={q: fs.Series(knots, logged, held=held)}, steps=4)
    times = knots[:-1:7] + 1e-4
    now = logged[:-1:7] if held else np.interp(times, knots, logged)
    readings = fs.predict(model, fs.Mean(r.u + ufl.conditional(q > 1, 10, 0)), times=times)
    assert readings == pytest.approx(times + 10 * (now > 1))


def step(condition):
    return ufl.conditional(condition, 1.0, 0.0)


def switches(r, law, place="residual"):
    """The switches of a rod with a law of x and the unknown p = 0.3."""
    p = fem.Constant(r.mesh, 0.3)
    value, parts = law(r, ufl.SpatialCoordinate(r.mesh)[0], p), {"seen": r.u, "initial": 0.0}
    parts |= {"residual": r.f, "held": 0.0, "rate": 1.0, place: value}
    model = fs.Model(
        r.residual - parts["residual"] * r.v * ufl.dx,
        r.u,
        [fs.Unknown(p, name="p"), r.k],
        [fs.Dirichlet(parts["held"], r.domain.facets())],
        sources=[fs.PointSource([0.5], parts["rate"])],
        time=r.time(initial=parts["initial"]),
    )
    return Switches(model, [fs.Measurement(fs.Points(parts["seen"], [[0.5]]), 0.0, times=[1.0])])


JUMPS = {
    "edge": lambda r, x, p: step(x < p) / p,
    "sign": lambda r, x, p: ufl.sign(x - p),
    "time": lambda r, x, p: step(r.t > p),
    "threshold": lambda r, x, p: ufl.conditional(r.u > 1000 * p, r.u, 0),
    "level set": lambda r, x, p: ufl.conditional(r.k < 0, 2, 1),
    "small jump": lambda r, x, p: ufl.conditional(x < p, 293.01, 293),
    "beside a large term": lambda r, x, p: 2e11 * r.u + 1e-3 * step(x < p),
    "narrow": lambda r, x, p: step(abs(x - p) < 1e-7),
    "in a small spot": lambda r, x, p: step(ufl.And(r.t > p, abs(x - 0.4) < 1e-7)),
    "continuous only at first": lambda r, x, p: step(x < p) * (0.3 - x),
    "support of a ramp": lambda r, x, p: step(ufl.ne(ufl.max_value(p - x, 0), 0)),
    "saturation": lambda r, x, p: step(ufl.eq(ufl.min_value(r.u, p), p)),
    "slope of a kink": lambda r, x, p: abs(x - p).dx(0),
}
KINKS = {
    "max, min and abs": lambda r, x, p: ufl.max_value(x, p) * ufl.min_value(r.u, p) * abs(r.t - p),
    "ramp": lambda r, x, p: step(x < p) * (p - x),
    "sign": lambda r, x, p: ufl.sign(x - p) * abs(x - p) ** 0.25,
    "root": lambda r, x, p: ufl.conditional(x < p, ufl.sqrt(p**2 - x**2), 0),
    "cancelling": lambda r, x, p: step(r.t < p) * r.t + r.u + step(r.t >= p) * p,
    "Huber": lambda r, x, p: ufl.conditional(abs(r.u) < p, r.u**2 / 2, p * abs(r.u) - p**2 / 2),
    "rounding": lambda r, x, p: step(x < p) * (x**3 - 3 * x**2 * p + 3 * x * p**2 - p**3),
    "by a Constant": lambda r, x, p: ufl.conditional(x < p, r.m * x, p),
    "fixed edge": lambda r, x, p: ufl.conditional(step(x < 0.5) > p, step(x < 0.5), p),
    "oscillating": lambda r, x, p: ufl.conditional(r.u > p, r.u, p) * ufl.sin(r.derivative),
    "guard": lambda r, x, p: ufl.conditional(ufl.eq(x, p), 1, ufl.sin(x - p) / (x - p)),
}


@pytest.mark.parametrize("name", JUMPS)
def test_an_unknown_that_moves_a_jump_at_a_sensor_is_refused(r, name):
    with pytest.raises(fs.InputError, match=r"holds the unknown [pk]\. .*tanh"):
        switches(r, JUMPS[name], "seen").check_unknowns()


@pytest.mark.parametrize("name", JUMPS)
def test_the_residual_follows_edges_in_space_and_time_alone(r, name):
    refused = "threshold", "level set", "support of a ramp", "saturation", "slope of a kink"
    found = switches(r, JUMPS[name])
    assert bool(found.unknown_jump(list(found.unfollowed()))) == (name in refused)


@pytest.mark.parametrize("name", KINKS)
def test_a_continuous_law_is_neither_refused_nor_remarked_on(r, name):
    switches(r, KINKS[name], "seen").check_unknowns()
    found = switches(r, KINKS[name])
    found.check_unknowns()
    assert not found.notes()


@pytest.mark.parametrize(
    ("place", "law"), [("seen", "time"), ("initial", "time"), ("held", "edge"), ("rate", "edge")]
)
def test_jumps_are_found_outside_the_residual(r, place, law):
    with pytest.raises(fs.InputError, match=r'"(t >|x\[0\] <) p"'):
        switches(r, JUMPS[law], place).check_unknowns()


def test_a_jump_on_the_state_is_named(r):
    (note,) = switches(r, lambda r, x, p: p * step(r.u < 2)).notes()
    assert '"u < 2"' in note


def test_a_continuous_law_is_solved_for_its_threshold(r):
    """With the source max(p - x, 0), the mean of u rises by p² / 2 in unit time."""
    p, x = fem.Constant(r.mesh, 0.7), ufl.SpatialCoordinate(r.mesh)[0]
    model = insulated(r, step(x < p) * (p - x), fs.Unknown(p, name="p"), steps=2)
    result = fs.solve(fs.Problem(model, fs.Measurement(fs.Mean(r.u), 0.125, 1e-4, times=1.0)))
    assert result.estimates["p"].value == pytest.approx(0.5, abs=1e-3)
    jumping = insulated(r, step(x < p), fs.Unknown(p, name="p"), steps=2)
    assert fs.predict(jumping, fs.Mean(r.u), times=1.0) == pytest.approx(0.7)


def test_a_ramp_may_start_at_an_unknown_time(r):
    p, times = fem.Constant(r.mesh, 0.7), np.array([0.6, 1.0])
    model = insulated(r, step(r.t > p) * (r.t - p), fs.Unknown(p, name="p"), steps=40)
    data = fs.Measurement(fs.Mean(r.u), (times - 0.5) ** 2 / 2, 1e-3, times=times)
    assert fs.solve(fs.Problem(model, data)).estimates["p"].value == pytest.approx(0.5, abs=1e-3)
