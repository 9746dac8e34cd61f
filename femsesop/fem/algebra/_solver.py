"""Linear solvers: the choice among them, their reuse, and checks of every solve."""

import itertools
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from petsc4py import PETSc

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import anywhere

# The sizes, by dimension, up to which a factorisation beats multigrid (docs/performance.md).
_DIRECT_LIMIT = {1: np.inf, 2: 400_000, 3: 25_000}
_DIRECT_LIMIT_FOR_FEW_SOLVES = {1: np.inf, 2: 20_000, 3: 5_000}
_PLAIN_FACTOR_LIMIT = {1: np.inf, 2: 30_000, 3: 2_000}
_prefixes = (f"femsesop{number}_" for number in itertools.count())


@dataclass(frozen=True)
class SolverChoice:
    """What is known about a system beyond its matrix.

    Attributes:
        dimension: That of the mesh.
        options: The user's PETSc options. With a ``pc_type`` they replace the automatic choice,
            and otherwise they amend it.
        elliptic: Whether algebraic multigrid can be expected to work.
        few_solves: Whether each matrix is expected to serve only a solve or two.
        near_nullspace: The owned entries of the modes that multigrid must represent well.
    """

    dimension: int
    options: Mapping[str, Any] = field(default_factory=dict)
    elliptic: bool = True
    few_solves: bool = False
    near_nullspace: Array | None = None


class LinearSolver:
    """Solves with a matrix whose values change and whose sparsity pattern does not.

    The symbolic factorisation, or the multigrid interpolation, is kept from one matrix to the
    next. A failed solve raises ``EvaluationError`` on every rank.
    """

    def __init__(self, matrix: Matrix, choice: SolverChoice) -> None:
        self.matrix, self._choice = matrix, choice
        self._comm = matrix.petsc.comm.tompi4py()
        self._x, self._b = matrix.petsc.createVecs()
        self._kind: tuple[bool, bool] | None = None
        self._proven = False
        self.ksp: PETSc.KSP = None

    def update(self) -> None:
        """Take note that the matrix has new values."""
        first, last = self.matrix.petsc.getOwnershipRange()
        probe = np.cos(np.arange(first, last, dtype=float) ** 2)
        diagonal = self.matrix.petsc.getDiagonal(self._x).array_r
        image = self.matrix.apply(probe)
        if anywhere(self._comm, ~np.isfinite(image)):
            raise EvaluationError("the matrix has entries that are not finite")
        skew = np.abs(image - self.matrix.apply_transpose(probe))
        symmetric = not anywhere(self._comm, skew > 1e-12 * (np.abs(diagonal) + np.abs(image)))
        definite = self._choice.elliptic and not anywhere(self._comm, diagonal <= 0)
        # A solver that copes with more is kept, so that the choice cannot flip back and forth.
        before = self._kind or (True, True)
        kind = before[0] and symmetric, before[1] and definite
        if kind != self._kind:
            self._configure(*kind)

    def expect_many_solves(self) -> None:
        """Change to a solver with a costlier set-up, if that pays after all."""
        if self._choice.few_solves and self._kind:
            before = self._automatic_options(*self._kind)
            self._choice = replace(self._choice, few_solves=False)
            if self._automatic_options(*self._kind) != before:
                self._configure(*self._kind)

    def solve(
        self, b: Array, rtol: float, *, transpose: bool = False, guess: Array | None = None
    ) -> Array:
        """Solve with the matrix or its transpose. Factorisations ignore ``rtol`` and ``guess``."""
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
            if self._unread and not self._proven:
                unread = ", ".join(sorted(self._unread))
                warnings.warn(f"PETSc did not use these options: {unread}", stacklevel=2)
            self._proven = True
            return x
        if not self._proven and self._kind[1] and "pc_type" not in self._choice.options:
            self._configure(self._kind[0], definite=False)
            return self.solve(b, rtol, transpose=transpose)
        names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items()}
        reason = min(self._comm.allgather(reason))
        self._configure(*self._kind)  # PETSc remembers a failed set-up
        raise EvaluationError(f"a linear solve failed ({names[reason] if reason < 0 else 'NaN'})")

    def solve_each(self, rows: Array, rtol: float) -> Array:
        """Solve for each row as a right-hand side; in one call if there is a factorisation."""
        if len(rows) < 4 or not (self._proven and self.ksp.getType() == "preonly"):
            return np.array([self.solve(b, rtol) for b in rows]).reshape(rows.shape)
        sizes = (rows.shape[1], self._x.getSize()), (None, len(rows))
        b, x = (PETSc.Mat().createDense(sizes, comm=self._comm).setUp() for _ in range(2))
        b.getDenseArray()[:] = rows.T
        b.assemble(), x.assemble()
        self.ksp.matSolve(b, x)
        result = x.getDenseArray().T.copy()
        b.destroy(), x.destroy()
        if anywhere(self._comm, self.ksp.getConvergedReason() < 0 or not np.isfinite(result).all()):
            return np.array([self.solve(b, rtol) for b in rows])
        return result

    def _automatic_options(self, symmetric: bool, definite: bool) -> dict[str, Any]:
        size, dimension = self._x.getSize(), self._choice.dimension
        limit = _DIRECT_LIMIT_FOR_FEW_SOLVES if self._choice.few_solves else _DIRECT_LIMIT
        if definite and size > limit[dimension]:
            return {
                "ksp_type": "cg" if symmetric else "gmres",
                "ksp_max_it": 500,
                "pc_type": "gamg",
                "pc_gamg_reuse_interpolation": True,
                "pc_gamg_graph_symmetrize": not symmetric,
                # Squaring the graph saves an iteration or two, but more ranks do not speed it up.
                "pc_gamg_aggressive_square_graph": not self._choice.few_solves,
            }
        options = {"ksp_type": "preonly", "pc_type": "cholesky" if symmetric else "lu"}
        # PETSc's own factorisation does not pivot, but it has the least overhead.
        if definite and self._comm.size == 1 and size <= _PLAIN_FACTOR_LIMIT[dimension]:
            return options | {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
        if PETSc.Sys.hasExternalPackage("mumps"):
            return options | {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        return options | {"pc_type": "lu"}

    def _configure(self, symmetric: bool, definite: bool) -> None:
        self._kind, self._first = (symmetric, definite), True
        given = {key.lstrip("-"): value for key, value in self._choice.options.items()}
        if "pc_type" not in given:
            self._options = self._automatic_options(symmetric, definite) | given
        elif given["pc_type"] in ("lu", "cholesky"):
            self._options = {"ksp_type": "preonly"} | given
        else:
            self._options = {"ksp_type": "cg" if symmetric and definite else "gmres"} | given
        petsc = self.matrix.petsc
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
        self._unread = {key for key in given if not key.startswith("snes_")}
        self._with_options(self.ksp.setFromOptions)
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
                if not self._choice.options:
                    raise
                cause = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise InputError(
                    f"PETSc refuses the options {dict(self._choice.options)}: {cause}"
                ) from None
            self._unread = {key for key in self._unread if not PETSc.Options().used(prefix + key)}
        self._first = False


@contextmanager
def petsc_options(prefix: str, options: Mapping[str, Any]) -> Iterator[None]:
    """Put options into PETSc's database for a while."""
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        yield
    finally:
        for key in options:
            del database[key]


def _orthonormalized(vectors: list[PETSc.Vec]) -> list[PETSc.Vec]:
    for count, vector in enumerate(vectors):
        for earlier in vectors[:count]:
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
    return vectors
