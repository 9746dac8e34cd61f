"""The penalty for smooth fields."""

from femsesop.core.geometry._penalties import Penalty
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variation import Variation
from femsesop.fem.priors.penalties._gradient import gradient_of, length_of
from femsesop.fem.priors.penalties._smoothness import SmoothnessPenalty


def build(variable: Variable, variation: Variation) -> Penalty:
    """``(‖x‖² + ℓ² ‖∇x‖²) / 2``."""
    gradient = gradient_of(variable)
    length, space = length_of(variable, gradient), variable.space.with_exponents(2)
    return SmoothnessPenalty(space, gradient, length**2, None, variable.limits)
