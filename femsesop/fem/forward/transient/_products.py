"""The derivative of ``K(a) u`` by an unknown a, for many u, without assembling for each.

The tangent assembles the matrix ``K'(a)[h]`` once. The adjoint needs ``Σ λᵀ K'(a)[·] u`` over the
stages. On each cell, that is linear in the small matrix ``Σ λ uᵀ``, which is added up instead.
One assembly for each of its columns then gives the whole sum.
"""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Matrix, assign, compile_form, owned
from femsesop.fem.discrete._inputs import Input, assign_values, is_field, storage
from femsesop.fem.discrete._terms import differentiate

# The stages that are added up together, and the cells: few enough to stay in the cache.
_STAGES, _CELLS = 16, 1024


class Product:
    """A bilinear form times a field, as a function of one unknown in that form."""

    def __init__(self, form: ufl.Form, unknown: Input) -> None:
        self._form, self._unknown = form, unknown
        self._space = form.arguments()[0].ufl_function_space()
        self._comm = self._space.mesh.comm

    def along(self, change: Array) -> Matrix:
        """The matrix's derivative in this direction. It is valid until the next call."""
        direction, matrix = self._tangent
        assign_values(direction, change, self._comm)
        return matrix.assemble()

    def new_sum(self) -> "ProductSum":
        """An empty sum for the adjoint."""
        return ProductSum(self._pairing)

    @cached_property
    def _tangent(self) -> tuple[Input, FormMatrix]:
        if is_field(self._unknown):
            direction = dolfinx.fem.Function(self._unknown.function_space)
            form = expand_derivatives(ufl.derivative(self._form, self._unknown, direction))
        else:
            form, direction = differentiate(self._form, self._unknown)
        return direction, FormMatrix(compile_form(form))

    @cached_property
    def _pairing(self) -> "_Pairing":
        return _Pairing(self._form, self._unknown)


class _Pairing:
    """The form ``λᵀ K'(a)[·] u``, with λ and u given cell by cell.

    Attributes:
        left, right: λ and u.
        entries: For each integral, the entries of a field on each of its cells or facets.
    """

    def __init__(self, form: ufl.Form, unknown: Input) -> None:
        space = form.arguments()[0].ufl_function_space()
        self.left, self.right = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
        paired = ufl.replace(
            form, dict(zip(form.arguments(), (self.left, self.right), strict=True))
        )
        derivative, self._direction = differentiate(paired, unknown)
        self._form, self._comm = compile_form(derivative), space.mesh.comm
        self._result = dolfinx.fem.Function(unknown.function_space) if is_field(unknown) else None
        self._left_columns, self.entries = self._locate(self.left)
        self._right_columns, _ = self._locate(self.right)

    def total(self, sums: dict[Any, Array]) -> Array:
        """The unknown's owned entries, from ``Σ λ uᵀ`` on each cell or facet of each integral."""
        packed, total = dolfinx.fem.pack_coefficients(self._form), np.zeros(1)
        for column in range(max(each.shape[2] for each in sums.values())):
            for key, matrices in sums.items():
                unit = 1.0 * (np.arange(matrices.shape[2]) == column)
                packed[key][:, self._left_columns[key]] = matrices @ unit
                packed[key][:, self._right_columns[key]] = unit
            total = total + self._assemble(packed)
        if self._result is None:
            return self._comm.allreduce(total)[: None if self._comm.rank == 0 else 0]
        self._result.x.array[:] = total
        self._result.x.scatter_reverse(dolfinx.la.InsertMode.add)
        return owned(self._result)

    def _assemble(self, packed: dict[Any, Array]) -> Array:
        if self._result is not None:
            vector = np.zeros_like(self._result.x.array)
            return dolfinx.fem.assemble_vector(vector, self._form, coeffs=packed)
        values = []
        for unit in np.eye(storage(self._direction).size):
            storage(self._direction).flat = unit
            values.append(dolfinx.fem.assemble_scalar(self._form, coeffs=packed))
        return np.array(values)

    def _locate(self, field: dolfinx.fem.Function) -> tuple[dict[Any, Any], dict[Any, Any]]:
        """A field's columns among the packed coefficients, and the entries that go there."""
        without = dolfinx.fem.pack_coefficients(self._form)
        field.x.array[:] = 1 + np.arange(field.x.array.size)
        packed = dolfinx.fem.pack_coefficients(self._form)
        field.x.array[:] = 0
        marks = {key: np.nan_to_num(each - without[key]) for key, each in packed.items()}
        columns = {key: np.flatnonzero(each.any(axis=0)) for key, each in marks.items()}
        return columns, {key: marks[key][:, each].astype(int) - 1 for key, each in columns.items()}


class ProductSum:
    """The transposed derivative, added up over stages."""

    def __init__(self, pairing: _Pairing) -> None:
        self._pairing, self._waiting = pairing, 0
        self._buffers = np.empty((2, _STAGES, pairing.left.x.array.size))
        self._sums = {k: np.zeros((*e.shape, e.shape[1])) for k, e in pairing.entries.items()}

    def add(self, adjoint: Array, field: Array) -> None:
        """Add one stage, from the owned entries of λ and u."""
        with_ghosts = self._pairing.left
        for buffer, values in zip(self._buffers, (adjoint, field), strict=True):
            assign(with_ghosts, values)
            buffer[self._waiting] = with_ghosts.x.array
        self._waiting += 1
        if self._waiting == _STAGES:
            self._flush()

    def total(self) -> Array:
        """The sum, at the unknown's owned entries."""
        self._flush()
        return self._pairing.total(self._sums)

    def _flush(self) -> None:
        left, right = np.ascontiguousarray(self._buffers[:, : self._waiting].mT)
        for key, entries in self._pairing.entries.items():
            for start in range(0, len(entries), _CELLS):
                some = entries[start : start + _CELLS]
                products = left.take(some, axis=0) @ right.take(some, axis=0).mT
                self._sums[key][start : start + _CELLS] += products
        self._waiting = 0
