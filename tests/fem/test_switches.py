"""Forms that test the state, its rate, a series or an unknown in a condition."""

import numpy as np
import pytest
import ufl
from rods import rod

import femsesop as fs
from femsesop.fem.discrete._dependence import is_affine, response_inputs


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
    assert fs.solve(fs.Problem(model, data)).estimates["f"].value == pytest.approx(0.75)
