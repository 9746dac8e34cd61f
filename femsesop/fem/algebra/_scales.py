"""The sizes of a matrix's entries, field by field, and measures that no change of units alters."""

from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._fields import StateFields
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import anywhere, global_sum

# A field that should vanish holds the others' rounding errors. So it is taken to be at least
# this share of the size that would balance them in its own equation.
_LEAST_SHARE = 1e-8
# The relative difference between a matrix and its transpose that assembly can leave.
_SKEW = 1e-12


class Scales:
    """The sizes of the entries that a matrix has now. Every method is collective.

    Args:
        matrix: A square matrix.
        fields: Those of its rows and columns. The default is a single one.

    Attributes:
        count: The number of fields.
        labels: The field of each owned row.
        empty: Which of the owned rows are zero.
    """

    def __init__(self, matrix: Matrix, fields: StateFields | None = None) -> None:
        self._matrix, self._fields = matrix, fields
        self._comm = matrix.petsc.comm.tompi4py()
        self.count = fields.count if fields else 1
        starts, columns, values = matrix.petsc.getValuesCSR()
        size, self._total = starts.size - 1, matrix.petsc.getSize()[0]
        self.labels = fields.labels if fields else np.zeros(size, dtype=np.int16)
        if fields and self.count > 1:
            columns = fields.all_labels[columns]
        else:
            columns[:] = 0
        magnitudes = np.abs(values, out=values), columns, starts
        self._sums = sparse.csr_array(magnitudes, (size, self.count)).toarray()
        if anywhere(self._comm, ~np.isfinite(self._sums)):
            raise EvaluationError("the matrix has entries that are not finite")
        self.empty = ~self._sums.any(axis=1)
        self._blocks = np.ones((1, 1))
        if fields and self.count > 1:
            self._blocks = np.array([self.sizes(each * ~fields.held) for each in self._sums.T]).T
            # The entries by which a pressure acts on a row may all cancel, to a rounding error.
            for field in np.flatnonzero(np.diag(self._blocks) == 0):
                self._sums[~fields.held, field] = self._blocks[self.labels[~fields.held], field]

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether the matrix equals its transpose."""
        columns = self.equilibration[1]
        probe = self.probe() * columns[self.labels]
        skew = self._matrix.apply(probe) - self._matrix.apply_transpose(probe)
        return not anywhere(self._comm, np.abs(skew) > _SKEW * self.rows(columns))

    @cached_property
    def transposed(self) -> "Scales":
        """Those of the transpose, for ``errors`` and ``rows``. Ask before the matrix changes."""
        flipped = self._matrix.petsc.transpose(PETSc.Mat())
        scales = Scales(Matrix(flipped), self._fields)
        flipped.destroy()
        return scales

    @cached_property
    def equilibration(self) -> tuple[Array, Array]:
        """Powers of two for each field's rows and columns that take the units out of the matrix.

        Diagonal blocks get the size 1, and a field without one is sized by its Schur complement.
        A similarity then levels the couplings. A symmetric matrix stays symmetric.
        """
        if self.count == 1:
            return np.ones(1), np.ones(1)
        blocks, own = self._blocks, np.diag(self._blocks).copy()
        for _ in range(self.count):
            through = np.divide(blocks, own, out=np.zeros_like(blocks), where=own > 0) * blocks.T
            own = np.where(own > 0, own, through.max(axis=1))
        factors = np.where(own > 0, own, 1.0) ** -0.5
        couplings = factors[:, None] * blocks * factors
        couplings /= max(1.0, np.abs(np.linalg.eigvals(couplings)).max())
        levels = np.ones(self.count)
        for _ in range(self.count):
            levels = np.maximum(levels, (couplings * levels).max(axis=1))
        factors, levels = np.exp2(np.round(np.log2([factors, levels])))
        return factors / levels, factors * levels

    def probe(self) -> Array:
        """The owned entries of a fixed vector without a pattern, between -1 and 1."""
        first, last = self._matrix.petsc.getOwnershipRange()
        return np.random.default_rng(first).uniform(-1, 1, last - first)

    def sizes(self, x: Array) -> Array:
        """The largest magnitude in each field."""
        if self.count == 1:
            local = np.array([np.abs(x).max(initial=0.0)])
        else:
            local = np.array([np.abs(x[each]).max(initial=0.0) for each in self._members])
        if self._comm.size > 1:
            self._comm.Allreduce(MPI.IN_PLACE, local, MPI.MAX)
        return local

    def significant(self, sizes: Array) -> Array:
        """These sizes of the fields, with those raised that are lost among the others."""
        own = np.diag(self._blocks)
        induced = np.divide(self._blocks @ sizes, own, out=np.zeros_like(sizes), where=own > 0)
        return np.maximum(sizes, _LEAST_SHARE * induced)

    def rows(self, sizes: Array) -> Array:
        """How large the terms of each row can be, for fields of these sizes."""
        return self._sums[:, 0] * sizes[0] if self.count == 1 else self._sums @ sizes

    def errors(self, residual: Array, sizes: Array) -> Array:
        """Each field's backward error: the root mean square of its rows' relative residuals."""
        scale = self.rows(self.significant(sizes))
        with np.errstate(all="ignore"):
            squares = np.divide(residual, scale, out=np.zeros_like(scale), where=residual != 0) ** 2
        sums = [squares.sum()] if self.count == 1 else [squares[k].sum() for k in self._members]
        return np.sqrt(global_sum(self._comm)(np.array(sums)) / self._totals)

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.labels == field) for field in range(self.count)]

    @cached_property
    def _totals(self) -> Array:
        if self.count == 1:
            return np.array([self._total], dtype=float)
        return self._comm.allreduce(np.array([each.size for each in self._members], dtype=float))
