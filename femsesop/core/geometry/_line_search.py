"""A line search for convex functions that needs only their slope.

Near convergence the dual objectives change by less than their rounding error, while their
slopes, which are constraint violations, are still accurate.
"""

import math
from collections.abc import Callable

import numpy as np


def line_search(
    slope: Callable[[float], float], initial: float, longest: float = math.inf
) -> float:
    """A step in (0, longest] at which the slope has lost most of its ``initial`` negative value.

    Returns 0 if there is none to be found, and infinity if the function is unbounded below.
    """
    low, low_slope, high, high_slope = 0.0, initial, math.inf, math.inf
    step, growth = min(1.0, longest), 4.0
    for _ in range(80):
        with np.errstate(all="ignore"):
            value = slope(step)
        if 0.3 * initial <= value <= -0.1 * initial or (value < 0 and step == longest):
            return step
        if value < 0:
            low, low_slope = step, value
        else:
            high, high_slope = step, value if math.isfinite(value) else math.inf
        if high == math.inf:
            step, growth = min(step * growth, longest), growth * 2
            if step > 1e100:
                return math.inf
        elif high - low <= 1e-12 * high:
            break
        elif high > 100 * low > 0:
            step = math.sqrt(low * high)
        else:
            secant = low_slope / (low_slope - high_slope)
            step = low + (high - low) * min(max(secant, 0.2 if low else 1e-3), 0.8)
    return low
