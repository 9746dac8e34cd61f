"""The lowest eigenpairs of K φ = λ M φ, by SLEPc's Krylov-Schur method with shift and invert."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc
from scipy import linalg

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.discrete._assembly import FormMatrix, Matrix
from femsesop.fem.discrete._interruption import interruption_point
from femsesop.fem.discrete._parallel import anywhere

# Modes beyond the wanted ones, among which a gap in the spectrum is sought.
_SPARE = 4
# The first shift is this share of the largest eigenvalues. Later ones follow the lowest mode.
_FIRST_SHIFT = 1e-7
# A shift that is further than this factor from the lowest eigenvalue costs digits.
_FAR_SHIFT = 1e5
# Rounding leaves a rigid motion less than this share of the energy |φ|ᵀ|K||φ|.
_RIGID = 5e-15
_MOST_RESTARTS, _MOST_ROUNDS = 300, 12
_ASYMMETRY = 1e-9
# Eigenvalues that are further apart than this share have a gap, in which K − λM is regular.
_GAP = 1e-6
_SINGULAR = "Some part of the state may have neither stiffness nor mass"


def slepc() -> Any:
    """SLEPc's module. Raises ``InputError`` unless the installation can compute modes."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"natural frequencies need slepc4py, which does not load ({error}). The extra "
            "'wheels' brings it. Beside conda's DOLFINx: conda install -c conda-forge slepc4py"
        ) from error
    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise InputError("natural frequencies need a PETSc that is built with MUMPS")
    return SLEPc


@dataclass(frozen=True, eq=False)
class Eigenpairs:
    """Rising eigenvalues, and a row of this rank's entries for each mode, with φᵀMφ = 1."""

    values: Array
    vectors: Array

    def groups(self, width: float) -> list[np.ndarray]:
        """The indices, in runs of eigenvalues that are within this share of their neighbours."""
        is_apart = np.diff(self.values) > width * self.values[1:]
        return np.split(np.arange(self.values.size), np.flatnonzero(is_apart) + 1)


class Pencil:
    """The matrices K and M of two forms, on the entries that no Dirichlet condition holds.

    Args:
        stiffness: The compiled form of K.
        mass: That of M.
        held: Which of the owned entries have Dirichlet values.
        varies: For each matrix, whether it may change from one assembly to the next.
    """

    def __init__(
        self,
        stiffness: dolfinx.fem.Form,
        mass: dolfinx.fem.Form,
        held: np.ndarray,
        varies: Sequence[bool],
    ) -> None:
        self.comm, self.free, self._varies = stiffness.mesh.comm, ~held, varies
        self._whole = [FormMatrix(each, diagonal=True) for each in (stiffness, mass)]
        self._parts: list[Any] = [None, None]

    @property
    def stiffness(self) -> Matrix:
        return self._parts[0]

    @property
    def mass(self) -> Matrix:
        return self._parts[1]

    def assemble(self) -> None:
        """Compute both for the current values of all inputs, and check that they are symmetric."""
        for k, (whole, name) in enumerate(zip(self._whole, ("stiffness", "mass"), strict=True)):
            if (old := self._parts[k]) and not self._varies[k]:
                continue
            petsc = whole.assemble().petsc
            numbers = np.flatnonzero(self.free) + petsc.getOwnershipRange()[0]
            free = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=petsc.comm)
            part = petsc.createSubMatrix(free, free, old and old.petsc)
            free.destroy()
            self._parts[k] = old or Matrix(part)
            if not np.isfinite(part.norm()):
                raise EvaluationError(f"the {name} matrix is not finite")
            if not _is_symmetric(self._parts[k]):
                raise InputError(
                    f"the equation is nonsymmetric, in its {name} matrix, so it has no real "
                    "natural modes. Remove any velocity or one-way coupling. In a system, a factor "
                    "such as -1 on one equation may make the coupling symmetric"
                )

    def embed(self, x: Array) -> Array:
        """Rows of free entries, as rows of all owned entries."""
        whole = np.zeros((*x.shape[:-1], self.free.size))
        whole[..., self.free] = x
        return whole


