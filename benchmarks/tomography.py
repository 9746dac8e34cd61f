"""Hydraulic tomography on the unit square, for the benchmarks of error bars."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs


class Aquifer:
    """``-div(k grad h) = q`` with h = 0 on the left and right: one test for each well.

    Every test reads the head at all sensors. The unknown is log k, and starts at zero. Only names
    of the first release are used, so that it can be timed on the same problem.
    """

    def __init__(self, cells: int, wells: np.ndarray, sensors: np.ndarray) -> None:
        domain = fs.builtin_mesh("square", cells)
        self.space = V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.nodes = V.tabulate_dof_coordinates()[:, :2]
        self.head, self.k, v = fem.Function(V), fem.Function(V, name="k"), ufl.TestFunction(V)
        self.pump, self.wells = fem.Constant(domain.mesh, (0.0, 0.0)), wells
        offset = (ufl.SpatialCoordinate(domain.mesh) - self.pump) / 0.04
        q = ufl.exp(-ufl.dot(offset, offset)) / (np.pi * 0.04**2)
        flow = self.k * ufl.dot(ufl.grad(self.head), ufl.grad(v))
        self.residual = flow * ufl.dx - q * v * ufl.dx(degree=4)
        rivers = fem.locate_dofs_topological(V, 1, domain.facets(["left", "right"]))
        self.bcs = [fem.dirichletbc(0.0, rivers, V)]
        self.sensors = fs.Points(self.head, sensors)

    def measure(self, truth: np.ndarray, share: float, rng: np.random.Generator) -> None:
        """Make the data for this log k, with Gaussian noise of this share of their size."""
        self.k.x.array[:] = np.exp(truth)
        model = fs.Model(self.residual, self.head, self.k, self.bcs)
        heads = np.array([fs.predict(model, self.sensors, {self.pump: at}) for at in self.wells])
        self.noise = share * float(np.sqrt(np.mean(heads**2)))
        self.data = heads + rng.normal(0, self.noise, heads.shape)
        self.k.x.array[:] = 1.0

    def problem(self, noise: Any = None, **prior: Any) -> fs.Problem:
        """With the true noise level, unless another is given."""
        model = fs.Model(
            self.residual, self.head, fs.Unknown(self.k, transform="log", **prior), self.bcs
        )
        tests = [
            fs.Measurement(self.sensors, heads, noise or self.noise, given={self.pump: at})
            for at, heads in zip(self.wells, self.data, strict=True)
        ]
        return fs.Problem(model, tests)
