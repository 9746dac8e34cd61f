"""Hydraulic tomography in the unit square or cube."""

from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs

WELL_RADIUS = 0.04


class Aquifer:
    """``-div(k grad h) = q`` with h = 0 on the left and right: one test for each well.

    Every test reads the head at all sensors. The unknown is log k, and starts at zero. Only names
    of the first release are used, so that it can be timed on the same problem.
    """

    def __init__(self, cells: int, wells: np.ndarray, sensors: np.ndarray) -> None:
        dim = wells.shape[1]
        domain = fs.builtin_mesh("square" if dim == 2 else "cube", cells)
        self.space = V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.nodes = V.tabulate_dof_coordinates()[:, :dim]
        self.head, self.k, v = fem.Function(V), fem.Function(V, name="k"), ufl.TestFunction(V)
        self.pump, self.wells = fem.Constant(domain.mesh, np.zeros(dim)), wells
        flow = self.k * ufl.dot(ufl.grad(self.head), ufl.grad(v))
        self.residual = flow * ufl.dx - self.source(self.pump) * v * ufl.dx(degree=4)
        rivers = fem.locate_dofs_topological(V, dim - 1, domain.facets(["left", "right"]))
        self.bcs = [fem.dirichletbc(0.0, rivers, V)]
        self.places, self.sensors = sensors, fs.Points(self.head, sensors)

    def source(self, well: fem.Constant) -> Any:
        """q: a narrow bell whose integral is 1."""
        offset = (ufl.SpatialCoordinate(self.space.mesh) - well) / WELL_RADIUS
        return ufl.exp(-ufl.dot(offset, offset)) / (np.sqrt(np.pi) * WELL_RADIUS) ** len(offset)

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


def survey(cells: int, dimension: int = 2) -> tuple[Aquifer, np.ndarray]:
    """16 wells and 48 sensors with 1 % of noise, and the true log k at the nodes.

    The truth is a sum of waves, and the sensors are at multiples of 1/32, so both are the same on
    any mesh.
    """
    rng = np.random.default_rng(0)
    wells = np.stack(np.meshgrid(*[np.linspace(0.125, 0.875, 4)] * 2), axis=-1).reshape(-1, 2)
    depths = rng.uniform(0.2, 0.8, (len(wells), dimension - 2))
    places = rng.choice(29**dimension, 48, replace=False)
    sensors = (2 + np.column_stack(np.unravel_index(places, [29] * dimension))) / 32
    aquifer = Aquifer(cells, np.hstack([wells, depths]), sensors)
    # Wave numbers with the spectrum of a Matérn field of length 0.3.
    waves = rng.normal(size=(200, dimension)) * np.sqrt(8 / 0.3**2 / rng.chisquare(2, (200, 1)))
    truth = sum(np.cos(aquifer.nodes @ wave + rng.uniform(0, 2 * np.pi)) for wave in waves) / 10
    aquifer.measure(truth, 0.01, rng)
    return aquifer, truth
