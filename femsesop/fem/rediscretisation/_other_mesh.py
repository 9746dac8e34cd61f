"""Another mesh of the same body, to which values and places go by their positions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.fem import Function, FunctionSpace
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._inputs import is_field
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import bounding_box


@dataclass(frozen=True, eq=False)
class OtherMesh:
    """A ``Discretisation``. Each new node gets the mean of the old values that are nearest to it.

    That needs no point to lie in a cell, so the two boundaries may differ. It is only as exact as
    the coarser mesh's size, which is enough for derivatives.

    Attributes:
        sought: Functions whose values a run will replace. They get their midrange, which is quick.
    """

    old: dolfinx.mesh.Mesh
    mesh: dolfinx.mesh.Mesh
    sought: Sequence[Function] = ()

    def __post_init__(self) -> None:
        if self.old.ufl_cell() != self.mesh.ufl_cell():
            cells = f"{self.mesh.topology.cell_name()}, not {self.old.topology.cell_name()}"
            raise InputError(f"the cells of the other mesh have the shape {cells}")
        old, new = (np.array(bounding_box(each)) for each in (self.old, self.mesh))
        if old.shape != new.shape or np.abs(new - old).max() > 0.1 * np.ptp(old, axis=0).max():
            raise InputError("the other mesh does not cover the same body; check its units")

    def element(self, space: FunctionSpace) -> Any:
        return space.ufl_element()

    def metadata(self, old: Mapping[str, Any]) -> Mapping[str, Any]:
        return old

    def fill(self, new: Function, old: Function) -> None:
        comm, space = self.old.comm, old.function_space
        if not is_field(old):
            new.x.array[:] = old.x.array
        elif len(values := _distinct(comm, owned(old))) == 1 or old in set(self.sought):
            new.x.array[:] = values.mean()
        elif space.ufl_element().is_mixed:
            for k in range(space.num_sub_spaces):
                alone, (entries,) = new.function_space.sub(k).collapse()
                self.fill(part := Function(alone), old.sub(k).collapse())
                new.x.array[entries] = part.x.array
        elif space.element.interpolation_ident:
            self._fill_nodes(new, old)
        else:
            raise InputError(f"{old.name} has no nodal values to move to another mesh")

    def entities(self, dim: int, old: np.ndarray) -> np.ndarray:
        comm, top = self.old.comm, self.old.topology.dim
        if dim == top - 1 and not anywhere(comm, ~np.isin(old, boundary_facets(self.old))):
            among, new = boundary_facets(self.old), boundary_facets(self.mesh)
        else:
            among, new = _all(self.old, dim) if dim == top else old, _all(self.mesh, dim)
        among = among[among < self.old.topology.index_map(dim).size_local]
        marks = np.isin(among, old)[:, None].astype(float)
        sources, targets = _midpoints(self.old, dim, among), _midpoints(self.mesh, dim, new)
        if dim == top or not marks.all():
            chosen = _means(comm, sources, marks, targets)[:, 0] >= 0.5
            if anywhere(comm, chosen):
                return new[chosen]
        # A thin or tiny group goes to the nearest entities, rather than vanish.
        sources = sources[marks[:, 0] > 0]
        return new[_sums(comm, sources, np.ones((len(sources), 1)), targets)[:, 0] > 0]

    def _fill_nodes(self, new: Function, old: Function) -> None:
        """Boundary values are often all that a Function is for, so they mix with no others."""
        width = old.function_space.dofmap.index_map_bs
        values, result = owned(old).reshape(-1, width), owned(new).reshape(-1, width)
        sources, targets = (node_coordinates(each.function_space) for each in (old, new))
        rim, new_rim = (_on_boundary(each.function_space) for each in (old, new))
        for these, those in ((rim, new_rim), (~rim, ~new_rim)):
            if anywhere(self.old.comm, these):
                result[those] = _means(self.old.comm, sources[these], values[these], targets[those])
        new.x.scatter_forward()


def _distinct(comm: MPI.Comm, values: Array) -> Array:
    """The least and the greatest value, once each."""
    ends = [values.min(), values.max()] if values.size else []
    return np.unique(np.concatenate(comm.allgather(ends)), equal_nan=False)


def _all(mesh: dolfinx.mesh.Mesh, dim: int) -> np.ndarray:
    mesh.topology.create_entities(dim)
    numbering = mesh.topology.index_map(dim)
    return np.arange(numbering.size_local + numbering.num_ghosts, dtype=np.int32)


def _midpoints(mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> Array:
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    return dolfinx.mesh.compute_midpoints(mesh, dim, entities.astype(np.int32))


def _on_boundary(space: FunctionSpace) -> np.ndarray:
    dim, size = space.mesh.topology.dim - 1, space.dofmap.index_map.size_local
    nodes = dolfinx.fem.locate_dofs_topological(space, dim, boundary_facets(space.mesh))
    return np.isin(np.arange(size), nodes)


def _means(comm: MPI.Comm, sources: Array, values: Array, targets: Array) -> Array:
    """For each target, the mean of the values nearest to it, or else the nearest value."""
    totals = _sums(comm, sources, np.column_stack([values, np.ones(len(values))]), targets)
    empty = totals[:, -1] == 0
    means = totals[:, :-1] / np.where(empty, 1.0, totals[:, -1])[:, None]
    if anywhere(comm, empty):
        everywhere, all_values = (np.vstack(comm.allgather(each)) for each in (sources, values))
        means[empty] = all_values[KDTree(everywhere).query(_nudged(targets[empty], everywhere))[1]]
    return means


def _sums(comm: MPI.Comm, sources: Array, values: Array, targets: Array) -> Array:
    """For each of this rank's targets, the sum of all ranks' values that are nearest to it."""
    gathered = comm.allgather(targets)
    places, which = np.unique(np.vstack(gathered), axis=0, return_inverse=True)
    if not len(places):
        return np.zeros((0, values.shape[1]))
    nearest = KDTree(places).query(_nudged(sources, places))[1]
    sums = comm.allreduce(np.array([np.bincount(nearest, v, len(places)) for v in values.T]))
    first = sum(map(len, gathered[: comm.rank]))
    return sums.T[which[first : first + len(targets)]]


def _nudged(points: Array, among: Array) -> Array:
    """Moved a little in a generic direction, so that no rounding decides between equals."""
    return points + 1e-9 * np.ptp(among, axis=0).max() * np.array([1.0, np.sqrt(2.0), np.pi])
