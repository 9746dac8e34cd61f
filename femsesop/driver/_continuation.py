"""Frequency continuation: fits of the low frequencies lead the run to the right minimum.

A wave that is predicted half a period late is fitted best by one that is a whole period late. At
low frequencies the same error of the unknown is a small part of a period (Bunks et al. 1995). So
the run first fits bands that rise by about an octave. Each fit counts as one iteration.
"""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femsesop import core
from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._infer import Optimization
from femsesop.core._problem import Evaluator
from femsesop.core._solve import WARM_START, Iteration, Progress, drive
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Method
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.statistics._assumptions import Assumptions
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.driver._step_check import Observe
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._side_runs import SideRuns
from femsesop.fem.discrete._interruption import Interrupted

# A band only has to give a start, so its fit stops after this many steps: with parameters alone or
# a penalty, and with a Gaussian field, whose steps are far dearer.
_MOST_STEPS, _MOST_DEAR_STEPS = 25, 6
_MOST_BANDS = 6
# Under a penalty the last steps are the dearest. A band stops at this multiple of the noise, or at
# this share of its readings, by which its phases are long right.
_ROUGH_NOISE, _ROUGH_SHARE = 1.5, 0.05
# A band may hardly determine a parameter. A prior keeps it within about this factor of its start.
_LEEWAY = 3.0


def bands(frequencies: Sequence[float]) -> list[float]:
    """The highest frequency of each band, rising. The last fit, of all readings, is left out."""
    tops, lower = [max(frequencies)], np.unique(frequencies)[:-1]
    ratio = max(2.0, (tops[0] / min(frequencies)) ** (1 / _MOST_BANDS))
    while lower.size and tops[-1] > math.sqrt(ratio) * lower[0]:
        tops.append(float(lower[np.argmin(np.abs(np.log(ratio * lower / tops[-1])))]))
        lower = lower[lower < tops[-1]]
    return tops[:0:-1]


