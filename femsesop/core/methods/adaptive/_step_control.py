"""Step control: whether to accept a step, and how far the next one reaches."""

import math
from dataclasses import dataclass

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import LpSpace
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._targets import Goal

FIRST_REACH, LONGEST_REACH, SHORTEST_REACH = 0.95, 0.99, 1e-3
# A step is taken if it lowers the residual by this share of what its linearisation promised.
_ACCEPTABLE = 0.25
# Its directions serve the next step too if the linearisation error is below this share of that.
_STILL_VALID = 0.05
# A fit that gets less than this share of the way is repeated with at most this reach.
_LEAST_FIT, _MODEST_REACH = 0.2, 0.3
# A rejected step is tried again with between these shares of its reach.
_LEAST_RETRY, _MOST_RETRY = 0.2, 0.5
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
        """After an accepted step: at most the reach of two steps like it."""
        return max(min(self._balanced_reach(), 1 - (1 - self.reach) ** 2), 2 * SHORTEST_REACH)

    def retry_reach(self) -> float:
        """After a rejected step."""
        return min(max(self._balanced_reach(), _LEAST_RETRY * self.reach), _MOST_RETRY * self.reach)

    def _balanced_reach(self) -> float:
        """The reach g at which the linearisation error, growing as g², equals the width 1 - g."""
        return min(2 / (1 + math.sqrt(1 + 4 * self.error / self.promised**2)), LONGEST_REACH)


def falls_short(point: Point, trial: Fit, goal: Goal) -> bool:
    """Whether a fit ended so far from its goal that it is not worth evaluating F for."""
    return point.norm - trial.norm < _LEAST_FIT * (point.norm - goal.residual)


def much_shorter(reach: float) -> float:
    """After a fit that fell short."""
    return min(reach / 2, _MODEST_REACH)


def shorter(reach: float) -> float:
    """After a step that could not be evaluated: half the reach or, near 1, four times the width."""
    return max(reach / 2, 1 - 4 * (1 - reach))


def has_settled(residuals: tuple[float, ...], target: float) -> bool:
    """Whether the latest steps show that the target is out of reach."""
    if len(residuals) <= WINDOW:
        return False
    return residuals[0] - residuals[-1] < _LEAST_PROGRESS * (residuals[-1] - target)
