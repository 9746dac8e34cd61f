"""Where an unknown lives: on the nodes of a region, or in an array of parameters."""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import new_function, owned
from femsesop.fem.discrete._nodes import Nodes, lumped_mass
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._values import FieldLike, require, values_at
from femsesop.fem.statement._custom import is_array
from femsesop.fem.statement._unknown import Unknown


class FieldSupport:
    """The nodes at which a Function is reconstructed. Elsewhere it keeps its values."""

    def __init__(self, unknown: Unknown) -> None:
        self._function = unknown.function
        space = unknown.function.function_space
        self.name = unknown.function.name
        self.measure = unknown.on or ufl.dx(space.mesh)
        self.nodes = Nodes.select(space, lumped_mass(space, self.measure), "the unknown")
        self.weights, self.labels = self.nodes.weights, self.nodes.labels
        self.entries = self.nodes.entries

    def current(self) -> Array:
        """All owned entries, as the user's Function holds them now."""
        return owned(self._function).copy()

    def take(self, field: FieldLike, role: str) -> Array:
        """A user's field at the nodes."""
        return values_at(self.nodes, field, role)

    def give(self, values: Array) -> Any:
        """A new Function with these owned entries."""
        return new_function(self.nodes.space, values, self.name)

    def require(self, holds: ArrayLike, complaint: str) -> None:
        """Raise ``InputError`` on every rank unless this holds at every node."""
        require(self.nodes, holds, complaint)


class ArraySupport:
    """Parameters, owned by rank 0, with the mean norm. It has the methods of ``FieldSupport``."""

    name, entries = "the parameters", slice(None)

    def __init__(self, unknown: Unknown, comm: MPI.Comm) -> None:
        self._array, self._comm = unknown.function, comm
        self._owned = self._array.size * (comm.rank == 0)
        self.weights = np.full(self._owned, 1 / self._array.size)
        self.labels = np.arange(self._owned, dtype=np.uint64)

    def current(self) -> Array:
        return self.take(self._array, self.name)

    def take(self, field: Any, role: str) -> Array:
        if np.shape(field) not in ((), self._array.shape):
            raise InputError(f"{role} must be a number or {self._array.size} numbers")
        return np.broadcast_to(field, self._array.shape)[: self._owned].astype(float)

    def give(self, values: Array) -> Any:
        return self._comm.bcast(values).copy()

    def require(self, holds: ArrayLike, complaint: str) -> None:
        if anywhere(self._comm, np.logical_not(holds)):
            raise InputError(complaint)


type Support = FieldSupport | ArraySupport


def support_of(unknown: Unknown, comm: MPI.Comm) -> Support:
    """The support of either kind of unknown."""
    return ArraySupport(unknown, comm) if is_array(unknown.function) else FieldSupport(unknown)
