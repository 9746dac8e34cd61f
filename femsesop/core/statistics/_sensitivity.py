"""How strongly the data depend on the unknown at each place."""

import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array, LpSpace

# Enough for a picture on a logarithmic scale: the estimate is good to about 15 %.
_PROBES = 24


def sensitivity(local: Linearization, Y: LpSpace) -> Array:
    """The norm of the change in the data per unit change of ``∫ x`` at each entry.

    That is the root mean square of ``F'(x)* w`` over white noise w, taken from a few samples.
    """
    probes = (np.sign(Y.random(seed)) / np.sqrt(Y.weights) for seed in range(_PROBES))
    return np.sqrt(np.asarray(sum(local.adjoint(w) ** 2 for w in probes)) / _PROBES)
