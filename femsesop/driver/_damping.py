"""Robust weights that settle.

In a nonlinear fit, a reading can look bad while it has its weight and good once it has lost it.
Its weight would then go to and fro for ever. So each time that it falls again, its steps are halved.
"""

from dataclasses import replace

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.compiled._data import Weighting

# A step turns back if it undoes this share of the last one.
_TURN = 0.5


class WeightDamping:
    """Follows the weights through the fits of one run."""

    def __init__(self) -> None:
        self._last: Array | float = 0.0
        self._shares: Array | float = 1.0

    def towards(self, old: Weighting, new: Weighting | None) -> Weighting | None:
        """The weighting to use next, when a fit with the old one calls for the new one."""
        if new is None or new.factors is None or old.factors is None:
            return new
        step = np.log(new.factors / old.factors)
        turns = step * self._last < -_TURN * self._last**2
        # A weight that is restored for the first time was only hidden by other outliers.
        self._shares = np.where(turns & (step < 0), self._shares / 2, self._shares)
        self._last = self._shares * step
        damped = np.where(self._shares < 1, old.factors * np.exp(self._last), new.factors)
        return replace(new, factors=damped)
