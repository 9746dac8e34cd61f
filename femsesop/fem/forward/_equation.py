"""Solving a model's state equation, and its linearisation, in each experiment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._nullspace import ZeroMean, rigid_motions
from femsesop.fem.algebra._solver import LinearSolver, SolverChoice, petsc_options
from femsesop.fem.discrete._assembly import FormMatrix, assign, owned, owned_size
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._values import Input, storage
from femsesop.fem.statement._model import Model


@dataclass
class Work:
    """Running counts, and the relative tolerances of iterative solvers."""

    solves: int = 0
    factorizations: int = 0
    state_rtol: float = 1e-13
    derivative_rtol: float = 1e-13


class System:
    """The matrix ∂residual/∂state with its solver, shared by experiments that have the same one."""

    def __init__(self, model: Model, work: Work, few_solves: bool) -> None:
        self._model, self._work = model, work
        space = model.state.function_space
        self.comm = space.mesh.comm
        self.constrained = np.zeros(owned_size(space), dtype=bool)
        for bc in model.bcs:
            dofs, count = bc.dof_indices()
            self.constrained[dofs[:count]] = True
        self.mean = None if model.zero_mean is None else ZeroMean(space, model.zero_mean)
        element = space.ufl_element()
        choice = SolverChoice(
            space.mesh.topology.dim,
            model.petsc_options,
            elliptic=not element.is_mixed and element.sobolev_space == ufl.H1,
            few_solves=few_solves,
            near_nullspace=rigid_motions(space),
        )
        self.solver = LinearSolver(FormMatrix(model._jacobian, model.bcs), choice)
        unknowns = {each.function for each in model.unknowns}
        self._constant = model._linear and unknowns.isdisjoint(model._jacobian_inputs)
        self._holds: object = None

    def holds(self, point: object) -> bool:
        """Whether the matrix is that of the unknowns' values which ``point`` stands for."""
        return self._holds is point or (self._constant and self._holds is not None)

    def prepare(self, point: object) -> None:
        """Assemble for the model's current values, unless that is done for this ``point``."""
        if self.holds(point):
            return
        self._holds = None
        matrix = self.solver.matrix
        assert isinstance(matrix, FormMatrix)
        matrix.assemble()
        if self.mean:
            self.mean.pin(matrix.petsc)
        elif not self._model.bcs:
            drift = np.abs(matrix.apply(np.ones(self.constrained.size)))
            if not anywhere(self.comm, ~(drift <= 1e-13 * abs(matrix.petsc.getDiagonal().array))):
                raise EvaluationError(
                    "the equation fixes its state only up to a constant; add a Dirichlet or "
                    "Robin condition or a reaction term that is not zero, or in Python pass "
                    "zero_mean=True"
                )
        self.solver.update()
        self._work.factorizations += 1
        self._holds = point

    def solve(self, b: Array, rtol: float, **how: Any) -> Array:
        """Solve with zero Dirichlet values; ``how`` goes to ``LinearSolver.solve``."""
        self._work.solves += 1
        x = self.solver.solve(self.balance(b), rtol, **how)
        return self.mean.center(x) if self.mean else x

    def balance(self, b: Array) -> Array:
        """A right-hand side without the parts that the equation does not test."""
        b = np.where(self.constrained, 0.0, b)
        return self.mean.balance(b) if self.mean else b


class Experiment:
    """The state equation with given values of some Functions and Constants."""

    def __init__(
        self, model: Model, given: Mapping[Input, Array], system: System, work: Work
    ) -> None:
        self._model, self._given, self.system, self._work = model, given, system, work
        self._load: Array | None = None
        self._last = None if model._linear else owned(model.state).copy()

    def enter(self, state: Array | None = None) -> None:
        """Give the model's Functions and Constants this experiment's values."""
        for item, values in self._given.items():
            storage(item)[...] = values
        if state is not None:
            assign(self._model.state, state)

    def solve(self, point: object) -> Array:
        """The state for the unknowns' current values, which ``point`` stands for."""
        model, system = self._model, self.system
        self.enter()
        if self._load is None and model._load is not None:
            self._load = model._load.assemble()
        start = model.state.x.array
        start[:] = 0.0
        if not model._linear:
            owned(model.state)[:] = self._last
        for bc in model.bcs:
            bc.set(start)
        lifted = owned(model.state).copy()
        if model._linear:
            system.prepare(point)
            guess = None if self._last is None else self._last - lifted
            state = lifted + system.solve(
                -self._residual(lifted), self._work.state_rtol, guess=guess
            )
        else:
            state = self._newton(lifted)
        self._last = state
        return state

    def _residual(self, state: Array) -> Array:
        assign(self._model.state, state)
        varying = self._model._varying.assemble()
        return varying if self._load is None else varying + self._load

    def _newton(self, start: Array) -> Array:
        system = self.system

        def residual(_: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec) -> None:
            out.array_w[:] = system.balance(self._residual(x.array_r))

        def jacobian(_: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
            assign(self._model.state, x.array_r)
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
        snes.ksp.pc.setPythonContext(_ExactSolve(system, max(self._work.state_rtol, 1e-8)))
        given = {k: v for k, v in self._model.petsc_options.items() if k.startswith("snes_")}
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
