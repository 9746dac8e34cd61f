"""Singular operators are found, and then removed or named. Regular ones raise no alarm."""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from bodies import at, held, plate, squares, state, transport
from dolfinx import fem, mesh
from models import assert_derivatives, bump, field, sensors

import femsesop as fs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SOLVERS = pytest.mark.parametrize("options", [{}, {"pc_type": "gamg"}], ids=["direct", "multigrid"])


def stretch(x, centre):
    return np.column_stack([5e-4 * (x[0] - centre), 0 * x[1]])


@SOLVERS
def test_a_free_body_loses_its_rigid_motions(options):
    case = plate(squares((0, 0)))
    u, x = state(case, zero_mean=True, petsc_options=options)
    assert u == pytest.approx(stretch(x, 0.5), abs=1e-12)
    with pytest.warns(UserWarning, match="a rotation, a shift along x and a shift along y"):
        assert state(case, petsc_options=options)[0] == pytest.approx(u, abs=1e-12)


def test_a_free_body_far_from_the_origin():
    grid = squares((0, 0))
    grid.geometry.x[:, :2] += 5e5, 4e6
    u, x = state(plate(grid), zero_mean=True)
    assert u == pytest.approx(stretch(x, 5e5 + 0.5), abs=1e-11)


@SOLVERS
def test_a_body_on_a_roller_or_a_pin(options):
    case = plate(squares((0, 0)))
    roller = held(case.V.sub(0), at(0, 0))
    with pytest.warns(UserWarning, match="only up to a shift along y. The load is in balance"):
        u, x = state(case, [roller], petsc_options=options)
    assert u == pytest.approx(stretch(x, 0), abs=1e-12)
    case = plate(squares((0, 0)), weight=1.0)
    pin = held(case.V, lambda x: x[0] + x[1] == 0, [0.0, 0.0])
    case.residual += 1e5 * ufl.TestFunction(case.V)[1] * ufl.dx
    with pytest.raises(fs.InputError, match="only up to a rotation, and the load is not in bal"):
        state(case, [pin], petsc_options=options)


def test_the_note_reaches_the_result_from_the_calibration_of_the_penalty():
    case = plate(squares((0, 0)), 1.5e11)
    model = fs.Model(case.residual, case.u, fs.Unknown(case.a, transform="log", penalty="tv"))
    points = sensors(40)
    data = fs.Measurement(fs.Points(case.u, points), stretch(points.T, 0.5), 1e-6, noise_seed=0)
    with pytest.warns(UserWarning, match="rotation"):
        result = fs.solve(fs.Problem(model, data), truth=2e11)
    assert result.error < 0.05
    assert sum("rotation" in note for note in result.warnings) == 1


@SOLVERS
def test_a_floating_piece_is_named_or_gets_its_own_mean(options):
    case = transport(squares((0, 0), (2, 0)), f=1.0)
    bcs = [held(case.V, at(0, 0))]
    with pytest.raises(fs.InputError, match=r"a constant on the piece between \(2, 0\) and \(3, 1"):
        state(case, bcs, petsc_options=options)
    u, x = state(case, bcs, zero_mean=True, petsc_options=options)
    assert u == pytest.approx(np.where(x[0] < 1.5, x[0] - x[0] ** 2 / 2, 0), abs=5e-3)
    case.f.interpolate(lambda x: np.pi**2 * np.cos(np.pi * x[0]))
    u, x = state(case, zero_mean=True, petsc_options=options)
    assert u == pytest.approx(np.cos(np.pi * x[0]), abs=0.07)
    case.f.interpolate(lambda x: np.sign(x[0] - 1.5))
    with pytest.warns(UserWarning, match="what enters one cannot leave through another"):
        state(case, zero_mean=True, petsc_options=options)


