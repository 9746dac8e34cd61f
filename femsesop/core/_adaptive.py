"""The default method: many stripes per linearisation, as wide as its observed error."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._fit import Fit, fit
from femsesop.core._method import Stalled, State
from femsesop.core._noise import NoiseEstimate, estimate_noise
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core._stopping import Stopping
from femsesop.core._subspace import P, Subspace

_BASIS_ENTRIES = 6e7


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
        while True:
            iteration.step()
            yield iteration.state


class _Iteration:
    """The current state, with the linearisations that belong to it."""

    def __init__(
        self, method: AdaptiveSesop, run: Evaluator, stopping: Stopping, start: State | None
    ) -> None:
        self.run, self.stopping, self.kaczmarz = run, stopping, method.kaczmarz
        affordable = int(_BASIS_ENTRIES / (run.X.size + run.Y.size))
        self.capacity = method.directions or min(max(affordable, 20), 300)
        self.point = run.at(start.x if start else run.problem.initial)
        self._derivatives: dict[int, Linearization] = {}
        if start:
            self.state = start
            return
        noise = 0.0 if run.problem.noise == "auto" else run.problem.noise
        target = stopping.target(run, noise, self.point.norm)
        self.state = replace(
            State.first(run, self.point, noise, target),
            level=len(run.problem.coarse),
            memory={"reach": [P["first"]], "residuals": [self.point.norm]},
        )
        self._update_target()

    def step(self) -> None:
        """Advance ``state`` by one accepted step."""
        self._check_progress()
        state, point = self.state, self.point
        (reach,) = state.memory["reach"]
        subspace = self._subspace(state.level)
        subspace.inherit(state.functionals, state.normals)
        level, floor, patience = state.level, state.noise, 6
        target, failure = state.target, "no step lowers it"
        while reach > 1e-3:
            width, goal = _width_and_goal(point.norm, reach, floor, target)
            trial = fit(self.run, subspace, width, goal, patience, self.kaczmarz)
            if trial.norm > goal and level > 0:
                level -= 1
                subspace = self._subspace(level)
                continue
            if trial.norm > goal and patience == 6:
                floor, target = self._raise_floor(floor, target, goal)
                patience = 20
                continue
            promised = 1 - trial.norm / point.norm
            reach = min(reach, 1 - width / point.norm)
            if promised < 0.2 * (1 - goal / point.norm):
                reach /= 2
                continue
            try:
                new = self.run.at(trial.projection.x)
            except EvaluationError as error:
                reach, failure = reach / 2, str(error)
                continue
            error_share = self.run.Y.norm(new.residual - trial.residual) / point.norm
            achieved = (1 - new.norm / point.norm) / promised
            if P.get("v"):
                print(
                    f"   reach {reach:.3f} promised {promised:.3f} ach {achieved:.2f} e {error_share:.4f} k {subspace.t.size} inh {subspace.inherited} solves {self.run.solves} R {new.norm:.3e} lin {trial.norm:.3e} goal {goal:.3e}"
                )
            too_coarse = level > 0 and achieved < 0.7 and self._mesh_explains(new, trial, level)
            if achieved > P["accept"] or new.norm <= target:
                self._accept(new, trial, subspace, width, level - too_coarse, promised, error_share)
                return
            if too_coarse:
                level -= 1
                subspace = self._subspace(level)
            else:
                reach = float(np.clip(_next_reach(promised, error_share), reach / 5, reach / 2))
        raise Stalled(
            "stalled",
            f"The residual is {point.norm:.3g}, above the target of {state.target:.3g}, and "
            f"{failure}. Check the noise level, the model and the bounds.",
        )

    def _accept(
        self,
        new: Point,
        trial: Fit,
        subspace: Subspace,
        width: float,
        level: int,
        promised: float,
        error_share: float,
    ) -> None:
        keep = subspace.t.size if error_share < P["keep"] * promised else 0
        self.point, self._derivatives = new, {}
        self.state = replace(
            self.state,
            iteration=self.state.iteration + 1,
            x=new.x,
            dual=trial.projection.dual,
            residual=new.norm,
            steps=tuple(trial.projection.steps),
            width=width,
            level=level,
            normals=subspace.normals[:keep],
            functionals=subspace.functionals[:keep],
            memory={
                "reach": [
                    min(_next_reach(promised, error_share), 3 * self.state.memory["reach"][0])
                ],
                "residuals": [*self.state.memory["residuals"][-10:], new.norm],
            },
        )
        self._update_target()

    def _derivative(self, level: int) -> Linearization:
        if level and level not in self._derivatives:
            self._derivatives[level] = self.run.linearize(self.point.x, level)
        return self._derivatives[level] if level else self.point.linearization

    def _subspace(self, level: int) -> Subspace:
        derivative = self._derivative(level)
        return Subspace(self.run, self.point, self.state.dual, derivative, self.capacity)

    def _mesh_explains(self, new: Point, trial: Fit, level: int) -> bool:
        """Whether the coarse mesh, not the curvature of F, spoilt the prediction."""
        try:
            coarse = self.run.linearize(new.x, level).value - self._derivative(level).value
        except EvaluationError:
            return True
        mismatch = self.run.Y.norm(new.residual - self.point.residual - coarse)
        return mismatch > 0.5 * self.run.Y.norm(new.residual - trial.residual)

    def _estimate(self, level: int, below: float) -> NoiseEstimate | None:
        return estimate_noise(self.run, self.point, self._derivative(level), below, self.capacity)

    def _update_target(self) -> None:
        """Let the statistics of the residual set the target, where the settings ask for that."""
        state, stated = self.state, self.run.problem.noise
        statistical = self.stopping.rule == "statistical"
        if stated != "auto" and not (statistical and stated):
            return
        ahead = (1 - state.memory["reach"][0]) * state.residual
        estimate = None
        if stated == "auto" or ahead < 1.5 * stated:
            estimate = self._estimate(state.level, below=ahead)
        if estimate is None:
            return
        noise = estimate.noise if stated == "auto" else stated
        target = self.stopping.target(self.run, noise, state.residual)
        if statistical:
            target = min(target, estimate.residual * (1 + 0.02 * estimate.fitted))
        self.state = replace(state, noise=noise, target=target)

    def _raise_floor(self, floor: float, target: float, goal: float) -> tuple[float, float]:
        """The width and target to use instead, if a fit was slow because it ran into noise."""
        estimate = self._estimate(0, below=goal)
        # With few readings to spare, cross-validation is too uncertain to overrule the user.
        if estimate is None or (1 - estimate.fitted) * self.run.Y.size < 30:
            return floor, target
        if estimate.residual < target:
            return max(floor, estimate.residual), target
        if self.point.norm <= self.stopping.tau * estimate.noise:
            raise Stalled(
                "noise_too_small",
                f"The data cannot be fitted to the target of {target:.3g}: the residual of "
                f"{self.point.norm:.3g} looks like noise of level {estimate.noise:.3g}. "
                'State that level, or noise = "auto", or check the model.',
            )
        return estimate.noise, self.stopping.tau * estimate.noise

    def _check_progress(self) -> None:
        residuals, target = self.state.memory["residuals"], self.state.target
        if len(residuals) > 10 and residuals[0] - residuals[-1] < 0.1 * (residuals[-1] - target):
            raise Stalled(
                "stalled",
                f"The residual has settled at {residuals[-1]:.3g}, above the target of "
                f"{target:.3g}. Check the noise level, the model and the bounds.",
            )


def _width_and_goal(
    residual: float, reach: float, noise: float, target: float
) -> tuple[float, float]:
    """The stripes' half-width η, and the linearised residual at which they are enough."""
    floor = noise + P["last"] * (target - noise) if 0 < noise < target else 0.9 * target
    width = max((1 - reach) * residual, floor)
    if width == floor:
        return width, target - 0.05 * (target - floor)
    return width, min(P["slack"] * width, width + 0.3 * (residual - width))


def _next_reach(reach: float, error_share: float) -> float:
    """The reach g at which the linearisation error, growing as g², equals the width 1 - g."""
    curvature = P["safety"] * error_share / reach**2
    return min(2 / (1 + math.sqrt(1 + 4 * curvature)), P["top"])
