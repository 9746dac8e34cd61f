"""Step control: whether to accept a step, and how far the next one reaches."""

import math
from dataclasses import dataclass

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import LpSpace
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._targets import Goal

# Stripes keep a width even if F seems linear, and more of it until a step has shown that it does.
FIRST_REACH, _LONGEST_REACH = 0.95, 0.99
# If no step of this reach lowers the residual, the run has stalled.
SHORTEST_REACH = 1e-3
# A step is taken if it lowers the residual by this share of what its linearisation promised.
_ACCEPTABLE = 0.25
# Its directions serve the next step too if the linearisation error is below this share of that.
_STILL_VALID = 0.05
# A fit must get this share of the way to its goal. Bounds can keep it from getting anywhere.
_LEAST_FIT = 0.2
# A run has settled if this many steps bring it less than this share of the way that is left.
WINDOW, _LEAST_PROGRESS = 10, 0.1


@dataclass(frozen=True)
class Outcome:
    """A step beside its prediction. All are shares of the residual ‖R‖ before it.

    Attributes:
        reach: What the stripes left out.
        promised: What the linearisation predicted that the step would remove.
        removed: What it did remove.
        error: ``‖F(z) - F(x) - F'(x)(z - x)‖``.
    """

    reach: float
    promised: float
    removed: float
    error: float

    @classmethod
    def of(cls, Y: LpSpace, old: Point, trial: Fit, new: Point, reach: float) -> "Outcome":
        """Compare ``new``, which is F at the trial's point, with the trial."""
        error = Y.norm(new.residual - trial.residual) / old.norm
        return cls(reach, 1 - trial.norm / old.norm, 1 - new.norm / old.norm, error)

    @property
    def achieved(self) -> float:
        """The share of the promise that was kept."""
        return self.removed / self.promised

    @property
    def is_acceptable(self) -> bool:
        """Whether to take the step."""
        return self.achieved > _ACCEPTABLE

    @property
    def is_nearly_linear(self) -> bool:
        """Whether the derivative has hardly changed."""
        return self.error < _STILL_VALID * self.promised

    def next_reach(self) -> float:
        """The reach g at which the linearisation error, growing as g², equals the width 1 - g."""
        balanced = 2 / (1 + math.sqrt(1 + 4 * self.error / self.promised**2))
        two_steps = 1 - (1 - self.reach) ** 2
        return max(min(balanced, two_steps, _LONGEST_REACH), 2 * SHORTEST_REACH)


def falls_short(point: Point, trial: Fit, goal: Goal) -> bool:
    """Whether a fit ended so far from its goal that it is not worth evaluating F for."""
    return point.norm - trial.norm < _LEAST_FIT * (point.norm - goal.residual)


def has_settled(residuals: tuple[float, ...], target: float) -> bool:
    """Whether the latest steps show that the target is out of reach."""
    if len(residuals) <= WINDOW:
        return False
    return residuals[0] - residuals[-1] < _LEAST_PROGRESS * (residuals[-1] - target)
