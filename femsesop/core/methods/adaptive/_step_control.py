"""Whether to accept a step, and how much the next one sets out to do.

A step's *reduction* g is the share of the residual that it sets out to remove. In the terms of
inexact Newton methods, 1 - g is the forcing term.
"""

import math
from dataclasses import dataclass

from femsesop.core._problem import Point
from femsesop.core.methods._gauss_newton import StepControl
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._targets import Goal

# Stripes keep a width even if F seems linear, and more of it until a step has shown that it does.
FIRST_REDUCTION, _LONGEST_REDUCTION = 0.95, 0.99
# A step is taken if it lowers the residual by a quarter of what its linearisation predicted. If no
# step with the shortest reduction does, the run has stalled.
CONTROL = StepControl(acceptable=0.25, tries=100, shortest=1e-3)
# Its directions serve the next step too if the linearisation error is below this share of that.
_STILL_VALID = 0.05
# A fit must get this share of the way to its goal. Bounds can keep it from getting anywhere.
_LEAST_FIT = 0.2
# A run has settled if this many steps bring it less than this share of the way that is left.
WINDOW, _LEAST_PROGRESS = 10, 0.1


@dataclass(frozen=True, eq=False)
class Outcome:
    """A step beside its prediction. The last three are shares of the residual ‖R‖ before it.

    Attributes:
        fit: The step.
        point: F at its end.
        width: That of its stripes.
        reduction: What the stripes left out.
        predicted: What the linearisation said that the step would remove.
        error: ``‖F(z) - F(x) - F'(x)(z - x)‖``.
    """

    fit: Fit
    point: Point
    width: float
    reduction: float
    predicted: float
    error: float

    @property
    def is_nearly_linear(self) -> bool:
        """Whether the derivative has hardly changed."""
        return self.error < _STILL_VALID * self.predicted

    def next_reduction(self) -> float:
        """The g at which the linearisation error, which grows as g², equals the width 1 - g."""
        balanced = 2 / (1 + math.sqrt(1 + 4 * self.error / self.predicted**2))
        two_steps = 1 - (1 - self.reduction) ** 2
        return max(min(balanced, two_steps, _LONGEST_REDUCTION), 2 * CONTROL.shortest)


def falls_short(point: Point, trial: Fit, goal: Goal) -> bool:
    """Whether a fit ended so far from its goal that it is not worth evaluating F for."""
    return point.norm - trial.norm < _LEAST_FIT * (point.norm - goal.residual)


def has_settled(residuals: tuple[float, ...], target: float) -> bool:
    """Whether the latest steps show that the target is out of reach."""
    if len(residuals) <= WINDOW:
        return False
    return residuals[0] - residuals[-1] < _LEAST_PROGRESS * (residuals[-1] - target)
