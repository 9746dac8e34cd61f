"""femsesop and its peers. Each starts from a mesh with data, and stops at a residual of 1.1 δ."""

import contextlib
import logging
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # noqa: F401

import numpy as np
from cases import Case
from dolfinx import fem
from scipy.optimize import minimize

import femsesop as fs
from femsesop.fem.compiled._inversion import Inversion

TAU = 1.1


class Finished(Exception):
    """The stopping rule is met, or the time is up."""


class Trace:
    """Time and error at each evaluation of the model. The clock stops while errors are measured."""

    def __init__(self, case: Case, seconds: float) -> None:
        self.target, self.limit = TAU * case.noise, seconds
        self._error = case.error
        case.error(np.ones_like(case.mass))  # what that needs is made before the clock starts
        self.rows: list[tuple[float, float]] = []
        self.converged, self.started = False, time.perf_counter()

    def record(self, residual: float, values: np.ndarray) -> None:
        """Add a row, and raise ``Finished`` if it is the last."""
        now = time.perf_counter()
        self.rows.append((now - self.started, self._error(values)))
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


def femsesop(method: Any = None, **how: Any) -> Contender:
    """femsesop. Building its coarse meshes counts towards its time."""

    def run(case: Case, trace: Trace) -> None:
        def record(row: Any, unknowns: list[fem.Function]) -> None:
            trace.record(row.residual, unknowns[0].x.array)

        fs.solve(case.problem(**how), method, tau=TAU, callback=record)

    return run


def dolfinx_adjoint_lbfgs(case: Case, trace: Trace) -> None:
    """SciPy's L-BFGS-B with a long memory, in whitened variables, on the misfit alone."""
    import dolfinx_adjoint as adjoint
    import pyadjoint

    pyadjoint.set_working_tape(pyadjoint.Tape())
    case.taped.clear()
    unknown, trial = adjoint.Function(case.space), adjoint.Function(case.space)
    unknown.interpolate(case.initial)
    start, is_logarithm = unknown.x.array.copy(), case.name == "a"
    first = case.taped_misfit(adjoint, unknown)
    functional = pyadjoint.ReducedFunctional(first, pyadjoint.Control(unknown))

    def objective(z: np.ndarray) -> tuple[float, np.ndarray]:
        change = case.whiten(z)
        values = trial.x.array[:] = start * np.exp(change) if is_logarithm else start + change
        square = float(functional(trial) if z.any() else first)
        trace.record(np.sqrt(square), values)
        gradient = functional.derivative().x.array * (values if is_logarithm else 1.0)
        return square / float(first), case.whiten(gradient, transpose=True) / float(first)

    settings = {"maxcor": 100, "ftol": 0, "gtol": 0}
    minimize(objective, np.zeros_like(start), jac=True, method="L-BFGS-B", options=settings)


def regpy(name: str, **settings: float) -> Contender:
    """RegPy's "irgnm" or "newton" on femsesop's operator, in whitened variables."""

    def run(case: Case, trace: Trace) -> None:
        from regpy.hilbert import L2
        from regpy.operators import Operator
        from regpy.solvers import Setting
        from regpy.solvers.nonlinear.irgnm import IrgnmCG
        from regpy.solvers.nonlinear.newton import NewtonCG
        from regpy.stoprules import CountIterations
        from regpy.vecsps import NumPyVectorSpace

        problem = Inversion(case.problem().compiled).core
        root = np.sqrt(problem.data_space.weights)
        data, start = root * problem.data, np.zeros_like(problem.initial)

        class Forward(Operator):
            def _eval(self, z: np.ndarray, differentiate: bool = False) -> np.ndarray:
                x = problem.initial + case.whiten(z)
                self.local = problem.operator.linearize(x)
                value = root * self.local.value
                trace.record(np.linalg.norm(value - data), np.exp(x) if case.name == "a" else x)
                return value

            def _derivative(self, h: np.ndarray) -> np.ndarray:
                return root * self.local.tangent(case.whiten(h))

            def _adjoint(self, w: np.ndarray) -> np.ndarray:
                gradient = problem.unknown_space.weights * self.local.adjoint(w / root)
                return case.whiten(gradient, transpose=True)

        logging.disable(logging.WARNING)
        forward = Forward(NumPyVectorSpace(start.size), NumPyVectorSpace(data.size))
        solver = {"irgnm": IrgnmCG, "newton": NewtonCG}[name]
        setting = Setting(forward, L2, L2, data=data)
        solver(setting, data, init=start, **settings).run(CountIterations(200))

    return run
