"""Projection onto the stripes of every functional in a growing subspace of Y*."""

import math
from collections.abc import Iterator

import numpy as np

from femsesop.core._errors import EmptyIntersectionError
from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.geometry._line_search import line_search
from femsesop.core.geometry._penalties import LpPenalty
from femsesop.core.geometry._spaces import Array, LpSpace

_NO_POINT = "no admissible point fits the data that closely"
# A sum of directions whose square is below this share of its terms' is rounding error.
_CANCELLED = 1e-14
# Orthogonalising is repeated if it leaves less than the first share of a functional's length.
# What is below the second is rounding error.
_HEAVY_CANCELLATION, _NOT_NEW = 0.01, 1e-9
# Inherited directions are dropped if their offsets need a correction above this share of ‖R‖, or
# if the corrections do not shrink at this rate, at which they are sure to converge.
_MOST_DEFECT, _DEFECT_RATE = 0.3, 0.9
# Improving a penalty's local model takes work for each direction. It is done only when their
# number has grown by this factor, which keeps the total work linear in that number.
_REMODEL_GROWTH = 1.4
# Newton's method for t ends at this relative gradient, or at a change that is rounding error.
_NEWTON_STEPS, _NEWTON_TOLERANCE, _ROUNDING = 60, 1e-10, 1e-13
# Functionals are rounded to this share of a typical entry: far above rounding errors, and far below
# what is new in a residual.
_RESOLUTION = 2e-3


