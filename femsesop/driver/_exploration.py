"""Looking beyond the optimum of a few parameters: other starts, and the profiles of the misfit.

Counts decide what is affordable, so every machine and every rank agrees. Everything here is
collective, and none of it counts as a part of the fit.
"""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._infer import Inference
from femsesop.core._solve import Progress, Result
from femsesop.core.methods.estimation._estimator import reopened
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.methods.estimation._profile import Profiler
from femsesop.core.methods.estimation._starts import Minimum, find_minima
from femsesop.core.statistics._noise_level import least_noise
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._quantity import Quantity
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.driver._mesh_check import FACTORIZATION, UNNOTICED, WORTH_IT
from femsesop.driver._sampling import (
    FEWEST_DRAWS,
    MOST_DRAWS,
    Journal,
    doubts,
    improper,
    refusal,
    sampled,
)
from femsesop.driver._step_check import Observe
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._mode_list import starts_across_crossings
from femsesop.fem.definition._custom import CustomModel
from femsesop.io._text import listing

type Intervals = Literal["auto", "linear", "profile", "sampled"]

# However small the mesh, a solve takes as long as one with this many entries would.
_OVERHEAD = 1000
# Modes need elements of high degree and an orthogonal basis, so an entry costs this much more.
_MODAL = 16
# Further starts after a good fit and after a failed one, for up to this many parameters.
_STARTS, _STARTS_AFTER_FAILURE, _FEW = 4, 8, 8
_FAILED = ("noise_too_small", "stalled", "poor_fit", "model_failed")
# The linearisations that one profile usually takes.
_A_PROFILE = 25
# Within this factor of the least noise level, a change of the misfit may be the solvers' error.
_ROUNDING = 10.0


