"""Functions and Constants as plain arrays, which keep no mesh and no communicator alive."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl


class Freezer:
    """Freezes things on meshes that these ranks share. All of it is collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._meshes: dict[int, _FrozenMesh] = {}

    def freeze(self, things: Sequence[Any]) -> Callable[[], list[Any]]:
        """What makes copies of these Functions, Constants and arrays again."""
        makers = [self._maker(each) for each in things]
        return lambda: [make() for make in makers]

    def _maker(self, thing: Any) -> Callable[[], Any]:
        if isinstance(thing, dolfinx.fem.Constant):
            value, element = thing.value.copy(), thing.ufl_domain().ufl_coordinate_element()
            return lambda: dolfinx.fem.Constant(ufl.Mesh(element), value)
        if not isinstance(thing, dolfinx.fem.Function):
            return thing.copy().copy
        space = thing.function_space
        if id(space.mesh) not in self._meshes:
            self._meshes[id(space.mesh)] = _FrozenMesh(space.mesh, self._comm)
        mesh, element, name = self._meshes[id(space.mesh)], space.ufl_element(), thing.name
        table = _by_cell(space.mesh, _node_rows(thing)[space.dofmap.list])

        def make() -> dolfinx.fem.Function:
            new = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.thaw(), element), name=name)
            cells = new.function_space.mesh.topology.original_cell_index
            _node_rows(new)[new.function_space.dofmap.list] = table[cells]
            return new

        return make


class _FrozenMesh:
    """A mesh's nodes and cells in the order in which it was first given them."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, comm: MPI.Comm) -> None:
        geometry, self._comm = mesh.geometry, comm
        self._alive: Callable[[], dolfinx.mesh.Mesh | None] = weakref.ref(mesh)
        self._element = mesh.ufl_domain().ufl_coordinate_element()
        numbers = np.asarray(geometry.input_global_indices)
        self._cells = _by_cell(mesh, numbers[geometry.dofmaps[0]])
        self._x = _scattered(mesh.comm, numbers, geometry.x[:, : geometry.dim])

    def thaw(self) -> dolfinx.mesh.Mesh:
        """The mesh itself while anyone else keeps it, and otherwise a copy."""
        mesh = self._alive()
        if not all(self._comm.allgather(mesh is not None)):
            mine = slice(None if self._comm.rank == 0 else 0)
            mesh = dolfinx.mesh.create_mesh(
                self._comm, self._cells[mine], self._element, self._x[mine]
            )
            self._alive = weakref.ref(mesh)
        return mesh


def _node_rows(function: dolfinx.fem.Function) -> np.ndarray:
    return function.x.array.reshape(-1, function.function_space.dofmap.bs)


def _by_cell(mesh: dolfinx.mesh.Mesh, rows: np.ndarray) -> np.ndarray:
    return _scattered(mesh.comm, np.asarray(mesh.topology.original_cell_index), rows)


def _scattered(comm: MPI.Comm, numbers: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """All ranks' rows, each at its number."""
    numbers, rows = (np.concatenate(comm.allgather(each)) for each in (numbers, rows))
    whole = np.zeros((numbers.max() + 1, *rows.shape[1:]), rows.dtype)
    whole[numbers] = rows
    return whole