def test_what_no_constant_or_rigid_motion_explains_is_named_too():
    hinged = plate(squares((0, 0), (1, 1)), pull=0.0)
    with pytest.raises(fs.InputError, match="singular"):
        state(hinged, [held(hinged.V, at(0, 0), [0.0, 0.0])])
    for width, cause in [(1 / 6, "singular"), (1 / 3, r"between \(0.3.*its matrix is zero there")]:
        cut = transport(
            squares((0, 0)), a=lambda x, w=width: 1.0 * (abs(x[0] - 1 / 3 - w / 2) > w / 2)
        )
        with pytest.raises(fs.InputError, match=cause):
            state(cut, [held(cut.V, at(0, 0), 1.0)])


@pytest.mark.parametrize("pull", [0.0, 1e8])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_hinge_is_found_where_multigrid_solves_only_once(multigrid, dimension, pull):
    if dimension == 2:
        grid = squares((0, 0), (1, 1))
    else:
        box = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [2, 2, 1]], [6, 6, 3])
        x = mesh.compute_midpoints(box, 3, np.arange(box.topology.index_map(3).size_local))
        cells = np.flatnonzero((x[:, 0] < 1) == (x[:, 1] < 1)).astype(np.int32)
        grid = mesh.create_submesh(box, 3, cells)[0]
    hinged = plate(grid, pull=pull)
    with pytest.raises(fs.InputError, match=r"singular.*hangs by a point or an edge"):
        state(hinged, [held(hinged.V, at(0, 0), np.zeros(dimension))])
    both = [held(hinged.V, at(0, end), np.zeros(dimension)) for end in (0, 2)]
    assert np.isfinite(state(hinged, both)[0]).all()


def test_so_is_a_band_that_does_not_conduct(multigrid):
    cut = transport(squares((0, 0)), a=lambda x: 1.0 * (abs(x[0] - 5 / 12) > 1 / 12))
    with pytest.raises(fs.InputError, match="singular"):
        state(cut, [held(cut.V, at(0, 0), 1.0)])
    u, x = state(cut, [held(cut.V, at(0, 0), 1.0), held(cut.V, at(0, 1), 2.0)])
    assert u == pytest.approx(np.where(x[0] < 0.4, 1, 2))


def test_a_weight_for_the_mean_must_be_fixed_and_positive():
    case = transport(squares((0, 0)), f=1.0)
    x = ufl.SpatialCoordinate(case.V.mesh)
    causes = {"scalar": x, "finite": 0, "an unknown": 2 * case.a, "every cell": x[0] - 0.5}
    for cause, weight in causes.items():
        with pytest.raises(fs.InputError, match=f"mean_weight.*{cause}"):
            state(case, zero_mean=True, mean_weight=weight)


def test_weak_holds_strong_contrasts_and_graded_meshes_raise_no_alarm():
    grid = squares((0, 0))
    with pytest.raises(fs.InputError, match="only up to a constant"):
        state(transport(grid, f=1.0))
    assert state(transport(grid, c=1e-9, f=1.0))[0] == pytest.approx(1e9, rel=1e-4)
    assert state(transport(grid, robin=1e-9, f=4.0))[0] == pytest.approx(1e9, rel=1e-4)
    case = transport(grid, a=lambda x: np.where(abs(x[0] - 0.5) < 1 / 6, 1e11, 1.0))
    u, x = state(case, [held(case.V, at(0, 0)), held(case.V, at(0, 1), 1.0)])
    assert u[at(0, 0.5)(x)] == pytest.approx(0.5, rel=1e-3)
    grid.geometry.x[:] **= 7
    case = transport(grid)
    u, x = state(case, [held(case.V, at(0, 0)), held(case.V, at(0, 1), 1.0)])
    assert u == pytest.approx(x[0], abs=1e-6)


def test_zero_mean_leaves_a_regular_equation_as_it_is():
    with pytest.warns(UserWarning, match="zero_mean has no effect"):
        u, _ = state(transport(squares((0, 0)), c=2.0, f=1.0), zero_mean=True)
    assert u == pytest.approx(0.5)


