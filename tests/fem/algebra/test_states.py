"""A state solves its equation: whatever the options and the units, and however hard it is."""

import warnings
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
import ufl
from bodies import at, held, squares, state, transport, wall
from dolfinx import fem
from models import assert_derivatives, bump, field, sensors

import femsesop as fs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

UNSOUND = [
    {"pc_type": "cholesky"},
    {"pc_type": "jacobi", "ksp_type": "preonly"},
    {"pc_type": "ilu", "ksp_type": "preonly"},
    {"pc_type": "jacobi", "ksp_max_it": 2, "ksp_convergence_test": "skip"},
    {"pc_type": "jacobi", "ksp_atol": 1.0},
]
PLACES = np.linspace(0, 1, 11)[1:-1, None]


@pytest.mark.parametrize("options", [*UNSOUND, {"pc_type": "ilu", "ksp_rtol": 0.1}], ids=str)
def test_no_option_gives_a_wrong_state_or_derivative(options):
    case = transport(squares((0, 0), cells=16), b=10.0, f=10.0)
    bcs = [held(case.V, at(0, 0)), held(case.V, at(0, 1))]
    model = fs.Model(case.residual, case.u, case.a, bcs, petsc_options=options)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert state(case, bcs, petsc_options=options)[0] == pytest.approx(
            state(case, bcs)[0], 1e-9
        )
    assert any("do not solve" in str(each.message) for each in caught) == (options in UNSOUND)
    with warnings.catch_warnings(action="ignore"):
        assert_derivatives(fs.Problem(model, fs.Measurement(fs.Field(case.u), 0.0, 0)))


def test_conjugate_gradients_on_an_unsymmetric_matrix_are_refused():
    case = transport(squares((0, 0)), b=30.0, c=1.0, f=bump)
    with pytest.raises(fs.InputError, match="not symmetric, as cg requires"):
        state(case, petsc_options={"ksp_type": "cg", "pc_type": "jacobi"})


@pytest.mark.parametrize("options", [{}, {"snes_type": "ksponly"}, {"snes_rtol": 0.5}], ids=str)
@pytest.mark.parametrize("start", [0.0, 2.0])
def test_each_field_converges_on_its_own_scale(options, start):
    case = wall(gas=1e23, coupling=0.0, petsc_options=options)
    case.w.x.array[:] = start
    temperatures = fs.predict(case.model, fs.Points(case.w.sub(0), PLACES))
    assert temperatures == pytest.approx((256 - 255 * PLACES[:, 0]) ** 0.25, rel=1e-10)


@cache
def reconstruct(heat=1.0, gas=1.0, length=1.0, conductivity=1.0, data=1.0):
    """The run's counts and its conductivity, with the units taken out again."""
    case = wall(heat=heat, gas=gas, length=length, conductivity=conductivity)
    grid, measurements = case.w.function_space.mesh, []
    case.k.interpolate(lambda x: conductivity * (1 + 0.5 * np.sin(np.pi * x[0] / length)))
    for part, unit in enumerate((heat * data, gas)):
        factor = fem.Constant(grid, unit / (heat, gas)[part])
        points = fs.Points(factor * ufl.split(case.w)[part], length * PLACES)
        noise = 1e-3 * unit * np.random.default_rng(part).standard_normal(len(PLACES))
        readings = fs.predict(case.model, points) + noise
        measurements.append(fs.Measurement(points, readings, sigma=1e-3 * unit))
    case.k.x.array[:] = conductivity
    result = fs.solve(fs.Problem(case.model, measurements))
    return (result.status, result.iterations), result.unknown.x.array / conductivity


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ["heat", "gas", "length", "conductivity", "data"])
def test_units_change_no_result(name, seed):
    exponent = np.random.default_rng([seed, len(name)]).uniform(3, 9 if name == "length" else 24)
    (counts, plain), (same, scaled) = (
        reconstruct(),
        reconstruct(**{name: 10 ** (exponent * (-1) ** seed)}),
    )
    assert counts[0] == "converged"
    assert same == counts
    assert scaled == pytest.approx(plain, rel=1e-6)


