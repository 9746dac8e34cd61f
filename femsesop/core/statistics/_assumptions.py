"""What error bars assume about a problem's unknowns and readings, beyond the problem itself."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from femsesop.core.geometry._spaces import Array


class Ranks(Protocol):
    """The processes that share a problem. An MPI communicator will do."""

    @property
    def rank(self) -> int:
        """The number of this one."""
        ...

    def allgather(self, sendobj: Any) -> list[Any]:
        """Each process's argument, in order."""
        ...


class OneRank:
    """A process on its own."""

    rank = 0

    def allgather(self, sendobj: Any) -> list[Any]:
        """Its own argument."""
        return [sendobj]


@dataclass(frozen=True)
class ScalarParameter:
    """An entry of x that the data, its bounds and any prior constrain.

    Attributes:
        name: For messages and results.
        entry: Its index in x, on the one rank that holds it. None on the others.
        lower, upper: The bounds of the entry.
        logarithmic: Whether the entry is the logarithm of the parameter.
        decode: From the entry to the parameter in its own units.
        slope: The derivative of ``decode``.
        prior: The mean and the standard deviation of the entry's Gaussian prior. None is flat.
    """

    name: str
    entry: int | None
    _: KW_ONLY
    lower: float = -math.inf
    upper: float = math.inf
    logarithmic: bool = False
    decode: Callable[[Array], Array] = np.asarray
    slope: Callable[[Array], Array] = np.ones_like
    prior: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class MaternField:
    """A part of x that is a Gaussian field with a Matérn covariance.

    Attributes:
        name: For messages and results.
        entries: This rank's part of x. A node's components are adjacent, and independent.
        positions: Those of this rank's nodes, one a row.
        mean: The prior's mean at each entry.
        dimension: That of the region, which is less than the positions' on a boundary.
        components: The entries of a node.
        length: The correlation length, or one for each axis. None leaves it to the data.
        shortest: The least length that they may choose.
        layered: Whether the data choose another length for the last axis.
        scale: The standard deviation. None leaves it to the data.
        known: True at the entries that must keep their initial value.
        logarithmic: Whether the entries are logarithms.
        is_padding: True at the entries beyond the body that is shown. Summaries leave them out.
    """

    name: str
    entries: slice
    positions: Array
    mean: Array
    _: KW_ONLY
    dimension: int
    components: int = 1
    length: float | tuple[float, ...] | None = None
    shortest: float = 0.0
    layered: bool = False
    scale: float | None = None
    known: NDArray[np.bool_] | None = None
    logarithmic: bool = False
    is_padding: NDArray[np.bool_] | bool = False


@dataclass(frozen=True, eq=False)
class Locations:
    """Where and when this rank's readings were taken. Each array has a row for each.

    Attributes:
        weights: In proportion to the readings' precisions, with the same sum as the weights of Y.
        series: One number for all readings of the same quantity in the same experiment.
        positions: Zero for readings that have none.
        times: Zero for a steady problem. Readings that have only an order have their index.
        quantities: One number for all readings of the same quantity, in any experiment.
        unit: The entry of Y for a reading of 1.
        is_placed: Whether the reading has a position.
    """

    weights: Array
    series: NDArray[np.int64]
    positions: Array
    times: Array
    quantities: NDArray[np.int64] = field(default_factory=lambda: np.array(0))
    unit: Array = field(default_factory=lambda: np.array(1.0))
    is_placed: NDArray[np.bool_] = field(default_factory=lambda: np.array(False))

    def __post_init__(self) -> None:
        for name in ("quantities", "unit", "is_placed"):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), self.weights.shape))


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Gaussian noise, the priors of the ``parameters``, and Gaussian ones on ``fields``.

    Entries of x that belong to neither keep their initial value. Without a ``survey``, the
    readings have the weights of Y, and each block of the data is a sequence. With ``has_matrix``,
    the Jacobian is stored, so that tangents and adjoints take no solves.
    """

    parameters: Sequence[ScalarParameter] = ()
    fields: Sequence[MaternField] = ()
    survey: Locations | None = None
    ranks: Ranks = field(default_factory=OneRank)
    has_matrix: bool = False
