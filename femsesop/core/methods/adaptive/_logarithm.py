"""Two safeguards for an unknown that is a logarithm, in which the model is far from linear."""

import math

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array

_LONGEST_STEP = math.log(20)


def is_too_long(run: Evaluator, step: Array) -> bool:
    """Whether a step changes the coefficient by more than a factor of 20 somewhere.

    The data stop responding to a coefficient that is huge or tiny. So the residual would neither
    reveal such an overshoot nor ever bring it back.
    """
    mask = run.problem.logarithm
    return mask is not None and run.X.integral(mask * (np.abs(step) > _LONGEST_STEP)) > 0


def fit_shift(run: Evaluator, start: Point, noise: float) -> tuple[float, Point]:
    """The constant to add that fits best, by Gauss-Newton steps, and the point with it.

    Projections explain the data by changes where they are most sensitive. If the initial value is
    wrong by a factor everywhere, that is a long way round. The shift is 0 unless it amounts to a
    factor of 2 and explains most of the residual above the noise.
    """
    ones, Y = run.problem.logarithm, run.Y.with_exponents(2)
    if ones is None:
        return 0.0, start
    shift, point = 0.0, start
    for _ in range(8):
        slope, misfit = point.linearization.tangent(ones), Y.norm(point.residual)
        step = -Y.pair(slope, point.residual) / (Y.pair(slope, slope) or 1.0)
        explained = (step * Y.norm(slope) / (misfit or 1.0) * point.norm) ** 2
        if abs(step) < (0.1 if shift else 0.4) or not 0 < point.norm**2 - noise**2 < 3 * explained:
            break
        step = float(np.clip(step, -1.0, 1.0))
        try:
            trial = run.at(start.x + (shift + step) * ones)
        except EvaluationError:
            break
        if Y.norm(trial.residual) >= misfit:
            break
        shift, point = shift + step, trial
    worthwhile = abs(shift) > math.log(2) and 2 * point.norm**2 < start.norm**2 + noise**2
    return (shift, point) if worthwhile else (0.0, start)
