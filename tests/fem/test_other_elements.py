"""States that do not lie in a Lagrange space."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from rods import assert_exact

import femsesop as fs


def test_a_crouzeix_raviart_state():
    """The state is x + 2 y, which these elements hold exactly."""
    domain = fs.builtin_mesh("rectangle", 3)
    V = fem.functionspace(domain.mesh, ("CR", 1))
    u, v, g = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    f = fem.Constant(domain.mesh, 0.0)
    g.interpolate(lambda x: x[0] + 2 * x[1])
    residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) - (ufl.exp(f) - 1) * v) * ufl.dx
    sensors = fs.Points(u, [[0.2, 0.45], [0.9, 0.1]])

    with pytest.raises(fs.InputError, match=r"one of CR elements\. .*dirichletbc") as refusal:
        fs.predict(fs.Model(residual, u, f, [fs.Dirichlet(0.0, domain.facets())]), sensors)
    assert "mixed" not in str(refusal.value)

    held = fem.dirichletbc(g, fem.locate_dofs_topological(V, 1, domain.facets()))
    model = fs.Model(residual, u, f, [held])
    assert fs.predict(model, sensors) == pytest.approx(np.array([1.1, 1.1]))
    assert fs.predict(model, fs.Mean(u)) == pytest.approx(1.5)
    assert_exact(fs.Problem(model, fs.Measurement(sensors, 0.0, 1.0)))
