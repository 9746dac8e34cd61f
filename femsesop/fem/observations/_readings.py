"""The readings of one observation, as this rank holds them.

Readings are made in two stages. A *source* is a finite-element function of the state and the
unknowns: a part of the state, or a projected expression. It is then sampled, at its own nodes or
at points. A coarse mesh samples its own source at the fine mesh's readings.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, Labels
from femsesop.fem.discrete._assembly import Vector, new_function
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._parallel import share
from femsesop.fem.discrete._values import FieldLike, values_at

type LinearMap = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Source:
    """``inverse_mass @ form`` if there is a form, and otherwise the state's ``entries``."""

    space: dolfinx.fem.FunctionSpace
    entries: Any = None
    form: Vector | None = None
    inverse_mass: Any | sparse.sparray = None
    derivatives: Sequence[dolfinx.fem.Form | None] = ()  # by the state, then by each unknown


@dataclass(frozen=True, eq=False)
class Sampler:
    """How to take readings from a source."""

    source: Source
    sample: LinearMap
    spread: LinearMap  # the transpose of sample


@dataclass(frozen=True, eq=False)
class Readings:
    """This rank's readings: a field's ``nodes``, or its share of the rows of a table."""

    comm: MPI.Comm
    weights: Array
    labels: Labels
    nodes: Nodes | None = None
    shape: tuple[int, ...] = ()

    @classmethod
    def at_nodes(cls, nodes: Nodes) -> "Readings":
        """The readings of a field."""
        return cls(nodes.space.mesh.comm, nodes.weights, nodes.labels, nodes)

    @classmethod
    def in_rows(cls, comm: MPI.Comm, shape: tuple[int, ...]) -> "Readings":
        """The readings of an array whose rows are dealt out evenly."""
        mine, width = share(comm, shape[0]), math.prod(shape[1:])
        labels = np.arange(mine.start * width, mine.stop * width, dtype=np.uint64)
        return cls(comm, np.ones(labels.size), labels, shape=shape)

    def take(self, given: FieldLike, role: str) -> Array:
        """This rank's entries of what a user gave."""
        if self.nodes:
            return values_at(self.nodes, given, role)
        try:
            table = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{role} must be an array of shape {self.shape}") from None
        if table.ndim and table.squeeze().shape != np.empty(self.shape, dtype=bool).squeeze().shape:
            raise InputError(f"{role} must have the shape {self.shape}, not {table.shape}")
        table = table.reshape(self.shape) if table.ndim else np.broadcast_to(table, self.shape)
        return table[share(self.comm, len(table))].flatten()

    def give(self, values: Array) -> Any:
        """The inverse of ``take``: a Function that is NaN off the region, or the whole array."""
        if self.nodes:
            return new_function(self.nodes.space, self.nodes.embed(values, np.nan), "data")
        return np.concatenate(self.comm.allgather(values)).reshape(self.shape)
