"""Finding the state that solves a linear or nonlinear equation."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._solver import petsc_options
from femsesop.fem.algebra._system import System


class StateEquation(Protocol):
    """``residual(state) = 0`` at the free entries, with given values at the constrained ones."""

    def boundary_values(self) -> Array:
        """The Dirichlet values, and zero at the free entries."""
        ...

    def move_to(self, state: Array) -> None:
        """Make this the state at which forms are assembled."""
        ...

    def residual(self, state: Array) -> Array:
        """Move to this state, and assemble the residual."""
        ...


def find_state(
    system: System, equation: StateEquation, point: object, guess: Array | None, rtol: float
) -> Array:
    """Solve the equation, or raise ``EvaluationError``.

    Args:
        system: Its Jacobian.
        equation: Its residual and boundary values.
        point: Stands for the current values of the unknowns, as in ``System.prepare``.
        guess: A state nearby. A nonlinear equation needs one.
        rtol: The relative tolerance of iterative solvers.
    """
    lifted = equation.boundary_values()
    if system.jacobian.is_linear:
        system.prepare(point)
        change = None if guess is None else np.where(system.constrained, 0.0, guess)
        return lifted + system.solve(-equation.residual(lifted), rtol, guess=change)
    assert guess is not None
    return _newton(system, equation, np.where(system.constrained, lifted, guess), rtol)


def _newton(system: System, equation: StateEquation, start: Array, rtol: float) -> Array:
    def residual(_: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = system.balance(equation.residual(x.array_r))

    def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        equation.move_to(x.array_r)
        system.prepare(object())

    petsc = system.solver.matrix.petsc
    x, out = petsc.createVecs()
    x.array_w[:] = start
    snes = PETSc.SNES().create(system.solver.matrix.petsc.comm)
    snes.setOptionsPrefix("femsesop_")
    snes.setFunction(residual, out)
    snes.setJacobian(jacobian, petsc)
    snes.ksp.setType("preonly")
    snes.ksp.pc.setType("python")
    snes.ksp.pc.setPythonContext(_ExactSolve(system, max(rtol, 1e-8)))
    given = {k: v for k, v in system.jacobian.petsc_options.items() if k.startswith("snes_")}
    options = {"snes_rtol": 1e-13, "snes_stol": 1e-9, "snes_max_it": 50} | given
    try:
        with petsc_options("femsesop_", options):
            snes.setFromOptions()
        snes.solve(None, x)
        reason, state = snes.getConvergedReason(), x.array_r.copy()
    except PETSc.Error as error:
        if isinstance(error.__cause__, EvaluationError):
            raise error.__cause__ from None
        raise
    finally:
        for each in (snes, x, out):
            each.destroy()
    if reason < 0:
        names = {value: name for name, value in vars(PETSc.SNES.ConvergedReason).items()}
        raise EvaluationError(f"the nonlinear solve failed ({names[reason]})")
    return system.mean.center(state) if system.mean else state


@dataclass
class _ExactSolve:
    """Lets SNES take its steps with a ``System``, whose solver is chosen and checked already."""

    system: System
    rtol: float

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array_w[:] = self.system.solve(b.array_r, self.rtol)
