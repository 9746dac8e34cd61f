"""Intervals from the profile likelihood, and the test of whether the linear ones will do.

A fit with a stiff penalty on one quantity has the least misfit among all x that share its value of
that quantity. So it is a point of the profile, even though it misses the value that was aimed at.
Everything here is collective.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.statistics._caveats import on_bounds
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._quantity import Profile, Quantity, SoftConstraint
from femsesop.core.statistics._regression import Regression

# The model counts as linear if it departs from its tangent by this share of an interval's reach.
_STRAIGHT = 0.05
# A linear interval stands if each end is right to this share of its half-width.
_GOOD_ENOUGH = 0.08
# The penalty's standard deviation as a share of a step, and the relative accuracy of an end.
_SLACK, _ACCURACY = 0.02, 0.015
# From one point to the next, the distance from the optimum grows by at most this factor.
_GROWTH = 3.0
# A profile has levelled off if such steps twice gain under this share of what is left to rise.
_LEVEL = 0.05
# That counts from this many times the first step on.
_FAR = 8.0
_MOST_POINTS, _MOST_FAILURES, _MOST_STALLS, _MOST_STEPS = 20, 5, 3, 25


class _Knot(NamedTuple):
    """A point of a profile: its distance from the optimum, the root of the rise there, and x."""

    distance: float
    root: float
    x: Array


class Profiler:
    """Explores the true misfit about the optimum of a problem with parameters alone.

    A ``half_width`` is that of the linear interval in standard deviations. It holds Student's t and
    any widening, and the profile's interval ends where the misfit has risen by its square.
    """

    def __init__(self, posterior: LaplacePosterior) -> None:
        self._posterior, self._whitened = posterior, posterior.whitened
        self._run, self._x = Evaluator(self._whitened.problem), posterior.point.x
        self._noise, self._values = posterior.noise.used, self._whitened.values(self._x)
        self._objective = self._fit()
        self._residual = self._objective.residual(posterior.point) / self._noise
        self._slopes = posterior.laplace.whitened_slopes()
        self._regression = Regression(self._slopes)
        self._covariance = self._regression.inverse @ self._regression.inverse.T

    def is_straight(self) -> bool:
        """Whether one run of the model, at a corner of the confidence region, finds it linear."""
        whitened, half_width = self._whitened, self._posterior.half_width
        deviations = np.sqrt(self._covariance.diagonal())
        units = np.where(deviations > 0, deviations, 1.0)
        room = np.minimum(self._values - whitened.lower, whitened.upper - self._values)
        if (room < half_width * deviations).any():
            return False
        # A symmetric root is unique. Uneven weights keep the curvatures from cancelling.
        variances, axes = np.linalg.eigh(self._covariance / np.outer(units, units))
        root = axes * np.sqrt(np.maximum(variances, 0.0)) @ axes.T
        corner = root @ np.linspace(1.0, 0.7, units.size)
        longest = axes[:, -1] * math.sqrt(max(variances[-1], 0.0))
        corner += longest * (np.sign(longest @ corner) or 1.0)
        step = half_width * units * corner / (np.abs(corner).max() or 1.0)
        residual = self._residual_at(self._values + step)
        if residual is None:
            return False
        departure = residual - self._residual - self._slopes @ step
        return bool(np.linalg.norm(departure) <= _STRAIGHT * half_width)

    def is_bent(self, quantity: Quantity, half_width: float) -> bool:
        """Whether the true misfit at an end of the linear interval shows that end to be wrong."""
        whitened, gradient = self._whitened, quantity.gradient(self._x)
        deviation, centre = self._deviation(quantity), quantity.value(self._x)
        for side in (-1, 1) if deviation else ():
            reach = min(half_width * deviation, abs(_bound(quantity, side) - centre))
            if reach <= _ACCURACY * deviation:
                continue
            step = side * reach * self._covariance @ gradient / deviation**2
            values = np.clip(self._values + step, whitened.lower, whitened.upper)
            if (residual := self._residual_at(values)) is None:
                return True
            # The other directions make up for what they can, by one linear step.
            x, stiffness = whitened.with_values(self._x, values), 1 / (_SLACK * deviation)
            miss = quantity.value(x) - centre - side * reach
            regression = Regression(np.vstack([self._slopes, stiffness * gradient]))
            limits = whitened.lower - values, whitened.upper - values
            change = regression.fit(-np.append(residual, stiffness * miss), *limits)
            root = self._root(residual + self._slopes @ change)
            if abs(root - reach / deviation) > _GOOD_ENOUGH * half_width:
                return True
        return False

    def profile(self, quantity: Quantity, half_width: float) -> Profile:
        """Follow the profile to both ends of the interval."""
        centre, ends, open_ends = quantity.value(self._x), [], []
        points: dict[float, float] = {}
        for side, name in ((-1, "lower"), (1, "upper")):
            knots, distance = self._follow(quantity, half_width, side)
            points |= {centre + side * each.distance: each.root**2 for each in knots}
            ends.append(_bound(quantity, side) if distance is None else centre + side * distance)
            open_ends += [name] if distance is None else []
        values, rises = np.array(sorted(points.items())).T
        return Profile(values, rises, half_width**2, ends[0], ends[1], tuple(open_ends))

    def _follow(
        self, quantity: Quantity, target: float, side: int
    ) -> tuple[list[_Knot], float | None]:
        """The points on one side, and the distance to the interval's end; None if that is open."""
        centre = quantity.value(self._x)
        reach = target * float(np.linalg.norm(quantity.gradient(self._x) @ self._regression.root))
        room, first = abs(_bound(quantity, side) - centre), min(reach / 2, quantity.first_step)
        inner, outer = _Knot(0.0, 0.0, self._x), None
        knots, aim, failures, stalls = [inner], first, 0, 0
        if not (reach and room):
            return knots, None if reach else 0.0
        # A fit may have drifted far along a level valley. The way back is no open end.
        way_back = side * (quantity.value(self._whitened.problem.initial) - centre)
        while len(knots) < _MOST_POINTS and failures < _MOST_FAILURES:
            aim = min(aim, room)
            if (step := aim - inner.distance) <= 0:
                return knots, inner.distance
            hold = SoftConstraint(quantity, centre + side * aim, _SLACK * step)
            x, root, has_converged = self._held(hold, inner.x)
            knot = _Knot(side * (quantity.value(x) - centre), root, x)
            is_short = aim - knot.distance > step / 2
            # A fit that has not converged overstates the rise, so it only counts inside.
            if not has_converged and (root >= target or is_short):
                aim, failures = aim - step / 2, failures + 1
                continue
            knots.append(knot)
            inner, outer = (inner, knot) if root >= target else (knot, outer)
            if outer:
                share = (target - inner.root) / (outer.root - inner.root)
                width = outer.distance - inner.distance
                end = inner.distance + share * width
                is_near = abs(end - knot.distance) < _ACCURACY * end
                if (is_near and abs(root - target) < _ACCURACY * target) or width < 1e-6 * end:
                    return knots, end
                # The false position creeps if it keeps landing on one side, so then bisect.
                is_creeping = (knots[-2].root >= target) == (root >= target)
                aim = inner.distance + width / 2 if is_creeping else end
            elif knot.distance >= room - 2 * hold.std or (
                knot.distance > max(way_back, _FAR * first) and _is_level(knots, target)
            ):
                return knots, None
            elif is_short:
                if (
                    stalls := stalls + 1
                ) == _MOST_STALLS:  # Unless bounds stop it, the end is unknown.
                    return knots, knot.distance if any(on_bounds(self._whitened, x)) else None
                # The hold's pull balances the profile's slope, which gives a Newton step.
                slope = (aim - knot.distance) / hold.std**2 / max(root, _LEVEL)
                aim = knot.distance + min((target - root) / slope, step)
            else:
                slope = (root - knots[-2].root) / (knot.distance - knots[-2].distance)
                further = 1.1 * (target - root) / slope if slope > 0 else math.inf
                aim = knot.distance + min(further, (_GROWTH - 1) * knot.distance)
        return knots, outer.distance if outer else None

    def _held(self, hold: SoftConstraint, start: Array) -> tuple[Array, float, bool]:
        """The best x under the hold, the root of the rise there, and whether the fit converged."""
        fit = self._fit(hold)
        try:
            has_converged = fit.descend(self._run, start, _MOST_STEPS)
        except EvaluationError:
            return start, math.inf, False
        residual = self._objective.residual(fit.point) / self._noise
        return fit.point.x, self._root(residual), has_converged

    def _fit(self, *holds: SoftConstraint) -> LeastSquares:
        return LeastSquares(self._whitened, math.inf, holds, self._noise)

    def _deviation(self, quantity: Quantity) -> float:
        gradient = quantity.gradient(self._x)
        return math.sqrt(max(float(gradient @ self._covariance @ gradient), 0.0))

    def _residual_at(self, values: Array) -> Array | None:
        try:
            point = self._run.at(self._whitened.with_values(self._x, values))
        except EvaluationError:
            return None
        return self._objective.residual(point) / self._noise

    def _root(self, residual: Array) -> float:
        return math.sqrt(max(float(residual @ residual - self._residual @ self._residual), 0.0))


def _is_level(knots: list[_Knot], target: float) -> bool:
    """Whether the last two steps were long, and have gained next to nothing."""
    return len(knots) > 3 and all(
        b.distance > 2 * a.distance and abs(b.root - a.root) < _LEVEL * (target - b.root)
        for a, b in pairwise(knots[-3:])
    )


def _bound(quantity: Quantity, side: int) -> float:
    return quantity.lower if side < 0 else quantity.upper
