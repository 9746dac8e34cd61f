"""The benchmarks' problems, stated once for femsesop and for its peers."""

import math
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem

import femsesop as fs


class Case:
    """``-div(a grad u) + c u = f`` with u = 1 on the boundary of the unit square or cube.

    In 2D with c unknown this is the paper's problem. All of u is observed, in L².

    Args:
        name: The unknown, "c" or "a". All contenders work with the logarithm of a.
        dimension: 2 or 3.
        cells: Along a side.
    """

    def __init__(self, name: str, dimension: int, cells: int) -> None:
        self.name, self.dimension, self.cells = name, dimension, cells
        domain = fs.builtin_mesh("square" if dimension == 2 else "cube", cells)
        self.space = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.boundary = fem.locate_dofs_topological(self.space, dimension - 1, domain.facets())
        self.noise, self.data = 0.0, None

    def truth(self, x: Any, lib: Any = np) -> Any:
        """The unknown, in NumPy or UFL."""
        waves = lib.sin(2 * np.pi * x[0]) * lib.sin(3 * np.pi * x[1])
        if self.dimension == 3:
            waves *= lib.sin(np.pi * x[2])
        return self._bowl(x) + 1.5 * waves if self.name == "c" else lib.exp(0.5 * waves)

    def initial(self, x: np.ndarray) -> np.ndarray:
        """Where every contender starts."""
        return self._bowl(x) - self._bubble(x) / 2 if self.name == "c" else np.ones(x.shape[1])

    def forms(self, u: Any, unknown: fem.Function) -> tuple[ufl.Form, ufl.Form]:
        """The two sides of the weak form."""
        v, x = ufl.TestFunction(self.space), ufl.SpatialCoordinate(self.space.mesh)
        stiffness = ufl.dot(ufl.grad(u), ufl.grad(v))
        if self.name == "a":
            return unknown * stiffness * ufl.dx, 10 * v * ufl.dx
        f = ufl.div(ufl.grad(self._bubble(x))) + self.truth(x, ufl) * (1 - self._bubble(x))
        return (stiffness + unknown * u * v) * ufl.dx, f * v * ufl.dx(degree=2)

    def model(self, value: Any) -> fs.Model:
        """femsesop's model, with this value of the unknown."""
        u, unknown = fem.Function(self.space), fem.Function(self.space)
        unknown.interpolate(value)
        left, right = self.forms(u, unknown)
        prior = fs.Unknown(unknown, transform="log" if self.name == "a" else None)
        return fs.Model(left - right, u, prior, [fem.dirichletbc(1.0, self.boundary, self.space)])

    def measure(self, noise: float) -> "Case":
        """Make the data: this mesh's state for the truth, plus uniform noise of norm δ."""
        model = self.model(self.truth)
        field = fs.Field(model.state)
        measurement = fs.Measurement(field, fs.predict(model, field), noise, noise_seed=0)
        self.noise, (self.data,) = noise, fs.Problem(model, measurement).data
        return self

    def problem(self, coarse: Sequence[int] = ()) -> fs.Problem:
        """femsesop's problem, with coarse meshes of these sizes, the finest first."""
        below = Case(self.name, self.dimension, coarse[0]).problem(coarse[1:]) if coarse else None
        model = self.model(self.initial)
        values = 0.0 if self.data is None else self.data
        measurement = fs.Measurement(fs.Field(model.state), values, self.noise)
        return fs.Problem(model, measurement, coarse=below)

    def hierarchy(self) -> list[int]:
        """Coarse meshes as a case file would choose them: a quarter of the cells a side."""
        sizes = (self.cells // 4**level for level in range(1, 8))
        return [cells for cells in sizes if (cells + 1) ** self.dimension >= 1500]

    def _bubble(self, x: Any) -> Any:
        return math.prod(4 * x[k] * (1 - x[k]) for k in range(self.dimension))

    def _bowl(self, x: Any) -> Any:
        return 2 + 3 * sum((x[k] - 0.5) ** 2 for k in range(self.dimension))
