"""A time that lies far from all others, as one with a mistyped year does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array

# A gap is suspect if it is this many times the rest of the record, as a year is beside a day.
_FAR = 300
# The rest has at least so many times, and so many for each time beyond the gap.
_FEWEST, _MAJORITY = 4, 4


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
    if late.size > _FEWEST:
        count = np.diff(late).argmax() + 1
        span = late[count - 1] - start
        if _is_majority(count, late.size) and late[count] - start > _FAR * span:
            return Stray(late[count], (late[0], late[count - 1]), (end - start) / span, True)
    if early.size > _FEWEST:
        first = np.diff(early).argmax() + 1
        time, span = early[first - 1], end - early[first]
        if _is_majority(early.size - first, early.size) and end - time > _FAR * span:
            return Stray(time, (early[first], end), (end - start) / span, time in readings)
    return None


def _is_majority(count: int, total: int) -> bool:
    return count >= max(_FEWEST, _MAJORITY * (total - count))
