"""The linear model of F at one iterate, and the choice of the mesh that supplies it."""

import math
from functools import cached_property

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._state import State
from femsesop.core.methods.adaptive._fit import Fit, fit
from femsesop.core.methods.adaptive._reduced_model import ReducedModel
from femsesop.core.methods.adaptive._subspace import Subspace
from femsesop.core.methods.adaptive._targets import Goal

# A step that has a gain ratio above this is not worth a coarse solve to look for a cause.
_GOOD_ENOUGH = 0.7
# The mesh is the cause if it accounts for this share of the prediction's error.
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
        if small := self._reduced:
            point = small.point
            return Subspace(small.run, point, point.x, point.linearization, self.capacity)
        subspace = Subspace(self.run, self.point, self._dual, self.derivative, self.capacity)
        if self._inheritance:
            subspace.inherit(*self._inheritance.pop())
        return subspace

    def fit(self, goal: Goal, patience: int, most: float = math.inf) -> Fit:
        """Add directions until the goal is met; see ``fit``."""
        width, residual = goal.width, goal.residual
        small = self._reduced
        run = small.run if small else self.run
        best = fit(run, self.subspace, width, residual, patience, self._kaczmarz, most)
        return small.expand(best) if small else best

    def dual(self, trial: Fit) -> Array:
        """The subgradient at a fit's point."""
        if self._reduced:
            return self._dual + (trial.z - self.point.x)
        return self.subspace.dual(trial.t)

    def reusable_directions(self, keep: bool) -> tuple[Array, Array]:
        """The functionals and normals to hand down. Short ones are cheaper to find again."""
        if keep and not self._reduced:
            return self.subspace.functionals, self.subspace.normals
        return np.empty((0, self.point.residual.size)), np.empty((0, self.point.x.size))

    def refine(self) -> None:
        """Start again with the derivative of the next finer mesh."""
        self.level, self.narrowest = self.level - 1, math.inf
        del self.subspace, self.derivative, self._reduced

    def is_too_coarse(self, trial: Fit, new: Point, ratio: float) -> bool:
        """Whether the mesh, not the curvature of F, spoilt the prediction of this step."""
        if not self.level or ratio >= _GOOD_ENOUGH:
            return False
        try:
            coarse_change = self.run.linearize(new.x, self.level).value - self.derivative.value
        except EvaluationError:
            return True
        mismatch = self.run.Y.norm(new.residual - self.point.residual - coarse_change)
        return mismatch > _MESH_SHARE * self.run.Y.norm(new.residual - trial.residual)

    @cached_property
    def _reduced(self) -> ReducedModel | None:
        run, factors = self.run, self.derivative.factors
        is_hilbert = run.penalty.is_euclidean and run.Y.exponent == 2
        if self.level and factors and is_hilbert and not self._kaczmarz:
            return ReducedModel(run, self.point, factors)
        return None
