"""The forward solver and the observations, against closed forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import SHAPES, bump, diffusion, field, sensors

import femsesop as fs
from femsesop.fem.discrete._nodes import lumped_mass


def exact(x):
    return np.exp(x[0] / 2) * np.cos(np.pi * x[1])


def manufactured(cells, cell_type, degree):
    """``diffusion`` with the source and boundary data for which ``exact`` is the solution."""
    case = diffusion(cells, cell_type, degree)
    V, domain = case.V, case.domain
    g, f = field(V, exact), field(V, lambda x: (np.pi**2 + 0.75) * exact(x))
    u, v = case.u, ufl.TestFunction(V)
    residual = (case.a * ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v - f * v) * ufl.dx
    residual += (u - 1.5 * g) * v * domain.ds("right")
    dofs = fem.locate_dofs_topological(V, domain.mesh.topology.dim - 1, domain.facets("left"))
    return case, fs.Model(residual, u, case.a, [fem.dirichletbc(g, dofs)])


@pytest.mark.parametrize(
    ("cell_type", "degree"), [*((name, 1) for name in SHAPES), ("triangle", 2), ("hexahedron", 2)]
)
def test_convergence_rate(cell_type, degree):
    errors = []
    for cells in (8, 16) if degree == 1 else (4, 8):
        case, model = manufactured(cells, cell_type, degree)
        points = sensors(2000, case.domain.mesh.geometry.dim)
        errors.append(
            np.linalg.norm(fs.predict(model, fs.Points(case.u, points)) - exact(points.T))
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.2)


def test_the_flux_is_the_outward_conormal_derivative():
    case, model = manufactured(32, "triangle", 1)
    flux = fs.predict(model, fs.Flux(case.domain.ds("left")))
    x, read = case.V.tabulate_dof_coordinates().T, np.isfinite(flux.x.array)
    assert read.sum() == 31
    assert flux.x.array[read] == pytest.approx(-0.5 * exact(x)[read], abs=5e-3)


def test_a_pure_neumann_problem_needs_and_gets_a_zero_mean():
    case = diffusion(24)
    case.f.interpolate(lambda x: np.pi**2 * np.cos(np.pi * x[0]))
    v = ufl.TestFunction(case.V)
    residual = (case.a * ufl.dot(ufl.grad(case.u), ufl.grad(v)) - case.f * v) * ufl.dx
    points = fs.Points(case.u, sensors(50))
    with pytest.raises(fs.InputError, match="zero_mean"):
        fs.predict(fs.Model(residual, case.u, case.a), points)
    model = fs.Model(residual, case.u, case.a, zero_mean=True)
    assert fs.predict(model, points) == pytest.approx(np.cos(np.pi * points.points[:, 0]), abs=6e-3)
    assert fs.adjoint_test(fs.Problem(model, fs.Measurement(points, 0.0, 0))) < 1e-10


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_the_lumped_mass_of_p2_is_positive_and_adds_up_to_the_volume(cell_type):
    mesh = fs.builtin_mesh(SHAPES[cell_type], 2).mesh
    mass = lumped_mass(fem.functionspace(mesh, ("Lagrange", 2)), ufl.dx(mesh))
    assert mass.min() > 0
    assert mass.sum() == pytest.approx(1.0)


def test_points_snap_to_a_curved_boundary_and_no_further():
    mesh = fs.builtin_mesh("disk", 10).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, f, v = fem.Function(V), field(V, lambda x: x[0]), ufl.TestFunction(V)
    model = fs.Model((u - f) * v * ufl.dx, u, f)
    angles = np.linspace(0, 6, 40)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    assert fs.predict(model, fs.Points(u, rim)) == pytest.approx(rim[:, 0], abs=0.02)
    with pytest.raises(fs.InputError, match=r"point 1, at \(1.2, 0\), lies outside"):
        fs.predict(model, fs.Points(u, [[0, 0], [1.2, 0]]))


def test_a_diverged_solve_is_reported():
    case = diffusion(12)
    options = {"pc_type": "none", "ksp_max_it": 2}
    model = fs.Model(case.residual, case.u, case.a, case.bcs, petsc_options=options)
    with pytest.raises(fs.InputError, match="DIVERGED"):
        fs.solve(fs.Problem(model, fs.Measurement(fs.Field(case.u), bump, 0.1)))


def test_unknown_petsc_options_are_named():
    case = diffusion()
    model = fs.Model(case.residual, case.u, case.a, case.bcs, petsc_options={"pc_type": "lux"})
    with pytest.raises(fs.InputError, match="lux"):
        fs.predict(model, fs.Field(case.u))
