"""Where an unknown lives: on the nodes of a region, in zones, or in a few parameters."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array, Labels
from femsesop.fem.definition._unknown import Unknown
from femsesop.fem.discrete._inputs import copy_with, is_field, owned_values
from femsesop.fem.discrete._nodes import Nodes, basis_integrals, lumped_mass
from femsesop.fem.discrete._padding import stated_body
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._values import FieldLike, require, values_at


class Support(ABC):
    """The entries that are sought, among the *whole*: all owned entries of what holds them.

    Attributes:
        name: The unknown's.
        kind: "parameters" are few, and need no regularisation. An "array" without a name may be
            long.
        names: One for each of the parameters, on every rank; none for the other kinds.
        nodes: The nodes of a Function that the sought entries cover.
        weights: One for each sought entry that this rank owns.
        labels: Likewise.
    """

    kind: Literal["field", "parameters", "array"]
    names: Sequence[str] = ()
    nodes: Nodes | None = None
    weights: Array
    labels: Labels

    def __init__(self, unknown: Unknown, name: str, comm: MPI.Comm) -> None:
        self._item, self.name, self._comm = unknown.function, name, comm

    def current(self) -> Array:
        """The whole, as the user's Function or Constant holds it now."""
        return owned_values(self._item, self._comm)

    def give(self, whole: Array) -> Any:
        """A new Function, Constant or array like the user's, with these entries."""
        return copy_with(self._item, whole, self._comm, self.name)

    def pick(self, whole: Array) -> Array:
        """The sought entries."""
        return whole

    def embed(self, values: Array, fill: Any = 0.0) -> Array:
        """The whole with these sought entries, and with ``fill`` elsewhere."""
        return values

    def collect(self, whole: Array) -> Array:
        """The transpose of ``embed``."""
        return self.pick(whole)

    @abstractmethod
    def take(self, given: FieldLike, role: str) -> Array:
        """What a user gave, at the sought entries."""

    @abstractmethod
    def require(self, holds: ArrayLike, complaint: str) -> None:
        """Raise ``InputError`` on every rank unless this holds at every sought entry."""


class FieldSupport(Support):
    """The nodes at which a Function is reconstructed. Elsewhere it keeps its values."""

    kind = "field"
    nodes: Nodes

    def __init__(self, unknown: Unknown, name: str, comm: MPI.Comm) -> None:
        super().__init__(unknown, name, comm)
        space = unknown.function.function_space
        self.measure = unknown.on or stated_body(space.mesh)
        self.nodes = Nodes.select(space, lumped_mass(space, self.measure), "the unknown")
        self.weights, self.labels = self.nodes.weights, self.nodes.labels

    def pick(self, whole: Array) -> Array:
        return whole[self.nodes.entries]

    def embed(self, values: Array, fill: Any = 0.0) -> Array:
        return self.nodes.embed(values, fill)

    def take(self, given: FieldLike, role: str) -> Array:
        return values_at(self.nodes, given, role)

    def require(self, holds: ArrayLike, complaint: str) -> None:
        require(self.nodes, holds, complaint)


