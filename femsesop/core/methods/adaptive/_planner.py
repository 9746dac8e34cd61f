"""Proposing steps from one point: on which mesh, and without fitting noise."""

import math
from dataclasses import replace
from functools import cached_property

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.methods._method import Stalled, State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._aim import Aim
from femsesop.core.methods.adaptive._fit import Fit, fit
from femsesop.core.methods.adaptive._subspace import Subspace
from femsesop.core.statistics._noise import NoiseEstimate, estimate_noise

# The directions of a first look, of a second opinion, and without progress before a fit ends.
_SCOUTS, _PROBES, _PATIENCE = 8, 6, 20
# With fewer readings to spare, or under half, cross-validation is too unsure to overrule the user.
_SPARE_READINGS = 30


class Planner:
    """The linearisations at one point, and the directions found there so far.

    Attributes:
        level: The operator whose derivative is used; 0 is F itself. It only ever falls.
        narrowest: The least width that directions have been sought for.
    """

    def __init__(
        self, run: Evaluator, point: Point, state: State, capacity: int, kaczmarz: bool
    ) -> None:
        self._run, self.point, self.level, self._dual = run, point, state.level, state.dual
        self._capacity, self._kaczmarz = capacity, kaczmarz
        self._inheritance = [(state.functionals, state.normals)]
        self._cautious: Aim | None = None
        self.narrowest, self._untried = math.inf, not state.steps

    @cached_property
    def _derivative(self) -> Linearization:
        if self.level:
            return self._run.linearize(self.point.x, self.level)
        return self.point.linearization

    @cached_property
    def subspace(self) -> Subspace:
        """The directions, starting with those that the last step handed down."""
        subspace = Subspace(self._run, self.point, self._dual, self._derivative, self._capacity)
        if self._inheritance:
            subspace.inherit(*self._inheritance.pop())
        return subspace

    def refine(self) -> None:
        """Start again with the derivative of the next finer operator."""
        self.level, self._cautious, self.narrowest = self.level - 1, None, math.inf
        del self.subspace, self._derivative

    def propose(self, aim: Aim, reach: float, stopping: Stopping) -> tuple[Fit, float, float]:
        """A step of at most this reach, with its width and the residual it was meant to leave.

        Raises:
            Stalled: All that is left of the residual is noise.
        """
        if self._untried:
            # Until a step has shown how linear F is, a long fit would probably be wasted.
            self._untried, (width, goal) = False, aim.width_and_goal(self.point.norm, reach)
            trial = fit(self._run, self.subspace, width, goal, _SCOUTS, self._kaczmarz, _SCOUTS)
            if trial.norm <= goal and not trial.steep:
                self.narrowest = width
                return trial, width, goal
            reach = min(reach, max(1 - trial.norm / self.point.norm, 0.5))
        while True:
            current = self._cautious or aim
            if self.point.norm <= current.target and self.level:
                self.refine()
                continue
            if self.point.norm <= current.target:
                return self._probe(aim, current, reach)
            width, goal = current.width_and_goal(self.point.norm, reach)
            self.narrowest = min(self.narrowest, width)
            vetted = aim.is_final or self._cautious is not None or stopping.tolerance is not None
            trial = fit(self._run, self.subspace, width, goal, _PATIENCE, self._kaczmarz)
            if trial.norm < self.point.norm / 2 and not trial.steep:
                return trial, width, max(goal, trial.norm)
            if trial.norm > goal and self.level:
                self.refine()
            elif (trial.norm > goal or trial.steep) and not vetted:
                self._cautious = self._vet(aim, goal, stopping.tau)
                if trial.norm <= goal and self._cautious.floor <= width:
                    return trial, width, goal
            else:
                return trial, width, goal

    def estimate(self, below: float) -> NoiseEstimate | None:
        """The noise in the residual, unless it is clearly less than ``below``."""
        return estimate_noise(
            self._run, self.point, self._derivative, below, max(self._capacity, 100)
        )

    def mesh_explains(self, new: Point, trial: Fit) -> bool:
        """Whether a coarse mesh, not the curvature of F, spoilt the prediction of this step."""
        if not self.level:
            return False
        try:
            coarse = self._run.linearize(new.x, self.level).value - self._derivative.value
        except EvaluationError:
            return True
        mismatch = self._run.Y.norm(new.residual - self.point.residual - coarse)
        return mismatch > 0.5 * self._run.Y.norm(new.residual - trial.residual)

    def _vet(self, aim: Aim, goal: float, tau: float) -> Aim:
        """The aim for this step, after a fit that may have run into noise."""
        estimate = self.estimate(below=goal)
        spare = 1 - estimate.fitted if estimate else 0.0
        if estimate is None or spare < 0.5 or spare * self._run.Y.size < _SPARE_READINGS:
            return aim
        if estimate.residual < aim.target:
            return replace(aim, floor=max(aim.floor, estimate.residual))
        return Aim.stated(estimate.noise, tau * estimate.noise)

    def _probe(self, aim: Aim, cautious: Aim, reach: float) -> tuple[Fit, float, float]:
        """Get a second opinion: no few directions remove much of what is really noise.

        Cross-validation also takes signal for noise that the derivative here cannot reach.
        """
        width, goal = aim.width_and_goal(self.point.norm, min(reach, 0.3))
        goal = max(goal, 0.85 * self.point.norm)
        del self.subspace
        trial = fit(self._run, self.subspace, width, goal, _PROBES, most=_PROBES)
        if trial.norm > goal:
            level = min(cautious.noise, 1.1 * self.point.norm)
            raise Stalled(
                "noise_too_small",
                f"The data cannot be fitted to the target of {aim.target:.3g}: the residual of "
                f"{self.point.norm:.3g} looks like noise of level {level:.3g}. "
                'State that level, or noise = "auto", or check the model.',
            )
        return trial, width, goal
