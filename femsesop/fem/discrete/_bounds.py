"""Interval arithmetic, through NumPy's own functions.

Samples of a formula can miss a narrow peak. Its bounds over an interval cannot.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from femsesop.core.geometry._spaces import Array

# These turn, or begin, where their first argument is zero.
_TURN_AT_ZERO = {np.absolute, np.cosh, np.power, np.sqrt, np.log, np.logical_not}
_CRESTS = {np.sin: np.pi / 2, np.cos: 0.0}


@dataclass(frozen=True, eq=False)
class Bounds(NDArrayOperatorsMixin):
    """Arrays between which a quantity lies. A condition has the bounds 0 and 1 if it may switch.

    The bounds may be wider than the true range. They are NaN where the quantity is undefined.

    Example:
        >>> np.exp(-Bounds(np.array(-30.0), np.array(40.0)) ** 2).high
        1.0
    """

    low: Array
    high: Array

    @classmethod
    def of(cls, value: Any) -> "Bounds":
        """Those of a value that may be exact."""
        return value if isinstance(value, Bounds) else cls(value, value)

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> "Bounds":
        first, last = operands[0], operands[-1]
        if function is np.divide and isinstance(last, Bounds):
            return first * last**-1.0
        if function in (np.equal, np.not_equal):
            is_equal = np.logical_not(first - last)
            return is_equal if function is np.equal else np.logical_not(is_equal)
        choices = [_candidates(function, each) for each in operands]
        values = [1.0 * function(*each) for each in product(*choices)]
        is_open = _is_unbounded(function, Bounds.of(first), Bounds.of(last))
        low, high = reduce(np.fmin, values), reduce(np.fmax, values)
        return Bounds(np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high))

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        if function is not np.where:
            return Bounds(function(self.low), function(self.high))
        condition, yes, no = map(Bounds.of, operands)
        sides = condition.low, condition.high
        return Bounds(
            np.fmin(*(np.where(side, yes.low, no.low) for side in sides)),
            np.fmax(*(np.where(side, yes.high, no.high) for side in sides)),
        )


def _candidates(function: Any, operand: Any) -> list[Any]:
    """The values of an operand among which a function takes its extremes."""
    if not isinstance(operand, Bounds):
        return [operand]
    turns: list[Any] = []
    if function in _TURN_AT_ZERO:
        turns = [0.0]
    elif function in (np.arcsin, np.arccos):
        turns = [-1.0, 1.0]
    elif function in _CRESTS:
        turn = _next_turn(operand.low, _CRESTS[function])
        turns = [turn, turn + np.pi]
    return [operand.low, operand.high, *(np.clip(t, operand.low, operand.high) for t in turns)]


def _is_unbounded(function: Any, first: Bounds, last: Bounds) -> Any:
    """Where the candidates say nothing: across a pole, or a wave of a Bessel function."""
    if function is np.power:
        return (first.low < 0) & (first.high >= 0) & (last.low < 0) & (last.low % 2 == 1)
    if function is np.tan:
        return _next_turn(first.low, np.pi / 2) <= first.high
    return function in (special.jv, special.yv) and last.high - last.low > 1


def _next_turn(angle: Array, phase: float) -> Array:
    """The first angle from this one on that is the phase plus a multiple of π."""
    return phase + np.pi * np.ceil((angle - phase) / np.pi)
