"""The interval of a forecast quantity: linear, from the profile likelihood, or from draws.

Everything here is collective.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._profile import Profiler
from femsesop.core.statistics._convergence import TAILS
from femsesop.core.statistics._noise_level import least_noise
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._quantity import Quantity
from femsesop.core.statistics._sampled import SampledPosterior
from femsesop.driver._mesh_check import FACTORIZATION, WORTH_IT
from femsesop.fem.compiled._prediction import Prediction
from femsesop.fem.definition._model import Model

# Under the prior of a field, each reading costs an adjoint.
_MOST_READINGS = 10_000
# The samples that correct an interval for the transforms' curvature, if that exceeds rounding.
_SAMPLES, _ROUNDING = 400, 1e-6
# A forecast is run for at most so many of the posterior's draws.
_DRAWS = 2000
# If so many readings, spread over a forecast, all prove linear, the others are taken to be.
_PROBES = 8
# Within this factor of the least noise level, a change of the misfit may be the solvers' error.
_EXACT = 10.0
# However small the mesh, a solve takes as long as one with this many entries would.
_OVERHEAD = 1000


@dataclass(frozen=True, eq=False)
class Band:
    """This rank's forecasts, their deviations, the two ends of their intervals, and their kind."""

    value: Array
    std: Array
    ends: Array
    kind: str = "linear"

    @property
    def reach(self) -> Array:
        """Half the width of each interval."""
        return (self.ends[1] - self.ends[0]) / 2


def linear_band(prediction: Prediction, posterior: LaplacePosterior) -> Band:
    """The intervals from the forecast's derivative at the optimum."""
    if posterior.laplace.kernels and (count := prediction.space.size) > _MOST_READINGS:
        raise InputError(
            f"intervals for {count:,} readings would take as many solves. Ask for at most "
            f"{_MOST_READINGS:,} Points, or take the spread of the posterior's samples"
        )
    with prediction.preserving():
        here = prediction.operator.linearize(posterior.point.x)
        std = posterior.std_of_readings(prediction.whitened(posterior.whitened), here)
    return Band(here.value, std, here.value + np.outer([-1, 1], posterior.half_width * std))


def refined_band(
    prediction: Prediction, posterior: LaplacePosterior, linear: Band, intervals: str
) -> Band:
    """The intervals that allow for curvature, as far as ``intervals`` asks and is affordable."""
    if isinstance(posterior, SampledPosterior):
        return _sampled(prediction, posterior, linear)
    if posterior.laplace.kernels:
        return linear if prediction.needs_equation else _curved(prediction, posterior, linear)
    is_exact = posterior.noise.used <= _EXACT * least_noise(posterior.whitened.problem)
    if intervals == "linear" or is_exact:
        return linear
    return _profiled(prediction, posterior, linear, is_asked=intervals == "profile")


def _sampled(prediction: Prediction, posterior: SampledPosterior, linear: Band) -> Band:
    context, draws, values = prediction.context, posterior.draws(_DRAWS), []
    report, context.report = context.report, None
    with prediction.preserving():
        for done, x in enumerate(draws):
            if report:
                report("draws", done + 1, len(draws))
            with suppress(EvaluationError):
                values.append(prediction.operator.readings(x))
    context.report = report
    if not values:
        raise EvaluationError("no draw from the posterior can be solved")
    if failed := len(draws) - len(values):
        context.tell(
            prediction.inversion.comm,
            f"The model fails for {failed:,} of the {len(draws):,} draws of this forecast. Its "
            "intervals leave those out.",
        )
    return Band(linear.value, np.std(values, axis=0), np.quantile(values, TAILS, axis=0), "sampled")


