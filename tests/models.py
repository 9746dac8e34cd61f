"""Small finite-element problems for the tests."""

from types import SimpleNamespace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

SHAPES = {
    "triangle": "square",
    "quadrilateral": "square",
    "tetrahedron": "cube",
    "hexahedron": "cube",
}


def bump(x):
    return 1 + 2 * np.exp(-20 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2))


def field(space, value, name=None):
    function = fem.Function(space, name=name)
    function.interpolate(value if callable(value) else lambda x: np.full(x.shape[1], value))
    return function


def diffusion(cells=8, cell_type="triangle", degree=1, element=("Lagrange", 1), name="a", **prior):
    """-div(a grad u) + c u = f: Dirichlet on the left, Robin on the right, Neumann on top."""
    domain = fs.builtin_mesh(SHAPES[cell_type], cells, cell_type=cell_type, comm=MPI.COMM_WORLD)
    mesh = domain.mesh
    V, Q = fem.functionspace(mesh, ("Lagrange", degree)), fem.functionspace(mesh, element)
    u, v = fem.Function(V, name="u"), ufl.TestFunction(V)
    a, c, f = field(Q, 1.0, "a"), field(Q, 1.0, "c"), field(Q, 1.0, "f")
    inflow = fem.Constant(mesh, 1.0)
    residual = (a * ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v - f * v) * ufl.dx
    residual += (u - 3) * v * domain.ds("right") - inflow * v * domain.ds("top")
    dofs = fem.locate_dofs_topological(V, mesh.topology.dim - 1, domain.facets("left"))
    bcs = [fem.dirichletbc(0.5, dofs, V)]
    case = SimpleNamespace(domain=domain, V=V, u=u, a=a, c=c, f=f, inflow=inflow, bcs=bcs)
    case.residual, case.unknown = residual, getattr(case, name)
    case.model = fs.Model(residual, u, fs.Unknown(case.unknown, **prior), bcs)
    return case


def measure(case, observation, noise, truth=bump, given=None, seed=0):
    """Noisy data for this truth, from the same mesh."""
    start = case.unknown.x.array.copy()
    case.unknown.interpolate(truth)
    values = fs.predict(case.model, observation, given)
    case.unknown.x.array[:] = start
    return fs.Measurement(observation, values, noise, given=given, noise_seed=seed)


def assert_derivatives(problem):
    assert fs.adjoint_test(problem) < 1e-10
    assert 1.9 < fs.taylor_test(problem).order < 2.1


def sensors(count, dim=2, seed=0):
    return np.random.default_rng(seed).random((count, dim))
