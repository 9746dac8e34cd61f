"""Statements on other meshes and at higher degrees, against the same written out twice."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from models import bump, diffusion, measure, sensors

import femsesop as fs
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.rediscretisation import _boxes
from femsesop.fem.rediscretisation._higher_degree import HigherDegree
from femsesop.fem.rediscretisation._other_mesh import OtherMesh
from femsesop.fem.rediscretisation._rediscretise import rediscretise


def readings(definition):
    return np.concatenate(
        [
            fs.predict(definition.model, each.observation, each.given, sources=each.sources).ravel()
            for each in definition.measurements
        ]
    )


def heated(cells, degree=1, cell_type="triangle"):
    """Tags, a given Constant, a point source, and Dirichlet values of both kinds."""
    case = diffusion(cells, cell_type, degree)
    x = ufl.SpatialCoordinate(case.domain.mesh)
    bcs = [*case.bcs, fs.Dirichlet(0.5 + case.inflow * x[0], case.domain.facets("bottom"))]
    model = fs.Model(case.residual, case.u, case.a, bcs)
    points = fs.Points(case.u, sensors(10, case.domain.mesh.geometry.dim))
    well = fs.PointSource([0.3, 0.6, 0.5], case.inflow)
    return ProblemDefinition(
        model,
        [
            fs.Measurement(points, 0.0, given={case.inflow: 3}),
            fs.Measurement(fs.Mean(case.u, case.domain.ds("top")), 0.0, sources=[well]),
        ],
    )


def stokes(cells, degree=1):
    """A mixed state, MeshTags, values in a collapsed subspace, and a pressure held at a vertex."""
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    parts = [(degree + 1, (2,)), (degree, None)]
    elements = [basix.ufl.element("P", "triangle", k, shape=shape) for k, shape in parts]
    W = fem.functionspace(square, basix.ufl.mixed_element(elements))
    w, viscosity = fem.Function(W), fem.Constant(square, 1.0)
    (u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)
    left = mesh.locate_entities(square, 2, lambda x: x[0] < 0.51)
    dx = ufl.dx(square, subdomain_data=mesh.meshtags(square, 2, left, 7))
    stress = viscosity * ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
    flow = fem.Function(W.sub(0).collapse()[0])
    flow.x.array[:] = 1
    walls = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
    corner = mesh.locate_entities(square, 0, lambda x: np.hypot(x[0], x[1]) < 1e-9)
    square.topology.create_connectivity(0, 2)
    velocities = fem.locate_dofs_topological((W.sub(0), flow.function_space), 1, walls)
    bcs = [
        fem.dirichletbc(flow, velocities, W.sub(0)),
        fem.dirichletbc(2.0, fem.locate_dofs_topological(W.sub(1), 0, corner), W.sub(1)),
    ]
    model = fs.Model(stress * dx - 10 * v[1] * dx(7), w, viscosity, bcs)
    return ProblemDefinition(model, [fs.Measurement(fs.Points(w.sub(1), sensors(10)), 0.0)])


def check_other_mesh(state):
    fine, expected = state(8), state(4)
    meshes = (each.model.state.function_space.mesh for each in (fine, expected))
    found = rediscretise(fine, OtherMesh(*meshes))
    np.testing.assert_allclose(readings(found), readings(expected), rtol=1e-9)


def check_higher_degree(state):
    plain = state(4)
    found = rediscretise(plain, HigherDegree(plain.model.state))
    np.testing.assert_allclose(readings(found), readings(state(4, degree=2)), rtol=1e-9)


@pytest.mark.parametrize("state", [heated, stokes])
@pytest.mark.parametrize("check", [check_other_mesh, check_higher_degree])
def test_a_rediscretised_problem_is_the_one_written_out(check, state):
    check(state)


def test_fields_are_averaged_and_keep_their_boundary_values():
    old, new = (fs.builtin_mesh("square", cells).mesh for cells in (32, 8))
    rim, carried = (fem.Function(fem.functionspace(each, ("Lagrange", 1))) for each in (old, new))
    rim.interpolate(lambda x: np.where(np.isclose(x[0], 0), 5.0, 0.0))
    OtherMesh(old, new).fill(carried, rim)
    x, y, _ = carried.function_space.tabulate_dof_coordinates().T
    sides = (y > 0.01) & (y < 0.99)
    np.testing.assert_allclose(carried.x.array[sides], np.where(x < 0.01, 5, 0)[sides])


def solve(coarse):
    case = diffusion(24, penalty="h1", transform="log")
    data = measure(case, fs.Field(case.u), 2e-4)
    return fs.solve(fs.Problem(case.model, data, coarse=coarse), truth=bump)


def test_a_coarser_mesh_supplies_derivatives():
    twice = diffusion(12)
    written_out = solve(fs.Problem(twice.model, fs.Measurement(fs.Field(twice.u), 0.0)))
    helped = solve(fs.builtin_mesh("square", 12))
    assert helped.converged
    assert helped.history[1].level == 1
    assert helped.error == pytest.approx(written_out.error, rel=1e-6)
    assert helped.error < 0.02


def test_a_large_box_is_coarsened_unasked(monkeypatch):
    monkeypatch.setattr(_boxes, "_WORTHWHILE", {2: 300})
    monkeypatch.setattr(_boxes, "_FEWEST", {2: 100})
    found, expected = solve(None), solve(fs.builtin_mesh("square", 12))
    assert [row.level for row in found.history] == [row.level for row in expected.history]
    assert found.error == pytest.approx(expected.error, rel=0.02)
    assert not _boxes.coarser_boxes(fs.builtin_mesh("disk", 24).mesh)


def test_a_mesh_of_another_body_is_refused():
    with pytest.raises(fs.InputError, match="same body"):
        solve(fs.builtin_mesh("disk", 8))


def test_on_three_ranks(mpirun):
    done = mpirun(3, __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    for state in (heated, stokes):
        check_other_mesh(state)
        check_higher_degree(state)
