"""Convex penalties Θ, which set the geometry of the Bregman projections.

A projection moves the dual variable, ``ξ - Σ t_j u_j``, and maps it back with ``∇Θ*``. All it
needs of a penalty is therefore a ``Section``: that map as a function of the few numbers t.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from femsesop.core.geometry._spaces import Array, LpSpace, signed_power

# The variance expected of a sparse unknown where it has not moved, as a share of where it has.
_OFF_SUPPORT = 1e-3


class Section(ABC):
    """The map ``t -> z(t) = ∇Θ*(ξ - Σ t_j u_j)`` near a point x with subgradient ξ."""

    rows: Array

    def use(self, rows: Array, unchanged: int = 0) -> None:
        """Take the u_j from ``rows``, of which the first few are the same as before."""
        self.rows = rows

    @abstractmethod
    def point(self, t: Array) -> Array:
        """z(t)."""

    @abstractmethod
    def moves(self, t: Array) -> Array:
        """``<u_j, z(t) - x>`` for each j."""

    @abstractmethod
    def curvature(self, t: Array) -> Array:
        """The derivative of ``-moves``: a positive semi-definite matrix."""

    def improve(self, t: Array) -> bool:
        """If z(t) comes from a local model of Θ, move the model there; say if that mattered."""
        return False


class Penalty(ABC):
    """A strictly convex functional on a weighted space.

    Attributes:
        keeps_edges: Whether it is total variation, for which ``smooth`` is a poor stand-in.
        is_euclidean: Whether it is ``‖x - b‖² / 2`` in L², without bounds.
    """

    space: LpSpace
    keeps_edges = False
    is_euclidean = False

    @abstractmethod
    def value(self, x: Array) -> float:
        """Θ(x)."""

    @abstractmethod
    def subgradient(self, x: Array) -> Array:
        """An element of ∂Θ(x)."""

    @abstractmethod
    def section(self, x: Array, dual: Array) -> Section:
        """The section through ``x``, whose subgradient is ``dual``."""

    def smooth(self, u: Array) -> Array:
        """A fixed linear stand-in for ∇Θ*, which the estimate of the noise level works with."""
        return u

    def emphasis(self, x: Array) -> Array:
        """Factors on both sides of ``smooth``, for a penalty that favours where x has moved."""
        return np.ones_like(x)


class QuadraticSection(Section):
    """The section of a quadratic: affine in t, so Newton's method touches no long vector.

    Args:
        space: Supplies the pairing.
        x: The point z(0).
        solve: Applies the inverse Hessian of Θ to each row. None is the identity.
    """

    def __init__(
        self, space: LpSpace, x: Array, solve: Callable[[Array], Array] | None = None
    ) -> None:
        self._space, self._x, self._solve = space, x, solve
        self._images = np.empty((0, x.size))
        self._gram = np.empty((0, 0))

    def use(self, rows: Array, unchanged: int = 0) -> None:
        self.rows = rows
        if self._solve is None:
            self._images = rows
        else:
            self._images = np.vstack([self._images[:unchanged], self._solve(rows[unchanged:])])
        weighed = np.empty_like(self._images[unchanged:])
        for row, image in zip(weighed, self._images[unchanged:], strict=True):
            row[:] = self._space.weigh(image)
        new = self._space.global_sum(weighed @ rows.T)
        gram = np.empty((len(rows), len(rows)))
        gram[:unchanged, :unchanged] = self._gram[:unchanged, :unchanged]
        gram[unchanged:], gram[:, unchanged:] = new, new.T
        self._gram = gram

    def point(self, t: Array) -> Array:
        return self._x - t @ self._images

    def moves(self, t: Array) -> Array:
        return -self._gram @ t

    def curvature(self, t: Array) -> Array:
        return self._gram


class LpPenalty(Penalty):
    """``Θ(x) = ‖x - b‖^p / p + μ ‖x - b‖_1``, restricted to ``lower <= x <= upper``.

    With the defaults this is the paper's functional. Bounds and μ need ∇Θ* to act entry by
    entry, so with either of them the gauge p is taken to be the exponent r.

    Args:
        space: Gives r, p and the weights.
        background: b.
        sparsity: μ.
        bounds: Lower and upper bounds, as numbers or per entry.
    """

    def __init__(
        self,
        space: LpSpace,
        background: Array | float = 0.0,
        sparsity: float = 0.0,
        bounds: tuple[Array | float, Array | float] | None = None,
    ) -> None:
        self._plain = bounds is None and sparsity == 0
        self.space = space if self._plain else space.with_exponents(space.exponent, space.exponent)
        self.background, self.sparsity, self.bounds = background, sparsity, bounds
        self.is_euclidean = self._plain and space.exponent == space.gauge == 2

    def value(self, x: Array) -> float:
        offset, p = x - self.background, self.space.gauge
        value = self.space.norm(offset) ** p / p
        return value + self.sparsity * self.space.integral(np.abs(offset))

    def subgradient(self, x: Array) -> Array:
        offset = x - self.background
        return self.space.duality_map(offset) + self.sparsity * np.sign(offset)

    def section(self, x: Array, dual: Array) -> Section:
        if self.is_euclidean:
            return QuadraticSection(self.space, x)
        return _LpSection(self, x, dual)

    def smooth(self, u: Array) -> Array:
        return u if self.bounds is None else u * np.less(*self.bounds)

    def emphasis(self, x: Array) -> Array:
        # Reweighted least squares for the L¹ term. Without it, sharp peaks would pass for noise.
        offset = np.abs(x - self.background)
        if not (self.sparsity and (mass := self.space.integral(offset))):
            return super().emphasis(x)
        return np.sqrt(_OFF_SUPPORT + offset * mass / self.space.integral(offset**2))


class _LpSection(Section):
    def __init__(self, penalty: LpPenalty, x: Array, dual: Array) -> None:
        self._penalty, self._space, self._x, self._dual = penalty, penalty.space, x, dual

    def _shrunk(self, t: Array) -> Array:
        dual, threshold = self._dual - t @ self.rows, self._penalty.sparsity
        return dual - np.clip(dual, -threshold, threshold) if threshold else dual

    def point(self, t: Array) -> Array:
        z = self._penalty.background + self._space.inverse_duality_map(self._shrunk(t))
        return z if self._penalty.bounds is None else np.clip(z, *self._penalty.bounds)

    def moves(self, t: Array) -> Array:
        return self._space.pairs(self.rows, self.point(t) - self._x)

    def curvature(self, t: Array) -> Array:
        dual, shrunk = self._space.dual, self._shrunk(t)
        q, gauge, norm = dual.exponent, dual.gauge, dual.norm(shrunk)
        if norm == 0:
            return np.zeros((t.size, t.size))
        unit = shrunk / norm
        # For q < 2 the second derivative is unbounded near 0; the line search makes up for the cap.
        diagonal = (q - 1) * np.maximum(np.abs(unit), 1e-14) ** (q - 2)
        if self._penalty.sparsity:
            diagonal *= shrunk != 0
        if self._penalty.bounds is not None:
            z = self.point(t)
            diagonal *= (self._penalty.bounds[0] < z) & (z < self._penalty.bounds[1])
        scaled = self.rows * np.sqrt(diagonal * dual.weights)
        along = self.rows @ (dual.weights * signed_power(unit, q - 1))
        total = dual.global_sum(np.vstack([scaled @ scaled.T, along]))
        hessian = total[:-1] + (gauge - q) * np.outer(total[-1], total[-1])
        return np.float64(norm) ** (gauge - 2) * hessian


class SumPenalty(Penalty):
    """``Θ(x) = Σ_k factor_k Θ_k(x_k)``, for an unknown made of consecutive parts x_k."""

    def __init__(self, space: LpSpace, parts: Sequence[tuple[Penalty, float]]) -> None:
        self.space = space
        self.keeps_edges = any(penalty.keeps_edges for penalty, _ in parts)
        ends = np.cumsum([penalty.space.weights.size for penalty, _ in parts])
        self.parts = [
            (penalty, factor, slice(end - penalty.space.weights.size, end))
            for (penalty, factor), end in zip(parts, ends, strict=True)
        ]

    def value(self, x: Array) -> float:
        return sum(factor * penalty.value(x[part]) for penalty, factor, part in self.parts)

    def subgradient(self, x: Array) -> Array:
        return np.concatenate([f * penalty.subgradient(x[part]) for penalty, f, part in self.parts])

    def section(self, x: Array, dual: Array) -> Section:
        return _SumSection(
            [(penalty.section(x[part], dual[part] / f), f, part) for penalty, f, part in self.parts]
        )

    def smooth(self, u: Array) -> Array:
        return np.concatenate([penalty.smooth(u[part]) / f for penalty, f, part in self.parts])

    def emphasis(self, x: Array) -> Array:
        return np.concatenate([penalty.emphasis(x[part]) for penalty, _, part in self.parts])


class _SumSection(Section):
    def __init__(self, parts: list[tuple[Section, float, slice]]) -> None:
        self._parts = parts

    def use(self, rows: Array, unchanged: int = 0) -> None:
        self.rows = rows
        for section, _, part in self._parts:
            section.use(rows[:, part], unchanged)

    def point(self, t: Array) -> Array:
        return np.concatenate([section.point(t / f) for section, f, _ in self._parts])

    def moves(self, t: Array) -> Array:
        return np.sum([section.moves(t / f) for section, f, _ in self._parts], axis=0)

    def curvature(self, t: Array) -> Array:
        return np.sum([section.curvature(t / f) / f for section, f, _ in self._parts], axis=0)

    def improve(self, t: Array) -> bool:
        return sum(section.improve(t / f) for section, f, _ in self._parts) > 0
