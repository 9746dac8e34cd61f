"""Finding the few times that lie far from all others, as one with a mistyped year does."""

import numpy as np

from femsesop.core.geometry._spaces import Array

# A gap is suspect if it is this many times the rest of the record, as a year is beside a day.
_FAR = 300
# The rest has at least so many times, and so many for each time beyond the gap.
_FEWEST, _MAJORITY = 4, 4


def beyond_gap(times: Array, origin: float) -> int | None:
    """The index of the first time beyond a suspect gap, if there is one.

    Args:
        times: Distinct times, rising or falling.
        origin: The time from which they lead away.
    """
    if times.size <= _FEWEST:
        return None
    distances = np.abs(times - origin)
    count = int(np.diff(distances).argmax()) + 1
    is_majority = count >= max(_FEWEST, _MAJORITY * (times.size - count))
    return count if is_majority and distances[count] > _FAR * distances[count - 1] else None