class ParameterSupport(Support):
    """Parameters that rank 0 owns, with the mean norm."""

    def __init__(self, unknown: Unknown, name: str, comm: MPI.Comm) -> None:
        super().__init__(unknown, name, comm)
        self._shape = self._shape_of(unknown)
        count = int(np.prod(self._shape))
        self._owned = count * (comm.rank == 0)
        self.weights = np.full(self._owned, 1 / count)
        self.labels = np.arange(self._owned, dtype=np.uint64)
        is_anonymous = isinstance(unknown.function, np.ndarray) and unknown.name is None
        self.kind = "array" if is_anonymous else "parameters"
        if not is_anonymous:
            keys = unknown.zones or (",".join(map(str, k)) for k in np.ndindex(self._shape))
            self.names = [f"{name}[{key}]" if self._shape else name for key in keys]

    def take(self, given: FieldLike, role: str) -> Array:
        values = getattr(given, "value", given)
        require_real(values, f"{role} of {self.name}")
        try:
            return np.broadcast_to(np.asarray(values, float), self._shape).ravel()[: self._owned]
        except (TypeError, ValueError):
            several = f" or {np.prod(self._shape)} numbers" if self._shape else ""
            raise InputError(f"{role} of {self.name} must be a number{several}") from None

    def require(self, holds: ArrayLike, complaint: str) -> None:
        failing = self._comm.bcast(np.flatnonzero(np.logical_not(holds)))
        if failing.size:
            which = f", at {self.names[failing[0]]}" if len(self.names) > 1 else ""
            raise InputError(complaint + which)

    @staticmethod
    def _shape_of(unknown: Unknown) -> tuple[int, ...]:
        if unknown.zones:
            return (len(unknown.zones),)
        item = unknown.function
        return item.shape if isinstance(item, np.ndarray) else item.ufl_shape


class ZoneSupport(ParameterSupport):
    """One number for each zone of a piecewise constant Function."""

    nodes: Nodes

    def __init__(self, unknown: Unknown, name: str, comm: MPI.Comm) -> None:
        super().__init__(unknown, name, comm)
        assert unknown.zones
        space, self._zones = unknown.function.function_space, list(unknown.zones)
        volumes = np.array([basis_integrals(space, each) for each in unknown.zones.values()])
        totals = comm.allreduce(volumes.sum(axis=1))
        for k, zone in enumerate(self._zones):
            if not totals[k]:
                raise InputError(f'the zone "{zone}" of {name} holds no cell')
            for other, earlier in zip(self._zones, volumes[:k], strict=False):
                if anywhere(comm, (volumes[k] > 0) & (earlier > 0)):
                    raise InputError(f'the zones "{other}" and "{zone}" of {name} overlap')
        self.nodes = Nodes.select(space, volumes.sum(axis=0), name)
        self._members = sparse.csr_array(1.0 * (volumes > 0))
        self._shares = sparse.csr_array(volumes / totals[:, None])

    def pick(self, whole: Array) -> Array:
        """The mean over each zone. It is exact where a zone has one value, as at a bound."""
        least = [whole[cells].min(initial=np.inf) for cells in self._cells()]
        base = np.min(self._comm.allgather(least), axis=0)
        base = np.where(np.isfinite(base), base, 0.0)
        rise = self._comm.allreduce(self._shares @ (whole - base @ self._members))
        return (base + rise)[: self._owned]

    def embed(self, values: Array, fill: Any = 0.0) -> Array:
        spread = self._comm.bcast(values) @ self._members
        return self.nodes.embed(spread[self.nodes.entries], fill)

    def collect(self, whole: Array) -> Array:
        return self._comm.allreduce(self._members @ whole)[: self._owned]

    def take(self, given: FieldLike, role: str) -> Array:
        """From a number, one for each zone in a list or by name, or the means of a field."""
        if isinstance(given, Mapping):
            if stray := [zone for zone in given if zone not in self._zones]:
                raise InputError(f'{role} names "{stray[0]}", which is no zone of {self.name}')
            given = [given.get(zone, np.nan) for zone in self._zones]
        if callable(given):  # as Functions and UFL expressions are too
            return self.pick(self.nodes.embed(values_at(self.nodes, given, role)))
        return super().take(given, role)

    def _cells(self) -> list[np.ndarray]:
        return np.split(self._members.indices, self._members.indptr[1:-1])


def support_of(unknown: Unknown, name: str, comm: MPI.Comm) -> Support:
    """The support of any kind of unknown."""
    if unknown.zones:
        return ZoneSupport(unknown, name, comm)
    kind = FieldSupport if is_field(unknown.function) else ParameterSupport
    return kind(unknown, name, comm)
