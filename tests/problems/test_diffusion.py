"""The ready-made diffusion model, against closed forms."""

import numpy as np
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


@pytest.mark.parametrize("sink", [4.0, 0.0], ids=["balanced", "unbalanced"])
@pytest.mark.parametrize("shape", ["interval", "square"])
def test_a_cylinder_with_neumann_conditions_has_zero_mean_over_its_volume(shape, sink):
    """The inflow 2 at r = 1 needs the uniform sink 4, which gives u = r² - 1/2."""
    domain = fs.builtin_mesh(shape, 4)
    u = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 2)))
    a = fem.Constant(domain.mesh, 1.0)
    model = diffusion_model(domain, u, a, a=a, f=-sink, neumann={"right": 2}, axisymmetric=True)
    r = np.array([0.0, 0.3, 1.0])
    sensors = fs.Points(u, np.column_stack([r] * domain.mesh.geometry.dim))
    assert fs.predict(model, sensors) == pytest.approx(r**2 - 0.5)
    problem = fs.Problem(model, fs.Measurement(sensors, (r**2 - 0.5) / 3, 1e-6))
    assert fs.solve(problem, mesh_error=False).unknown.value == pytest.approx(3, rel=1e-4)
