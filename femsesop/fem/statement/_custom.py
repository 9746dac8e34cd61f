"""Forward maps that are written by hand, because they are no single UFL residual."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned, split
from femsesop.fem.discrete._parallel import share
from femsesop.fem.statement._unknown import Unknowns, as_unknowns


class CustomModel(ABC):
    """A map from unknowns to a vector of outputs, with its derivative and the transpose of that.

    Args:
        unknown: As for ``Model``. An ``Unknown`` may also hold a NumPy array of parameters.
        comm: The ranks that evaluate the map together. The default is that of the first
            Function among the unknowns, or else all ranks.

    Attributes:
        unknowns: The list of ``Unknown``.
        solves: Add each linear solve to this count.
        factorizations: And each factorisation to this one.
    """

    def __init__(self, unknown: Unknowns, comm: MPI.Comm | None = None) -> None:
        self.unknowns = as_unknowns(unknown)
        fields = [each.function for each in self.unknowns if not is_array(each.function)]
        self.comm = comm or (fields[0].function_space.mesh.comm if fields else MPI.COMM_WORLD)
        self.solves = self.factorizations = 0

    @abstractmethod
    def linearize(self, values: list[Array]) -> Any:
        """Evaluate the map, or raise ``EvaluationError`` on every rank.

        Args:
            values: One array an unknown: a Function's owned entries, or a whole array of
                parameters, the same on every rank.

        Returns:
            A ``core.Linearization``. Its value holds all outputs, the same on every rank. Its
            tangent takes a list like ``values``. Its adjoint returns one, and is the plain
            transpose, without weights.
        """

    def states(self, values: list[Array]) -> list[dolfinx.fem.Function]:
        """The fields to show beside a reconstruction. There are none by default."""
        return []


@dataclass(frozen=True, eq=False)
class Output:
    """Outputs of a ``CustomModel``, with the mean norm of ``Points``.

    Attributes:
        index: A NumPy index that selects them. The default is all.
    """

    index: Any = field(default_factory=lambda: slice(None))


def is_array(function: Any) -> bool:
    """Whether an unknown holds parameters, not a field."""
    return isinstance(function, np.ndarray)


class CustomForward:
    """``Forward`` for a ``CustomModel``. Rank 0 owns the parameters; outputs are dealt out."""

    def __init__(self, model: CustomModel, outputs: Sequence[Output], sizes: Sequence[int]) -> None:
        self.model, self.comm = model, model.comm
        self._outputs, self._sizes = outputs, sizes
        self._arrays = [is_array(each.function) for each in model.unknowns]
        self.sizes = [
            each.function.size * (self.comm.rank == 0) if array else owned(each.function).size
            for each, array in zip(model.unknowns, self._arrays, strict=True)
        ]
        self._before = model.solves, model.factorizations

    @property
    def solves(self) -> int:
        """The linear solves so far."""
        return self.model.solves - self._before[0]

    @property
    def factorizations(self) -> int:
        """The factorisations so far."""
        return self.model.factorizations - self._before[1]

    def linearize(self, values: Array) -> Linearization:
        """The model's linearisation, between distributed vectors."""
        local = self.model.linearize(self._whole(values))
        everything = np.arange(len(local.value))
        chosen = [everything[output.index] for output in self._outputs]
        for indices, size in zip(chosen, self._sizes, strict=True):
            if indices.size != size:
                raise InputError(f"a measurement has {size} values for {indices.size} outputs")
        mine = np.concatenate([each[share(self.comm, each.size)] for each in chosen])

        def tangent(h: Array) -> Array:
            return local.tangent(self._whole(h))[mine]

        def transpose(w: Array) -> Array:
            parts = local.adjoint(self.comm.allreduce(np.bincount(mine, w, everything.size)))
            return np.concatenate([p[:size] for p, size in zip(parts, self.sizes, strict=True)])

        return Linearization(local.value[mine], tangent, transpose)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """The model's own fields."""
        return self.model.states(self._whole(values))

    def _whole(self, values: Array) -> list[Array]:
        parts = zip(split(values.copy(), self.sizes), self._arrays, strict=True)
        return [self.comm.bcast(part) if array else part for part, array in parts]
