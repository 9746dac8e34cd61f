"""One heated plate for the tests of error bars: -div(k a grad u) = f, with u = g on the left."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

SENSORS = np.random.default_rng(0).uniform(0.05, 0.95, (40, 2))


def bump(x):
    return np.exp(np.exp(-12 * ((x[0] - 0.4) ** 2 + (x[1] - 0.6) ** 2)))


class Plate:
    """Its inputs hold their true values until ``problem`` has made the data."""

    def __init__(self, comm=MPI.COMM_WORLD, cells=10, element=("Lagrange", 1)):
        self.domain = domain = fs.builtin_mesh("square", cells, comm=comm)
        self.V = V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.u, v = fem.Function(V, name="u"), ufl.TestFunction(V)
        self.a = fem.Function(fem.functionspace(domain.mesh, element), name="a")
        self.f, self.q = fem.Function(V, name="f"), fem.Function(V, name="q")
        self.k, self.g = fem.Constant(domain.mesh, 2.0), fem.Constant(domain.mesh, 1.0)
        self.a.x.array[:], self.f.x.array[:] = 1.0, 10.0
        flux = self.k * self.a * ufl.grad(self.u)
        self.residual = (ufl.dot(flux, ufl.grad(v)) - self.f * v) * ufl.dx - self.q * v * ufl.ds
        self.bcs = [fs.Dirichlet(self.g, domain.facets("left"))]
        self.sensors = fs.Points(self.u, SENSORS)

    def model(self, *unknowns):
        return fs.Model(self.residual, self.u, list(unknowns), self.bcs)

    def problem(self, starts, sigma=0.005, noise=None, **more):
        """``starts`` maps each ``Unknown`` to its initial value."""
        model = self.model(*starts)
        errors = np.random.default_rng(1).normal(0, sigma, len(SENSORS))
        values = fs.predict(model, self.sensors) + errors
        for unknown, start in starts.items():
            item = unknown.function
            (item.x.array if isinstance(item, fem.Function) else item.value)[...] = start
        return fs.Problem(model, fs.Measurement(self.sensors, values, noise or sigma), **more)

    def numbers(self, **more):
        k, g = fs.Unknown(self.k, name="k", transform="log"), fs.Unknown(self.g, name="g")
        return self.problem({k: 20.0, g: 0.0}, **more)

    def mixed(self, penalty="matern", **prior):
        """The conductivity, and the boundary's value beside it."""
        self.a.interpolate(bump)
        a = fs.Unknown(self.a, penalty=penalty, transform="log", **prior)
        return self.problem({a: 1.0, fs.Unknown(self.g, name="g"): -30.0})
