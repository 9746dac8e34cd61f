"""A run from its start to its verdict, with each measurement weighted by its own noise level.

Levels that are not stated come from the residual of a fit. The fit is then repeated with the new
weights, until those stay as they are. Everything here is collective.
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
from femsesop.core.statistics._noise import estimate_noise
from femsesop.core.statistics._variance_components import NoiseLevels, Scatter, estimate_levels
from femsesop.driver._step_check import Observe
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._survey import survey_of
from femsesop.fem.compiled._truth import Truth
from femsesop.fem.priors._inference import fields, numbers, obstacle

# The weights have settled when none would change by this share: for parameters, whose fit goes on
# for a step or two, and for fields, where it costs far more.
_CLOSELY, _ROUGHLY = 0.02, 0.1
# If they are still off by this share after this many further fits, the user is told.
_MOST_REFITS, _UNSETTLED = 8, 0.3
_LANCZOS_STEPS = 200
# With other weights these runs may end otherwise.
_AT_AN_END = ("converged", "noise_too_small", "stalled")
_NOT_ESTIMATED = (
    "The measurements' own noise levels could not be estimated, so their weights are a guess. "
    "State each level."
)


@dataclass(frozen=True, eq=False)
class _Fit:
    """A run with one set of weights.

    Attributes:
        result: The method's own account.
        levels: Those that its residual shows, if there are several measurements to weigh.
        tolerance: The change of the weights that is worth another run.
        restart: Where that run would begin. None is the initial value.
        conclude: Gives the verdict and the error bars, which take further solves.
    """

    result: core.Result
    levels: NoiseLevels | None
    tolerance: float
    restart: Progress | None
    conclude: Callable[[], Inference]


class WeightedFit:
    """The run to an optimum with error bars if there can be any, and else the method's own."""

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
        variables = inversion.variables
        self._why_not = obstacle(variables)
        if not self._why_not and not is_default:
            self._why_not = "only the default method gives them"
        if not self._why_not and not (numbers(variables, inversion.comm) or fields(variables)):
            self._why_not = "every unknown is fixed by its bounds"

    def begin(self) -> None:
        """Give quantities in different units the same weight, until a fit shows their noise."""
        sizes, noise = self._model.sizes, self._data.noise
        if np.ptp(sizes) and (noise == "auto" or (noise == 0 and not self._why_not)):
            self._inversion.rescale(sizes.max() / sizes)

    def __call__(self, observe: Observe, progress: Progress | None) -> Inference:
        """Run from the start, or from this progress."""
        is_stopped = False

        def follow(latest: Progress) -> bool:
            nonlocal is_stopped
            if len(self._data.blocks) > 1:  # A checkpoint needs the weights of its state.
                memory = {**latest.state.memory, "scales": self._data.scales.tolist()}
                latest = replace(latest, state=replace(latest.state, memory=memory))
            return (is_stopped := observe(latest))

        run = self._regularized if self._why_not else self._to_optimum
        fit = run(follow, progress)
        for _ in range(_MOST_REFITS):
            scales = self._other_scales(fit.levels, fit.tolerance)
            if scales is None:
                break
            if is_stopped:
                message = "Stopped on request, before the noise levels had settled."
                result = replace(fit.result, status="interrupted", message=message)
                return Inference(result, self._method.name, why_not="the run did not reach its end")
            self._inversion.rescale(scales)
            fit = run(follow, fit.restart)
        return self._with_levels(fit.conclude(), fit.levels)

    def _to_optimum(self, observe: Observe, progress: Progress | None) -> _Fit:
        problem, assumptions = self._inversion.core, self._inversion.assumptions()
        fit = Optimization(problem, assumptions, self._rule, self._truth.error, observe, progress)
        has_levels = fit.result.converged and len(problem.blocks) > 1 and problem.noise != 0
        levels = self._levels(fit.scatter()) if has_levels else None
        tolerance = _ROUGHLY if assumptions.fields else _CLOSELY
        restart = replace(fit.progress, state=reopened(fit.progress.state))
        return _Fit(fit.result, levels, tolerance, restart, partial(fit.inference, levels))

    def _regularized(self, observe: Observe, progress: Progress | None) -> _Fit:
        """A regularised result depends on the path to it, so each fit begins at the start."""
        inversion, truth, rule = self._inversion, self._truth, self._rule
        problem, levels, warnings = inversion.with_penalty(), None, []
        result = drive(problem, self._method, rule, truth.point(), truth.error, observe, progress)
        if len(problem.blocks) > 1 and self._is_estimated.any() and result.status in _AT_AN_END:
            before = inversion.work.solves
            levels = self._cross_validated(problem, result.x)
            warnings = [] if levels else [_NOT_ESTIMATED]
            result = replace(result, solves=result.solves + inversion.work.solves - before)

        def conclude() -> Inference:
            is_stated = bool(problem.noise) and not self._is_estimated.any()
            readings = Assumptions(survey=survey_of(inversion.compiled), ranks=inversion.comm)
            final = judged(problem, result, rule, readings, is_stated)
            return Inference(final, self._method.name, None, self._why_not, tuple(warnings))

        return _Fit(result, levels, _ROUGHLY if result.converged else _CLOSELY, None, conclude)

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