class ShiftedSolver:
    """A factorisation of K − σM, which may be indefinite."""

    def __init__(self, pencil: Pencil, context: SolverContext) -> None:
        self._pencil, self._context = pencil, context
        self._matrix: Any = None

    def factorize(self, shift: float) -> int:
        """Factorise for this σ, and return the number of negative pivots."""
        interruption_point(self._pencil.comm)
        stiffness, mass = self._pencil.stiffness.petsc, self._pencil.mass.petsc
        if self._matrix is None:
            self._matrix = stiffness.copy()
            self._matrix.axpy(1.0, mass, PETSc.Mat.Structure.DIFFERENT)
            self._ksp = PETSc.KSP().create(stiffness.comm)
            _use_mumps(self._ksp, self._matrix)
            self._x, self._b = self._matrix.createVecs()
        self._matrix.zeroEntries()
        self._matrix.axpy(1.0, stiffness, PETSc.Mat.Structure.SUBSET)
        self._matrix.axpy(-shift, mass, PETSc.Mat.Structure.SUBSET)
        self._context.factorizations += 1
        self._ksp.setOperators(self._matrix)  # Without this, it keeps the old factors.
        self._ksp.setUp()
        return _negative_pivots(self._ksp)

    def solve(self, b: Array) -> Array:
        """``(K − σM)⁻¹ b``."""
        self._context.solves += 1
        self._b.array_w[:] = b
        self._ksp.solve(self._b, self._x)
        return self._x.array_r.copy()


