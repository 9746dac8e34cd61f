"""The linearised state equation: its matrix, its constraints and its solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._nullspace import ZeroMean, rigid_motions
from femsesop.fem.algebra._solver import LinearSolver, SolverChoice
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._assembly import FormMatrix, owned_size
from femsesop.fem.discrete._parallel import anywhere


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivative of a residual by its state.

    Attributes:
        space: The state's.
        form: The compiled bilinear form.
        bcs: The Dirichlet conditions. Only their places matter here.
        zero_mean: The part of the space that is to have zero mean, if any.
        petsc_options: The user's.
        is_linear: Whether it is the same for every state.
        is_constant: Whether it is the same for all values of the unknowns too.
    """

    space: dolfinx.fem.FunctionSpace
    form: dolfinx.fem.Form
    bcs: Sequence[dolfinx.fem.DirichletBC]
    zero_mean: dolfinx.fem.FunctionSpace | None
    petsc_options: Mapping[str, Any]
    is_linear: bool
    is_constant: bool


class System:
    """The matrix ∂residual/∂state with its solver, shared by experiments that have the same one."""

    def __init__(self, jacobian: Jacobian, work: Work, few_solves: bool) -> None:
        self.jacobian, self._work = jacobian, work
        space = jacobian.space
        self.comm = space.mesh.comm
        self.constrained = np.zeros(owned_size(space), dtype=bool)
        for bc in jacobian.bcs:
            dofs, count = bc.dof_indices()
            self.constrained[dofs[:count]] = True
        self.mean = None if jacobian.zero_mean is None else ZeroMean(space, jacobian.zero_mean)
        element = space.ufl_element()
        choice = SolverChoice(
            space.mesh.topology.dim,
            jacobian.petsc_options,
            elliptic=not element.is_mixed and element.sobolev_space == ufl.H1,
            few_solves=few_solves,
            near_nullspace=rigid_motions(space),
        )
        self.solver = LinearSolver(FormMatrix(jacobian.form, jacobian.bcs), choice)
        self._holds: object = None

    def holds(self, point: object) -> bool:
        """Whether the matrix is that of the unknowns' values which ``point`` stands for."""
        return self._holds is point or (self.jacobian.is_constant and self._holds is not None)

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
        elif not self.jacobian.bcs:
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
