"""The derivative of ``K(a) u + b(a)`` by an unknown a, for many states u, without assembling.

That derivative is affine in u, so its entries are ``tensor @ u + offset``. A product with the
sparse tensor is ten times as fast as an assembly. The tensor takes one assembly for each basis
function of a cell, in spaces whose cells share no entries.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import assign, compile_form, owned
from femsesop.fem.discrete._derived import refreshed
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field, storage
from femsesop.fem.discrete._terms import differentiate
from femsesop.fem.discrete._watch import Watch

# Probing with a state this large keeps the offset's rounding error out of the tensor.
_LARGE = 2.0**100
# The most entries of the cells' tensors on a rank, which take about 1 GB while they are added up.
_MOST_ENTRIES = 50_000_000
# Making the tensor takes about this many times as long as its assemblies.
_OVERHEAD = 2


class Tensor:
    """The derivative of a linear form by an unknown. Every method is collective.

    Its arrays cover this rank's cells, so they include the ghosts.

    Args:
        form: The linear form. Its derivative must be affine in the state.
        state: A Function in the form's test space.
        unknown: A Function or a Constant.

    Attributes:
        inputs: The Functions and Constants in the derivative.
    """

    def __init__(self, form: ufl.Form, state: dolfinx.fem.Function, unknown: Input) -> None:
        space = state.function_space
        self._state, self._unknown, self._comm = state, unknown, space.mesh.comm
        self._left = dolfinx.fem.Function(space)
        self._rows = cell_entries(space)
        if is_field(unknown):
            directions = unknown.function_space
            self._right, self._columns = dolfinx.fem.Function(directions), cell_entries(directions)
        else:
            # A parameter is a piecewise constant field whose cells all share the same entries.
            element = basix.ufl.element("DG", space.mesh.basix_cell(), 0, shape=unknown.ufl_shape)
            directions = dolfinx.fem.functionspace(space.mesh, element)
            self._columns = np.tile(np.arange(storage(unknown).size), (len(self._rows), 1))
        self._form, _ = differentiate(form, unknown, ufl.TrialFunction(broken_space(directions)))
        self.inputs = inputs_of(self._form)
        self._probes = self._rows.shape[1] if state in self.inputs else 0
        self._others = Watch(self.inputs - {state}, self._comm)

    def pays(self, states: float) -> bool:
        """Whether it can be made, and beats an assembly for each of so many states."""
        kinds = {each.integral_type() for each in self._form.integrals()}
        if not kinds or not kinds <= {"cell", "exterior_facet"}:
            return False
        entries = self._rows.size * self._columns.shape[1] * max(self._probes, 1)
        fits = self._comm.allreduce(entries) / self._comm.size <= _MOST_ENTRIES
        return fits and states >= _OVERHEAD * (self._probes + 1)

    def matrix(self) -> sparse.csr_array:
        """The derivative, for the current values of all inputs."""
        self._update()
        if not self._probes:
            return self._offset
        entries = self._tensor @ self._state.x.array + self._offset.data
        places = self._offset.indices, self._offset.indptr
        return sparse.csr_array((entries, *places), self._offset.shape)

    def transposed_sum(self, adjoints: Sequence[Array], states: Sequence[Array]) -> Array:
        """``Σ λᵀ K'(a) u`` over pairs of owned entries, at the unknown's owned entries."""
        self._update()
        left, right = self._with_ghosts(adjoints), self._with_ghosts(states)
        repeated = left.repeat(np.diff(self._offset.indptr), axis=0)
        products = np.einsum("ks,ks->k", repeated, self._tensor @ right)
        total = np.bincount(self._offset.indices, products, self._offset.shape[1])
        if is_field(self._unknown):
            return _added_up(self._right, total)
        return self._comm.allreduce(total)[: None if self._comm.rank == 0 else 0]

    def apply(self, matrix: sparse.sparray, x: Array, transposed: bool = False) -> Array:
        """The product with a field's ``matrix``, or with its transpose, between owned entries."""
        if self._comm.size == 1:
            return matrix @ x
        source, target = (self._left, self._right) if transposed else (self._right, self._left)
        assign(source, x)
        return _added_up(target, matrix @ source.x.array)

    def _with_ghosts(self, vectors: Sequence[Array]) -> Array:
        """A column for each vector of owned entries."""
        rows = np.empty((len(vectors), self._left.x.array.size))
        for row, vector in zip(rows, vectors, strict=True):
            assign(self._left, vector)
            row[:] = self._left.x.array
        return np.ascontiguousarray(rows.T)

    def _update(self) -> None:
        if not self._others.has_changed():
            return
        form, probe = self._by_cells
        matrix = dolfinx.fem.create_matrix(form)

        def assembled(unit: Array | float) -> Array:
            probe.x.array.reshape(self._rows.shape)[:], matrix.data[:] = unit, 0.0
            return dolfinx.fem.assemble_matrix(matrix, refreshed(form)).data.copy()

        rows = np.repeat(np.arange(matrix.indptr.size - 1), np.diff(matrix.indptr))
        shape = self._left.x.array.size, storage(self._unknown).size
        places = self._rows.ravel()[rows], self._columns.ravel()[matrix.indices]
        merged, merge = _merging(*places, shape)
        offset = assembled(0.0)
        self._offset = sparse.csr_array((merge @ offset, merged.indices, merged.indptr), shape)
        jacobians = np.empty((offset.size, self._probes))
        for column, unit in zip(jacobians.T, np.eye(self._probes), strict=True):
            column[:] = (assembled(_LARGE * unit) - offset) / _LARGE
        starts = self._probes * np.arange(offset.size + 1, dtype=np.int32)
        entries = self._rows[rows // self._rows.shape[1], : self._probes].ravel()
        by_cells = sparse.csr_array((jacobians.ravel(), entries, starts), (offset.size, shape[0]))
        self._tensor = merge @ by_cells

    @cached_property
    def _by_cells(self) -> tuple[dolfinx.fem.Form, dolfinx.fem.Function]:
        """The derivative with each cell's entries apart, and the state that it takes."""
        broken = broken_space(self._state.function_space)
        probe = dolfinx.fem.Function(broken)
        apart = {self._form.arguments()[0]: ufl.TestFunction(broken), self._state: probe}
        return compile_form(ufl.replace(self._form, apart)), probe


class TensorJacobian:
    """The derivative by a field at one state, as a ``JacobianBlock``."""

    def __init__(self, tensor: Tensor) -> None:
        self._tensor = tensor

    def assemble(self) -> None:
        self._matrix = self._tensor.matrix()
        self._transpose = self._matrix.T

    def apply(self, x: Array) -> Array:
        return self._tensor.apply(self._matrix, x)

    def apply_transpose(self, y: Array) -> Array:
        return self._tensor.apply(self._transpose, y, transposed=True)


def _added_up(function: dolfinx.fem.Function, shares: Array) -> Array:
    """The owned entries of the sum of all ranks' shares, which include the ghosts."""
    function.x.array[:] = shares
    function.x.scatter_reverse(dolfinx.la.InsertMode.add)
    return owned(function).copy()


def cell_entries(space: dolfinx.fem.FunctionSpace) -> Any:
    """A row for each cell, with the places of its entries in a Function's array."""
    nodes, size = space.dofmap.list, space.dofmap.bs
    entries = size * nodes[:, :, None] + np.arange(size, dtype=np.int32)
    return entries.reshape(len(nodes), size * nodes.shape[1])


def broken_space(space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.FunctionSpace:
    """The same element, with each cell's entries apart and one cell after the other."""
    mesh, (count, width) = space.mesh, space.dofmap.list.shape
    width *= space.dofmap.bs
    numbers = np.arange(count * width, dtype=np.int32).reshape(count, width)
    index_map = dolfinx.common.IndexMap(mesh.comm, numbers.size)
    cells = dolfinx.cpp.graph.AdjacencyList_int32(numbers)
    dofmap = dolfinx.cpp.fem.DofMap(space.dofmap.dof_layout, index_map, 1, cells, 1)
    compiled = dolfinx.cpp.fem.FunctionSpace_float64(
        mesh._cpp_object,  # noqa: SLF001  (DOLFINx has no public way to a space with a given map)
        space.element._cpp_object,  # noqa: SLF001
        dofmap,
    )
    return dolfinx.fem.FunctionSpace(mesh, space.ufl_element(), compiled)


def _merging(
    rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The pattern of these places, and the matrix that adds up the entries at each of its own."""
    keys = rows.astype(np.int64) * shape[1] + columns
    order = np.argsort(keys, kind="stable").astype(np.int32)
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    starts = np.append(firsts, keys.size).astype(np.int32)
    merge = sparse.csr_array((np.ones(keys.size), order, starts), (firsts.size, keys.size))
    places = rows[order[firsts]].astype(np.int32), columns[order[firsts]].astype(np.int32)
    return sparse.csr_array((np.ones(firsts.size), places), shape), merge