def _profiled(
    prediction: Prediction, posterior: LaplacePosterior, linear: Band, is_asked: bool
) -> Band:
    whitened, context, inversion = (
        prediction.whitened(posterior.whitened),
        prediction.context,
        prediction.inversion,
    )
    count, half_width, root = whitened.count, posterior.half_width, math.sqrt(whitened.count)
    ends, largest = whitened.readings(linear.ends), np.abs(whitened.readings(linear.value)).max()

    def quantity(row: int) -> Quantity:
        def gradient(x: Array) -> Array:
            with prediction.preserving():
                return whitened.slopes(prediction.operator.linearize(x))[row]

        def value(x: Array) -> float:
            return float(whitened.readings(prediction.at(x))[row])

        return Quantity(value, gradient, first_step=largest or math.inf)

    probes = np.unique(np.linspace(count - 1, 0, _PROBES).round().astype(int))[::-1]
    limit = math.inf if is_asked else _spent(prediction) + WORTH_IT
    is_free, profiled, left = np.isinf(posterior.deviations).any(), 0, 0
    report, notes, context.report = context.report, list(context.notes), None
    # The solvers' troubles far from the optimum do not belong to the forecast.
    with (
        inversion.preserving(),
        warnings.catch_warnings(action="ignore"),
        np.errstate(all="ignore"),
    ):
        profiler = Profiler(posterior)
        for done, row in enumerate([*probes, *np.setdiff1d(np.arange(count), probes)]):
            if done == probes.size and not (profiled or left or is_asked):
                break
            if _spent(prediction) > limit:
                left += count - done
                break
            if report:
                report("profiles", done + 1, count)
            try:
                if is_asked or is_free or profiler.is_bent(quantity(row), half_width):
                    profile = profiler.profile(quantity(row), half_width)
                    ends[:, row], profiled = (profile.lower, profile.upper), profiled + 1
            except EvaluationError:
                left += 1
    context.report, context.notes[:] = report, notes
    if left and (profiled or _spent(prediction) <= limit):
        context.tell(
            inversion.comm,
            f"This forecast is not linear in the unknowns, and {left:,} of its {count:,} intervals "
            'were not profiled. Those are approximate. Set intervals = "profile" to have all.',
        )
    if opened := np.count_nonzero(np.isinf(ends).any(axis=0)):
        context.tell(
            inversion.comm,
            f"The data do not limit {opened:,} of the {count:,} values of this forecast on both "
            "sides, so those intervals are open. Quote them and not std, or add readings.",
        )
    return replace(linear, ends=whitened.own(ends) / root, kind="profile") if profiled else linear


def _spent(prediction: Prediction) -> float:
    """The work of the fit and of the forecast so far, in solves times entries of the state."""
    model, size = prediction.inversion.compiled.definition.model, _OVERHEAD
    if isinstance(model, Model):
        dofmap = model.state.function_space.dofmap
        size += dofmap.index_map.size_global * dofmap.index_map_bs
    contexts = prediction.context, prediction.inversion.context
    return size * sum(each.solves + FACTORIZATION * each.factorizations for each in contexts)


def _curved(prediction: Prediction, posterior: LaplacePosterior, linear: Band) -> Band:
    """The linear intervals, plus what samples show of the readings beyond their tangent.

    The integral of an exponential lies well above that of its mode, for one. The tangent's own
    samples cancel most of the sampling error.
    """
    x, stretch, Y = posterior.point.x, posterior.widening.max(initial=1.0), prediction.space
    if np.isinf(posterior.deviations).any():
        return linear
    changes, values = [], []
    with prediction.preserving():
        here = prediction.operator.linearize(x)
        for index in range(_SAMPLES):
            step = stretch * (posterior.sample(0, index) - x)
            changes.append(here.tangent(step))
            values.append(prediction.operator.readings(x + step) - here.value)
            if index == 0 and Y.norm(values[0] - changes[0]) <= _ROUNDING * Y.norm(changes[0]):
                return linear
    shift = np.quantile(values, TAILS, axis=0) - np.quantile(changes, TAILS, axis=0)
    spread = np.std(changes, axis=0)
    std = linear.std * np.std(values, axis=0) / np.where(spread > 0, spread, 1.0)
    return replace(linear, std=std, ends=linear.ends + shift)
