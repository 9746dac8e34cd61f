"""Forward maps that are written by hand, because they are no single UFL residual."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from mpi4py import MPI

import dolfinx

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._measurement import Observation
from femsesop.fem.definition._unknown import Unknowns, as_unknowns
from femsesop.fem.discrete._inputs import is_field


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
        fields = [each.function for each in self.unknowns if is_field(each.function)]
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
class Output(Observation):
    """Outputs of a ``CustomModel``, with the mean norm of ``Points``.

    Attributes:
        index: A NumPy index that selects them. The default is all.
    """

    index: Any = field(default_factory=lambda: slice(None))
