"""Scalar functions of the parameters, what may be stated about them, and their profiles."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._whitened import WhitenedData


@dataclass(frozen=True, eq=False)
class Quantity:
    """A smooth function of x, such as a parameter or a forecast. It is the same on every rank.

    Attributes:
        value: From x to the function's value.
        gradient: From x to its derivative by each parameter.
        lower, upper: The bounds of its values.
        first_step: The furthest that a profile may go before it has seen anything.
    """

    value: Callable[[Array], float]
    gradient: Callable[[Array], Array]
    lower: float = -math.inf
    upper: float = math.inf
    first_step: float = math.inf

    @classmethod
    def of_parameter(cls, whitened: WhitenedData, index: int) -> "Quantity":
        """A parameter's entry of x."""
        parameter, unit = whitened.parameters[index], np.eye(len(whitened.parameters))[index]
        return cls(
            lambda x: float(whitened.values(x)[index]),
            lambda x: unit,
            parameter.lower,
            parameter.upper,
            1.0 if parameter.logarithmic else math.inf,
        )


@dataclass(frozen=True, eq=False)
class SoftConstraint:
    """The term ((quantity - mean) / std)² of the misfit: a Gaussian prior, or a profile's hold."""

    quantity: Quantity
    mean: float
    std: float


@dataclass(frozen=True, eq=False)
class Profile:
    """The least misfit at each value of a quantity (Bates and Watts 1988, chapter 6).

    Attributes:
        values: Those of the quantity, rising.
        rises: The rise of the misfit over the optimum's, in noise variances.
        threshold: The rise at which the interval ends.
        lower, upper: Its ends. An open end is the quantity's bound, which may be infinite.
        open_ends: Those of "lower" and "upper" at which the threshold was not reached.
    """

    values: Array
    rises: Array
    threshold: float
    lower: float
    upper: float
    open_ends: tuple[str, ...]


def priors_of(whitened: WhitenedData) -> list[SoftConstraint]:
    """The Gaussian priors of the parameters that have one."""
    return [
        SoftConstraint(Quantity.of_parameter(whitened, index), *each.prior)
        for index, each in enumerate(whitened.parameters)
        if each.prior
    ]
