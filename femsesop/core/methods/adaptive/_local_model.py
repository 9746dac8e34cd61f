"""The linear model of F at one iterate, and the choice of the mesh that supplies it."""

import math
from functools import cached_property

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.methods._state import State
from femsesop.core.methods.adaptive._fit import Fit, fit
from femsesop.core.methods.adaptive._subspace import Subspace
from femsesop.core.methods.adaptive._targets import Goal

# A step that keeps this share of its promise is not worth a coarse solve to look for a culprit.
_GOOD_ENOUGH = 0.7
# The mesh is the culprit if it accounts for this share of the prediction's error.
_MESH_SHARE = 0.5


class LocalModel:
    """``R + F'(x)(z - x)``, with the directions found for it so far.

    Attributes:
        run: The problem.
        point: x and R, which are always those of the finest mesh.
        capacity: The most directions to store.
        level: The operator whose derivative is used; 0 is F itself. It only ever falls.
        narrowest: The least width that directions have been sought for.
    """

    def __init__(
        self, run: Evaluator, point: Point, state: State, capacity: int, kaczmarz: bool
    ) -> None:
        self.run, self.point, self.capacity, self.level = run, point, capacity, state.level
        self.narrowest = math.inf
        self._dual, self._kaczmarz = state.dual, kaczmarz
        self._inheritance = [(state.functionals, state.normals)]

    @cached_property
    def derivative(self) -> Linearization:
        """F'(x), on the current mesh."""
        if self.level:
            return self.run.linearize(self.point.x, self.level)
        return self.point.linearization

    @cached_property
    def subspace(self) -> Subspace:
        """The directions, starting with those that the last step handed down."""
        subspace = Subspace(self.run, self.point, self._dual, self.derivative, self.capacity)
        if self._inheritance:
            subspace.inherit(*self._inheritance.pop())
        return subspace

    def fit(self, goal: Goal, patience: int, most: float = math.inf) -> Fit:
        """Add directions until the goal is met; see ``fit``."""
        width, residual = goal.width, goal.residual
        return fit(self.run, self.subspace, width, residual, patience, self._kaczmarz, most)

    def refine(self) -> None:
        """Start again with the derivative of the next finer mesh."""
        self.level, self.narrowest = self.level - 1, math.inf
        del self.subspace, self.derivative

    def is_too_coarse(self, trial: Fit, new: Point, achieved: float) -> bool:
        """Whether the mesh, not the curvature of F, spoilt the prediction of this step."""
        if not self.level or achieved >= _GOOD_ENOUGH:
            return False
        try:
            coarse_change = self.run.linearize(new.x, self.level).value - self.derivative.value
        except EvaluationError:
            return True
        mismatch = self.run.Y.norm(new.residual - self.point.residual - coarse_change)
        return mismatch > _MESH_SHARE * self.run.Y.norm(new.residual - trial.residual)
