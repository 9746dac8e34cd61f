"""The derivative of a linear equation's matrix by an unknown, cell by cell."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import basix.ufl
import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import compile_form
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, is_field, storage
from femsesop.fem.discrete._tensor import broken_space, cell_entries


class CellMatrices:
    """Each owned cell's matrix, differentiated by each entry that the unknown has in the cell.

    Every method is collective.

    Args:
        form: A linear form that is linear in the state.
        state: A Function in the form's test space.
        unknown: A Function or a Constant.
    """

    def __init__(self, form: ufl.Form, state: dolfinx.fem.Function, unknown: Input) -> None:
        mesh, space = state.function_space.mesh, broken_space(state.function_space)
        self._unknown, self._comm = unknown, mesh.comm
        self._cells = mesh.topology.index_map(mesh.topology.dim).size_local
        self._width = space.dofmap.list.shape[1]
        if is_field(unknown):
            directions = unknown.function_space
            self._entries = cell_entries(directions)
        else:
            element = basix.ufl.element("DG", mesh.basix_cell(), 0, shape=unknown.ufl_shape)
            directions = dolfinx.fem.functionspace(mesh, element)
            self._entries = np.tile(np.arange(storage(unknown).size), (len(space.dofmap.list), 1))
        if not {each.integral_type() for each in form.integrals()} <= {"cell", "exterior_facet"}:
            raise InputError("readings between poles take no integrals over interior facets")
        self._direction = dolfinx.fem.Function(broken_space(directions))
        derivative, _ = differentiate(form, unknown, self._direction)
        apart = {form.arguments()[0]: ufl.TestFunction(space), state: ufl.TrialFunction(space)}
        self._form = compile_form(ufl.replace(derivative, apart))
        self._matrix = dolfinx.fem.create_matrix(self._form)

    def assemble(self) -> Array:
        """For the inputs' current values, indexed by cell, entry, test and trial function."""
        matrices = np.empty((self._cells, self._entries.shape[1], self._width, self._width))
        for entry, unit in enumerate(np.eye(self._entries.shape[1])):
            self._direction.x.array.reshape(self._entries.shape)[:] = unit
            self._matrix.data[:] = 0.0
            data = dolfinx.fem.assemble_matrix(self._matrix, self._form).data
            matrices[:, entry] = data.reshape(-1, self._width, self._width)[: self._cells]
        return matrices

    @contextmanager
    def adding_to(self, owned: Array) -> Iterator[Callable[[slice, Array], None]]:
        """Yield a function that adds a row for each entry of some cells to that entry's row.

        Args:
            owned: It has a row for each entry of the unknown that this rank owns.
        """
        ghosts = np.zeros((storage(self._unknown).size - len(owned), owned.shape[1]))

        def add(cells: slice, rows: Array) -> None:
            for entry, row in zip(self._entries[cells].ravel().tolist(), rows, strict=True):
                target = owned[entry] if entry < len(owned) else ghosts[entry - len(owned)]
                target += row

        yield add
        first, numbers = 0, np.arange(len(ghosts))
        if is_field(self._unknown):
            dofmap = self._unknown.function_space.dofmap
            size, nodes = dofmap.index_map_bs, dofmap.index_map
            first = size * nodes.local_range[0]
            numbers = (size * nodes.ghosts[:, None] + np.arange(size)).ravel()
        used = ghosts.any(axis=1)
        for others, rows in self._comm.allgather((numbers[used], ghosts[used])):
            is_mine = (first <= others) & (others < first + len(owned))
            owned[others[is_mine] - first] += rows[is_mine]