def rubber(weight=0.0):
    grid = squares((0, 0))
    V = fem.functionspace(grid, ("Lagrange", 1, (2,)))
    u, a = fem.Function(V), field(fem.functionspace(grid, ("DG", 0)), 1.0)
    F = ufl.Identity(2) + ufl.grad(u)
    energy = a / 2 * (ufl.inner(F, F) - 2 * ufl.ln(ufl.det(F))) + 2 * ufl.ln(ufl.det(F)) ** 2
    energy += fem.Constant(grid, weight) * u[1]
    residual = ufl.derivative(energy * ufl.dx(degree=1), u, ufl.TestFunction(V))
    return SimpleNamespace(V=V, u=u, a=a, residual=residual)


@pytest.mark.parametrize("press", [1e-9, 0.2, 0.4, -3.0])
def test_rubber_is_pressed_or_stretched_from_rest(press):
    case = rubber()
    rollers = [(0, 0, 0.0), (0, 1, 0.0), (1, 0, 0.0), (1, 1, -press)]
    u, x = state(case, [held(case.V.sub(k), at(k, place), d) for k, place, d in rollers])
    assert u[:, 1] == pytest.approx(-press * x[1], abs=1e-6 * abs(press))


def test_a_heavy_load_is_reached():
    case = rubber(weight=30.0)
    case.V.mesh.geometry.x[:, 1] *= 0.05
    bcs = [held(case.V, at(0, 0), [0.0, 0.0])]
    u, x = state(case, bcs)
    case.u.x.array[:] = u.ravel()
    forces = fem.assemble_vector(fem.form(case.residual)).array.reshape(-1, 2)
    assert forces[x[0] > 0.01] == pytest.approx(0, abs=1e-8)
    assert u[:, 1].min() < -2


def test_an_equation_without_a_solution_is_refused():
    case = transport(squares((0, 0)))
    case.residual -= 9 * ufl.exp(case.u) * ufl.TestFunction(case.V) * ufl.dx
    with pytest.raises(fs.InputError, match="also in load steps"):
        state(case, [held(case.V, at(0, 0)), held(case.V, at(0, 1))])


def test_a_law_without_slope_at_rest():
    case = transport(squares((0, 0)), f=8.0)
    case.residual += case.u**3 * ufl.TestFunction(case.V) * ufl.dx
    assert state(case)[0] == pytest.approx(2.0)


def test_a_conditional_makes_an_equation_nonlinear():
    case = transport(squares((0, 0)), c=1.0, f=1.0)
    case.residual -= ufl.conditional(case.u > 0.5, 2, 0) * ufl.TestFunction(case.V) * ufl.dx
    assert state(case)[0] == pytest.approx(3.0)


def test_the_derivatives_use_the_residuals_quadrature():
    grid = squares((0, 0), cells=2)
    V = fem.functionspace(grid, ("Lagrange", 1))
    u, v, a = fem.Function(V), ufl.TestFunction(V), field(V, lambda x: 3 * x[0] - 1)
    wave = ufl.sin(9 * ufl.SpatialCoordinate(grid)[0])
    residual = (
        ufl.exp(a) * ufl.dot(ufl.grad(u), ufl.grad(v)) + (abs(wave) * u - wave * a**3) * v
    ) * ufl.dx
    model = fs.Model(residual, u, a, [held(V, at(0, 0), 1.0)])
    assert_derivatives(fs.Problem(model, fs.Measurement(fs.Points(u, sensors(5)), 0.0, 0)))


@pytest.mark.parametrize("cubic", [0, 1])
def test_an_equation_on_a_part_of_the_mesh_needs_the_rest_held(cubic):
    domain = fs.builtin_mesh("interval", 8, regions={"rod": lambda x: x[0] < 0.5})
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, k = fem.Function(V), ufl.TestFunction(V), fem.Constant(domain.mesh, 2.0)
    residual = (k * u.dx(0) * v.dx(0) + cubic * (u**3 - 27) * v) * domain.dx("rod")
    rest = fem.dirichletbc(3.0, fem.locate_dofs_geometrical(V, lambda x: x[0] > 0.49), V)
    sensor = fs.Points(u, [[0.2]])
    assert fs.predict(fs.Model(residual, u, k, [rest]), sensor) == pytest.approx([3.0])
    with pytest.raises(fs.InputError, match="no integral covers"):
        fs.predict(fs.Model(residual, u, k, [fs.Dirichlet(3.0, domain.facets())]), sensor)
