"""Adjoint identities and Taylor remainders, for every element, observation and kind of model."""

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import SHAPES, assert_derivatives, bump, diffusion, field, sensors

import femsesop as fs


def observations(case):
    domain, u = case.domain, case.u
    power = case.a * ufl.dot(ufl.grad(u), ufl.grad(u))
    points = sensors(15, domain.mesh.geometry.dim)
    return {
        "field": fs.Field(u),
        "points": fs.Points(u, points),
        "boundary": fs.Field(u, domain.ds("top")),
        "flux": fs.Flux(domain.ds("left")),
        "power": fs.Field(power),
        "gradient at points": fs.Points(ufl.grad(u), points),
        "expression on boundary": fs.Field(power, domain.ds("top")),
    }


def check(model, observation):
    assert_derivatives(fs.Problem(model, fs.Measurement(observation, 0.0, 0)))


@pytest.mark.parametrize("element", [("Lagrange", 1), ("DG", 0)], ids=str)
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", SHAPES)
@pytest.mark.slow
def test_every_element(cell_type, degree, element):
    case = diffusion(3, cell_type, degree, element)
    case.a.interpolate(bump)
    for name in ("field", "points"):
        check(case.model, observations(case)[name])


@pytest.mark.parametrize(("cell_type", "degree"), [("triangle", 2), ("tetrahedron", 1)])
def test_every_observation(cell_type, degree):
    case = diffusion(3, cell_type, degree, transform="log")
    case.a.interpolate(bump)
    for observation in observations(case).values():
        check(case.model, observation)


def test_two_unknowns_in_several_experiments_with_gaps_and_weights():
    case = diffusion()
    softplus = fs.Transform(
        lambda c: np.log(np.expm1(c)), lambda x: np.log1p(np.exp(x)), lambda x: 1 / (1 + np.exp(-x))
    )
    unknowns = [case.a, fs.Unknown(case.c, transform=softplus)]
    model = fs.Model(case.residual, case.u, unknowns, case.bcs)
    values = np.where(np.arange(15) % 4, 1.0, np.nan)
    points = fs.Points(case.u, sensors(15))
    measurements = [
        fs.Measurement(points, values, sigma=np.linspace(1, 2, 15), given={case.inflow: 2.0}),
        fs.Measurement(fs.Field(case.u), 1.0, 0.1, given={case.f: bump}),
        fs.Measurement(points, values, 0.3, given={case.f: bump}),
    ]
    assert_derivatives(fs.Problem(model, measurements, norm=1.5))


def test_a_source_enters_linearly():
    case = diffusion(name="f")
    problem = fs.Problem(case.model, fs.Measurement(fs.Field(case.u), 0.0, 0))
    assert fs.adjoint_test(problem) < 1e-10
    assert fs.taylor_test(problem).order == np.inf


def test_stokes_flow_with_a_pressure_of_zero_mean():
    domain = fs.builtin_mesh("square", 4)
    mesh = domain.mesh
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(mesh, basix.ufl.mixed_element([velocity, pressure]))
    w, viscosity = fem.Function(W), field(fem.functionspace(mesh, ("Lagrange", 1)), bump)
    (u, p), (v, q), x = ufl.split(w), ufl.TestFunctions(W), ufl.SpatialCoordinate(mesh)
    residual = (
        viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
    ) * ufl.dx - x[1] * v[0] * ufl.dx
    V, _ = W.sub(0).collapse()
    dofs = fem.locate_dofs_topological((W.sub(0), V), 1, domain.facets())
    wall = fem.dirichletbc(fem.Function(V), dofs, W.sub(0))
    model = fs.Model(residual, w, viscosity, [wall], zero_mean=W.sub(1))
    check(model, fs.Field(w.sub(0)))
    check(model, fs.Points(w.sub(1), sensors(9)))
    mean = fem.assemble_scalar(fem.form(fs.predict(model, fs.Field(w.sub(1))) * ufl.dx))
    assert abs(mean) < 1e-13


def test_iterative_solvers_on_a_non_symmetric_operator():
    case = diffusion(12)
    residual = case.residual + 5 * case.u.dx(0) * ufl.TestFunction(case.V) * ufl.dx
    for options in ({}, {"pc_type": "gamg"}):
        check(fs.Model(residual, case.u, case.a, case.bcs, petsc_options=options), fs.Field(case.u))


def test_the_checks_find_a_wrong_derivative_and_a_wrong_adjoint():
    class Squares(fs.CustomModel):
        def linearize(self, values):
            (x,) = values
            return fs.core.Linearization(
                x**2, lambda h: self.slope * x * h[0], lambda w: [self.back * x * w]
            )

    def problem(slope, back):
        model = Squares(np.arange(1.0, 5.0))
        model.slope, model.back = slope, back
        return fs.Problem(model, fs.Measurement(fs.Output(), np.ones(4), 0))

    assert_derivatives(problem(2, 2))
    assert not fs.taylor_test(problem(2.1, 2.1)).passed
    assert fs.adjoint_test(problem(2, 2.1)) > 0.01