class Subspace:
    """Functionals w_j, orthonormal in L², and their search directions ``u_j = F'(x)* w_j``.

    The stripes of all w in their span meet in the set of z with
    ``<w, R + F'(x)(z - x)> <= η ‖w‖``. The projection of x onto it is ``z(t)``, for the t that
    minimises ``Θ*(ξ - Σ t_j u_j) + Σ t_j α_j + η ‖Σ t_j w_j‖``.

    Args:
        run: The problem.
        point: x and R.
        dual: ξ, the subgradient at x.
        derivative: F'(x), or an approximation of it.
        capacity: The most directions to store.

    Attributes:
        t: The step sizes of the latest projection.
        version: Changes whenever earlier step sizes lose their meaning.
    """

    def __init__(
        self, run: Evaluator, point: Point, dual: Array, derivative: Linearization, capacity: int
    ) -> None:
        self._run, self.point, self._dual, self.derivative = run, point, dual, derivative
        self._euclidean = run.Y.with_exponents(2)
        self._w = np.empty((capacity, point.residual.size))
        self._u = np.empty((capacity, point.x.size))
        self._section = run.penalty.section(point.x, dual)
        # The section of ‖·‖²/2 on Y through the origin has the derivatives of ‖Σ t_j w_j‖².
        origin = np.zeros_like(point.residual)
        self._ball = LpPenalty(run.Y).section(origin, origin)
        self.t = self._misfits = np.zeros(0)
        self.inherited = self.version = self._modelled = 0
        self._remodelled = False
        self._resize(0, unchanged=0)

    @property
    def functionals(self) -> Array:
        """The w_j."""
        return self._w[: self.t.size]

    @property
    def normals(self) -> Array:
        """The u_j."""
        return self._u[: self.t.size]

    def inherit(self, functionals: Array, normals: Array) -> None:
        """Start from the directions of an earlier linearisation, as far as they fit."""
        count = self.inherited = min(len(normals), len(self._u) // 2)
        self._w[:count], self._u[:count] = functionals[:count], normals[:count]
        self._resize(count, unchanged=0)
        self._allowed_defect = _MOST_DEFECT * self._euclidean.norm(self.point.residual)

    def restart(self) -> None:
        """Keep the directions, and forget the projections onto them."""
        if self._remodelled:
            self._section = self._run.penalty.section(self.point.x, self._dual)
            self._section.use(self.normals)
        self.t, self._modelled, self._remodelled = np.zeros_like(self.t), 0, False
        # Offsets that were corrected for a long step would keep a short one from being short.
        self._misfits = self._euclidean.pairs(self.functionals, self.point.residual)

    def add(self, residual: Array) -> bool:
        """Add the functional ``J(residual)``, at the cost of an adjoint. False if it is not new."""
        if self.t.size == len(self._u):
            self._compress()
        w = _functional(self._run.Y, residual)
        before = self._euclidean.norm(w)
        for _ in range(2):
            w = w - self._euclidean.pairs(self.functionals, w) @ self.functionals
            if (length := self._euclidean.norm(w)) > _HEAVY_CANCELLATION * before:
                break
        if length <= _NOT_NEW * before:
            return False
        count = self.t.size
        self._w[count] = w / length
        self._u[count] = self.derivative.adjoint(self._w[count])
        self._resize(count + 1, unchanged=count)
        return True

    def project(self, width: float) -> Array:
        """The step sizes that project x onto the stripes of half-width ``width ‖w‖``.

        Raises:
            EmptyIntersectionError: No admissible point fits the data that closely.
        """
        self.t = self._minimize(width)
        if self.t.size > _REMODEL_GROWTH * self._modelled:
            self._modelled = self.t.size
            self.settle(width, most=2)
        return self.t

    def primal(self, t: Array) -> Array:
        """z(t)."""
        return self._section.point(t)

    def dual(self, t: Array) -> Array:
        """The subgradient at z(t)."""
        return self._dual - t @ self.normals

    def settle(self, width: float, most: int = 30) -> bool:
        """Converge the local model of a penalty that has one. False if it already had."""
        version = self.version
        while self.version < version + most and self._section.improve(self.t):
            self.version, self._remodelled = self.version + 1, True
            self.t = self._minimize(width)
        return self.version > version

    def reconcile(self, z: Array, residual: Array) -> bool:
        """Correct the inherited directions' offsets with the linearised residual at z.

        If that correction would not converge, drop all directions and return False.
        """
        if not self.inherited:
            return True
        moves = self._run.X.pairs(self.normals, z - self.point.x)
        defect = self._euclidean.pairs(self.functionals, residual) - self._misfits - moves
        size = float(np.linalg.norm(defect))
        if size > self._allowed_defect:
            self.inherited = self._modelled = 0
            self._resize(0, unchanged=0)
            return False
        self._misfits = self._misfits + defect
        self._allowed_defect *= _DEFECT_RATE
        return True

    def _resize(self, count: int, unchanged: int) -> None:
        self.t = np.append(self.t[:unchanged], np.zeros(count - unchanged))
        new = self._euclidean.pairs(self._w[unchanged:count], self.point.residual)
        self._misfits = np.append(self._misfits[:unchanged], new)
        self.version += not unchanged
        self._section.use(self.normals, unchanged)
        self._ball.use(self.functionals, unchanged)

    def _compress(self) -> None:
        """Merge the older half into the one direction that the current projection uses."""
        older = self.t.size // 2 + 1
        length = float(np.linalg.norm(self.t[:older]))
        merged = self.t[:older] / length if length else np.eye(older)[0]
        t = np.append(length, self.t[older:])
        for rows in (self._w, self._u):
            rows[0] = merged @ rows[:older]
            rows[1 : t.size] = rows[older : self.t.size]
        self._resize(t.size, unchanged=0)
        self.t = t

    def _gradient(self, t: Array, width: float) -> Array:
        outward = -self._ball.moves(t)
        return width * outward / np.sqrt(t @ outward) - self._section.moves(t) - self._misfits

    def _hessian(self, t: Array, width: float) -> Array:
        outward = -self._ball.moves(t)
        square = t @ outward
        ball = self._ball.curvature(t) - np.outer(outward, outward) / square
        curvature = self._section.curvature(t)
        # Stripes that do not meet show as step sizes that grow while their directions cancel.
        if not t @ curvature @ t >= _CANCELLED * (t**2 @ np.diag(curvature)):
            raise EmptyIntersectionError(_NO_POINT)
        return curvature + width / math.sqrt(square) * ball

    def _search(self, t: Array, change: Array, initial: float, width: float) -> Array:
        step = line_search(lambda s: float(change @ self._gradient(t + s * change, width)), initial)
        if step == math.inf:
            raise EmptyIntersectionError(_NO_POINT)
        return t + step * change

    def _leave_origin(self, width: float) -> Array:
        """Descend from the objective's kink at t = 0, along the last solution if that works."""
        origin = np.zeros_like(self.t)
        offsets = self._misfits + self._section.moves(origin)
        for ray in self._rays():
            length = math.sqrt(abs(ray @ self._ball.moves(ray))) if ray.any() else 0.0
            slope = width * length - float(ray @ offsets)
            if slope < 0:
                return self._search(origin, ray, slope, width)
        return origin

    def _rays(self) -> Iterator[Array]:
        yield self.t
        steepest = self._run.Y.duality_map(self.point.residual)
        yield self._euclidean.pairs(self.functionals, steepest)
        yield self._misfits

    @np.errstate(over="ignore", invalid="ignore")
    def _minimize(self, width: float) -> Array:
        """Newton's method. Descent keeps it away from the kink once it has left."""
        t = self._leave_origin(width)
        tolerance = _NEWTON_TOLERANCE * np.linalg.norm(self._misfits)
        for _ in range(_NEWTON_STEPS if t.any() else 0):
            gradient = self._gradient(t, width)
            if np.linalg.norm(gradient) <= tolerance:
                break
            hessian = self._hessian(t, width)
            scale = np.sqrt(np.maximum(np.diag(hessian), 1e-30 * np.trace(hessian)))
            if not (np.isfinite(hessian).all() and scale.all()):
                break
            scaled = hessian / np.outer(scale, scale) + _ROUNDING * np.eye(t.size)
            change = -np.linalg.solve(scaled, gradient / scale) / scale
            if not change @ gradient < -1e-22 * abs(t @ self._misfits):
                break
            t, previous = self._search(t, change, float(change @ gradient), width), t
            if np.linalg.norm(t - previous) <= _ROUNDING * np.linalg.norm(t):
                break
        return t


def _functional(Y: LpSpace, residual: Array) -> Array:
    """``J(residual)``, in a form that rounding errors in the residual do not change.

    Outside Hilbert space J is nonlinear, so each functional passes its errors on to the next one,
    enlarged. Every w in Y* gives a valid stripe, and so we may round it, which ends that growth.
    Of the residual and its image, we round the one whose entries differ less in size.
    """
    if Y.exponent == 2:
        return Y.duality_map(residual)
    if Y.exponent > 2:
        return Y.duality_map(_rounded(Y, residual))
    return _rounded(Y.dual, Y.duality_map(residual))


def _rounded(space: LpSpace, x: Array) -> Array:
    """The nearest point of a grid on which a step in any entry has the same norm."""
    norm = space.norm(x)
    spacing = _RESOLUTION * (space.size * space.weights) ** (-1 / space.exponent)
    return norm * spacing * np.round(x / norm / spacing) if norm else x
