"""Robust weights that settle.

In a nonlinear fit, a reading can look bad while it has its weight and good once it has lost it.
Its weight would then go to and fro for ever. So one that loses it a third time stays without.
A good reading may lose it twice, while a gross error of the same sensor is being found.
"""

from dataclasses import replace

import numpy as np

from femsesop.fem.compiled._data import Weighting

# A weight has risen or fallen if its root has changed by this factor.
_NOTABLE = 1.3


class WeightDamping:
    """Follows the weights through the fits of one run."""

    def __init__(self) -> None:
        self._has_risen, self._relapses = np.array(False), np.array(0)

    def towards(self, old: Weighting, new: Weighting | None) -> Weighting | None:
        """The weighting to use next, when a fit with the old one calls for the new one."""
        if new is None or new.factors is None or old.factors is None:
            return new
        falls = _NOTABLE * new.factors < old.factors
        self._relapses = self._relapses + (self._has_risen & falls)
        self._has_risen = (self._has_risen & ~falls) | (new.factors > _NOTABLE * old.factors)
        lower = np.minimum(old.factors, new.factors)
        return replace(new, factors=np.where(self._relapses >= 2, lower, new.factors))
