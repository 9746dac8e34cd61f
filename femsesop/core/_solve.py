"""The loop that every method runs in: stopping, history and the best iterate."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Evaluator, Problem
from femsesop.core._verdict import Ending, failure
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Method, Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Rule, Stopping
from femsesop.core.methods.adaptive._adaptive import AdaptiveSesop
from femsesop.core.statistics._assumptions import Assumptions

WARM_START = "warm_start"
"""The key in a state's memory which says that no method has made it. One may set out from it."""


@dataclass(frozen=True)
class Iteration:
    """The figures of one iterate, as ``Result.history`` and ``history.csv`` hold them.

    Attributes:
        iteration: n; 0 is the initial value.
        residual: ``‖F(x_n) - y‖``.
        error: ``‖x_n - truth‖ / ‖truth‖``; NaN without a truth.
        bregman_distance: ``D(x_n, truth)``; NaN without a truth.
        step: ``‖x_n - x_(n-1)‖``.
        step_sizes: The coefficients t_j of the search directions, oldest first.
        width: The stripes' half-width, per unit of ``‖w‖``.
        linearizations: Evaluations of F so far.
        solves: Linear solves so far, on every mesh.
        seconds: Time so far.
        level: The mesh that gave the derivatives; 0 is the finest.
    """

    iteration: int
    residual: float
    error: float
    bregman_distance: float
    step: float
    step_sizes: tuple[float, ...]
    width: float
    linearizations: int
    solves: int
    seconds: float
    level: int


