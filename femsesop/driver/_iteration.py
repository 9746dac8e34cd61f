"""A run from its start to its verdict, with each measurement weighted by its own noise level.

Levels that are not stated come from the residual of a fit. So do the sizes of sensors' errors, and
the weights of outliers. The fit is then repeated with the new weights, until those stay as they
are. Everything here is collective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femsesop import core
from femsesop.core._errors import InputError
from femsesop.core._infer import Inference, Optimization
from femsesop.core._problem import Evaluator
from femsesop.core._solve import Progress, drive, judged
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._adaptive import AdaptiveSesop
from femsesop.core.methods.estimation._estimator import reopened
from femsesop.core.statistics._assumptions import Assumptions
from femsesop.core.statistics._caveats import doubtful_levels
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._likelihood import residual_at_mode
from femsesop.core.statistics._noise import estimate_noise
from femsesop.core.statistics._variance_components import NoiseLevels, Scatter, estimate_levels
from femsesop.driver._continuation import Continuation
from femsesop.driver._damping import WeightDamping
from femsesop.driver._reading_errors import ReadingErrors, Residuals
from femsesop.driver._step_check import Observe
from femsesop.fem.compiled._data import Weighting
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._locations import survey_of
from femsesop.fem.compiled._truth import Truth
from femsesop.fem.priors._inference import fields, obstacle, parameters

# The weights have settled when none would change by this share: for parameters, whose fit goes on
# for a step or two, and for fields, where it costs far more.
_CLOSELY, _ROUGHLY = 0.02, 0.1
# If they are still off by this share after this many further fits, the user is told.
_MOST_REFITS, _UNSETTLED = 8, 0.3
# Outliers hide each other, and sizes trade off against the unknowns, so these take more fits.
_MOST_REWEIGHTINGS = 20
# Their weights matter this many times less than a noise level does.
_LENIENCE = 3.0
_LANCZOS_STEPS = 200
# With other weights these runs may end otherwise.
_AT_AN_END = ("converged", "noise_too_small", "stalled")
_NOT_ESTIMATED = (
    "The measurements' own noise levels could not be estimated, so their weights are a guess. "
    "State each level."
)
_NOT_SETTLED = (
    "The weights of outliers or the sizes of the sensors' errors have not settled, so the result "
    "is rough. State the noise level and those sizes."
)


@dataclass(frozen=True, eq=False)
class _Fit:
    """A run with one set of weights.

    Attributes:
        result: The method's own account.
        levels: Those that its residual shows, if there are several measurements to weigh.
        weighting: The one that its residual calls for, if there is any to revise.
        tolerance: The change of the weights that is worth another run.
        restart: Where that run would begin. None is the initial value.
        conclude: Gives the verdict and the error bars, which take further solves.
    """

    result: core.Result
    levels: NoiseLevels | None
    weighting: Weighting | None
    tolerance: float
    restart: Progress | None
    conclude: Callable[[], Inference]


class WeightedFit:
    """The run to an optimum with error bars if there can be any, and else the method's own.

    Attributes:
        errors: What the last run has found in the readings.
    """

    def __init__(self, inversion: Inversion, method: Method, rule: Stopping, truth: Truth) -> None:
        self._inversion, self._method, self._rule, self._truth = inversion, method, rule, truth
        self._data = data = inversion.compiled.data
        self._model = data.noise_model
        self._is_estimated = np.isnan(self._model.stated)
        is_default = isinstance(method, AdaptiveSesop)
        if self._is_estimated.any() and data.noise != "auto" and not is_default:
            raise InputError(
                f"measurement {np.argmax(self._is_estimated) + 1} has no noise level, and only "
                "the default method can estimate one. State it"
            )
        self.errors = ReadingErrors()
        self._is_revised = (
            data.weighting.factors is not None or np.isfinite(data.weighting.sizes).any()
        )
        variables = inversion.variables
        self._why_not = obstacle(variables)
        if not self._why_not and not is_default:
            self._why_not = "only the default method gives them"
        if not self._why_not and not (parameters(variables, inversion.comm) or fields(variables)):
            self._why_not = "every unknown is fixed by its bounds"
        if self._why_not and any(each.unknown.prior for each in variables):
            raise InputError(
                f"a parameter's prior needs a fit with error bars, but {self._why_not}"
            )
        own = method if self._why_not else None
        self._continuation = Continuation(inversion, own, rule, truth.error)

    def begin(self) -> None:
        """Give quantities in different units the same weight, until a fit shows their noise."""
        sizes, noise = self._model.sizes, self._data.noise
        if np.ptp(sizes) and (noise == "auto" or (noise == 0 and not self._why_not)):
            self._inversion.rescale(sizes.max() / sizes)

    def __call__(self, observe: Observe, progress: Progress | None) -> Inference:
        """Run from the start, or from this progress."""
        is_stopped, self.errors = False, ReadingErrors()  # Those were of another start.

        def follow(latest: Progress) -> bool:
            nonlocal is_stopped
            if weights := self._data.memory():  # A checkpoint needs the weights of its state.
                memory = {**latest.state.memory, **weights}
                latest = replace(latest, state=replace(latest.state, memory=memory))
            return (is_stopped := observe(latest))

        def run(observe: Observe, progress: Progress | None) -> _Fit:
            fit = self._regularized if self._why_not else self._to_optimum
            return fit(observe, self._continuation(observe, progress))

        damping = WeightDamping()
        fit = run(follow, progress)
        for _ in range(_MOST_REWEIGHTINGS if self._is_revised else _MOST_REFITS):
            fit = replace(fit, weighting=damping.towards(self._data.weighting, fit.weighting))
            scales = self._other_scales(fit.levels, fit.tolerance)
            if scales is None and self._has_settled(fit.weighting, fit.tolerance):
                break
            if is_stopped:
                message = "Stopped on request, before the noise levels had settled."
                result = replace(fit.result, status="interrupted", message=message)
                return Inference(result, self._method.name, why_not="the run did not reach its end")
            self._inversion.rescale(self._data.scales if scales is None else scales, fit.weighting)
            fit = run(follow, fit.restart)
        inference = self._with_levels(fit.conclude(), fit.levels)
        if not is_stopped and self._blames_sensors(inference):
            self._data.add_sensor_errors()
            self._inversion.rescale(self._data.scales)
            self._is_revised = True
            return self(observe, None)  # The detail that has explained them is no place to start.
        if not self._has_settled(fit.weighting, _UNSETTLED):
            inference = replace(inference, warnings=(*inference.warnings, _NOT_SETTLED))
        return self._with_errors(inference)

    def _to_optimum(self, observe: Observe, progress: Progress | None) -> _Fit:
        problem, assumptions = self._inversion.core, self._inversion.assumptions()
        fit = Optimization(problem, assumptions, self._rule, self._truth.error, observe, progress)
        has_levels = fit.result.converged and len(problem.blocks) > 1 and problem.noise != 0
        levels = self._levels(fit.scatter()) if has_levels else None
        tolerance = _ROUGHLY if assumptions.fields else _CLOSELY
        restart = replace(fit.progress, state=reopened(fit.progress.state))
        laplace = fit.laplace() if self._is_revised and fit.result.converged else None
        weighting = self._weighting(fit.result, laplace)
        conclude = partial(fit.inference, levels)
        return _Fit(fit.result, levels, weighting, tolerance, restart, conclude)

    def _regularized(self, observe: Observe, progress: Progress | None) -> _Fit:
        """A regularised result depends on the path to it, so each fit begins at the start."""
        inversion, truth, rule = self._inversion, self._truth, self._rule
        problem, levels, warnings = inversion.with_penalty(), None, []
        result = drive(problem, self._method, rule, truth.point(), truth.error, observe, progress)
        if len(problem.blocks) > 1 and self._is_estimated.any() and result.status in _AT_AN_END:
            before = inversion.context.solves
            levels = self._cross_validated(problem, result.x)
            warnings = [] if levels else [_NOT_ESTIMATED]
            result = replace(result, solves=result.solves + inversion.context.solves - before)

        def conclude() -> Inference:
            is_stated = bool(problem.noise) and not self._is_estimated.any()
            readings = Assumptions(survey=survey_of(inversion.compiled), ranks=inversion.comm)
            final = judged(problem, result, rule, readings, is_stated)
            return Inference(final, self._method.name, None, self._why_not, tuple(warnings))

        tolerance = _ROUGHLY if result.converged else _CLOSELY
        return _Fit(result, levels, self._weighting(result, None), tolerance, None, conclude)

    def _weighting(self, result: core.Result, laplace: Laplace | None) -> Weighting | None:
        if not (self._is_revised and result.status in _AT_AN_END):
            return None
        noise = laplace.noise if laplace else result.noise
        return Residuals(self._inversion, result.x, noise, laplace).weighting()

    def _blames_sensors(self, inference: Inference) -> bool:
        posterior = inference.posterior
        if not (
            posterior and any(each.scale is None for each in posterior.whitened.assumptions.fields)
        ):
            return False
        if self._data.nuisance or not self._data.index.repeated():
            return False
        laplace, residual = posterior.laplace, residual_at_mode(posterior)
        residuals = Residuals(self._inversion, posterior.point.x, laplace.noise, laplace, residual)
        return residuals.blame_sensors(posterior)

    def _has_settled(self, new: Weighting | None, tolerance: float) -> bool:
        if new is None:
            return True
        old = self._data.weighting
        has_prior = np.isfinite(old.sizes)
        ratios = [new.sizes[has_prior] / new.level / (old.sizes[has_prior] / self._data.level)]
        if new.factors is not None and old.factors is not None:
            ratios.append(new.factors / old.factors)
        return bool(np.abs(np.log(np.concatenate(ratios))).max() <= _LENIENCE * tolerance)

    def _with_errors(self, inference: Inference) -> Inference:
        result, posterior, context = inference.result, inference.posterior, self._inversion.context
        is_asked = self._is_revised or self._data.nuisance
        if not (posterior or is_asked) or result.status in ("interrupted", "model_failed"):
            return inference
        before, laplace = context.solves, posterior.laplace if posterior else None
        noise = laplace.noise if laplace else result.noise
        known = posterior.point.residual if posterior else None
        residuals = Residuals(self._inversion, result.x, noise, laplace, known)
        self.errors = residuals.report(posterior, inference.warnings)
        result = replace(result, solves=result.solves + context.solves - before)
        return replace(inference, result=result, warnings=self.errors.warnings)

    def _cross_validated(self, problem: core.Problem, x: Array) -> NoiseLevels | None:
        """The levels by the best predictor at x. That is spared if the residual is even."""
        run = Evaluator(replace(problem, noise="auto"))
        point = run.at(x)
        levels = self._levels(Scatter.of(problem, point.residual))
        if levels.is_common and not np.ptp(self._data.scales):
            return levels
        estimate = estimate_noise(run, point, point.linearization, 0.0, _LANCZOS_STEPS)
        return self._levels(estimate.scatter) if estimate else None

    def _levels(self, scatter: Scatter) -> NoiseLevels:
        """Those that go with this scatter in Y."""
        own = replace(scatter, squares=scatter.squares / self._data.scales**2)
        return estimate_levels(self._model, own)

    def _other_scales(self, levels: NoiseLevels | None, tolerance: float) -> Array | None:
        """The factors on the measurements that these levels call for, unless they are in use."""
        if levels is None:
            return None
        common = levels.pooled() if self._data.noise == "auto" else self._data.noise
        scales = common / levels.values
        return None if np.allclose(scales, self._data.scales, rtol=tolerance, atol=0) else scales

    def _with_levels(self, inference: Inference, levels: NoiseLevels | None) -> Inference:
        result, warnings = inference.result, list(inference.warnings)
        values = np.where(self._is_estimated, result.noise / self._data.scales, self._model.stated)
        if levels and not levels.is_common:
            values = levels.values
            if result.status in ("converged", "noise_too_small"):
                warnings += doubtful_levels(levels)
        if self._other_scales(levels, _UNSETTLED) is not None:
            warnings.append(_NOT_ESTIMATED)
        return replace(inference, warnings=tuple(warnings), noise_levels=tuple(values.tolist()))
