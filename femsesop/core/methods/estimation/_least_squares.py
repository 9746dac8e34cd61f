"""A few parameters, fitted by the Levenberg-Marquardt method in Box-Cox coordinates."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._gauss_newton import NoDescentError, Step, StepControl, gauss_newton
from femsesop.core.methods._state import State
from femsesop.core.methods.estimation._box_cox import UNKNOWN_EXPONENT, BoxCox
from femsesop.core.methods.estimation._estimator import EndPoint, Estimator
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel, least_noise, noise_of_fit
from femsesop.core.statistics._quantity import SoftConstraint, priors_of
from femsesop.core.statistics._regression import Regression
from femsesop.core.statistics._whitened import WhitenedData

# The fit ends when no parameter has further to go than this many standard deviations.
_CLOSE = 0.03
# It also ends this close, if rounding or an inexact derivative allows no better.
_CLOSE_ENOUGH = 0.2
# Data that fit better than their stated noise are followed down to this share of it.
_BELOW_STATED = 1e-3
# A parameter is unseen if doubling it changes the readings by under this share, the solvers' error.
_UNSEEN = 1e-8
# A parameter is far off if its step is more than this share of its size.
_FAR = 0.5
_REWEIGHTINGS = 40


class LeastSquares(Estimator):
    """Minimises the residual over parameters alone, with one tangent for each and no adjoint.

    Each prior and each of the ``holds`` adds a row to the whitened readings. The noise level weighs
    those rows against the readings. It is ``level``, or else what the readings alone show.
    """

    name = "least squares"
    goal = "the best fit"
    advice = "Try other initial values or a log transform, and check the model's derivative."
    control = StepControl(acceptable=0.01, good=0.5, shrink=3.0, grow=3.0, tries=12)
    _residual: Array
    _box_cox: BoxCox

    def __init__(
        self,
        whitened: WhitenedData,
        tau: float,
        holds: Sequence[SoftConstraint] = (),
        level: float = 0.0,
    ) -> None:
        super().__init__(whitened, tau)
        self._constraints = [*priors_of(whitened), *holds]
        self._level, self._is_level_fixed = level, bool(level)
        self._exponent = whitened.Y.exponent
        self._signless = whitened.values(whitened.problem.initial) == 0
        self._data_size = np.linalg.norm(whitened.readings(whitened.problem.data))

    @property
    def is_determined(self) -> bool:
        """Whether no combination of the parameters is free at the current point."""
        return not self._regression.undetermined.any()

    def residual(self, point: Point) -> Array:
        """The whitened residual of the readings, and then that of each prior and hold."""
        rows = [(c.quantity.value(point.x) - c.mean) / c.std for c in self._constraints]
        return np.append(self.whitened.readings(point.residual), self._level * np.array(rows))

    def misfit(self, point: Point) -> float:
        """What is minimised."""
        return self._misfit(self.residual(point))

    def descend(
        self, run: Evaluator, x: Array, most: int, may_go_on: Callable[[], bool] = lambda: True
    ) -> bool:
        """Take up to so many steps from x, and return whether they have reached a minimum."""
        if self.start(run, x):
            return True
        with suppress(NoDescentError):
            for _ in gauss_newton(self, self.control):
                if self.state.iteration >= most or not may_go_on():
                    break
        return bool(self.state.memory["arrived"][0])

    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        before = (self._box_cox.values, self._residual) if state.iteration else None
        self._linearize(point)
        if before:
            step_back = self._regression.inverse @ (before[1] - self._residual)
            self._use_exponents(self._box_cox.exponents_towards(before[0], step_back))
        is_close = self._distance() < _CLOSE
        if is_close and not state.iteration:  # It may be a plateau, where long steps gain little.
            is_close = not self._is_far(self._best_step())
        arrived = is_close or state.steps == (0.0,)
        return {"arrived": [float(arrived)], "exponents": self._box_cox.exponents.tolist()}

    def recall(self, point: Point, state: State) -> None:
        self._linearize(point)
        self._use_exponents(np.array(state.memory["exponents"]))

    def step(self, radius: float) -> Step[EndPoint]:
        """The Gauss-Newton step, with the least damping that keeps it within the radius."""
        whitened, moving, misfit = self.whitened, self._moving(), self._misfit(self._residual)
        step = self._best_step(moving)
        whole, damping = self._length(step), 1e-4
        while (length := self._length(step)) > radius:
            step, damping = self._best_step(moving, damping), 1.5 * damping

        def evaluate() -> tuple[EndPoint, float]:
            values = self._box_cox.end(step, whitened.lower, whitened.upper)
            point = self.run.at(whitened.with_values(self.point.x, values))
            fall = misfit - self.misfit(point)
            return EndPoint(point, self.state.dual, length / (whole or 1.0)), fall

        predicted = misfit - self._predicted_misfit(step)
        return Step(length, predicted, evaluate, self._distance() < _CLOSE_ENOUGH)

    def revise(self) -> bool:
        """Forget the exponents, which may have misled the step."""
        exponents = self._box_cox.exponents
        self._use_exponents(np.full_like(exponents, UNKNOWN_EXPONENT))
        return bool((exponents != UNKNOWN_EXPONENT).any())

    def noise(self) -> NoiseLevel:
        return self._noise

    def laplace(self) -> Laplace | None:
        if self._exponent != 2:
            return None
        return Laplace(
            ProjectedJacobian.of_parameters(self.whitened, self.slopes()), [], self.noise().used
        )

    def leverages(self) -> Array:
        return np.sum(self._regression.basis[: self.whitened.count] ** 2, axis=1)

    def slopes(self) -> Array:
        return self._slopes[: self.whitened.count]

    def _linearize(self, point: Point) -> None:
        whitened = self.whitened
        values = whitened.values(point.x)
        exponents = np.full_like(values, UNKNOWN_EXPONENT)
        self._box_cox = BoxCox(values, whitened.logarithmic, self._signless, exponents)
        slopes = whitened.slopes(point.linearization)
        if not np.isfinite(slopes).all():
            raise EvaluationError("the model's derivative is not finite")
        response = np.linalg.norm(slopes, axis=0) * np.abs(self._box_cox.units)
        seen = response > _UNSEEN * self._data_size
        # If none is seen, faint slopes are the only way off the plateau.
        slopes = slopes * (self._box_cox.straight | seen | (not seen.any()))
        self._regression, left = Regression(slopes), whitened.readings(point.residual)
        basis = self._regression.basis
        if self._constraints:  # What they keep the fit from explaining is no noise.
            left = left - basis @ (basis.T @ left)
        freedom = whitened.count - basis.shape[1]
        self._noise = noise_of_fit(whitened.problem, self._misfit(left), freedom, self._tau)
        if not self._is_level_fixed:
            self._level = self._noise.used
        rows = [self._level / c.std * c.quantity.gradient(point.x) for c in self._constraints]
        self._residual, self._slopes = self.residual(point), np.vstack([slopes, *rows])
        if rows:
            self._regression = Regression(self._slopes)

    def _use_exponents(self, exponents: Array) -> None:
        self._box_cox = replace(self._box_cox, exponents=exponents)

    def _misfit(self, residual: Array) -> float:
        """The sum of squares or, in another norm, what takes its place."""
        peak = np.abs(residual).max() or 1.0
        mean = np.mean(np.abs(residual / peak) ** self._exponent)
        return float(residual.size * peak**2 * mean ** (2 / self._exponent))

    def _predicted_misfit(self, step: Array) -> float:
        return self._misfit(self._residual + self._slopes @ step)

    def _length(self, step: Array) -> float:
        return float(np.linalg.norm(step * self._regression.sizes))

    def _distance(self) -> float:
        """How far the optimum is, in standard deviations."""
        whitened, left = self.whitened, self._predicted_misfit(self._best_step())
        freedom = max(whitened.count - len(whitened.parameters), 1)
        floor = _BELOW_STATED * self.noise().stated or least_noise(whitened.problem)
        fall = max(self._misfit(self._residual) - left, 0.0)
        return math.sqrt(fall / max(left / freedom, floor**2))

    def _moving(self) -> Array:
        """Zero for the parameters that wait at zero while others are still far off, and else one.

        Nothing limits their steps, so they would make up for the others' curvature.
        """
        moving = 1.0 * (self._box_cox.logarithmic | (self._box_cox.values != 0))
        if moving.all():
            return moving
        step = self._best_step(moving)
        suffices = self._predicted_misfit(step) < self._misfit(self._residual) / 2
        return moving if self._is_far(step) and suffices else np.ones_like(moving)

    def _is_far(self, step: Array) -> bool:
        changes = np.abs(step / self._box_cox.units)[~self._box_cox.straight]
        return bool(changes.max(initial=0.0) > _FAR)

    def _best_step(self, moving: Array | float = 1.0, damping: float = 0.0) -> Array:
        """The minimiser of the linearised misfit, by reweighting if that is no sum of squares."""
        limits = self._box_cox.limits(self.whitened.lower, self.whitened.upper)
        slopes = self._slopes * moving
        step = Regression(slopes).fit(-self._residual, *limits, damping)
        for _ in range(0 if self._exponent == 2 else _REWEIGHTINGS):
            sizes = np.abs(self._residual + self._slopes @ step)
            weights = (sizes / (sizes.max() or 1.0) + 1e-8) ** (self._exponent / 2 - 1)
            weighted = Regression(weights[:, None] * slopes)
            new = weighted.fit(-weights * self._residual, *limits, damping)
            step = step + (new - step) / max(self._exponent - 1, 1)
        return step * moving
