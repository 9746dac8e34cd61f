"""The paper's penalty: a power of the Lr norm."""

import numpy as np

from femsesop.core.geometry._penalties import LpPenalty, Penalty
from femsesop.core.geometry._spaces import Array
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation


def build(variable: Variable, variation: Variation) -> Penalty:
    """About zero as in the paper, but with a transform about the initial value."""
    default = variable.initial if variable.unknown.transform else 0.0
    return LpPenalty(variable.space, background(variable, default), bounds=variable.limits)


def background(variable: Variable, default: Array | float) -> Array | float:
    """The stated background, transformed."""
    if variable.unknown.background is None:
        return default
    stated = variable.encode(variable.support.take(variable.unknown.background, "the background"))
    variable.support.require(np.isfinite(stated), "the background is not a valid value")
    return stated
