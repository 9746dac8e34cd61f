"""The benchmarks' problems, stated once for femsesop and for its peers."""

import math
from functools import cached_property
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from dolfinx import fem
from scipy.fft import dctn
from scipy.spatial import KDTree
from tomography import survey

import femsesop as fs

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8}
LUMPED = ufl.dx(scheme="vertex", degree=1)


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

    def problem(self, **how: Any) -> fs.Problem:
        """femsesop's problem."""
        model = self.model(self.initial)
        measurement = fs.Measurement(fs.Field(model.state), self.data, self.noise)
        return fs.Problem(model, measurement, **how)

    @cached_property
    def mass(self) -> np.ndarray:
        """The lumped mass."""
        return fem.assemble_vector(fem.form(ufl.TestFunction(self.space) * ufl.dx)).array

    def error(self, values: np.ndarray) -> float:
        """The relative error of these values at the nodes."""
        return float(
            np.sqrt(self.mass @ (values - self._exact) ** 2 / (self.mass @ self._exact**2))
        )

    def whiten(self, z: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The change of the unknown for a peer's variables, in which the penalty is ``|z|²``."""
        return z / np.sqrt(self.mass)

    def taped_misfit(self, adjoint: Any, unknown: Any) -> Any:
        """The squared residual, as dolfinx-adjoint records it."""
        u, data = adjoint.Function(self.space), adjoint.Function(self.space)
        data.x.array[:] = self.data.x.array
        held = fem.dirichletbc(1.0, self.boundary, self.space)
        sides = self.forms(ufl.TrialFunction(self.space), unknown)
        self.taped_problem(adjoint, sides, u, [held]).solve()
        return adjoint.assemble_scalar((u - data) ** 2 * LUMPED)

    def taped_problem(self, adjoint: Any, sides: Any, u: Any, bcs: list[Any]) -> Any:
        """With the quickest solver. It is kept alive, or the tape would have to rebuild it."""
        options = CHOLESKY if self.dimension == 2 else MULTIGRID
        solvers = {"petsc_options": options, "adjoint_petsc_options": options}
        self.taped.append(adjoint.LinearProblem(*sides, u=u, bcs=bcs, **solvers))
        return self.taped[-1]

    @cached_property
    def taped(self) -> list[Any]:
        """All of those so far."""
        return []

    @cached_property
    def _exact(self) -> np.ndarray:
        return self.truth(self.space.tabulate_dof_coordinates().T)

    def _bubble(self, x: Any) -> Any:
        return math.prod(4 * x[k] * (1 - x[k]) for k in range(self.dimension))

    def _bowl(self, x: Any) -> Any:
        return 2 + 3 * sum((x[k] - 0.5) ** 2 for k in range(self.dimension))


class Survey(Case):
    """16 wells and 48 sensors, with the penalty "h1". The error is that of the logarithm."""

    def __init__(self, dimension: int, cells: int) -> None:
        self.name, self.dimension, self.cells = "a", dimension, cells
        self.aquifer, self._logarithm = survey(cells, dimension)
        self.space, self.noise = self.aquifer.space, self.aquifer.noise
        self._ticks = tuple(np.rint(cells * self.aquifer.nodes.T).astype(int))

    def problem(self, **how: Any) -> fs.Problem:
        """femsesop's problem."""
        self.aquifer.k.x.array[:] = 1.0
        stated = self.aquifer.problem(penalty="h1")
        return fs.Problem(stated.model, stated.measurements, **how) if how else stated

    def error(self, values: np.ndarray) -> float:
        """The relative error of these values at the nodes."""
        miss = np.log(values) - self._logarithm
        return float(np.sqrt(self.mass @ miss**2 / (self.mass @ self._logarithm**2)))

    def whiten(self, z: np.ndarray, transpose: bool = False) -> np.ndarray:
        """(1 - Δ)^(-1/2) by cosine transforms, which cost the peers next to nothing."""
        grid, root = np.empty([self.cells + 1] * self.dimension), np.sqrt(self.mass)
        axis = (2 * self.cells * np.sin(np.linspace(0, np.pi / 2, self.cells + 1))) ** 2
        spectrum = 1 + sum(np.meshgrid(*[axis] * self.dimension, sparse=True))
        grid[self._ticks] = z / root if transpose else z
        modes = dctn(grid, type=1, norm="ortho") / np.sqrt(spectrum)
        smooth = dctn(modes, type=1, norm="ortho")[self._ticks]
        return smooth if transpose else smooth / root

    def taped_misfit(self, adjoint: Any, unknown: Any) -> Any:
        """dolfinx-adjoint has no readings at points, so the sensors' nodes get weights."""
        aquifer, V, total = self.aquifer, self.space, 0.0
        nodes = KDTree(aquifer.nodes).query(aquifer.places)[1]
        weight, v = adjoint.Function(V), ufl.TestFunction(V)
        weight.x.array[nodes] = 1 / (self.mass[nodes] * aquifer.data.size)
        flow = unknown * ufl.dot(ufl.grad(ufl.TrialFunction(V)), ufl.grad(v)) * ufl.dx
        for well, heads in zip(aquifer.wells, aquifer.data, strict=True):
            u, data, source = (adjoint.Function(V) for _ in range(3))
            data.x.array[nodes] = heads
            # The well's load is integrated once, and not at every evaluation.
            load = aquifer.source(fem.Constant(V.mesh, well)) * v * ufl.dx(degree=4)
            source.x.array[:] = fem.assemble_vector(fem.form(load)).array / self.mass
            sides = flow, source * v * LUMPED
            self.taped_problem(adjoint, sides, u, aquifer.bcs).solve()
            total += adjoint.assemble_scalar(weight * (u - data) ** 2 * LUMPED)
        return total
