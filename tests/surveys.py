"""A survey with every awkward feature, and the checks of its derivative that any ranks can run."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from models import bump, field, sensors

import femsesop as fs
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.discrete._inputs import owned_values

WORLD = MPI.COMM_WORLD


class Drift:
    """Two coupled components in a drift. A field and a boundary value are unknown."""

    def __init__(self, cells=6, **options):
        self.domain = domain = fs.builtin_mesh("square", cells, comm=WORLD)
        mesh, x = domain.mesh, ufl.SpatialCoordinate(domain.mesh)
        V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
        self.u = u = fem.Function(V)
        self.a = a = field(fem.functionspace(mesh, ("Lagrange", 1)), bump, "a")
        self.level, self.drift = fem.Constant(mesh, 0.7), fem.Constant(mesh, 2.0)
        self.load, v = fem.Constant(mesh, (1.0, 0.0)), ufl.TestFunction(V)
        residual = a**2 * ufl.inner(ufl.grad(u), ufl.grad(v)) + self.drift * u[0].dx(0) * v[1]
        residual -= ufl.dot(self.load, x) * v[0] + a * v[1]
        residual = residual * ufl.dx + a * ufl.dot(u, v) * domain.ds("right")
        held = fs.Dirichlet(self.level * ufl.as_vector([1, 2]), domain.facets("left"))
        self.model = fs.Model(residual, u, [a, self.level], [held], petsc_options=options)
        self.values = np.concatenate([owned_values(each, WORLD) for each in (a, self.level)])

    def experiments(self, observations, drifts=(2.0,)):
        return [
            fs.Measurement(
                each,
                0.0,
                1.0,
                given={self.load: (k, 5 - k * k), self.drift: drifts[k % len(drifts)]},
            )
            for k, each in enumerate(observations)
        ]

    def forward(self, measurements):
        work = SolverContext()
        return fs.Problem(self.model, measurements).compiled.simulation.start(work), work

    def kinds(self):
        """Observations of many experiments, each with the number of distinct sensors among them."""
        u, points = self.u, sensors(5)
        reaction = fs.TotalFlux(self.domain.ds("left"))
        return {
            "equal": ([fs.Points(u, points.copy()) for _ in range(14)], 10),
            "nearly equal": ([fs.Points(u, np.delete(points, k, axis=0)) for k in range(5)], 10),
            "mixed": ([fs.Points(u, points), fs.Points(u.sub(1), points[:3]), reaction] * 2, 12),
            "nonlinear": ([fs.Integral(self.a * u[0] * u[1] * ufl.dx)] * 3, 3),
        }


def check_derivative(forward, work, values, solves, tolerance=1e-11):
    """Many rows take at most these solves, and agree with differences and with single solves."""
    rng = np.random.default_rng(WORLD.rank)
    local = forward.linearize(values)
    changes, weights = rng.random((4, values.size)), rng.normal(size=(4, local.value.size))
    first = local.tangent(changes[0]), local.adjoint(weights[0])

    local = forward.linearize(values)
    before = work.solves
    tangents, adjoints = local.tangents(changes), local.adjoints(weights)
    assert 0 < work.solves - before <= solves

    ahead, behind = (forward.linearize(values + step * changes[1]).value for step in (1e-4, -1e-4))
    assert gap(tangents[1], (ahead - behind) / 2e-4) < 1e-6
    assert gap(tangents[0], first[0]) < tolerance
    assert gap(adjoints[0], first[1]) < tolerance
    pairs = [WORLD.allreduce(each) for each in (weights @ tangents.T, adjoints @ changes.T)]
    assert gap(*pairs) < tolerance
    assert gap(local.tangent(changes[2]), tangents[2]) < tolerance


def gap(one, other):
    squares = WORLD.allreduce(np.array([np.sum((one - other) ** 2), np.sum(other**2)]))
    return np.sqrt(squares[0] / squares[1])


if __name__ == "__main__":
    survey = Drift()
    observations, count = survey.kinds()["mixed"]
    check_derivative(*survey.forward(survey.experiments(observations)), survey.values, count)
