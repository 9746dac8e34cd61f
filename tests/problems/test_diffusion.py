"""The ready-made diffusion model, against closed forms."""

import pytest
from dolfinx import fem

import femsesop as fs
from femsesop.problems import diffusion_model


def test_a_condition_on_all_of_a_cylinder_leaves_its_axis_free():
    domain = fs.builtin_mesh("interval", 4)
    u, f = (
        fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 2))),
        fem.Constant(domain.mesh, 4.0),
    )
    model = diffusion_model(domain, u, f, f=f, dirichlet={"all": 0}, axisymmetric=True)
    assert fs.predict(model, fs.Points(u, [[0.0], [0.5]])) == pytest.approx([1, 0.75])
