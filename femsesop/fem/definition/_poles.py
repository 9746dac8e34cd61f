"""Readings between points that are both sources and receivers, such as electrodes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from numpy.typing import ArrayLike

from femsesop.fem.definition._measurement import Observation
from femsesop.fem.definition._unknown import Transform


@dataclass(frozen=True, eq=False)
class Poles(Observation):
    """Combinations of what each of n points reads of a unit source at each of them.

    This is a ``Combination`` of ``Points`` and ``PointSource``, for a stationary equation that is
    linear in a scalar state and has no other source. Its whole Jacobian follows from the n states.

    Attributes:
        poles: Their coordinates, one point a row, the same on every rank.
        weights: A sparse matrix with a row for each reading. The column ``i n + j`` stands for the
            state at point j, for the source at point i.
        terms: The state is a sum of solutions, as in a transform along strike. Each has a weight,
            and the values that it gives to Constants of the model.
        transform: A function of the combinations, such as a logarithm, which gives the readings.
        describe: Names the reading with a given index in a message.
    """

    poles: ArrayLike
    weights: Any
    _: KW_ONLY
    terms: Sequence[tuple[float, Mapping[Any, Any]]] = ((1.0, {}),)
    transform: Transform | None = None
    describe: Callable[[int], str] = "reading {}".format
