"""Linear solves, each judged by its true residual, and mended if it falls short."""

import itertools
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._choice import SolverChoice, petsc_options
from femsesop.fem.algebra._scales import Scales
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._interruption import interruption_point
from femsesop.fem.discrete._parallel import anywhere

# The backward error that any stable solver reaches, with a margin.
_ROUNDING = 1e-14
# Multigrid's own test estimates the error, and the backward error is within this factor of that.
_SLACK = 10
_MOST_REFINEMENTS = 20
# From this many right-hand sides on, MUMPS is quicker with all at once. PETSc's own is not.
_SMALLEST_BLOCK = 4
_prefixes = (f"femsesop{number}_" for number in itertools.count())


class LinearSolver:
    """Solves with a matrix whose values change and whose sparsity pattern does not.

    The symbolic factorisation, or the multigrid interpolation, is kept from one matrix to the
    next. A failed solve raises ``EvaluationError`` on every rank.

    Args:
        matrix: The matrix.
        choice: What else is known.
        tell: Takes what the user should know.
    """

    def __init__(
        self, matrix: Matrix, choice: SolverChoice, tell: Callable[[str], None] = warnings.warn
    ) -> None:
        self.matrix, self._choice, self._tell = matrix, choice, tell
        self._given = choice.given
        self._comm = matrix.petsc.comm.tompi4py()
        self._x, self._b = matrix.petsc.createVecs()
        self._kind: tuple[bool, bool] | None = None
        self._proven = self._served_another = False
        self.ksp: PETSc.KSP = None

    @property
    def factorizes(self) -> bool:
        """Whether it is a direct solver."""
        return self._options["pc_type"] in ("lu", "cholesky")

    @property
    def is_frugal(self) -> bool:
        """Whether multigrid was chosen because each matrix serves only a solve or two."""
        return self._choice.few_solves and not (self.factorizes or self._given)

    def update(self, scales: Scales | None = None) -> None:
        """Take note that the matrix has new values, which may have been measured already."""
        self._scales, self._stable = scales or Scales(self.matrix), False
        self._served_another = self._proven
        diagonal = self.matrix.petsc.getDiagonal(self._x).array_r
        definite = self._choice.elliptic and not anywhere(self._comm, diagonal <= 0)
        # A solver that copes with more is kept, so that the choice cannot flip back and forth.
        before = self._kind or (True, True)
        kind = before[0] and self._scales.is_symmetric, before[1] and definite
        if kind != self._kind:
            self._configure(*kind)

    def expect_many_solves(self) -> None:
        """Change to a solver with a costlier set-up, if that pays after all."""
        if self._choice.few_solves and self._kind:
            self._choice = replace(self._choice, few_solves=False)
            if self._choice.options_for(self.matrix.petsc, *self._kind) != self._options:
                self._configure(*self._kind)

    def solve(
        self, b: Array, rtol: float, *, transpose: bool = False, guess: Array | None = None
    ) -> Array:
        """Solve with the matrix or its transpose. Factorisations ignore ``rtol`` and ``guess``."""
        interruption_point(self._comm)
        if self._stable:
            return self._solve(b, rtol, transpose, None)
        # At the size 1, a load neither falls below an absolute tolerance nor underflows.
        exponent = self._exponent(b)
        b = np.ldexp(b, -exponent)
        start = None if guess is None else self._warm_start(guess, b, exponent)
        return np.ldexp(self._solve(b, rtol, transpose, start), exponent)

    def _exponent(self, x: Array) -> int:
        """The power of two that gives the size of the largest entry."""
        return math.frexp(self._scales.sizes(x).max())[1]

    def _warm_start(self, guess: Array, b: Array, exponent: int) -> Array | None:
        """The guess for the load b · 2^exponent as a start for b, shortened if it overshoots.

        A state that has decayed is lost in the rounding of the state before it. The multiple with
        the least error in the energy norm is never a worse start than zero.
        """
        if self.ksp.getType() == "preonly":
            return None
        size = self._exponent(guess)
        unit = np.ldexp(guess, -size)
        work, energy = self._comm.allreduce(np.array([unit @ b, unit @ self.matrix.apply(unit)]))
        if not (work > 0 and energy > 0):
            return None
        overshoots = math.log2(work) - math.log2(energy) < size - exponent
        return work / energy * unit if overshoots else np.ldexp(guess, -exponent)

    def _solve(self, b: Array, rtol: float, transpose: bool, guess: Array | None) -> Array:
        """Solve, and change to a more robust solver if this one fails."""
        assert self._kind is not None
        symmetric, definite = self._kind
        try:
            x = self._refined(self._attempt(b, rtol, transpose, guess), b, rtol, transpose)
        except EvaluationError:
            if self._leave_coarse_mesh():
                return self._solve(b, rtol, transpose, guess)
            # If it has served another matrix, the fault lies with this one: a wild trial step.
            if self._served_another or not definite or "pc_type" in self._given:
                raise
            self._configure(symmetric, definite=False)
            return self._solve(b, rtol, transpose, None)
        if x is not None:
            if self._unread and not self._proven:
                self._tell(f"PETSc did not use these options: {', '.join(sorted(self._unread))}")
            self._proven = True
            return x
        if self._leave_coarse_mesh():
            return self._solve(b, rtol, transpose, guess)
        if self._given:
            self._tell(
                f"the PETSc options {self._given} do not solve the equation{self._hint()}, so the "
                "automatic choice of solver took their place"
            )
            self._choice, self._given = replace(self._choice, options={}), {}
        elif not definite:
            raise EvaluationError("a linear solve failed (its residual stays large)")
        else:
            definite = False
        self._configure(symmetric, definite)
        return self._solve(b, rtol, transpose, None)

    def solve_each(self, rows: Array, rtol: float, transpose: bool = False) -> Array:
        """Solve for each row as a right-hand side; as one block if that is quicker."""
        interruption_point(self._comm)
        assert self._kind is not None
        takes_blocks = self._options.get("pc_factor_mat_solver_type") == "mumps" and self._proven
        is_plain = self.ksp.getType() == "preonly" and (self._kind[0] or not transpose)
        if len(rows) >= _SMALLEST_BLOCK and takes_blocks and is_plain:
            block = self._solve_block(rows, rtol)
            if block is not None:
                return block
        return np.array([self.solve(b, rtol, transpose=transpose) for b in rows]).reshape(
            rows.shape
        )

    def _solve_block(self, rows: Array, rtol: float) -> Array | None:
        """The solutions, unless any falls short."""
        sizes = (rows.shape[1], self._x.getSize()), (None, len(rows))
        b, x = (PETSc.Mat().createDense(sizes, comm=self._comm).setUp() for _ in range(2))
        b.getDenseArray()[:] = rows.T
        b.assemble(), x.assemble()
        self.ksp.matSolve(b, x)
        result = x.getDenseArray().T.copy()
        b.destroy(), x.destroy()
        failed = self.ksp.getConvergedReason() < 0 or not np.isfinite(result).all()
        if not anywhere(self._comm, failed):
            pairs = zip(result, rows, strict=True)
            if all(self._shortfall(*pair, rtol)[0] <= 1 for pair in pairs):
                return result
        return None

    def _leave_coarse_mesh(self) -> bool:
        """After a failure, choose again without the coarser mesh. False if none was in use."""
        assert self._kind is not None
        if not self._is_on_coarse_mesh:
            return False
        self._choice = replace(self._choice, prolongation=None)
        self._configure(*self._kind)
        return True

    @property
    def _is_on_coarse_mesh(self) -> bool:
        return self._options["pc_type"] == "mg" and not self._given

    def _refined(self, x: Array, b: Array, rtol: float, transpose: bool) -> Array | None:
        """The solution after as much iterative refinement as it needs, or None if that fails."""
        before = np.inf
        for _ in range(_MOST_REFINEMENTS):
            shortfall, residual = self._shortfall(x, b, rtol, transpose, first=before == np.inf)
            if shortfall <= 1:
                return x
            if not shortfall < before / 2:
                break
            before = shortfall
            exponent, accuracy = self._exponent(residual), max(0.01 / shortfall, 1e-10)
            correction = self._attempt(np.ldexp(residual, -exponent), accuracy, transpose, None)
            x = x + np.ldexp(correction, exponent)
        return None

    def _shortfall(
        self, x: Array, b: Array, rtol: float, transpose: bool = False, first: bool = True
    ) -> tuple[float, Array]:
        """The worst field's backward error over its tolerance, and the residual to be mended."""
        if self._stable:
            return 0.0, b
        scales = self._scales
        if transpose and (scales.count > 1 or not scales.is_symmetric):
            scales = scales.transposed
        residual = b - (self.matrix.apply_transpose(x) if transpose else self.matrix.apply(x))
        sizes = scales.sizes(x)
        shortfalls = scales.errors(residual, sizes) / self._tolerance(rtol)
        worst = float(shortfalls.max())
        if worst > 1:
            # What is left of a large field must not hide a small one from the next solve.
            return worst, np.where(shortfalls[scales.labels] > 0.1, residual, 0.0)
        # Stability is a property of the factors, so one solve vouches for the others.
        is_plain = self.factorizes and scales.count == 1 and not self._given
        self._stable = is_plain and first and sizes[0] > 0
        return worst, residual

    def _tolerance(self, rtol: float) -> float:
        """The backward error to accept."""
        if not self._given:
            return _SLACK * _ROUNDING if self.factorizes else _SLACK * max(rtol, _ROUNDING)
        # Nothing is known of the user's solver, so allow for the condition of a Laplacian.
        condition = self._x.getSize() ** (2 / self._choice.dimension)
        return max(rtol / condition, _ROUNDING)

    def _attempt(self, b: Array, rtol: float, transpose: bool, guess: Array | None) -> Array:
        """What PETSc gives for a solution."""
        assert self._kind is not None
        self._b.array_w[:] = b
        if self.ksp.getType() != "preonly":
            self._x.array_w[:] = 0.0 if guess is None else guess
            self.ksp.setInitialGuessNonzero(guess is not None)
            if "ksp_rtol" not in self._options:
                self.ksp.setTolerances(rtol=rtol)
        solve = self.ksp.solveTranspose if transpose and not self._kind[0] else self.ksp.solve
        self._with_options(solve, self._b, self._x)
        reason, x = self.ksp.getConvergedReason(), self._x.array_r.copy()
        if not anywhere(self._comm, reason < 0 or not np.isfinite(x).all()):
            return x
        if guess is not None and self.ksp.getIterationNumber() == 0:
            # PETSc takes a start with a large residual for divergence.
            return self._attempt(b, rtol, transpose, None)
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
        reason = min(self._comm.allgather(reason))
        self._configure(*self._kind)  # PETSc remembers a failed set-up
        message = f"a linear solve failed ({names[reason] if reason < 0 else 'NaN'})"
        if self._given:
            message += f" with the PETSc options {self._given}{self._hint()}; try without them"
        raise EvaluationError(message)

    def _hint(self) -> str:
        chosen = {self._options["pc_type"], self._options["ksp_type"]}
        needs_symmetry = chosen & {"cholesky", "icc", "cg", "minres"}
        if needs_symmetry and not self._scales.is_symmetric:
            return f" (the matrix is not symmetric, as {min(needs_symmetry)} requires)"
        return ""

    def _configure(self, symmetric: bool, definite: bool) -> None:
        self._kind, self._first, self._stable = (symmetric, definite), True, False
        petsc = self.matrix.petsc
        self._options = self._choice.options_for(petsc, symmetric, definite)
        if self._choice.near_nullspace is not None and self._options["pc_type"] == "gamg":
            vectors = [self._x.duplicate() for _ in self._choice.near_nullspace]
            for vector, mode in zip(vectors, self._choice.near_nullspace, strict=True):
                vector.array_w[:] = mode
            basis = _orthonormalized(vectors)
            petsc.setNearNullSpace(PETSc.NullSpace().create(vectors=basis, comm=self._comm))
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = PETSc.KSP().create(self._comm)
        self.ksp.setOptionsPrefix(next(_prefixes))
        self.ksp.setOperators(petsc)
        if self._is_on_coarse_mesh:
            assert self._choice.prolongation
            self.ksp.pc.setType("mg")
            self.ksp.pc.setMGLevels(2)
            self.ksp.pc.setMGInterpolation(1, self._choice.prolongation())
        self.ksp.setTolerances(atol=0.0)  # The matrix may have any units.
        self._unread = set(self._given)
        self._with_options(self.ksp.setFromOptions)
        self.ksp.setErrorIfNotConverged(False)  # whatever PETSc's global database says
        self._first = True

    def _with_options(self, action: Any, *arguments: Any) -> None:
        """Run an action with the options in PETSc's database, which set-up also reads."""
        if not self._first:
            action(*arguments)
            return
        prefix = self.ksp.getOptionsPrefix()
        with petsc_options(prefix, self._options):
            try:
                action(*arguments)
            except PETSc.Error as error:
                if not self._given:
                    raise
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise InputError(f"PETSc refuses the options {self._given}: {cause}") from None
            self._unread = {key for key in self._unread if not PETSc.Options().used(prefix + key)}
        self._first = False


def _orthonormalized(vectors: list[PETSc.Vec]) -> list[PETSc.Vec]:
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return vectors
