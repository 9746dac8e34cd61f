"""Safeguards for an unknown that is a logarithm, in which the model is far from linear.

The data stop responding to a coefficient that is huge or tiny. So the residual neither reveals an
overshoot nor ever brings it back.
"""

import math
import warnings

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.geometry._spaces import Array

_LONGEST_STEP = math.log(20)

# Projections deal with a smaller shift themselves. A Gauss-Newton step of half this size may still
# end beyond it, and the fit is good enough once its steps are a seventh of it.
_LEAST_SHIFT = math.log(2)
_LEAST_FIRST_STEP, _LEAST_LATER_STEP, _MOST_SHIFT_STEPS = 0.4, 0.1, 8
# A shift must explain these shares of the squared residual above the noise, as predicted and in
# the end. Otherwise it would spoil a background that is right for the sake of an inclusion.
_PREDICTED_SHARE, _FINAL_SHARE = 1 / 3, 1 / 2
# Unless its step is this long: then the data hardly respond to the coefficient where it starts.
_FAR = 2.0
# It must still remove this share, and more than the noise. If the data do not depend on the
# coefficient's level at all, the step is long too, but follows rounding errors.
_FAR_SHARE = 1e-3
# A parameter that scales the coefficient explains as much as a shift, but for the solvers' error.
_AS_WELL = 0.999

# What exceeds this multiple of the mean is a peak. In the robustness sweep, peaks make up less
# than 0.3 of the norm of any result that is nearer to the truth than to zero.
_PEAK, _PEAK_SHARE = 10.0, 0.4


def is_too_long(run: Evaluator, step: Array) -> bool:
    """Whether a step changes the coefficient by more than a factor of 20 somewhere."""
    mask = run.problem.logarithm
    return mask is not None and run.X.integral(mask * (np.abs(step) > _LONGEST_STEP)) > 0


def fit_shift(
    run: Evaluator, start: Point, derivative: Linearization, noise: float
) -> tuple[float, Point]:
    """The constant to add that fits best, or 0 if it is not worth it, and the point with it.

    Projections explain the data by changes where they are most sensitive. If the initial value is
    wrong by a factor everywhere, that is a long way round. ``derivative`` is that at the start,
    or a cheaper one.
    """
    ones, Y = run.problem.logarithm, run.Y.with_exponents(2)
    if ones is None or _is_parametric(run, start, derivative, ones):
        return 0.0, start
    shift, point, far = 0.0, start, False
    for _ in range(_MOST_SHIFT_STEPS):
        step, explained = _gauss_newton(run, point, derivative, ones)
        far = far or (abs(step) > _FAR and explained > noise**2)
        promising = 0 < _PREDICTED_SHARE * (point.norm**2 - noise**2) < explained
        if abs(step) < (_LEAST_LATER_STEP if shift else _LEAST_FIRST_STEP) or not (
            far or promising
        ):
            break
        # If the readings are proportional to a power ±1 of the coefficient, log1p is exact.
        longest = min(max(math.log1p(abs(step)), 1.0), _LONGEST_STEP)
        step = min(max(step, -longest), longest)
        try:
            trial = run.at(start.x + (shift + step) * ones)
        except EvaluationError:
            break
        if Y.norm(trial.residual) >= Y.norm(point.residual):
            break
        shift, point, derivative = shift + step, trial, trial.linearization
    removed = start.norm**2 - point.norm**2
    is_needed = far and removed > max(noise**2, _FAR_SHARE * start.norm**2)
    explains = removed > _FINAL_SHARE * (start.norm**2 - noise**2)
    return (shift, point) if abs(shift) > _LEAST_SHIFT and (is_needed or explains) else (0.0, start)


def warn_of_unseen_peaks(run: Evaluator, point: Point, target: float) -> None:
    """Warn if much of the coefficient lies in peaks that the data would let be half as high."""
    mask, X = run.problem.logarithm, run.X
    if mask is None:
        return
    coefficient = mask * np.exp(mask * point.x)
    ceiling = _PEAK * X.integral(coefficient) / X.integral(mask)
    excess = np.maximum(coefficient - ceiling, 0.0)
    share = X.norm(excess) / X.norm(coefficient)
    if share < _PEAK_SHARE:
        return
    halving = np.log1p(-excess / (2 * (excess + ceiling)))
    if run.Y.norm(point.linearization.tangent(halving)) < target:
        area = X.integral(mask * (excess > 0)) / X.integral(mask)
        warnings.warn(
            f"{share:.0%} of the coefficient's norm lies in narrow peaks, on {area:.1%} of the "
            "domain, whose height the data do not determine. Do not rely on it there; bounds or "
            'the penalty "h1" keep such peaks down.',
            stacklevel=2,
        )


def _is_parametric(run: Evaluator, point: Point, derivative: Linearization, ones: Array) -> bool:
    """Whether one of the unknown parameters explains the residual as well as a shift does."""

    def explained(direction: Array) -> float:
        return _gauss_newton(run, point, derivative, direction)[1]

    rivals = [explained(each) for each in run.problem.numbers]
    return bool(rivals) and max(rivals) > _AS_WELL * explained(ones)


def _gauss_newton(
    run: Evaluator, point: Point, derivative: Linearization, direction: Array
) -> tuple[float, float]:
    """The least-squares step along a direction, and how much of ‖R‖² it is predicted to remove."""
    Y = run.Y.with_exponents(2)
    slope = derivative.tangent(direction)
    step = -Y.pair(slope, point.residual) / (Y.pair(slope, slope) or 1.0)
    cosine = step * Y.norm(slope) / (Y.norm(point.residual) or 1.0)
    return step, (cosine * point.norm) ** 2