@pytest.mark.parametrize("speed", [5.0, 45.0, -45.0])
@pytest.mark.parametrize("conservative", [False, True])
def test_advection_gets_the_solution_with_a_lagrange_multiplier(speed, conservative):
    case = transport(squares((0, 0), cells=24), b=speed, f=bump)
    if conservative:
        normal = fem.Constant(case.V.mesh, speed) * ufl.FacetNormal(case.V.mesh)[0]
        case.residual -= normal * case.u * ufl.TestFunction(case.V) * ufl.ds
    matrix = fem.assemble_matrix(fem.form(ufl.derivative(case.residual, case.u))).to_dense()
    load = -fem.assemble_vector(fem.form(case.residual)).array
    mass = fem.assemble_vector(fem.form(ufl.TestFunction(case.V) * ufl.dx)).array
    bordered = np.block([[matrix, mass[:, None]], [mass, 0]])
    exact = np.linalg.solve(bordered, np.append(load, 0))[:-1]
    assert state(case, zero_mean=True)[0] == pytest.approx(exact, abs=1e-10 * abs(exact).max())
    model = fs.Model(case.residual, case.u, case.a, zero_mean=True)
    assert_derivatives(fs.Problem(model, fs.Measurement(fs.Points(case.u, sensors(9)), 0.0, 0)))


@pytest.mark.parametrize("viscosity", [1.0, 1e21, 1e-15])
def test_the_pressure_of_an_enclosed_fluid_at_rest(viscosity):
    grid = squares((0, 0), cells=4)
    velocity = basix.ufl.element("Lagrange", "triangle", 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(grid, basix.ufl.mixed_element([velocity, pressure]))
    w, a = fem.Function(W), field(fem.functionspace(grid, ("Lagrange", 1)), viscosity)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    residual = (
        a * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u) + v[1]
    ) * ufl.dx
    V, _ = W.sub(0).collapse()
    dofs = fem.locate_dofs_topological((W.sub(0), V), 1, fs.Domain(grid).facets())
    wall = fem.Function(V)
    model, points = fs.Model(residual, w, a, [fem.dirichletbc(wall, dofs, W.sub(0))]), sensors(9)
    with pytest.warns(UserWarning, match=r"part sub\(1\) only up to a constant"):
        assert fs.predict(model, fs.Points(w.sub(1), points)) == pytest.approx(0.5 - points[:, 1])
    wall.interpolate(lambda x: x[:2] / viscosity)
    with pytest.raises(fs.InputError, match=r"sub\(1\) only up to a constant, and the load is not"):
        fs.predict(model, fs.Points(w.sub(1), points))


def test_no_condition_holds_nowhere():
    case = transport(squares((0, 0)), c=1.0)
    with pytest.raises(fs.InputError, match="Dirichlet condition 2 holds nowhere"):
        state(case, [held(case.V, at(0, 0)), held(case.V, at(0, 1000))])
    grid, plain = case.V.mesh, case.residual
    grid.topology.create_entities(1)
    inside = mesh.locate_entities(grid, 1, at(0, 0.5))
    ds = ufl.Measure("ds", grid, subdomain_data=mesh.meshtags(grid, 1, inside, 7))
    for measure in (ds(7), ds(8), ufl.ds(1)):
        case.residual = plain + ufl.TestFunction(case.V) * measure
        with pytest.raises(fs.InputError, match="covers no boundary"):
            state(case)


def test_a_closed_curve_is_taken_for_a_forgotten_surface():
    nodes, element = np.arange(8), basix.ufl.element("Lagrange", "interval", 1, shape=(2,))
    ring = mesh.create_mesh(
        squares((0, 0)).comm,
        np.column_stack([nodes, np.roll(nodes, 1)]),
        ufl.Mesh(element),
        np.column_stack([np.cos(nodes / 1.3), np.sin(nodes / 1.3)]),
    )
    with pytest.raises(fs.InputError, match=r"no boundary.*Physical Surface"):
        state(transport(ring))


@pytest.mark.slow
def test_the_same_on_three_ranks(mpirun, pytestconfig):
    script = Path(__file__).with_name("on_ranks.py")
    run = mpirun(3, "-m", "mpi4py", script, pytestconfig.rootpath / "tests")
    assert run.returncode == 0, run.stderr
