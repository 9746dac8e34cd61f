"""A time that lies far from all others, as one with a mistyped year does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._gaps import beyond_gap
from femsesop.core.geometry._spaces import Array


@dataclass(frozen=True)
class Stray:
    """The nearest time beyond a gap.

    Attributes:
        time: Itself.
        rest: The first and the last of the other times.
        ratio: The length of the run, over what it would be without this time.
        is_reading: Whether it is that of a reading, and not of a row in a series.
    """

    time: float
    rest: tuple[float, float]
    ratio: float
    is_reading: bool

    def __str__(self) -> str:
        return (
            f"the {'reading' if self.is_reading else 'row of a series'} at t = {self.time:.10g} "
            f"lies far from the other times, {self.rest[0]:.10g} to {self.rest[1]:.10g}, and makes "
            f"the run {float(f'{self.ratio:.2g}'):,.0f} times as long"
        )

    def refuse(self, cost: str) -> NoReturn:
        """Raise the ``InputError`` that names it."""
        raise InputError(
            f"{self}. {cost}. Is its time or its year mistyped? If not, list the times at which "
            "the `steps` end"
        )


def find_stray(start: float, readings: Array, rows: Sequence[Array]) -> Stray | None:
    """From the times of all readings, and those of each series' rows."""
    end, logged = readings.max(), np.concatenate([np.empty(0), *rows])
    # A series may well go on to a mistyped reading, so late readings are judged among themselves.
    late, early = np.unique(readings), np.union1d(readings, logged[logged >= start].clip(max=end))
    if count := beyond_gap(late, start):
        rest = late[0], late[count - 1]
        return Stray(late[count], rest, (end - start) / (rest[1] - start), True)
    if count := beyond_gap(early[::-1], end):
        time, rest = early[-count - 1], (early[-count], end)
        return Stray(time, rest, (end - start) / (end - rest[0]), time in readings)
    return None
