"""Whether the time steps are fine enough for the noise: running again if not, and what to say."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from femsesop.core._infer import Inference
from femsesop.core._solve import Progress
from femsesop.fem.compiled._inversion import Inversion

# Each run ends nearer to the last, so the steps settle after one repair or two.
_MOST_REPAIRS = 3
# An error above this share of the noise is not well below it.
_NOTABLE = 0.3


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


def with_fine_steps(
    inversion: Inversion, run: Callable[[Progress | None], Inference], progress: Progress | None
) -> tuple[Inference, StepCheck]:
    """Run, and start again with finer steps if those were too coarse for the result. Collective.

    A regularised result depends on the path to it, so a run never changes its steps on the way.
    """
    stepping = inversion.stepping
    if stepping is None:
        return run(progress), StepCheck()
    repairs = 0
    while True:
        inference = run(None if repairs else progress)
        outcome, count = inference.result, stepping.steps.size - 1
        if outcome.status == "interrupted":
            return inference, StepCheck(count)
        error, level = stepping.error(outcome.x), stepping.level(outcome.noise or outcome.target)
        if outcome.status == "max_iterations":
            level = max(level, outcome.residual)
        may_repair = outcome.status != "max_iterations" and repairs < _MOST_REPAIRS
        if not (may_repair and stepping.repair(outcome.x, error, level)):
            name = "noise" if outcome.noise else "target"
            return inference, StepCheck(count, error, _warning(count, error / level, name))
        repairs += 1


def _warning(count: int, ratio: float, name: str) -> str | None:
    if not ratio > _NOTABLE:
        return None
    needed = float(f"{2 * count * math.sqrt(ratio / _NOTABLE):.2g}")
    return (
        f"The error of the {count:,} time steps is {float(f'{ratio:.2g}'):g} times the {name}. "
        f"About {needed:,.0f} steps would bring it well below that."
    )
