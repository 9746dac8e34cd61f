"""The readings of one observation, as this rank holds them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array, Labels
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._values import FieldLike, values_at


@dataclass(frozen=True, eq=False)
class Readings:
    """This rank's readings: a field's ``nodes``, or its share of the rows of a table.

    Attributes:
        shape: That of the whole table.
        places: The coordinates of each of its rows, if they have any.
        times: Likewise the time of each, or the one time of a field.
        layout: The shape in which users see the table, if its rows form a grid.
        describe: Names the row with a given index in a message.
        doubt: What looks wrong about the places, if anything does.
        outside: The number of places that lie just outside the mesh, and are read on it.
        fills_region: Whether the nodes fill a part of the mesh, not just of its boundary.
    """

    comm: MPI.Comm
    weights: Array
    labels: Labels
    nodes: Nodes | None = None
    shape: tuple[int, ...] = ()
    places: Array | None = None
    times: Array | None = None
    layout: tuple[int, ...] | None = None
    describe: Callable[[int], str] = "reading {}".format
    doubt: str | None = None
    outside: int = 0
    fills_region: bool = False

    @classmethod
    def at_nodes(cls, nodes: Nodes, fills_region: bool = False) -> "Readings":
        """The readings of a field."""
        return cls(
            nodes.space.mesh.comm, nodes.weights, nodes.labels, nodes, fills_region=fills_region
        )

    @classmethod
    def in_rows(cls, comm: MPI.Comm, shape: tuple[int, ...], **more: Any) -> "Readings":
        """The readings of an array whose rows are dealt out evenly."""
        mine, width = share(comm, shape[0]), math.prod(shape[1:])
        labels = np.arange(mine.start * width, mine.stop * width, dtype=np.uint64)
        return cls(comm, np.ones(labels.size), labels, shape=shape, **more)

    @property
    def local_times(self) -> Array:
        """The time of each of this rank's readings, in a model that has a time."""
        assert self.times is not None
        mine = self.times if self.nodes else self.times[share(self.comm, self.times.size)]
        return mine.repeat(self.weights.size // max(mine.size, 1))

    def take(self, given: FieldLike, role: str) -> Array:
        """This rank's entries of what a user gave."""
        if self.nodes:
            return values_at(self.nodes, given, role)
        seen = self.shape if self.layout is None else self.layout
        require_real(given, role)
        try:
            table = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{role} must be an array of shape {seen}") from None
        if table.ndim and table.squeeze().shape != np.empty(seen, dtype=bool).squeeze().shape:
            raise InputError(f"{role} must have the shape {seen}, not {table.shape}")
        table = table.reshape(self.shape) if table.ndim else np.broadcast_to(table, self.shape)
        return table[share(self.comm, len(table))].flatten()

    def give(self, values: Array) -> Any:
        """The inverse of ``take``: a Function that is NaN off the region, or the whole array."""
        if self.nodes:
            return new_function(self.nodes.space, self.nodes.embed(values, np.nan), "data")
        return np.concatenate(self.comm.allgather(values)).reshape(self.layout or self.shape)
