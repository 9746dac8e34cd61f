"""The penalty for piecewise constant fields."""

from femsesop.core.geometry._penalties import Penalty
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation
from femsesop.fem.priors.penalties._gradient import gradient_of, length_of
from femsesop.fem.priors.penalties._smoothness import SmoothnessPenalty

# The total variation in units of the expected variation. It only has to outweigh the quadratic
# term, which is there for strict convexity; beyond that the result hardly depends on it.
_WEIGHT = 2.0
# Gradients below this share of the expected variation per diameter count as flat.
_FLAT = 0.01


def build(variable: Variable, variation: Variation) -> Penalty:
    """``‖x‖² / 2 + β ∫ |∇x|``."""
    gradient, scale = gradient_of(variable), variation.size()
    length, space = length_of(variable, gradient), variable.space.with_exponents(2)
    weight, flat = _WEIGHT * scale * length, _FLAT * scale / length
    return SmoothnessPenalty(space, gradient, weight, flat, variable.limits)
