"""The penalty for few departures from a background."""

from femsesop.core.geometry._penalties import LpPenalty, Penalty
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation
from femsesop.fem.priors.penalties._lp import background

# The L¹ term in units of the expected variation. It only has to outweigh the power of the norm,
# which is there for strict convexity; beyond that the result hardly depends on it.
_SPARSITY = 2.0
# A sparse solution is this much higher than the smooth step of steepest descent.
_PEAK = 100.0


def build(variable: Variable, variation: Variation) -> Penalty:
    """About the initial value, unless a background is stated."""
    sparsity = _SPARSITY * variation.size(_PEAK) ** (variable.unknown.norm - 1)
    centre = background(variable, variable.initial)
    return LpPenalty(variable.space, centre, sparsity, variable.limits)
