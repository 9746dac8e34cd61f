"""The default method: many stripes per linearisation, as wide as its observed error."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import ClassVar

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._memory import check_memory, machine_memory
from femsesop.core._problem import Evaluator
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._detour import detour
from femsesop.core.methods.adaptive._logarithm import warn_of_unseen_peaks
from femsesop.core.methods.adaptive._stepper import Iterate, Stepper

# By default the stored directions take about 500 MB at most, and their number is in this range.
_BASIS_ENTRIES, _FEWEST_DIRECTIONS, _MOST_DIRECTIONS = 6e7, 20, 300


@dataclass(frozen=True)
class AdaptiveSesop:
    """SESOP with a subspace of stripes per linearisation. It has nothing to tune.

    Each step sets out to remove a share of the residual, and adds search directions until the
    linearised residual is that small. The error of the linearisation at the new point then sets
    the next share, or has the step retaken with a smaller one.

    Attributes:
        directions: The most directions to store. The default is 300, or fewer if they would
            take more than about 500 MB in all, but at least 20.
        kaczmarz: Take a direction from each experiment in turn, not one from all together.
    """

    directions: int | None = None
    kaczmarz: bool = False
    name: ClassVar[str] = "adaptive"

    def __post_init__(self) -> None:
        if not isinstance(self.directions, Integral | None):
            raise InputError(f"directions must be a whole number, not {self.directions!r}")
        if self.directions is not None and self.directions < 4:
            raise InputError(
                f"the default method stores at least 4 directions, not {self.directions}; "
                'the paper\'s method with that many is named "sesop"'
            )

    def default_tau(self, stated: float | None) -> float:
        """Any τ > 1 will do."""
        return 1.1 if stated is None else stated

    def iterate(self, run: Evaluator, stopping: Stopping, start: State | None) -> Iterator[State]:
        """Yield the iterates."""
        if stopping.rule == "statistical" and run.penalty.keeps_edges:
            warnings.warn(
                'stopping = "statistical" fits noise under the penalty "tv", because it stops '
                'where a smooth unknown would be best. Use stopping = "discrepancy".',
                stacklevel=2,
            )
        affordable = int(_BASIS_ENTRIES / (run.X.size + run.Y.size))
        capacity = self.directions or min(max(affordable, _FEWEST_DIRECTIONS), _MOST_DIRECTIONS)
        if self.directions:
            needed = 8 * self.directions * (run.X.size + run.Y.size)
            # Each rank sets memory aside for its own entries.
            memory = int(run.X.global_sum(np.array([float(machine_memory())]))[0])
            what = f"storing {self.directions:,} directions"
            check_memory(what, needed, "Lower directions, or leave it out", memory)
        stepper = Stepper(run, stopping, capacity, self.kaczmarz)
        for here in _iterates(stepper, start):
            if here.state.residual <= here.state.target:
                warn_of_unseen_peaks(run, here.model.point, here.state.target)
            yield here.state


def _iterates(stepper: Stepper, start: State | None) -> Iterator[Iterate]:
    here = stepper.resume(start) if start else stepper.begin()
    if start is None:
        yield here
    if here.state.iteration == 0 and (shifted := stepper.shift(here)):
        here = shifted
        yield here
    while True:
        try:
            here = stepper.step(here)
        except Stalled as impasse:
            here = detour(stepper, here, impasse)
        yield here
