"""Properties of a result that stay the same, whatever the user does to the values they return."""

from collections.abc import Callable
from typing import Any

import dolfinx
import numpy as np

from femsesop.fem.discrete._inputs import storage


def unchanging(compute: Callable[[Any], list[Any]]) -> Any:
    """Like ``cached_property``, for a list of Functions, Constants and arrays.

    One that has been written to is the user's from then on, and a new one takes its place.
    """
    key = f"_{compute.__name__}_cache"

    def get(owner: Any) -> list[Any]:
        if key not in vars(owner):
            vars(owner)[key] = [(item, storage(item).copy()) for item in compute(owner)]
        cache = vars(owner)[key]
        cache[:] = [(_holding(item, values), values) for item, values in cache]
        return [item for item, _ in cache]

    return property(get, doc=compute.__doc__)


def _holding(item: Any, values: np.ndarray) -> Any:
    """The item if it has these values, and else a copy that has. No other rank is needed."""
    if np.array_equal(storage(item), values, equal_nan=True):
        return item
    if isinstance(item, dolfinx.fem.Constant):
        return dolfinx.fem.Constant(item.ufl_domain(), values.copy())
    if isinstance(item, np.ndarray):
        return values.copy()
    copy = item.copy()
    copy.name, copy.x.array[:] = item.name, values
    return copy
