"""The noise level that error bars rest on: the stated one, unless the data contradict it."""

import math
from dataclasses import dataclass

from scipy import special

from femsesop.core._problem import Problem

# The share of runs with the right model and the right noise level that are told otherwise.
FALSE_ALARMS = 5e-4
# Solvers' tolerances show in the residual, so no level is estimated below this share of the data.
LEAST_SHARE = 1e-7


@dataclass(frozen=True)
class NoiseLevel:
    """Two values of δ.

    Attributes:
        stated: The user's, or 0 if there is none.
        used: The stated one, or the data's own if that is unknown or too small.
        freedom: The degrees of freedom behind ``used``; infinite if it is the stated one.
    """

    stated: float
    used: float
    freedom: float = math.inf

    @property
    def is_contradicted(self) -> bool:
        """Whether the data show more noise than was stated."""
        return 0 < self.stated < self.used


def stated_noise(problem: Problem) -> float:
    """δ, or 0 if it is unknown."""
    return 0.0 if problem.noise == "auto" else float(problem.noise)


def least_noise(problem: Problem) -> float:
    """The level below which a residual is the error of rounding, or of the model."""
    return max(LEAST_SHARE * (problem.data_space.norm(problem.data) or 1.0), problem.least_noise)


def noise_of_fit(problem: Problem, squares: float, freedom: int, tau: float) -> NoiseLevel:
    """The level after a least-squares fit that leaves this sum of whitened squares."""
    stated = stated_noise(problem)
    own = max(math.sqrt(squares / max(freedom, 1)), least_noise(problem))
    if stated:
        by_chance = (
            math.sqrt(special.chdtri(freedom, FALSE_ALARMS) / freedom) if freedom else math.inf
        )
        if own <= stated * max(by_chance, tau):
            return NoiseLevel(stated, stated)
    return NoiseLevel(stated, own, freedom)
