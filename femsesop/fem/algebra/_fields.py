"""The fields of a state: which entries belong to each, and where they lie."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import dolfinx
import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._nodes import collapse, node_coordinates
from femsesop.fem.discrete._points import format_point


@dataclass(frozen=True, eq=False)
class StatePart:
    """A scalar or vector-valued part of a mixed space, or all of any other space.

    Attributes:
        space: The (sub)space.
        fields: The numbers of its components.
    """

    space: dolfinx.fem.FunctionSpace
    fields: range

    @property
    def name(self) -> str:
        """What messages call it."""
        path = "".join(f".sub({k})" for k in self.space.component())
        return f"the state's part {path[1:]}" if path else "the state"

    @property
    def is_nodal(self) -> bool:
        """Whether equal entries make a constant function."""
        return bool(self.space.element.interpolation_ident)

    @property
    def may_turn(self) -> bool:
        """Whether it may be a displacement or a velocity."""
        dim, element = self.space.mesh.geometry.dim, self.space.ufl_element()
        return self.is_nodal and len(self.fields) == dim > 1 and element.embedded_superdegree > 0

    @cached_property
    def nodes(self) -> tuple[np.ndarray, Array]:
        """The state's entries at each owned node, and the nodes' coordinates."""
        alone, entries = collapse(self.space)
        if isinstance(entries, slice):
            entries = np.arange(owned_size(alone))
        return entries.reshape(-1, len(self.fields)), node_coordinates(alone)


class StateFields:
    """Each component of each part is a field, which may have units of its own.

    Attributes:
        space: The state's.
        held: Which of the owned entries have Dirichlet values.
        parts: The parts, in order.
        count: The number of fields.
        labels: The field of each owned entry.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, held: np.ndarray) -> None:
        self.space, self.held, self.comm = space, held, space.mesh.comm
        self.parts: list[StatePart] = []
        self.count = 0
        for each in _unmixed(space):
            fields = range(self.count, self.count + each.ufl_element().block_size)
            self.parts.append(StatePart(each, fields))
            self.count = fields.stop
        self.labels = np.zeros(held.size, dtype=np.int16)
        for part in self.parts:
            for k, field in enumerate(part.fields if self.count > 1 else ()):
                component = part.space.sub(k) if len(part.fields) > 1 else part.space
                self.labels[self.within(component)] = field

    @cached_property
    def all_labels(self) -> np.ndarray:
        """The field of every rank's entries, by their global numbers."""
        return np.concatenate(self.comm.allgather(self.labels))

    def within(self, subspace: dolfinx.fem.FunctionSpace) -> np.ndarray:
        """Which of the owned entries belong to a subspace."""
        if not subspace.component():
            return np.ones(self.held.size, dtype=bool)
        inside, entries = np.zeros(self.held.size, dtype=bool), subspace.dofmap.list.ravel()
        inside[entries[entries < inside.size]] = True
        return inside

    def part_of(self, field: int) -> StatePart:
        """The part that has this field as a component."""
        return next(part for part in self.parts if field in part.fields)

    def whereabouts(self, chosen: np.ndarray) -> str:
        """The parts that these owned entries belong to, and the box around them. Collective."""
        found = np.concatenate(self.comm.allgather(np.unique(self.labels[chosen])))
        names = dict.fromkeys(self.part_of(field).name for field in sorted(found.tolist()))
        return f"{' and '.join(names)} {self.box(chosen)}"

    def box(self, chosen: np.ndarray) -> str:
        """Where the cells around these owned entries lie. Collective."""
        mesh, dofmap = self.space.mesh, self.space.dofmap
        nodes = np.flatnonzero(chosen) // dofmap.index_map_bs
        cells = np.isin(dofmap.list, nodes).any(axis=1)
        x = mesh.geometry.x[mesh.geometry.dofmaps[0][cells].ravel()]
        low = np.min(self.comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
        high = np.max(self.comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
        return f"between {format_point(mesh, low)} and {format_point(mesh, high)}"


def _unmixed(space: dolfinx.fem.FunctionSpace) -> Iterator[dolfinx.fem.FunctionSpace]:
    if space.ufl_element().is_mixed:
        for k in range(space.num_sub_spaces):
            yield from _unmixed(space.sub(k))
    else:
        yield space