class Exploration:
    """The arguments ``intervals``, ``starts`` and ``draws`` of ``solve``, for one run."""

    def __init__(
        self,
        inversion: Inversion,
        tau: float,
        intervals: Intervals,
        starts: int | None,
        draws: int | None,
    ) -> None:
        if intervals not in (kinds := get_args(Intervals.__value__)):
            raise InputError(f"intervals must be one of {kinds}, not {intervals!r}")
        if starts is not None and not (isinstance(starts, int | np.integer) and starts >= 1):
            raise InputError(f"starts must be a whole number, at least 1, not {starts!r}")
        if draws is not None and not (
            isinstance(draws, int | np.integer) and draws >= FEWEST_DRAWS
        ):
            raise InputError(
                f"draws must be a whole number, at least {FEWEST_DRAWS}, not {draws!r}"
            )
        if draws and intervals != "sampled":
            raise InputError('draws needs intervals = "sampled"')
        self._inversion, self._tau, self._draws = inversion, tau, int(draws or MOST_DRAWS)
        self._intervals, self._starts = intervals, starts
        self._rivals: list[Minimum] = []
        self._is_custom = isinstance(inversion.compiled.definition.model, CustomModel)

    def best_fit(
        self,
        fit: Callable[[Observe, Progress | None], Inference],
        observe: Observe,
        progress: Progress | None,
    ) -> Inference:
        """Run the fit, and go on with it from a better minimum if another start finds one."""
        is_stopped = False

        def follow(latest: Progress) -> bool:
            nonlocal progress, is_stopped
            progress = latest
            return (is_stopped := observe(latest))

        inference = fit(follow, progress)
        if inference.method != LeastSquares.name and (self._starts or 1) > 1:
            note = "starts has no effect: it needs parameters alone, and the default method"
            return _warned(inference, note)
        if is_stopped or inference.method != LeastSquares.name:
            return inference
        if not (better := self._search(inference.result)):
            return inference
        assert progress
        state = replace(reopened(progress.state), x=better.point.x, residual=better.point.norm)
        final = fit(observe, replace(progress, state=state))
        message = (
            f"{final.result.message} The initial values led to a residual of "
            f"{inference.result.residual:.3g}, so this fit comes from another start."
        )
        return replace(final, result=replace(final.result, message=message))

    def with_intervals(self, inference: Inference, journal: Callable[[], Journal]) -> Inference:
        """Profile or sample the posterior, and add the warnings about that and other minima."""
        posterior = inference.posterior
        if self._intervals == "sampled":
            return self._with_draws(inference, journal)
        if posterior is None:
            return inference
        if posterior.laplace.kernels:
            note = 'intervals = "profile" needs parameters alone, so these intervals are linear'
            return _warned(inference, note) if self._intervals == "profile" else inference
        with self._aside():
            notes = list(self._profile(posterior, inference.result))
        return _warned(inference, *notes, *_open_ends(posterior), *self._other_minima(posterior))

    def _with_draws(self, inference: Inference, journal: Callable[[], Journal]) -> Inference:
        posterior = inference.posterior
        if posterior is None:
            return _warned(inference, f"the posterior was not sampled, because {inference.why_not}")
        if _is_exact(posterior):
            return _warned(inference, "the posterior was not sampled, because the data are exact")
        has_fields, record = bool(posterior.laplace.kernels), journal()
        with self._aside():
            if not has_fields:  # Only a profile shows that the posterior has no finite mass.
                list(self._profile(posterior, inference.result))
            if names := improper(posterior):
                return _warned(inference, refusal(names, has_fields), *_open_ends(posterior))
            minima = [each.point for each in self._rivals]
            posterior = sampled(self._inversion, posterior, minima, self._draws, record)
        notes = *doubts(posterior), *self._other_minima(posterior)
        return _warned(replace(inference, posterior=posterior), *notes)

    def _search(self, result: Result) -> Minimum | None:
        inversion, has_failed = self._inversion, result.status in _FAILED
        self._rivals, assumptions = [], inversion.assumptions()
        if self._starts == 1 or not (has_failed or result.converged):
            return None
        count = _STARTS_AFTER_FAILURE if has_failed else _STARTS
        budget = (WORTH_IT if has_failed else UNNOTICED) / self._size()
        if self._starts:
            count, budget = self._starts - 1, math.inf
        elif len(assumptions.parameters) > _FEW or (self._is_custom and not has_failed):
            count = 0  # Nothing tells what a run of a CustomModel costs.
        elif budget < 2 * result.linearizations * self._cost(result):
            count = 0
        limit = self._spent() + budget
        with self._aside():
            if not ((crossed := list(starts_across_crossings(inversion, result.x))) or count):
                return None
            whitened = WhitenedData(inversion.core, assumptions)
            better, self._rivals = find_minima(
                whitened,
                self._tau,
                result.x,
                count,
                has_failed,
                lambda: self._spent() < limit,
                crossed,
            )
        return better

    def _profile(self, posterior: LaplacePosterior, result: Result) -> Iterator[str]:
        whitened, is_asked = posterior.whitened, self._intervals == "profile"
        if self._intervals == "linear" or _is_exact(posterior):
            return
        profiler = Profiler(posterior)
        # A fit that has drifted along a level valley may still be limited on one side.
        is_free = np.isinf(posterior.deviations)
        if not (is_asked or is_free.any()) and profiler.is_straight():
            return
        chosen = {}
        for index, parameter in enumerate(whitened.parameters):
            interval = Quantity.of_parameter(whitened, index), posterior.half_widths[index]
            if is_asked or is_free[index] or profiler.is_bent(*interval):
                chosen[parameter.name] = interval
        cost = len(chosen) * _A_PROFILE * self._cost(result) * self._size()
        if self._intervals != "auto" or cost <= WORTH_IT:
            for name, interval in chosen.items():
                profile = profiler.profile(*interval)
                # The warning that the data do not determine it says all that such a profile would.
                if not (
                    len(profile.open_ends) == 2 and math.isinf(posterior.estimates()[name].std)
                ):
                    posterior.profiles[name] = profile
        else:
            yield (
                f"the model is not linear within the intervals of {listing(chosen)}, so those are "
                f"approximate. Profiles would take about {len(chosen) * _A_PROFILE} more "
                'iterations. To have them, set intervals = "profile"'
            )

    def _other_minima(self, posterior: LaplacePosterior) -> Iterator[str]:
        whitened, estimates = posterior.whitened, posterior.estimates()
        for rival in self._rivals:
            entries = zip(whitened.parameters, whitened.values(rival.point.x), strict=True)
            values = {each.name: each.decode(np.array([entry]))[0] for each, entry in entries}
            if not all(each.lower <= values[k] <= each.upper for k, each in estimates.items()):
                yield (
                    "a second minimum fits the data as well, outside the intervals: "
                    f"{', '.join(f'{name} = {value:.4g}' for name, value in values.items())}. "
                    "Rule one out by bounds, or add readings that tell them apart"
                )

    def _size(self) -> int:
        if self._is_custom:
            return _OVERHEAD
        definition = self._inversion.compiled.definition
        assert not isinstance(definition.model, CustomModel)
        dofmap = definition.model.state.function_space.dofmap
        weight = _MODAL if definition.is_modal else 1
        return _OVERHEAD + weight * dofmap.index_map.size_global * dofmap.index_map_bs

    def _cost(self, result: Result) -> float:
        """That of one linearisation with its tangents, in solves."""
        return result.history[-1].solves / result.history[-1].linearizations + FACTORIZATION

    def _spent(self) -> float:
        context = self._inversion.context
        return context.solves + FACTORIZATION * context.factorizations

    @contextmanager
    def _aside(self) -> Iterator[None]:
        """Neither the counts nor the solvers' troubles far from the optimum belong to the fit."""
        context = self._inversion.context
        solves, factorizations, notes = context.solves, context.factorizations, list(context.notes)
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                yield
        finally:
            context.solves, context.factorizations, context.notes[:] = solves, factorizations, notes


def _is_exact(posterior: LaplacePosterior) -> bool:
    return posterior.noise.used <= _ROUNDING * least_noise(posterior.whitened.problem)


def _open_ends(posterior: LaplacePosterior) -> Iterator[str]:
    for name, profile in posterior.profiles.items():
        if sides := [side for side in profile.open_ends if math.isinf(getattr(profile, side))]:
            yield (
                f"the data set no {' or '.join(sides)} limit on {name} as far as its profile could "
                "be followed, so its interval is open. Quote that and not std, or add readings"
            )


def _warned(inference: Inference, *notes: str) -> Inference:
    return replace(inference, warnings=(*inference.warnings, *notes))
