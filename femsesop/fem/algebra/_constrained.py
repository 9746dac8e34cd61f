"""A square matrix with Dirichlet conditions."""

from collections.abc import Callable
from typing import Self

import dolfinx
import numpy as np
from petsc4py import PETSc

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Matrix


class ConstrainedMatrix(FormMatrix):
    """A form's matrix, with the rows and columns of the identity at the held entries.

    Args:
        form: The compiled form.
        held: Which of the owned entries have Dirichlet values.
        keeps_columns: Whether to keep what ``coupling`` needs.
        addition: Gives a matrix to add. Its pattern may exceed the form's, but must not change.
    """

    def __init__(
        self,
        form: dolfinx.fem.Form,
        held: np.ndarray,
        keeps_columns: bool,
        addition: Callable[[], Matrix] | None = None,
    ) -> None:
        super().__init__(form, diagonal=True)
        self._held = np.flatnonzero(held)
        self._numbers = (self._held + self.petsc.getOwnershipRange()[0]).astype(PETSc.IntType)
        self._is_free = not form.mesh.comm.allreduce(self._held.size)
        self._keeps_columns, self._addition = keeps_columns, addition
        self._pattern = PETSc.Mat.Structure.DIFFERENT
        self._columns: Matrix | None = None

    def assemble(self) -> Self:
        super().assemble()
        if self._addition:
            self.petsc.axpy(1.0, self._addition().petsc, self._pattern)
            self._pattern = PETSc.Mat.Structure.SUBSET
        if not self._is_free:
            if self._keeps_columns:
                self._columns = self.columns(self._held, into=self._columns)
            self.petsc.zeroRowsColumns(self._numbers, diag=1.0)
        return self

    def coupling(self, x: Array) -> Array | float:
        """The product of the form's own matrix with the held entries of x."""
        assert self._keeps_columns
        return self._columns.apply(x[self._held]) if self._columns else 0.0
