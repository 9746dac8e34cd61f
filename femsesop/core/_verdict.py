"""Whether a run that met its stopping rule has found anything. One judgement for every method.

A method that estimates the noise calls whatever it cannot fit noise, so it also stops in a wrong
minimum and on a plateau. Everything here is collective.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point, Problem
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Assumptions, Locations
from femsesop.core.statistics._correlation import find_correlations
from femsesop.core.statistics._noise_level import FALSE_ALARMS, least_noise
from femsesop.core.statistics._whitened import WhitenedData, local_survey

# A fit needs no further defence if it explains this share of the variance about a constant.
_EXPLAINS = 0.5
# Readings are plainly a steady value if the residual is below this share of their size.
_STEADY = 0.2
# Variation that the model has and the data lack counts from this share of the residual's
# variance. If the model varies that much over enough readings, this quantile is evidence enough.
_INVENTED, _ENOUGH, _QUANTILE = 0.25, 6, 0.95
# Under a robust norm, residuals count up to this many times their median size.
_OUTLYING = 4.0
# The data feel an unknown if doubling it changes them by this share of one reading's noise. That
# noise is taken to be at most the second share of their size.
_FELT, _MOST_NOISE = 0.1, 0.01
# A change is as the linearisation predicts if it misses that by less than this share.
_LINEAR = 0.1


@dataclass(frozen=True, eq=False)
class Ending:
    """Where a run has ended, and what is known there.

    Attributes:
        run: What was solved. It counts the solves that the judgement takes.
        assumptions: Its readings' places, and any parameters and Gaussian fields.
        x: The result.
        residual: Its residual.
        noise: δ, as stated or estimated.
        iterations: The number of steps taken.
        is_vouched_for: Whether the residual is within a noise level or a tolerance from the user.
        freedom: The number of readings that the fit uses up, as far as it is known.
        optimum: The point at x, if the method still has it.
        slopes: The whitened readings' derivative by each unknown, if those are all parameters.
    """

    run: Evaluator
    assumptions: Assumptions
    x: Array
    residual: float
    noise: float
    iterations: int
    is_vouched_for: bool
    freedom: float = 1.0
    optimum: Point | None = None
    slopes: Array | None = None

    @property
    def problem(self) -> Problem:
        """What was solved."""
        return self.run.problem

    @cached_property
    def point(self) -> Point:
        """The model at the result."""
        return self.optimum or self.run.at(self.x)

    @cached_property
    def whitened(self) -> WhitenedData:
        """The whitened data. Few runs without error bars need them."""
        return WhitenedData(self.problem, self.assumptions)


def failure(ending: Ending) -> tuple[str, str] | None:
    """The status and the message, if the fit is no answer."""
    reached = f"The residual is {ending.residual:.3g} at iteration {ending.iterations}"
    if _is_on_plateau(ending):
        return "stalled", (
            f"{reached}, where the readings hardly depend on the unknowns, so their values mean "
            "nothing. Try other initial values, set bounds, or add readings that feel them."
        )
    if ending.is_vouched_for:
        return None
    problem = ending.problem
    survey = local_survey(problem, ending.assumptions)
    constant = problem.data_space.norm(problem.data - _constant(ending, survey))
    if ending.residual**2 <= (1 - _EXPLAINS) * constant**2 or _is_only_noise(ending):
        return None
    return "poor_fit", (
        f"{reached}, and a constant would leave {constant:.3g}: the fit explains little or nothing "
        "of the data. Try other initial values, and check the model. If the readings are mostly "
        "noise, state its level."
    )


def _constant(ending: Ending, survey: Locations) -> Array:
    """The vector of Y that has the mean of each quantity at all its readings."""
    Y, unit, quantities = ending.problem.data_space, survey.unit, survey.quantities
    count = 1 + max(ending.assumptions.ranks.allgather(quantities.max(initial=0)))
    terms = Y.weights * unit * np.array([ending.problem.data, unit])
    sums, totals = Y.global_sum(np.array([np.bincount(quantities, t, count) for t in terms], float))
    return unit * sums[quantities] / totals[quantities]


def _is_only_noise(ending: Ending) -> bool:
    """Whether a fit explains so little because the readings are mostly noise about a constant."""
    whitened, problem = ending.whitened, ending.problem
    residual = whitened.readings(ending.point.residual)
    fit = whitened.readings(problem.data) + residual
    if whitened.Y.exponent < 2:
        limit = _OUTLYING * np.median(np.abs(residual))
        residual = np.clip(residual, -limit, limit)
    data = fit - residual
    constant = _means(whitened.survey, data)
    spare = whitened.count - np.unique(whitened.survey.quantities).size
    left, about_constant, whole = (_squares(each) for each in (residual, data - constant, data))
    rounding = whitened.count * least_noise(problem) ** 2
    if not spare or left <= max(rounding, (1 - _EXPLAINS) * about_constant):
        return True
    is_steady = left <= _STEADY**2 * whole
    if about_constant <= rounding:
        return is_steady

    standardised = residual / math.sqrt(left / whitened.count)
    if any(find_correlations(whitened.survey, standardised, np.empty((0, whitened.count)))):
        return False
    # In a wrong minimum the model varies in a way of its own, which the readings do not follow.
    variation = fit - constant
    invented, variance = variation @ residual, min(left, about_constant) / spare
    own_variation = _squares(fit - _means(whitened.survey, fit))
    is_suspect = own_variation > _INVENTED * left and spare >= _ENOUGH
    quantile = _QUANTILE if is_suspect else 1 - FALSE_ALARMS
    by_chance = special.stdtrit(spare, quantile) * math.sqrt(variance * _squares(variation))
    if 2 * invented > _INVENTED * left and invented > by_chance:
        return False

    # White noise about zero looks like a wave that the sensors do not resolve, and that the fit
    # has missed. It is noise if the fit has found a signal in it, or if there is no other minimum.
    used = max(ending.freedom, 1.0)
    unused = max(whitened.count - used, 1.0)
    f_ratio = (whole - left) / used / (left / unused)
    is_significant = f_ratio > special.fdtri(used, unused, 1 - FALSE_ALARMS)
    is_flat = own_variation <= rounding
    return is_steady or is_significant or is_flat or _is_linear(ending, problem.initial)


def _means(survey: Locations, whitened: Array) -> Array:
    """``_constant`` for whitened readings."""
    unit, quantities = survey.unit * np.sqrt(survey.weights), survey.quantities
    sums, totals = np.bincount(quantities, unit * whitened), np.bincount(quantities, unit**2)
    return unit * sums[quantities] / totals[quantities]


def _squares(values: Array) -> float:
    return float(values @ values)


def _is_on_plateau(ending: Ending) -> bool:
    """Whether no change of the unknowns by their own size shows in the readings."""
    problem = ending.problem
    X, Y, x = problem.unknown_space, problem.data_space, ending.x
    if ending.optimum is None and problem.noise != "auto" and ending.iterations:
        return False  # The steps have led down to a level that the user has set.
    size = Y.norm(problem.data)
    noise = min(ending.noise, _MOST_NOISE * size) or least_noise(problem)
    logarithmic = _logarithms(ending)
    sizes = np.where(logarithmic | (x == 0), 1.0, np.abs(x))
    if ending.slopes is not None:
        whitened = ending.whitened
        responses = np.linalg.norm(ending.slopes, axis=0) * whitened.values(sizes)
        outwards = np.diag(np.copysign(whitened.values(sizes), whitened.values(x)))
        changes = whitened.with_values(np.zeros((len(outwards), x.size)), outwards)
    else:
        # A sum of the whitened readings with random signs responds about as much as their norm.
        signs = np.sign(Y.random(0)) * np.sqrt(Y.size / Y.weights)
        gradient = ending.point.linearization.adjoint(signs)
        changes = (sizes * np.sign(gradient))[None]
        responses = np.array([X.pair(gradient, changes[0])])
    if responses.max() > _FELT * noise:
        return False
    # An unknown that is near zero has no size of its own. It is felt if a longer step shows it.
    return not any(
        _is_linear(ending, _within_bounds(ending, x + change * noise / response))
        for change, response in zip(changes, responses, strict=True)
        if response and not X.integral(logarithmic * np.abs(change))
    )


def _logarithms(ending: Ending) -> np.ndarray:
    """True at the entries of x that are logarithms."""
    problem, assumptions = ending.problem, ending.assumptions
    found = np.zeros(problem.initial.size, dtype=bool)
    if problem.logarithm is not None:
        found |= problem.logarithm > 0
    for field in assumptions.fields:
        found[field.entries] = field.logarithmic
    for parameter in assumptions.parameters:
        if parameter.entry is not None:
            found[parameter.entry] = parameter.logarithmic
    return found


def _within_bounds(ending: Ending, x: Array) -> Array:
    whitened = ending.whitened
    return whitened.with_values(x, np.clip(whitened.values(x), whitened.lower, whitened.upper))


def _is_linear(ending: Ending, x: Array) -> bool:
    """Whether the linearisation at the result still holds at x."""
    problem, point = ending.problem, ending.point
    predicted = point.linearization.tangent(x - point.x)
    try:
        change = ending.run.linearize(x, level=0).value - point.linearization.value
    except EvaluationError:
        return False
    Y = problem.data_space
    return Y.norm(change - predicted) <= _LINEAR * Y.norm(predicted)
