"""A few parameters, fitted by the Levenberg-Marquardt method along curved paths."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods.estimation._estimator import Estimator, Step
from femsesop.core.methods.estimation._paths import UNKNOWN_EXPONENT, Paths
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel, least_noise, noise_of_fit
from femsesop.core.statistics._regression import Regression
from femsesop.core.statistics._whitened import WhitenedData

# The fit ends when no parameter has further to go than this many standard deviations.
_CLOSE = 0.03
# It also ends this close, if rounding or an inexact derivative allows no better.
_CLOSE_ENOUGH = 0.2
# Data that fit better than their stated noise are followed down to this share of it.
_BELOW_STATED = 1e-3
# A step is taken if it gains this share of what was promised, and trusted further from the second.
_ACCEPTABLE, _GOOD = 0.01, 0.5
# The factor by which the trust region shrinks and grows, and the most times that it shrinks a step.
_RADIUS_FACTOR, _RETRIES = 3.0, 12
# A parameter is unseen if doubling it changes the readings by under this share, the solvers' error.
_UNSEEN = 1e-8
# A parameter is far off if its step is more than this share of its size.
_FAR = 0.5
_REWEIGHTINGS = 40


class LeastSquares(Estimator):
    """Minimises the residual over parameters alone, with one tangent for each and no adjoint.

    Args:
        whitened: The problem.
        tau: A residual within τδ never contradicts the stated δ.
    """

    name: ClassVar[str] = "least squares"
    goal: ClassVar[str] = "the best fit"
    _here: Point
    _residual: Array
    _slopes: Array
    _regression: Regression
    _paths: Paths

    def __init__(self, whitened: WhitenedData, tau: float) -> None:
        super().__init__(whitened)
        self._tau, self._exponent = tau, whitened.Y.exponent
        self._signless = whitened.values(whitened.problem.initial) == 0
        self._data_size = np.linalg.norm(whitened.readings(whitened.problem.data))
        self._radius = math.inf

    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        before = (self._paths.values, self._residual) if state.iteration else None
        self._linearize(point)
        if before:
            step_back = self._regression.inverse @ (before[1] - self._residual)
            exponents = self._paths.exponents_towards(before[0], step_back)
            self._paths = replace(self._paths, exponents=exponents)
        is_stuck, is_close = state.steps == (0.0,), self._distance() < _CLOSE
        if is_close and not state.iteration:  # It may be a plateau, where long steps gain little.
            is_close = not self._is_far(self._paths, self._best_step(self._paths))
        return {
            "arrived": [float(is_stuck or is_close)],
            "exponents": self._paths.exponents.tolist(),
            "radius": [self._radius] if math.isfinite(self._radius) else [],
        }

    def recall(self, point: Point, state: State) -> None:
        self._linearize(point)
        self._paths = replace(self._paths, exponents=np.array(state.memory["exponents"]))
        self._radius = min(state.memory["radius"], default=math.inf)

    def step(self, run: Evaluator, state: State) -> Step:
        whitened, paths, misfit = self.whitened, self._paths, self._misfit(self._residual)
        failure = "no step lowers it"
        for _ in range(_RETRIES):
            step, whole = self._trusted_step(paths)
            promised = misfit - self._misfit(self._residual + self._slopes @ step)
            try:
                point = run.at(
                    whitened.with_values(state.x, paths.end(step, whitened.lower, whitened.upper))
                )
            except EvaluationError as error:
                failure = str(error)
            else:
                gained = misfit - self._misfit(whitened.readings(point.residual))
                if gained > _ACCEPTABLE * promised > 0:
                    self._radius *= _RADIUS_FACTOR if gained > _GOOD * promised else 1.0
                    return Step(point, state.dual, self._length(step) / self._length(whole))
            if self._distance() < _CLOSE_ENOUGH:
                return Step(self._here, state.dual, 0.0)
            if (paths.exponents != UNKNOWN_EXPONENT).any():
                paths = replace(paths, exponents=np.full_like(step, UNKNOWN_EXPONENT))
            else:
                self._radius = self._length(step) / _RADIUS_FACTOR
        raise Stalled(
            "stalled",
            f"The residual is {state.residual:.3g}, short of the optimum, and {failure}. "
            "Try other initial values or a log transform, and check the model's derivative.",
        )

    def noise(self) -> NoiseLevel:
        freedom = self.whitened.count - self._regression.basis.shape[1]
        return noise_of_fit(self.whitened.problem, self._misfit(self._residual), freedom, self._tau)

    def laplace(self) -> Laplace | None:
        if self._exponent != 2:
            return None
        return Laplace(
            ProjectedJacobian.of_parameters(self.whitened, self._slopes), [], self.noise().used
        )

    def leverages(self) -> Array:
        return np.sum(self._regression.basis**2, axis=1)

    def slopes(self) -> Array:
        return self._slopes

    def _linearize(self, point: Point) -> None:
        whitened = self.whitened
        values = whitened.values(point.x)
        exponents = np.full_like(values, UNKNOWN_EXPONENT)
        self._paths = Paths(values, whitened.logarithmic, self._signless, exponents)
        self._here, self._residual = point, whitened.readings(point.residual)
        slopes = whitened.slopes(point.linearization)
        if not np.isfinite(slopes).all():
            raise EvaluationError("the model's derivative is not finite")
        response = np.linalg.norm(slopes, axis=0) * np.abs(self._paths.units)
        seen = response > _UNSEEN * self._data_size
        # If none is seen, faint slopes are the only way off the plateau.
        self._slopes = slopes * (self._paths.straight | seen | (not seen.any()))
        self._regression = Regression(self._slopes)

    def _misfit(self, residual: Array) -> float:
        """The sum of squares or, in another norm, what takes its place."""
        peak = np.abs(residual).max() or 1.0
        mean = np.mean(np.abs(residual / peak) ** self._exponent)
        return float(residual.size * peak**2 * mean ** (2 / self._exponent))

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step * self._regression.sizes))

    def _distance(self) -> float:
        """How far the optimum is, in standard deviations."""
        problem, misfit = self.whitened.problem, self._misfit(self._residual)
        left = self._misfit(self._residual + self._slopes @ self._best_step(self._paths))
        freedom = max(self.whitened.count - len(self.whitened.parameters), 1)
        floor = _BELOW_STATED * self.noise().stated or least_noise(problem)
        return math.sqrt(max(misfit - left, 0.0) / max(left / freedom, floor**2))

    def _trusted_step(self, paths: Paths) -> tuple[Array, Array]:
        """The best step within the trust region, and the best of all."""
        moving = self._moving(paths)
        step = whole = self._best_step(paths, moving)
        damping = 1e-4
        while self._length(step) > self._radius:
            step = self._best_step(paths, moving, damping)
            damping *= 1.5
        return step, whole

    def _moving(self, paths: Paths) -> Array:
        """Zero for the parameters that wait at zero while others are still far off, and else one.

        Nothing limits their steps, so they would make up for the others' curvature.
        """
        moving = 1.0 * (paths.logarithmic | (paths.values != 0))
        if moving.all():
            return moving
        step = self._best_step(paths, moving)
        left = self._misfit(self._residual + self._slopes @ step)
        suffices = left < _GOOD * self._misfit(self._residual)
        return moving if self._is_far(paths, step) and suffices else np.ones_like(moving)

    @staticmethod
    def _is_far(paths: Paths, step: Array) -> bool:
        return bool(np.abs(step / paths.units)[~paths.straight].max(initial=0.0) > _FAR)

    def _best_step(self, paths: Paths, moving: Array | float = 1.0, damping: float = 0.0) -> Array:
        """The minimiser of the linearised misfit, by reweighting if that is no sum of squares."""
        limits = paths.limits(self.whitened.lower, self.whitened.upper)
        slopes = self._slopes * moving
        step = Regression(slopes).fit(-self._residual, *limits, damping)
        for _ in range(0 if self._exponent == 2 else _REWEIGHTINGS):
            sizes = np.abs(self._residual + self._slopes @ step)
            weights = (sizes / (sizes.max() or 1.0) + 1e-8) ** (self._exponent / 2 - 1)
            weighted = Regression(weights[:, None] * slopes)
            new = weighted.fit(-weights * self._residual, *limits, damping)
            step = step + (new - step) / max(self._exponent - 1, 1)
        return step * moving
