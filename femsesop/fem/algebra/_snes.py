"""PETSc's nonlinear solvers, for users who give options for them."""

from dataclasses import dataclass
from typing import Any

from petsc4py import PETSc

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._choice import petsc_options, user_options
from femsesop.fem.algebra._constrained import ConstrainedMatrix
from femsesop.fem.algebra._newton import StateEquation
from femsesop.fem.algebra._system import System


def snes_options(system: System) -> dict[str, Any]:
    """The user's options for the nonlinear solver."""
    options = user_options(system.jacobian.petsc_options)
    return {key: value for key, value in options.items() if key.startswith("snes_")}


def run_snes(system: System, equation: StateEquation, start: Array, rtol: float) -> Array:
    """What SNES takes for the solution. It is only a guess, since the options may be loose."""

    def residual(_: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array_w[:] = system.balance(equation.residual(x.array_r))

    def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        equation.move_to(x.array_r)
        system.prepare(object())
        plain.assemble()

    # The system's own matrix is scaled and pinned, which would mislead a line search.
    plain = ConstrainedMatrix(system.jacobian.form, system.constrained, keeps_columns=False)
    petsc = plain.petsc
    x, out = petsc.createVecs()
    x.array_w[:] = start
    snes = PETSc.SNES().create(petsc.comm)
    snes.setOptionsPrefix("femsesop_")
    snes.setFunction(residual, out)
    snes.setJacobian(jacobian, petsc)
    snes.ksp.setType("preonly")
    snes.ksp.pc.setType("python")
    snes.ksp.pc.setPythonContext(_ExactSolve(system, max(rtol, 1e-8)))
    options = {"snes_rtol": 1e-13, "snes_stol": 1e-9, "snes_max_it": 50} | snes_options(system)
    try:
        with petsc_options("femsesop_", options):
            snes.setFromOptions()
        snes.setErrorIfNotConverged(False)  # whatever PETSc's global database says
        snes.ksp.setErrorIfNotConverged(False)
        snes.solve(None, x)
        reason, state = snes.getConvergedReason(), x.array_r.copy()
    except PETSc.Error as error:
        if isinstance(error.__cause__, EvaluationError | KeyboardInterrupt):
            raise error.__cause__ from None
        cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
        raise InputError(f"PETSc refuses the options {snes_options(system)}: {cause}") from None
    finally:
        for each in (snes, x, out, petsc):
            each.destroy()
    if reason < 0:
        names = {value: name for name, value in vars(PETSc.SNES.ConvergedReason).items()}
        raise EvaluationError(f"SNES failed ({names[reason]})")
    return state


@dataclass
class _ExactSolve:
    """Lets SNES take its steps with a ``System``, whose solver is chosen and checked already."""

    system: System
    rtol: float

    def apply(self, _: PETSc.PC, b: PETSc.Vec, x: PETSc.Vec) -> None:
        x.array_w[:] = self.system.step(b.array_r, self.rtol)
