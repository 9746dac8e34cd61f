"""Compiling and assembling forms, and sparse matrices that act on owned entries."""

import copy
import re
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Self

from mpi4py import MPI

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._derived import refreshed, register


def petsc_comm(comm: MPI.Comm) -> MPI.Comm:
    """The communicator to create PETSc objects on.

    Every mesh has a communicator of its own. PETSc would duplicate it and keep the duplicate
    until its parallel objects are collected, which cannot happen once the mesh is gone.
    """
    if comm.size == 1:
        return MPI.COMM_SELF
    same = MPI.Comm.Compare(comm, MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
    return MPI.COMM_WORLD if same else comm


def compile_form(form: ufl.Form) -> dolfinx.fem.Form:
    """``dolfinx.fem.form``, which also recovers from a compilation that was killed half-way."""
    compiled = _compiled(form.ufl_domain().ufl_cargo().comm, lambda: dolfinx.fem.form(form))
    register(compiled, form)
    return compiled


def compile_expression(
    expression: ufl.core.expr.Expr, points: Array, comm: MPI.Comm
) -> dolfinx.fem.Expression:
    """``dolfinx.fem.Expression``, which recovers likewise."""
    return _compiled(comm, lambda: dolfinx.fem.Expression(expression, points, comm=comm))


def _compiled[T](comm: MPI.Comm, build: Callable[[], T]) -> T:
    try:
        return build()
    except (TimeoutError, RuntimeError) as error:
        stale = re.search(r"timed out.* remove (.*\.c)\)", str(error))
        if not comm.bcast(stale is not None):
            raise
        if stale:
            Path(stale[1]).unlink(missing_ok=True)
        return build()


def owned_size(space: dolfinx.fem.FunctionSpace) -> int:
    """The number of entries that this rank owns."""
    return space.dofmap.index_map.size_local * space.dofmap.index_map_bs


def owned(function: dolfinx.fem.Function) -> Array:
    """A view of the entries that this rank owns."""
    return function.x.array[: owned_size(function.function_space)]


def assign(function: dolfinx.fem.Function, values: Array) -> None:
    """Set the owned entries and update the ghosts."""
    owned(function)[:] = values
    function.x.scatter_forward()


def new_function(
    space: dolfinx.fem.FunctionSpace, values: Array, name: str | None = None
) -> dolfinx.fem.Function:
    """A Function with these owned entries."""
    function = dolfinx.fem.Function(space, name=name)
    assign(function, values)
    return function


def split(vector: Array, sizes: Sequence[int]) -> list[Array]:
    """Views of consecutive parts."""
    return [vector[start:end] for start, end in pairwise([0, *accumulate(sizes[:-1]), None])]


class Vector:
    """A linear form that is assembled again and again."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._form = form, compile_form(form)
        self._function = dolfinx.fem.Function(form.arguments()[0].ufl_function_space())

    def assemble(self) -> Array:
        """The owned entries, for the coefficients' current values."""
        vector = self._function.x
        vector.array[:] = 0
        dolfinx.fem.assemble_vector(vector.array, refreshed(self._form))
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        return owned(self._function).copy()


class Matrix:
    """A distributed sparse matrix that is applied to NumPy arrays of owned entries."""

    def __init__(self, petsc: PETSc.Mat) -> None:
        self.petsc = petsc
        self._right, self._left = petsc.createVecs()

    @classmethod
    def from_rows(cls, comm: MPI.Comm, rows: sparse.csr_array, owned_columns: int) -> Self:
        """From this rank's rows, whose column indices are global."""
        rows.sum_duplicates()
        sizes = (rows.shape[0], None), (owned_columns, None)
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return cls(PETSc.Mat().createAIJ(sizes, csr=csr, comm=petsc_comm(comm)))

    def rows(self) -> sparse.csr_array:
        """This rank's rows, with global column indices."""
        shape = self.petsc.getLocalSize()[0], self.petsc.getSize()[1]
        return sparse.csr_array(self.petsc.getValuesCSR()[::-1], shape=shape)

    def columns(self, owned: np.ndarray, into: "Matrix | None" = None) -> "Matrix":
        """These of each rank's columns. An earlier result for them can take the new values."""
        petsc, (first, last) = self.petsc, self.petsc.getOwnershipRange()
        numbers = (owned + petsc.getOwnershipRangeColumn()[0]).astype(PETSc.IntType)
        rows = PETSc.IS().createStride(last - first, first, 1, comm=petsc.comm)
        columns = PETSc.IS().createGeneral(numbers, comm=petsc.comm)
        result = petsc.createSubMatrix(rows, columns, into and into.petsc)
        rows.destroy(), columns.destroy()
        return into or Matrix(result)

    def apply(self, x: Array) -> Array:
        """``A x``."""
        self._right.array_w[:] = x
        self.petsc.mult(self._right, self._left)
        return self._left.array_r.copy()

    def apply_transpose(self, y: Array) -> Array:
        """``Aᵀ y``."""
        self._left.array_w[:] = y
        self.petsc.multTranspose(self._left, self._right)
        return self._right.array_r.copy()


class FormMatrix(Matrix):
    """A bilinear form that is assembled again and again into one sparsity pattern.

    Args:
        form: The compiled form.
        diagonal: Whether each row gets a diagonal entry, even if no integral covers its node.
    """

    def __init__(self, form: dolfinx.fem.Form, diagonal: bool = False) -> None:
        pattern = dolfinx.fem.create_sparsity_pattern(form)
        if diagonal:
            pattern.insert_diagonal(np.arange(pattern.index_map(0).size_local, dtype=np.int32))
        pattern.finalize()
        created = dolfinx.cpp.la.petsc.create_matrix(petsc_comm(form.mesh.comm), pattern)
        # DOLFINx never releases this Python object, so the matrix moves to another handle.
        super().__init__(copy.copy(created))
        created.destroy()
        self._form = form
        if diagonal:
            # The first assembly drops every entry of the pattern that has never been set.
            rows = np.arange(*self.petsc.getOwnershipRange(), dtype=PETSc.IntType)[:, None]
            self.petsc.setValuesRCV(rows, rows, np.zeros(rows.shape))
            self.petsc.assemble(PETSc.Mat.AssemblyType.FLUSH)

    def assemble(self) -> Self:
        """Assemble for the coefficients' current values."""
        self.petsc.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.petsc, refreshed(self._form))
        self.petsc.assemble()
        return self
