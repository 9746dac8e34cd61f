"""Whether the time steps are fine enough for the noise: running again if not, and what to say."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from femsesop.core._infer import Inference
from femsesop.core._solve import Iteration, Progress
from femsesop.fem.compiled._inversion import Inversion

# Each run ends nearer to the last, so the steps settle after one repair or two.
_MOST_REPAIRS = 3
# An error above this share of the noise is not well below it.
_NOTABLE = 0.3
# An initial value may predict nothing at all. So the steps are judged again once the residual has
# fallen to this share, or at this iteration, before much is spent on fitting their error.
_LIKENESS, _PATIENCE = 0.3, 4


@dataclass(frozen=True)
class StepCheck:
    """The steps of a run.

    Attributes:
        count: Their number; 0 for a stationary model.
        error: Their error in the readings, in the data's norm; NaN if it was not estimated.
        warning: What the user should know of it, if anything.
    """

    count: int = 0
    error: float = math.nan
    warning: str | None = None


type Observe = Callable[[Progress], bool]


class _StepsChanged(Exception):
    """Ends a run that has to start again."""


def with_fine_steps(
    inversion: Inversion,
    run: Callable[[Observe, Progress | None], Inference],
    observe: Observe,
    progress: Progress | None,
) -> tuple[Inference, StepCheck]:
    """Run, and start again with finer steps if those prove too coarse. Collective.

    A regularised result depends on the path to it, so a run never changes its steps on the way.
    """
    stepping = inversion.stepping
    if stepping is None:
        return run(observe, progress), StepCheck()
    repairs = 0

    def watch(latest: Progress) -> bool:
        # This comes first, so that a run from any checkpoint decides as this one does.
        is_due = repairs < _MOST_REPAIRS and _is_first_likeness(latest.history)
        if is_due and stepping.reconsider(latest.state.x):
            raise _StepsChanged
        return observe(latest)

    while True:
        with suppress(_StepsChanged):
            inference = run(watch, None if repairs else progress)
            outcome, count = inference.result, stepping.steps.size - 1
            if outcome.status == "interrupted":
                return inference, StepCheck(count)
            is_cut_short = outcome.status == "max_iterations"
            error = stepping.error(outcome.x)
            level = stepping.level(outcome.noise or outcome.target)
            level = max(level, outcome.residual) if is_cut_short else level
            may_repair = repairs < _MOST_REPAIRS and not is_cut_short
            if not (may_repair and stepping.repair(outcome.x, error, level)):
                name = "noise" if outcome.noise else "target"
                return inference, StepCheck(count, error, _warning(count, error / level, name))
        repairs += 1


def _is_first_likeness(history: Sequence[Iteration]) -> bool:
    """Whether the latest iterate is the first whose readings should resemble the data."""
    near = _LIKENESS * history[0].residual
    alike = [row.residual < near or row.iteration >= _PATIENCE for row in history]
    return alike[-1] and not any(alike[:-1])


def _warning(count: int, ratio: float, name: str) -> str | None:
    if not ratio > _NOTABLE:
        return None
    needed = float(f"{2 * count * math.sqrt(ratio / _NOTABLE):.2g}")
    return (
        f"The error of the {count:,} time steps is {float(f'{ratio:.2g}'):g} times the {name}. "
        f"About {needed:,.0f} steps would bring it well below that."
    )
