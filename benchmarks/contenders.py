"""femsesop and its peers. Each starts from a mesh with data, and stops at a residual of 1.1 δ."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
import ufl
from cases import Case
from dolfinx import fem
from scipy.optimize import minimize

import femsesop as fs
from femsesop.fem.compiled._inversion import Inversion

TAU = 1.1
CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
MULTIGRID = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8}


class Finished(Exception):
    """The stopping rule is met, or the time is up."""


class Trace:
    """Time and error at each evaluation of the model. The clock stops while errors are measured."""

    def __init__(self, case: Case, seconds: float) -> None:
        self.target, self.limit = TAU * case.noise, seconds
        self.mass = fem.assemble_vector(fem.form(ufl.TestFunction(case.space) * ufl.dx)).array
        self.truth = case.truth(case.space.tabulate_dof_coordinates().T)
        self.rows: list[tuple[float, float]] = []
        self.converged, self.started = False, time.perf_counter()

    def record(self, residual: float, values: np.ndarray) -> None:
        """Add a row, and raise ``Finished`` if it is the last."""
        now = time.perf_counter()
        error = np.sqrt(self.mass @ (values - self.truth) ** 2 / (self.mass @ self.truth**2))
        self.rows.append((now - self.started, float(error)))
        self.started += time.perf_counter() - now
        self.converged = residual <= self.target
        if self.converged or self.rows[-1][0] > self.limit:
            raise Finished


type Contender = Callable[[Case, Trace], None]


def race(contender: Contender, case: Case, seconds: float) -> Trace:
    """Run a contender until it meets the stopping rule or runs out of time."""
    trace = Trace(case, seconds)
    with contextlib.suppress(Finished):
        contender(case, trace)
    return trace


def femsesop(method: Any = None, coarse: bool = False) -> Contender:
    """femsesop. Building the coarse meshes counts towards its time."""

    def run(case: Case, trace: Trace) -> None:
        fs.solve(
            case.problem(case.hierarchy() if coarse else ()),
            method,
            tau=TAU,
            callback=lambda row, unknowns: trace.record(row.residual, unknowns[0].x.array),
        )

    return run


def dolfinx_adjoint_lbfgs(case: Case, trace: Trace) -> None:
    """SciPy's L-BFGS-B with a long memory, in mass-scaled variables, on the misfit alone."""
    import dolfinx_adjoint as adjoint
    import pyadjoint

    pyadjoint.set_working_tape(pyadjoint.Tape())
    u, unknown, data = (adjoint.Function(case.space) for _ in range(3))
    unknown.interpolate(case.initial)
    data.x.array[:] = case.data.x.array
    options = CHOLESKY if case.dimension == 2 else MULTIGRID
    forward = adjoint.LinearProblem(
        *case.forms(ufl.TrialFunction(case.space), unknown),
        u=u,
        bcs=[fem.dirichletbc(1.0, case.boundary, case.space)],
        petsc_options=options,
        adjoint_petsc_options=options,
    )
    forward.solve()
    lumped = ufl.dx(scheme="vertex", degree=1)
    first = adjoint.assemble_scalar((u - data) ** 2 * lumped)
    functional = pyadjoint.ReducedFunctional(first, pyadjoint.Control(unknown))
    root, logarithm = np.sqrt(trace.mass), case.name == "a"
    start = root * (np.log(unknown.x.array) if logarithm else unknown.x.array)
    trial = adjoint.Function(case.space)

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        values = trial.x.array[:] = np.exp(scaled / root) if logarithm else scaled / root
        square = float(first if np.array_equal(scaled, start) else functional(trial))
        trace.record(np.sqrt(square), values)
        gradient = functional.derivative().x.array * (values if logarithm else 1.0) / root
        return square / float(first), gradient / float(first)

    settings = {"maxcor": 100, "ftol": 0, "gtol": 0}
    minimize(objective, start, jac=True, method="L-BFGS-B", options=settings)


def regpy(name: str, **settings: float) -> Contender:
    """RegPy's "irgnm" or "newton" on femsesop's operator, in mass-scaled variables."""

    def run(case: Case, trace: Trace) -> None:
        from regpy.hilbert import L2
        from regpy.operators import Operator
        from regpy.solvers import Setting
        from regpy.solvers.nonlinear.irgnm import IrgnmCG
        from regpy.solvers.nonlinear.newton import NewtonCG
        from regpy.stoprules import CountIterations
        from regpy.vecsps import NumPyVectorSpace

        problem, root = Inversion(case.problem().compiled).core, np.sqrt(trace.mass)
        space, data, start = (
            NumPyVectorSpace(root.size),
            root * problem.data,
            root * problem.initial,
        )

        class Forward(Operator):
            def _eval(self, scaled: np.ndarray, differentiate: bool = False) -> np.ndarray:
                x = scaled / root
                self.local = problem.operator.linearize(x)
                value = root * self.local.value
                trace.record(np.linalg.norm(value - data), np.exp(x) if case.name == "a" else x)
                return value

            def _derivative(self, h: np.ndarray) -> np.ndarray:
                return root * self.local.tangent(h / root)

            def _adjoint(self, w: np.ndarray) -> np.ndarray:
                return root * self.local.adjoint(w / root)

        logging.disable(logging.WARNING)
        setting = Setting(Forward(space, space), L2, L2, data=data)
        solver = {"irgnm": IrgnmCG, "newton": NewtonCG}[name]
        solver(setting, data, init=start, **settings).run(CountIterations(200))

    return run
