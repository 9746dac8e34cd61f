"""The default method: many stripes per linearisation, as wide as its observed error."""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from typing import ClassVar

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.methods._method import Stalled, State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._aim import Aim
from femsesop.core.methods.adaptive._fit import Fit
from femsesop.core.methods.adaptive._logarithm import fit_shift, is_too_long
from femsesop.core.methods.adaptive._planner import Planner

_BASIS_ENTRIES = 6e7
_FIRST_REACH, _LONGEST_REACH, _SHORTEST_REACH = 0.95, 0.99, 1e-3
# A step is taken if it lowers the residual by this share of what its linearisation promised.
_ACCEPTABLE = 0.25
# Its directions serve the next step too if the linearisation error is below this share of that,
# unless they were sought for a longer step: the last of those are the first to go stale.
_STILL_VALID = 0.05


@dataclass(frozen=True)
class AdaptiveSesop:
    """SESOP with a subspace of stripes per linearisation. It has nothing to tune.

    Each step sets out to remove a share of the residual, its *reach*, and adds search directions
    until the linearised residual is that small. The error of the linearisation at the new point
    then sets the next reach, or has the step retaken with a shorter one.

    Attributes:
        directions: The most directions to store. The default is 300, or fewer if they would
            take more than about 500 MB in all, but at least 20.
        kaczmarz: Take a direction from each experiment in turn, not one from all together.
    """

    directions: int | None = None
    kaczmarz: bool = False
    name: ClassVar[str] = "adaptive"

    def __post_init__(self) -> None:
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
        iteration = _Iteration(self, run, stopping, start)
        if start is None:
            yield iteration.state
        if iteration.state.iteration == 0 and iteration.shift():
            yield iteration.state
        while True:
            iteration.step()
            yield iteration.state


class _Iteration:
    """The current state, with the linearisation that belongs to it."""

    def __init__(
        self, method: AdaptiveSesop, run: Evaluator, stopping: Stopping, start: State | None
    ) -> None:
        self.run, self.stopping, self.kaczmarz = run, stopping, method.kaczmarz
        affordable = int(_BASIS_ENTRIES / (run.X.size + run.Y.size))
        self.capacity = method.directions or min(max(affordable, 20), 300)
        point = run.at(start.x if start else run.problem.initial)
        if start:
            if run.problem.logarithm is not None:
                run.origin = run.origin + sum(start.memory.get("shift", [])) * run.problem.logarithm
            self.state, self.aim = start, Aim(*start.memory["aim"])
            self.planner = Planner(run, point, start, self.capacity, self.kaczmarz)
            return
        noise = 0.0 if run.problem.noise == "auto" else run.problem.noise
        self.aim = Aim.stated(noise, stopping.target(run, noise, point.norm))
        first = State.first(run, point, noise, self.aim.target)
        self._arrive(point, replace(first, level=len(run.problem.coarse)), _FIRST_REACH)

    def shift(self) -> bool:
        """Correct a logarithm that is far off by a constant, if there is one."""
        run, state = self.run, self.state
        shift, point = fit_shift(run, self.planner.point, state.noise)
        if shift:
            run.origin = point.x
            first = State.first(run, point, state.noise, state.target)
            state = replace(first, iteration=1, level=state.level, memory={"shift": [shift]})
            self._arrive(point, state, _FIRST_REACH)
        return bool(shift)

    def step(self) -> None:
        """Advance ``state`` by one accepted step."""
        self._require_progress()
        run, planner, point = self.run, self.planner, self.planner.point
        (reach,), failure = self.state.memory["reach"], "no step lowers it"
        while reach > _SHORTEST_REACH:
            trial, width, goal = planner.propose(self.aim, reach, self.stopping)
            promised, reach = 1 - trial.norm / point.norm, 1 - width / point.norm
            if promised < 0.2 * (1 - goal / point.norm) or is_too_long(run, trial.z - point.x):
                reach = min(reach / 2, 0.3) if promised < 0.2 * reach else _shorter(reach)
                continue
            try:
                new = run.at(trial.z)
            except EvaluationError as error:
                reach, failure = _shorter(reach), str(error)
                continue
            error_share = run.Y.norm(new.residual - trial.residual) / point.norm
            achieved = (1 - new.norm / point.norm) / promised
            too_coarse = achieved < 0.7 and planner.mesh_explains(new, trial)
            if achieved > _ACCEPTABLE or new.norm <= self.aim.target:
                valid = error_share < _STILL_VALID * promised and width <= planner.narrowest
                state = self._advanced(new, trial, width, keep=valid)
                reach = min(_next_reach(promised, error_share), 1 - (1 - reach) ** 2)
                self._arrive(new, replace(state, level=planner.level - too_coarse), reach)
                return
            if too_coarse:
                planner.refine()
            else:
                reach = float(np.clip(_next_reach(promised, error_share), reach / 5, reach / 2))
        raise Stalled(
            "stalled",
            f"The residual is {point.norm:.3g}, above the target of {self.aim.target:.3g}, and "
            f"{failure}. Check the noise level, the model and the bounds.",
        )

    def _advanced(self, new: Point, trial: Fit, width: float, keep: bool) -> State:
        subspace = self.planner.subspace
        kept = slice(None) if keep else slice(0)
        return replace(
            self.state,
            iteration=self.state.iteration + 1,
            x=new.x,
            dual=subspace.dual(trial.t),
            residual=new.norm,
            steps=tuple(trial.t),
            width=width,
            normals=subspace.normals[kept],
            functionals=subspace.functionals[kept],
        )

    def _arrive(self, point: Point, state: State, reach: float) -> None:
        """Make this the state, with the target that the statistics of its residual call for."""
        self.planner = Planner(self.run, point, state, self.capacity, self.kaczmarz)
        stated, ahead = self.run.problem.noise, (1 - reach) * point.norm
        near = stated == "auto" or (self.stopping.rule == "statistical" and ahead < 1.5 * stated)
        if near and not self.aim.is_final and (estimate := self.planner.estimate(below=ahead)):
            self.aim = self.aim.informed(estimate, point.norm, self.stopping, stated != "auto")
        memory = {
            **state.memory,
            "reach": [reach],
            "residuals": [*state.memory.get("residuals", [])[-10:], point.norm],
            "aim": list(astuple(self.aim)),
        }
        self.state = replace(state, noise=self.aim.noise, target=self.aim.target, memory=memory)

    def _require_progress(self) -> None:
        residuals, target = self.state.memory["residuals"], self.state.target
        if len(residuals) > 10 and residuals[0] - residuals[-1] < 0.1 * (residuals[-1] - target):
            raise Stalled(
                "stalled",
                f"The residual has settled at {residuals[-1]:.3g}, above the target of "
                f"{target:.3g}. Check the noise level, the model and the bounds.",
            )


def _shorter(reach: float) -> float:
    """Half the reach or, near 1, four times the width."""
    return max(reach / 2, 1 - 4 * (1 - reach))


def _next_reach(reach: float, error_share: float) -> float:
    """The reach g at which the linearisation error, growing as g², equals the width 1 - g."""
    return min(2 / (1 + math.sqrt(1 + 4 * error_share / reach**2)), _LONGEST_REACH)