@dataclass(frozen=True, eq=False)
class Progress:
    """A run so far: enough to continue it."""

    state: State
    history: tuple[Iteration, ...]
    best_x: Array
    best_iteration: int


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of ``solve``.

    Attributes:
        x: The iterate that met the stopping rule, or else the one with the least residual.
        status: "converged", or why not: "max_iterations", "noise_too_small", "stalled",
            "poor_fit", "model_failed" or "interrupted".
        message: The status in words, with what to try next.
        iterations: The number of steps taken.
        residual: The residual of ``x``.
        error: The relative error of ``x``; NaN without a truth.
        noise: δ, as stated or estimated.
        target: The residual that the stopping rule asked for.
        linearizations: Evaluations of F.
        solves: Linear solves, on every mesh.
        history: One ``Iteration`` for the initial value and one a step.
    """

    x: Array
    status: str
    message: str
    iterations: int
    residual: float
    error: float
    noise: float
    target: float
    linearizations: int
    solves: int
    history: tuple[Iteration, ...]

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.status == "converged"


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    stopping: Rule = "discrepancy",
    tau: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 500,
    truth: Array | None = None,
    callback: Callable[[Iteration, Array], bool | None] | None = None,
) -> Result:
    """Iterate until the stopping rule is met or the method can go no further.

    Args:
        problem: What to solve.
        method: The default is ``AdaptiveSesop()``.
        stopping: "discrepancy" stops at a residual of τδ. "statistical" takes the noise to be
            white and stops where the estimated prediction error is least, usually later.
        tau: τ. The default is 1.1, times (1 + c_tc)/(1 - c_tc) for the paper's methods.
        tolerance: The residual to stop at with exact data. The default is a thousandth of the
            first residual. One that is stated is pursued even if what is left looks like noise.
        max_iterations: The most steps to take.
        truth: Fills the error columns of the history, and has no other effect.
        callback: Called with each history row and iterate. A true return value stops the run.
    """
    method = chosen(method)
    X = problem.unknown_space

    def error(x: Array) -> float:
        return math.nan if truth is None else X.norm(x - truth) / (X.norm(truth) or 1.0)

    def observe(progress: Progress) -> bool:
        return bool(callback and callback(progress.history[-1], progress.state.x))

    rule = Stopping(stopping, method.default_tau(tau), tolerance, max_iterations)
    result = drive(problem, method, rule, truth, error, observe)
    return judged(problem, result, rule, Assumptions(), is_stated=problem.noise not in (0, "auto"))


def judged(
    problem: Problem, result: Result, stopping: Stopping, readings: Assumptions, is_stated: bool
) -> Result:
    """The result of ``drive``, failed if it has met its stopping rule but is no answer.

    ``is_stated`` says whether the user has given the whole noise level.
    """
    if not result.converged:
        return result
    run = Evaluator(problem)
    before = run.solves
    is_vouched_for = is_stated or result.residual <= (stopping.tolerance or 0.0)
    ending = Ending(
        run, readings, result.x, result.residual, result.noise, result.iterations, is_vouched_for
    )
    status, message = failure(ending) or (result.status, result.message)
    solves = result.solves + run.solves - before
    return replace(result, status=status, message=message, solves=solves)


def chosen(method: Method | None) -> Method:
    """The method that a user passed, or the default."""
    if method is not None and (isinstance(method, type) or not hasattr(method, "iterate")):
        raise InputError(
            f"the method must be AdaptiveSesop(), Sesop(...) or Landweber(), not {method!r}"
        )
    return method or AdaptiveSesop()


def drive(
    problem: Problem,
    method: Method,
    stopping: Stopping,
    truth: Array | None,
    error: Callable[[Array], float],
    observe: Callable[[Progress], bool],
    progress: Progress | None = None,
) -> Result:
    """``solve`` for the layers above, which measure errors their own way and resume runs."""
    run = Evaluator(problem)
    started = time.perf_counter()
    if progress:
        last = progress.history[-1]
        # The method evaluates F once more where it left off; that is not new work.
        run.linearizations, run.solves = last.linearizations - 1, last.solves
        started -= last.seconds

    def advance(state: State) -> Progress:
        distance = math.nan
        if truth is not None:
            rise = run.penalty.value(truth) - run.penalty.value(state.x)
            distance = rise - run.X.pair(state.dual, truth - state.x)
        row = Iteration(
            iteration=state.iteration,
            residual=state.residual,
            error=error(state.x),
            bregman_distance=distance,
            step=run.X.norm(state.x - progress.state.x) if progress else 0.0,
            step_sizes=tuple(map(float, state.steps)),
            width=state.width,
            linearizations=run.linearizations,
            solves=run.solves,
            seconds=time.perf_counter() - started,
            level=state.level,
        )
        history = (*progress.history, row) if progress else (row,)
        if progress and history[progress.best_iteration].residual < row.residual:
            return Progress(state, history, progress.best_x, progress.best_iteration)
        return Progress(state, history, state.x, state.iteration)

    if progress and WARM_START in progress.state.memory:
        progress = _set_out(run, method, stopping, progress, observe)
    states: Iterator[State] = method.iterate(run, stopping, progress.state if progress else None)
    verdict = stopping.verdict(progress.state) if progress else None
    while verdict is None:
        try:
            progress = advance(next(states))
        except Stalled as stall:
            verdict = stall.status, str(stall)
        except EvaluationError as cause:
            if progress is None:
                raise InputError(f"the model fails at the initial value: {cause}") from cause
            verdict = "model_failed", f"The model failed: {cause}."
        else:
            verdict = stopping.verdict(progress.state)
            if observe(progress) and verdict is None:
                verdict = (
                    "interrupted",
                    f"Stopped on request at iteration {progress.state.iteration}.",
                )

    assert progress is not None
    state, best = progress.state, progress.history[progress.best_iteration]
    status, message = verdict
    if best.residual < state.residual / 2:
        diverged = (
            f"The iteration diverged: its least residual was {best.residual:.3g}, at iteration "
            f"{best.iteration}, and that is returned. Raise ctc, or use the default method."
        )
        message = diverged if status == "max_iterations" else f"{message} {diverged}"
    return Result(
        x=progress.best_x,
        status=status,
        message=message,
        iterations=state.iteration,
        residual=best.residual,
        error=best.error,
        noise=state.noise,
        target=state.target,
        linearizations=max(run.linearizations, progress.history[-1].linearizations),
        solves=run.solves,
        history=progress.history,
    )


def _set_out(
    run: Evaluator,
    method: Method,
    stopping: Stopping,
    progress: Progress,
    observe: Callable[[Progress], bool],
) -> Progress:
    """A warm start as the method's own first state. It keeps the gradient of the penalty."""
    warm = progress.state
    if warm.iteration >= stopping.max_iterations:
        return progress
    there = Evaluator(replace(run.problem, initial=warm.x))
    before = there.solves
    if run.problem.noise == 0:  # The target of exact data goes by the run's first residual.
        target = stopping.target(run, 0.0, progress.history[0].residual)
        stopping = replace(stopping, tolerance=target)
    first = next(method.iterate(there, stopping, None))
    run.solves += there.solves - before
    progress = replace(progress, state=replace(first, iteration=warm.iteration, dual=warm.dual))
    if stopping.verdict(progress.state):
        observe(progress)
    return progress
