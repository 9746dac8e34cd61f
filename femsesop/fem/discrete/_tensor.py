"""A matrix that is an affine function of a field, for many values of that field.

Its entries are ``tensor @ field + offset``, which is ten times as fast as an assembly. The tensor
takes one assembly for each basis function of a cell, in a space whose cells share no entries.
"""

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import assign, compile_form, owned
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.discrete._watch import Watch

# Probing with a field this large keeps the offset's rounding error out of the tensor.
_LARGE = 2.0**100
# The most entries of the cells' tensors on a rank, which take about 1 GB while they are added up.
_MOST_ENTRIES = 50_000_000
# Making the tensor takes about this many times as long as its assemblies.
_OVERHEAD = 2


def tensor_pays(form: ufl.Form, field: dolfinx.fem.Function, values: int) -> bool:
    """Whether a ``Tensor`` is possible, and beats assembling for this many values of the field."""
    spaces = [each.ufl_function_space() for each in form.arguments()]
    # DOLFINx's own matrices take no blocks between a vector and a scalar.
    if any(each.dofmap.bs > 1 for each in spaces):
        return False
    if not {each.integral_type() for each in form.integrals()} <= {"cell", "exterior_facet"}:
        return False
    mesh, probes = field.function_space.mesh, _probes(form, field)
    cells = mesh.topology.index_map(mesh.topology.dim).size_global / mesh.comm.size
    rows, columns = map(_width, spaces)
    fits = cells * rows * columns * max(probes, 1) <= _MOST_ENTRIES
    return fits and values >= _OVERHEAD * (probes + 1)


class Tensor:
    """A bilinear form that is affine in a field of its test space. Every method is collective.

    Its matrices have this rank's cells alone, so their rows and columns include the ghosts.

    Attributes:
        left, right: Functions for its rows and for its columns.
    """

    def __init__(self, form: ufl.Form, field: dolfinx.fem.Function) -> None:
        test, trial = form.arguments()
        space, broken = field.function_space, _broken(field.function_space)
        self.left = dolfinx.fem.Function(space)
        self.right = dolfinx.fem.Function(trial.ufl_function_space())
        self._field, self._probe = field, dolfinx.fem.Function(broken)
        self._probes = _probes(form, field)
        self._others = Watch(inputs_of(form) - {field}, space.mesh.comm)
        by_cells = ufl.replace(form, {test: ufl.TestFunction(broken), field: self._probe})
        self._form = compile_form(by_cells)

    def matrix(self) -> sparse.csr_array:
        """A new matrix, for the current values of all inputs."""
        if self._others.has_changed():
            self._assemble()
        if not self._probes:
            return self._offset
        entries = self._tensor @ self._field.x.array + self._offset.data
        places = self._offset.indices, self._offset.indptr
        return sparse.csr_array((entries, *places), self._offset.shape)

    def _assemble(self) -> None:
        matrix = dolfinx.fem.create_matrix(self._form)
        entries = self._field.function_space.dofmap.list
        probe = self._probe.x.array.reshape(entries.shape)

        def assembled(unit: Array | float) -> Array:
            probe[:], matrix.data[:] = unit, 0.0
            return dolfinx.fem.assemble_matrix(matrix, self._form).data.copy()

        rows = np.repeat(np.arange(matrix.indptr.size - 1), np.diff(matrix.indptr))
        shape = self.left.x.array.size, self.right.x.array.size
        merged, merge = _merging(entries.ravel()[rows], matrix.indices, shape)
        offset = assembled(0.0)
        self._offset = sparse.csr_array((merge @ offset, merged.indices, merged.indptr), shape)
        if self._probes:
            slopes = np.empty((offset.size, self._probes))
            for column, unit in zip(slopes.T, np.eye(self._probes), strict=True):
                column[:] = (assembled(_LARGE * unit) - offset) / _LARGE
            starts = self._probes * np.arange(offset.size + 1, dtype=np.int32)
            by_cells = slopes.ravel(), entries[rows // self._probes].ravel(), starts
            self._tensor = merge @ sparse.csr_array(by_cells, (offset.size, shape[0]))


class TensorSlope:
    """One of a ``Tensor``'s matrices as a ``Slope``."""

    def __init__(self, tensor: Tensor) -> None:
        self._tensor = tensor

    def assemble(self) -> None:
        self._matrix = self._tensor.matrix()
        self._transpose = self._matrix.T

    def apply(self, x: Array) -> Array:
        return _product(self._matrix, x, self._tensor.right, self._tensor.left)

    def apply_transpose(self, y: Array) -> Array:
        return _product(self._transpose, y, self._tensor.left, self._tensor.right)


def _product(
    matrix: sparse.sparray, x: Array, source: dolfinx.fem.Function, target: dolfinx.fem.Function
) -> Array:
    if source.function_space.mesh.comm.size == 1:
        return matrix @ x
    assign(source, x)
    target.x.array[:] = matrix @ source.x.array
    target.x.scatter_reverse(dolfinx.la.InsertMode.add)
    return owned(target).copy()


def _probes(form: ufl.Form, field: dolfinx.fem.Function) -> int:
    return _width(field.function_space) if field in inputs_of(form) else 0


def _width(space: dolfinx.fem.FunctionSpace) -> int:
    """The number of entries on a cell."""
    return space.dofmap.list.shape[1]


def _broken(space: dolfinx.fem.FunctionSpace) -> dolfinx.fem.FunctionSpace:
    """The same element, with each cell's entries apart and one cell after the other."""
    mesh, nodes = space.mesh, space.dofmap.list
    numbers = np.arange(nodes.size, dtype=np.int32).reshape(nodes.shape)
    index_map = dolfinx.common.IndexMap(mesh.comm, nodes.size)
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