class Continuation:
    """Leads a run through its bands. One without several frequencies has none. Collective.

    Make it before the model is evaluated.

    Args:
        inversion: The problem.
        method: The user's, or None if the run seeks an optimum.
        rule: The run's stopping rule.
        error: Gives the relative error of an iterate, for the history.
    """

    def __init__(
        self,
        inversion: Inversion,
        method: Method | None,
        rule: Stopping,
        error: Callable[[Array], float],
    ) -> None:
        self._inversion, self._method, self._rule, self._error = inversion, method, rule, error
        measurements = inversion.compiled.definition.measurements
        self._frequencies = [each.frequency or 0.0 for each in measurements]
        self._tops = bands(self._frequencies) if all(self._frequencies) else []
        # A run that is repeated with other weights sets out from the same ends.
        self._ends: dict[int, tuple[Array, Array]] = {}
        self._clock = 0.0, 0
        self._side = SideRuns(inversion) if self._tops else None

    def __call__(self, observe: Observe, progress: Progress | None) -> Progress | None:
        """The run after the bands that this progress has not been through yet."""
        if not self._tops or (progress and WARM_START not in progress.state.memory):
            return progress
        self._clock = time.perf_counter(), self._inversion.context.solves
        problem = self._inversion.with_penalty() if self._method else self._inversion.core
        if progress is None:
            start = problem.initial
            dual = Evaluator(problem).penalty.subgradient(start) if self._method else 0 * start
            progress = self._reach(problem, None, start, dual, observe)
        last = min(len(self._tops), self._rule.max_iterations)
        while (band := progress.state.iteration) < last and not self._is_done(progress.state):
            if band not in self._ends:
                self._ends[band] = self._fit(problem, self._tops[band], progress)
            progress = self._reach(problem, progress, *self._ends[band], observe)
        return progress

    def _is_done(self, state: State) -> bool:
        return self._method is not None and state.residual <= state.target

    def _fit(self, whole: core.Problem, top: float, progress: Progress) -> tuple[Array, Array]:
        """Where the fit of a band ends, with the gradient of the penalty or the prior there."""
        assert self._side
        measured = self._inversion.compiled.data.measured
        ends, context = [progress.state], self._inversion.context
        row = replace(progress.history[0], residual=math.inf)
        first = replace(progress.state, iteration=1)
        start: Progress | None = Progress(first, (progress.history[0], row), first.x, 1)
        start = start if progress.state.iteration else None

        def follow(latest: Progress) -> bool:
            ends[0] = latest.state
            return False

        # A band that cannot be fitted by itself, as for want of readings, is passed over.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            band = self._side.with_readings(
                {k: measured[k] for k, each in enumerate(self._frequencies) if each <= top}
            )
            try:
                self._drive(band, whole, follow, start)
            finally:
                context.solves += band.context.solves
                context.factorizations += band.context.factorizations
        return ends[0].x, ends[0].dual

    def _drive(
        self, band: Inversion, whole: core.Problem, follow: Observe, start: Progress | None
    ) -> None:
        rule = replace(self._rule, max_iterations=_MOST_STEPS)
        if self._method:
            noise = 0.0 if band.core.noise == "auto" else band.core.noise
            rough = _ROUGH_SHARE * band.core.data_space.norm(band.core.data)
            rule = replace(rule, rule="discrepancy", tolerance=max(_ROUGH_NOISE * noise, rough))
            shared = {key: getattr(whole, key) for key in ("penalty", "logarithm", "numbers")}
            drive(replace(band.core, **shared), self._method, rule, None, _unknown, follow, start)
            return
        assumptions = band.assumptions()
        if assumptions.fields:
            rule = replace(rule, max_iterations=_MOST_DEAR_STEPS)
        elif band.core.data_space.exponent == 2:
            assumptions = _held_near_start(band.core, assumptions)
        Optimization(band.core, assumptions, rule, _unknown, follow, start)

    def _reach(
        self,
        problem: core.Problem,
        before: Progress | None,
        x: Array,
        dual: Array,
        observe: Observe,
    ) -> Progress:
        """Record x as the next iterate of the whole problem."""
        run, history = Evaluator(problem), before.history if before else ()
        try:
            point = run.at(x)
        except EvaluationError as cause:
            if before is None:
                raise InputError(f"the model fails at the initial value: {cause}") from cause
            return self._reach(problem, before, before.state.x, before.state.dual, observe)
        noise = 0.0 if problem.noise == "auto" else problem.noise
        state = State.first(run, point, noise, self._rule.tau * noise)
        memory = {WARM_START: [1.0], "arrived": [0.0]}
        state = replace(state, iteration=len(history), dual=dual, memory=memory)
        now, solves = time.perf_counter(), self._inversion.context.solves
        seconds, count = now - self._clock[0], solves - self._clock[1]
        self._clock = now, solves
        row = Iteration(
            iteration=state.iteration,
            residual=point.norm,
            error=self._error(x),
            bregman_distance=math.nan,
            step=run.X.norm(x - before.state.x) if before else 0.0,
            step_sizes=(),
            width=0.0,
            linearizations=len(history) + 1,
            solves=count + (history[-1].solves if history else 0),
            seconds=seconds + (history[-1].seconds if history else 0.0),
            level=0,
        )
        progress = Progress(state, (*history, row), x, state.iteration)
        if observe(progress):
            raise Interrupted
        return progress


def _unknown(_: Array) -> float:
    return math.nan


def _held_near_start(problem: core.Problem, assumptions: Assumptions) -> Assumptions:
    """The same, with a weak prior for each parameter that has a size and no prior of its own."""
    values = WhitenedData(problem, assumptions).values(problem.initial)
    parameters = []
    for each, value in zip(assumptions.parameters, values, strict=True):
        std = math.log(_LEEWAY) if each.logarithmic else _LEEWAY * abs(value)
        parameters.append(replace(each, prior=(value, std)) if std and not each.prior else each)
    return replace(assumptions, parameters=parameters)
