"""Robust weights that settle.

In a nonlinear fit, a reading can look bad while it has its weight and good once it has lost it.
Its weight would then go to and fro for ever. So one that loses it a second time stays without.
"""

from dataclasses import replace

import numpy as np

from femsesop.fem.compiled._data import Weighting

# A weight has risen or fallen if its root has changed by this factor.
_NOTABLE = 1.3


class WeightDamping:
    """Follows the weights through the fits of one run."""

    def __init__(self) -> None:
        self._has_risen = self._is_held = np.array(False)

    def towards(self, old: Weighting, new: Weighting | None) -> Weighting | None:
        """The weighting to use next, when a fit with the old one calls for the new one."""
        if new is None or new.factors is None or old.factors is None:
            return new
        self._is_held = self._is_held | (self._has_risen & (_NOTABLE * new.factors < old.factors))
        self._has_risen = self._has_risen | (new.factors > _NOTABLE * old.factors)
        lower = np.minimum(old.factors, new.factors)
        return replace(new, factors=np.where(self._is_held, lower, new.factors))
