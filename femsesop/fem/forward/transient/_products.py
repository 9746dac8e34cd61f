"""The derivative of ``K(a) u`` by an unknown a, for many u, without assembling for each.

The tangent assembles the matrix ``K'(a)[h]`` once. The adjoint needs ``Σ λᵀ K'(a)[·] u`` over the
stages. On each cell, that is linear in the small matrix ``Σ λ uᵀ``, which is added up instead.
One assembly for each of its columns then gives the whole sum. Elements whose cells see their
entries turned or flipped, such as Raviart-Thomas and Nédélec's, are assembled stage by stage.
"""

from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl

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

    def new_sum(self) -> "ProductSum | PlainSum":
        """An empty sum for the adjoint."""
        if self._space.element.needs_dof_transformations:
            return PlainSum(self._pairing)
        return ProductSum(self._pairing)

    @cached_property
    def _tangent(self) -> tuple[Input, FormMatrix]:
        unknown = self._unknown
        direction = dolfinx.fem.Function(unknown.function_space) if is_field(unknown) else None
        form, direction = differentiate(self._form, unknown, direction)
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
        rows = _by_entity(packed)
        for column in range(max(each.shape[2] for each in sums.values())):
            for key, matrices in sums.items():
                unit = 1.0 * (np.arange(matrices.shape[2]) == column)
                rows[key][:, self._left_columns[key]] = matrices @ unit
                rows[key][:, self._right_columns[key]] = unit
            total = total + self._assemble(packed)
        return self.collected(total)

    def share(self) -> Array:
        """What this rank's cells give for the present λ and u."""
        return self._assemble(dolfinx.fem.pack_coefficients(self._form))

    def collected(self, total: Array) -> Array:
        """The unknown's owned entries, from the ranks' shares."""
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
        without = _by_entity(dolfinx.fem.pack_coefficients(self._form))
        field.x.array[:] = 1 + np.arange(field.x.array.size)
        packed = _by_entity(dolfinx.fem.pack_coefficients(self._form))
        field.x.array[:] = 0
        marks = {key: np.nan_to_num(each - without[key]) for key, each in packed.items()}
        columns = {key: np.flatnonzero(each.any(axis=0)) for key, each in marks.items()}
        return columns, {key: marks[key][:, each].astype(int) - 1 for key, each in columns.items()}


def _by_entity(packed: dict[Any, Array]) -> dict[Any, Array]:
    """Views with a row for each cell or facet. DOLFINx cuts an interior facet's row in two."""
    rows = dict(packed)
    for key, values in packed.items():
        if key[0].name == "interior_facet":
            rows[key] = values.reshape(len(values) // 2, 2 * values.shape[1])
    return rows


class PlainSum:
    """The transposed derivative, assembled for each stage and added up."""

    def __init__(self, pairing: _Pairing) -> None:
        self._pairing, self._sum = pairing, np.zeros(1)

    def add(self, adjoint: Array, field: Array) -> None:
        """Add one stage, from the owned entries of λ and u."""
        assign(self._pairing.left, adjoint)
        assign(self._pairing.right, field)
        self._sum = self._sum + self._pairing.share()

    def total(self) -> Array:
        """The sum, at the unknown's owned entries."""
        return self._pairing.collected(self._sum)


class ProductSum:
    """The same sum, from the small matrices of the cells."""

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