class EigenSolver:
    """Finds the lowest modes of a pencil that are no rigid motions, and proves that none is lost.

    Lanczos's method can miss a copy of a multiple eigenvalue. By Sylvester's law of inertia, the
    negative pivots of K − σM count the eigenvalues below σ, so a second factorisation shows that.
    """

    def __init__(self, pencil: Pencil, context: SolverContext) -> None:
        self._pencil, self._context, self._comm = pencil, context, pencil.comm
        self._counter = ShiftedSolver(pencil, context)
        self._shift, self._rigid = _FIRST_SHIFT, 0 if anywhere(pencil.comm, ~pencil.free) else 6

    def lowest(self, count: int) -> Eigenpairs:
        """At least so many pairs of the assembled pencil, up to a gap in its spectrum."""
        pencil, comm = self._pencil, self._comm
        masses = pencil.mass.petsc.getDiagonal().array_r.copy()
        if anywhere(comm, masses < 0) or not anywhere(comm, masses > 0):
            raise EvaluationError(
                'the mass is not positive. In a source, inertia has a minus sign: "-rho*dtt(u)"'
            )
        most, massless = comm.allreduce(np.array([(masses > 0).sum(), (masses == 0).sum()]))
        sizes = Matrix.from_rows(comm, abs(pencil.stiffness.rows()), masses.size)
        largest = comm.allreduce(sizes.apply(np.ones_like(masses))[masses > 0].sum())
        largest /= comm.allreduce(masses.sum())
        spare = _SPARE
        for _ in range(_MOST_ROUNDS):
            wanted, shift = min(self._rigid + count + spare, most), -self._shift * largest
            values, vectors, below = self._krylov_schur(wanted, shift, most)
            rounding = comm.allreduce(np.array([abs(x) @ sizes.apply(abs(x)) for x in vectors]))
            is_rigid = np.abs(values) <= _RIGID * rounding
            # A constraint, which has no mass, has a negative pivot of its own.
            if below > massless or (values[~is_rigid] < 0).any():
                raise EvaluationError(
                    "the equation is unstable: a mode has a negative stiffness, and no frequency"
                )
            self._rigid = int(is_rigid.sum())
            found = Eigenpairs(values[~is_rigid], pencil.embed(vectors[~is_rigid]))
            if most - self._rigid < count:
                raise InputError(
                    f"the mesh has only {most - self._rigid} modes, but {count} are needed. "
                    "Refine it"
                )
            if found.values.size:
                self._shift = found.values[0] / largest
                if not 1 / _FAR_SHIFT < found.values[0] / -shift < _FAR_SHIFT:
                    continue
            if values.size >= most:
                return found
            gaps = np.diff(found.values[count - 1 :]) / found.values[count:]
            if gaps.size and gaps.max() > _GAP:
                end = count + int(np.flatnonzero(gaps >= min(gaps.max(), 0.01))[-1])
                between = found.values[end - 1 : end + 1].mean()
                if self._counter.factorize(between) - below == self._rigid + end:
                    return Eigenpairs(found.values[:end], found.vectors[:end])
            spare *= 2
        raise EvaluationError(f"the eigenvalue solver did not find the lowest {count} modes")

    def _krylov_schur(self, wanted: int, shift: float, most: int) -> tuple[Array, Array, int]:
        """The pairs nearest to the shift, and the number of negative pivots there."""
        interruption_point(self._comm)
        SLEPc, stiffness, mass = slepc(), self._pencil.stiffness, self._pencil.mass
        solver = SLEPc.EPS().create(stiffness.petsc.comm)
        try:
            solver.setOperators(stiffness.petsc, mass.petsc)
            solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            solver.setDimensions(wanted, min(2 * wanted + 10, most))
            solver.setTolerances(self._context.derivative_rtol, _MOST_RESTARTS)
            solver.setPurify(bool(most < mass.petsc.getSize()[0]))
            solver.setTarget(shift)
            solver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
            transform = solver.getST()
            transform.setType(SLEPc.ST.Type.SINVERT)
            transform.setMatStructure(PETSc.Mat.Structure.UNKNOWN)
            transform.setShift(shift)
            transform.restoreOperator(transform.getOperator())  # This forms K − σM.
            ksp = transform.getKSP()
            _use_mumps(ksp, ksp.getOperators()[0])
            solver.solve()
            below, vector, rows = _negative_pivots(ksp), stiffness.petsc.createVecRight(), []
            for index in range(min(solver.getConverged(), wanted)):
                solver.getEigenvector(index, vector)
                rows.append(vector.array_r.copy())
            # Each restart takes about one solve for each mode, and the first pass two.
            self._context.solves += (solver.getIterationNumber() + 1) * wanted
            self._context.factorizations += 1
        except PETSc.Error as error:
            raise EvaluationError(f"the eigenvalue solver failed. {_SINGULAR}") from error
        finally:
            solver.destroy()
        if not rows:
            raise EvaluationError("the eigenvalue solver did not converge")
        # Rayleigh and Ritz's values have the square of the vectors' error.
        basis = np.array(rows)
        values, weights = linalg.eigh(_projected(stiffness, basis), _projected(mass, basis))
        return values, weights.T @ basis, below


def _use_mumps(ksp: PETSc.KSP, matrix: PETSc.Mat) -> None:
    """Let a solver use MUMPS on a symmetric matrix, in a way that counts all pivots."""
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    pc = ksp.getPC()
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    pc.getFactorMatrix().setMumpsIcntl(13, 1)
    pc.getFactorMatrix().setMumpsIcntl(14, 100)


def _negative_pivots(ksp: PETSc.KSP) -> int:
    if ksp.getPC().getFailedReason():
        raise EvaluationError(f"a factorisation failed. {_SINGULAR}")
    return ksp.getPC().getFactorMatrix().getMumpsInfog(12)


def _projected(matrix: Matrix, basis: Array) -> Array:
    comm = matrix.petsc.comm.tompi4py()
    return comm.allreduce(basis @ np.array([matrix.apply(row) for row in basis]).T)


def _is_symmetric(matrix: Matrix) -> bool:
    """Row by row, since the equations of a system have units of their own."""
    comm: MPI.Comm = matrix.petsc.comm.tompi4py()
    rows = abs(matrix.rows())
    x = 1 + np.random.default_rng(comm.rank).random(rows.shape[0])
    sizes = rows.sum(axis=1)
    floor = 1e-6 * comm.allreduce(sizes.max(initial=0.0), MPI.MAX)
    difference = np.abs(matrix.apply(x) - matrix.apply_transpose(x))
    return not anywhere(comm, difference > _ASYMMETRY * (sizes + floor))
