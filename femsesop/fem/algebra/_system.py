"""The linearised state equation: its matrix, its constraints and its solver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._choice import SolverChoice
from femsesop.fem.algebra._constrained import ConstrainedMatrix
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._fields import StateFields
from femsesop.fem.algebra._modes import rigid_motions
from femsesop.fem.algebra._multipliers import add_springs, choose_pins
from femsesop.fem.algebra._nullspace import NullSpace
from femsesop.fem.algebra._pieces import Pieces
from femsesop.fem.algebra._prolongation import prolongation
from femsesop.fem.algebra._regularity import check_regular, check_rows
from femsesop.fem.algebra._scales import Scales
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.fem.discrete._assembly import Matrix, owned_size
from femsesop.fem.discrete._parallel import anywhere

# Components whose scales differ by less, such as a displacement's, are left as they are.
_SAME_UNITS = 1e3
# A pin must hold a null vector at no less than this share of its largest entry.
_FIRM = 1e-2
# A load is suspect if it is this small beside the terms that balance it.
_LOST = 1e-13


@dataclass(frozen=True, eq=False)
class Jacobian:
    """The derivative of a residual by its state.

    Attributes:
        space: The state's.
        form: The compiled bilinear form.
        bcs: The Dirichlet conditions. Only their places matter here.
        zero_mean: The part of the space that is to have zero mean, if any.
        mean_weight: The weight in the integrals of the means.
        petsc_options: The user's.
        is_linear: Whether it is the same for every state.
        is_constant: Whether it is the same for all values of the unknowns too.
        nonlocal_part: Gives what must be added to the form's matrix, if anything must.
    """

    space: dolfinx.fem.FunctionSpace
    form: dolfinx.fem.Form
    bcs: Sequence[dolfinx.fem.DirichletBC]
    zero_mean: dolfinx.fem.FunctionSpace | None
    mean_weight: Any
    petsc_options: Mapping[str, Any]
    is_linear: bool
    is_constant: bool
    nonlocal_part: Callable[[], Matrix] | None = None


class System:
    """The matrix ∂residual/∂state with its solver, shared by experiments that have the same one.

    Attributes:
        constrained: Which of the owned entries have Dirichlet values.
        fields: The state's.
        scales: Those of the matrix as it was last assembled.
        freedom: The modes that it leaves free.
        solver: It has the matrix with springs on those modes, and with the units taken out.
    """

    def __init__(self, jacobian: Jacobian, context: SolverContext, few_solves: bool) -> None:
        self.jacobian, self._context, self._few_solves = jacobian, context, few_solves
        space = jacobian.space
        self.comm = space.mesh.comm
        self.constrained = np.zeros(owned_size(space), dtype=bool)
        for bc in jacobian.bcs:
            dofs, count = bc.dof_indices()
            self.constrained[dofs[:count]] = True
        self.fields = StateFields(space, self.constrained)
        self._matrix = ConstrainedMatrix(
            jacobian.form, self.constrained, jacobian.is_linear, jacobian.nonlocal_part
        )
        self._tell = partial(context.tell, self.comm)
        self.nullspace = NullSpace(
            self._matrix, self.fields, jacobian.zero_mean, jacobian.mean_weight, self._tell
        )
        self._factors: tuple[Array, Array] | None = None
        self._holds: object = None
        self._is_probed = self._is_new = False

    @cached_property
    def solver(self) -> LinearSolver:
        space = self.jacobian.space
        element = space.ufl_element()
        choice = SolverChoice(
            space.mesh.topology.dim,
            self.jacobian.petsc_options,
            elliptic=not element.is_mixed and element.sobolev_space == ufl.H1,
            few_solves=self._few_solves,
            near_nullspace=rigid_motions(self.fields),
            prolongation=cache(
                partial(prolongation, space, self.constrained, self._context.transfers)
            ),
        )
        return LinearSolver(self._matrix, choice, self._tell)

    def holds(self, point: object) -> bool:
        """Whether the matrix is that of the unknowns' values which ``point`` stands for."""
        return self._holds is point or (self.jacobian.is_constant and self._holds is not None)

    def prepare(self, point: object) -> None:
        """Assemble for the model's current values, unless that is done for this ``point``."""
        if self.holds(point):
            return
        self._holds = None
        self.scales = Scales(self._matrix.assemble(), self.fields)
        check_rows(self.scales, self.fields)
        right, left = self.nullspace.find(self.scales)
        if right is None and left is None:
            self._hand_over(None)
        else:
            self.nullspace.remove(*self._pin(right, left))
        self._is_new = True
        self._context.factorizations += 1
        self._holds = point

    def solve(
        self, b: Array, rtol: float, *, transpose: bool = False, guess: Array | None = None
    ) -> Array:
        """Solve with zero Dirichlet values, or raise ``EvaluationError``."""
        x = self.step(b, rtol, transpose=transpose, guess=guess)
        if not transpose:
            self.nullspace.check_balance(b, x)
        return x

    def solve_each(self, loads: Array, rtol: float, *, transpose: bool = False) -> Array:
        """``solve`` for each row."""
        first = self.solve(loads[0], rtol, transpose=transpose)  # which checks a new matrix
        if len(loads) == 1:
            return first[None]
        self._context.solves += len(loads) - 1
        rows, columns = self._scaling(transpose)
        balanced = np.array([self.balance(b, transpose) for b in loads[1:]])
        others = columns * self.solver.solve_each(rows * balanced, rtol, transpose)
        for b, x in zip(loads[1:], others, strict=True):
            x[:] = self.nullspace.center(x, transpose)
            if not transpose:
                self.nullspace.check_balance(b, x)
        return np.vstack([first, others])

    def step(
        self, b: Array, rtol: float, *, transpose: bool = False, guess: Array | None = None
    ) -> Array:
        """Like ``solve``, but pass over any part of the load that no state can balance."""
        self._context.solves += 1
        b = self.balance(b, transpose)
        self._probe()
        x = self._solve(b, rtol, transpose, guess)
        if self._is_new and not transpose:
            # A later matrix is probed only if its first load is lost in the solution's rounding.
            if 0 < self.scales.errors(b, self.scales.sizes(x)).max() < _LOST:
                self._is_probed = False
            self._probe()
            self._is_new = False
        return self.nullspace.center(x, transpose)

    def coupling(self, boundary: Array) -> Array | float:
        """What these Dirichlet values add to the residual of a linear equation."""
        return self._matrix.coupling(boundary)

    def balance(self, b: Array, transpose: bool = False) -> Array:
        """A right-hand side without the parts that the equation does not test."""
        return self.nullspace.balance(np.where(self.constrained, 0.0, b), transpose)

    def _probe(self) -> None:
        """Make sure that the matrix is regular."""
        if self._is_probed:
            return
        # Where multigrid solves only once with each matrix, one more solve is worth avoiding.
        if not (self.solver.is_frugal and self._is_connected_scalar):
            check_regular(self.solver, self._solver_scales, self.fields)
            self._is_probed = True

    @cached_property
    def _is_connected_scalar(self) -> bool:
        """Whether the state is a scalar whose free entries are all coupled, in the first matrix.

        Diffusion then has no mechanism: it can only leave a constant free, which is known.
        """
        if self.fields.count > 1 or not self.scales.is_symmetric:
            return False
        held = self.comm.allreduce(np.count_nonzero(self.constrained))  # each is a piece of its own
        return Pieces(self._matrix, by_values=True).count - held <= 1

    def _solve(self, b: Array, rtol: float, transpose: bool, guess: Array | None = None) -> Array:
        if self._factors is None:
            return self.solver.solve(b, rtol, transpose=transpose, guess=guess)
        rows, columns = self._scaling(transpose)
        guess = None if guess is None else guess / columns
        return columns * self.solver.solve(rows * b, rtol, transpose=transpose, guess=guess)

    def _scaling(self, transpose: bool) -> tuple[Array | float, Array | float]:
        """The factors for a load and for the solver's solution."""
        rows, columns = self._factors or (1.0, 1.0)
        return (columns, rows) if transpose else (rows, columns)

    def _pin(self, right: Array | None, left: Array | None) -> tuple[Array, Array]:
        """Make the matrix regular, and solve for the null vectors of a side that lacks them."""
        known = right if right is not None else left
        assert known is not None
        sizes = self.scales.equilibration[1]
        columns = sizes[self.fields.labels]
        stiffness = self.scales.rows(sizes) / columns
        # Among equal entries, that of the stiffest row holds best.
        pins = choose_pins(self.fields, known * np.sqrt(stiffness))
        self._hand_over(stiffness * pins.sum(axis=0))
        if right is not None and left is not None:
            return right, left

        def other_side() -> Array:
            self._context.solves += len(pins)
            rtol, transpose = self._context.state_rtol, left is None
            return np.array([self._solve(stiffness * pin, rtol, transpose) for pin in pins])

        found = other_side()
        # Advection makes a null vector decay exponentially, perhaps towards the pin.
        if anywhere(self.comm, _FIRM * np.abs(found * known) > 1):
            pins = choose_pins(self.fields, found * np.abs(known).sum(axis=0))
            self._matrix.assemble()
            self._hand_over(stiffness * pins.sum(axis=0))
            self._context.factorizations += 1
            found = other_side()
        return (known, found) if left is None else (found, known)

    def _hand_over(self, springs: Array | None) -> None:
        """Give the solver the assembled matrix, with these springs and without its units."""
        petsc, factors = self._matrix.petsc, np.array(self.scales.equilibration)
        if springs is not None:
            add_springs(petsc, springs)
        self._factors, self._solver_scales = None, self.scales
        if len(self.fields.parts) > 1 or factors.max() > _SAME_UNITS * factors.min():
            rows, columns = np.where(self.constrained, 1.0, factors[:, self.fields.labels])
            left, right = petsc.createVecs()
            left.array_w[:], right.array_w[:] = rows, columns
            petsc.diagonalScale(left, right)
            left.destroy(), right.destroy()
            self._factors, self._solver_scales = (rows, columns), Scales(self._matrix, self.fields)
        self.solver.update(self._solver_scales)
