"""Meshes and equations for the tests of the solver. They share their compiled forms."""

from types import SimpleNamespace

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from models import field

import femsesop as fs


def squares(*corners, cells=6):
    """Unit squares with these lower left corners. They share the nodes in which they meet."""
    grid = np.mgrid[: cells + 1, : cells + 1].reshape(2, -1).T
    low = np.flatnonzero((grid < cells).all(axis=1))[:, None]
    one = np.vstack([low + np.array([0, side, cells + 2]) for side in (1, cells + 1)])
    ticks = np.vstack([grid + cells * np.array(corner) for corner in corners])
    ticks, numbers = np.unique(ticks, axis=0, return_inverse=True)
    triangles = numbers.ravel()[np.vstack([one + k * len(grid) for k in range(len(corners))])]
    mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return mesh.create_mesh(MPI.COMM_WORLD, triangles[mine], element, ticks[mine] / cells)


def held(space, where, value=0.0):
    """A Dirichlet condition on a space or a scalar subspace, at the vertices that are marked."""
    vertices = mesh.locate_entities(space.mesh, 0, where)
    space.mesh.topology.create_connectivity(0, space.mesh.topology.dim)
    return fem.dirichletbc(
        np.asarray(value), fem.locate_dofs_topological(space, 0, vertices), space
    )


def at(axis, place):
    return lambda x: np.isclose(x[axis], place, rtol=1e-9, atol=0)


def transport(grid, *, a=1.0, b=0.0, c=0.0, f=0.0, robin=0.0):
    """-div(a grad u) + b du/dx + c u = f, with the outflow robin · u."""
    V = fem.functionspace(grid, ("Lagrange", 1))
    u, v = fem.Function(V), ufl.TestFunction(V)
    a, f = field(fem.functionspace(grid, ("DG", 0)), a, "a"), field(V, f, "f")
    b, c, robin = (fem.Constant(grid, each) for each in (b, c, robin))
    residual = (a * ufl.dot(ufl.grad(u), ufl.grad(v)) + (b * u.dx(0) + c * u - f) * v) * ufl.dx
    return SimpleNamespace(V=V, u=u, a=a, f=f, residual=residual + robin * u * v * ufl.ds)


def plate(grid, stiffness=2e11, pull=1e8, weight=0.0):
    """Elasticity with Poisson's ratio 0, under a tension along x and a weight."""
    dim = grid.geometry.dim
    V = fem.functionspace(grid, ("Lagrange", 1, (dim,)))
    u, v = fem.Function(V), ufl.TestFunction(V)
    a = field(fem.functionspace(grid, ("DG", 0)), stiffness, "E")
    pull, weight = fem.Constant(grid, pull), fem.Constant(grid, weight)
    residual = (a * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v)) + weight * v[1]) * ufl.dx
    residual -= pull * ufl.FacetNormal(grid)[0] * v[0] * ufl.ds
    return SimpleNamespace(V=V, u=u, a=a, residual=residual)


def state(case, bcs=(), **how):
    """The state at the owned nodes, and their coordinates."""
    found = fs.predict(fs.Model(case.residual, case.u, case.a, bcs, **how), fs.Field(case.u))
    count = case.V.dofmap.index_map.size_local
    values = found.x.array.reshape(-1, *case.u.ufl_shape)
    return values[:count], case.V.tabulate_dof_coordinates()[:count].T


def wall(*, heat=1.0, gas=1.0, length=1.0, conductivity=1.0, coupling=1.0, **how):
    """Heat and a gas that cross a wall and act on each other, in any units. The state is zero."""
    grid = mesh.create_interval(MPI.COMM_WORLD, 20, [0, length])
    W = fem.functionspace(
        grid, basix.ufl.mixed_element([basix.ufl.element("P", "interval", 1)] * 2)
    )
    w, k = fem.Function(W), field(fem.functionspace(grid, ("P", 1)), conductivity, "k")
    (T, c), (s, r) = ufl.split(w), ufl.TestFunctions(W)
    rate = coupling / length**2
    hot, release, loss = (
        fem.Constant(grid, each) for each in (heat, 30 * rate * conductivity * heat / gas, rate)
    )
    conduction = k * (T / hot) ** 3 * T.dx(0) * s.dx(0) - release * c * s
    residual = (conduction + c.dx(0) * r.dx(0) + loss * T / hot * c * r) * ufl.dx
    ends = [(0, 0, 4 * heat), (0, length, heat), (1, 0, gas), (1, length, 0.0)]
    bcs = [held(W.sub(part), at(0, place), value) for part, place, value in ends]
    unknown = fs.Unknown(k, penalty="h1", transform="log")
    return SimpleNamespace(w=w, k=k, model=fs.Model(residual, w, unknown, bcs, **how))
