"""What the statistics of white noise say about a linearised problem.

With ``K = F' S F'*`` (S smooths as the penalty does), Tikhonov's method with weight α leaves the
residual ``α (K + α)^-1 d`` of the data d, and fits the share ``tr K (K + α)^-1 / m`` of white
noise. Lanczos quadrature gives both for every α at once: one run starts from d, and one from
a random vector. Generalised cross-validation then picks α without knowing the noise level.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femsesop.core._problem import Evaluator, Linearization, Point
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.core.statistics._variance_components import Scatter

# Counting each fitted degree of freedom a little more than once removes the spurious minima
# at tiny α for which plain cross-validation is known.
_INFLATION = 1.2
# The weights α to compare, as shares of the largest eigenvalue of K.
_PER_DECADE = 20
_WEIGHTS = np.logspace(2, -14, 16 * _PER_DECADE + 1)
# The noise is clearly below a level once some weight leaves this share of that level.
_CLEARLY_BELOW = 0.7
# The data are far from the noise while the quadrature's bounds differ by this factor, and each
# step still lowers the least residual to this share.
_WIDE_BOUNDS, _FALLING = 1e-3, 0.9
# The quadrature has converged when its bounds differ by this share of what is fitted.
_ACCURACY = 0.2

# Above this kurtosis a residual is unlike noise, whose own is 3 if it is normal. The residuals of
# local minima have been seen from 50 upwards.
CONCENTRATED = 10.0


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """The outcome of cross-validation.

    Attributes:
        noise: The norm of the noise.
        residual: The residual of the best predictor. Anything lower fits noise.
        fitted: The share of the noise's variance that this predictor fits.
        kurtosis: The ``concentration`` of its residual.
        scatter: What it leaves of each block of the data.
    """

    noise: float
    residual: float
    fitted: float
    kurtosis: float
    scatter: Scatter


def estimate_noise(
    run: Evaluator, point: Point, derivative: Linearization, below: float, most: int
) -> NoiseEstimate | None:
    """Estimate the noise, or return None as soon as it is clear that it is less than ``below``.

    ``most`` bounds the Lanczos steps, each of which costs four solves and stores two vectors.
    """
    Y = run.Y.with_exponents(2)
    data = point.residual - derivative.tangent(point.x - run.origin)
    size = Y.norm(data)
    if size == 0:
        return None
    emphasis = run.penalty.emphasis(point.x)

    def operator(w: Array) -> Array:
        return derivative.tangent(emphasis * run.penalty.smooth(emphasis * derivative.adjoint(w)))

    signs = np.sign(Y.random(7))
    signal, probe = _Lanczos(Y, operator, data), _Lanczos(Y, operator, signs)
    for _ in range(most):
        signal.extend()
        if signal.largest == 0:
            scatter = Scatter.of(run.problem, data)
            return NoiseEstimate(point.norm, point.norm, 0.0, concentration(run.Y, data), scatter)
        weights = signal.largest * _WEIGHTS
        if size * run.Y.norm(signal.residual(weights[-1])) < _CLEARLY_BELOW * below:
            return None
        misfit, least_misfit = signal.bounds(weights, power=2)
        # The probe falls behind while the data are still far from the noise, to save solves.
        if least_misfit[-1] < _WIDE_BOUNDS * misfit[-1] and signal.floor_is_falling():
            continue
        while probe.steps < signal.steps and not probe.exhausted:
            probe.extend()
        left, least_left = probe.bounds(weights, power=1)
        score = misfit / np.maximum(1 - _INFLATION * (1 - left), 1e-3) ** 2
        best = int(np.argmin(score))
        fitted = 1 - left[best]
        slack = _ACCURACY * max(fitted, 1 / Y.size)
        # Look beyond the minimum, or a dip that the next steps would deepen passes for it.
        ahead = min(best + _PER_DECADE // 2, weights.size - 1)
        if (
            left[ahead] - least_left[ahead] < slack
            and least_misfit[ahead] > (1 - slack) * misfit[ahead]
        ):
            break
    else:
        return None
    unexplained = size * signal.residual(weights[best])
    residual = run.Y.norm(unexplained)
    # Least squares smear outliers. Once a robust norm has done better, they cannot overrule δ.
    if run.Y.exponent < 2 and residual > point.norm and run.problem.noise != "auto":
        return None
    noise = residual / math.sqrt(left[best])
    redundancy = signs * Y.norm(signs) * probe.residual(weights[best])
    scatter = Scatter.of(run.problem, unexplained, redundancy)
    return NoiseEstimate(noise, residual, float(fitted), concentration(run.Y, unexplained), scatter)


def concentration(space: LpSpace, residual: Array) -> float:
    """The kurtosis of a residual: 3 for normal noise, and m/k if k of m readings hold all of it.

    In a robust norm it is that of the terms of the norm, which make less of outliers.
    """
    terms = np.abs(residual / (space.norm(residual) or 1.0)) ** min(space.exponent, 2)
    total = space.integral(terms) or 1.0
    return space.integral(np.ones_like(terms)) * space.integral((terms / total) ** 2)


class _Lanczos:
    """Lanczos' tridiagonalisation of a symmetric positive semi-definite K, from one vector."""

    def __init__(self, space: LpSpace, operator: Callable[[Array], Array], start: Array) -> None:
        self._space, self._operator = space, operator
        self._basis = (start / space.norm(start))[None]
        self._diagonal: list[float] = []
        self._off: list[float] = []
        self._floors = [1.0]
        self.steps, self.largest, self.exhausted = 0, 0.0, False

    def extend(self) -> None:
        if self.exhausted:
            self._floors.append(self._floors[-1])
            return
        w = self._operator(self._basis[-1])
        self._diagonal.append(self._space.pair(w, self._basis[-1]))
        for _ in range(2):
            w = w - self._space.pairs(self._basis, w) @ self._basis
        self.steps, self.largest = self.steps + 1, max(self._diagonal)
        length = self._space.norm(w)
        self.exhausted = length <= 1e-14 * self.largest
        self._off.append(0.0 if self.exhausted else length)
        self._basis = np.vstack([self._basis, w / (length or 1.0)])

        matrix = np.diag([*self._diagonal, 0.0]) + np.diag(self._off, 1) + np.diag(self._off, -1)
        nodes, vectors = np.linalg.eigh(matrix[:-1, :-1])
        nodes = np.maximum(nodes, 1e-16 * self.largest or 1e-300)
        self._gauss = nodes, vectors
        # This corner entry puts a node at zero, which turns Gauss's rule into Radau's.
        matrix[-1, -1] = self._off[-1] ** 2 * np.sum(vectors[-1] ** 2 / nodes)
        nodes, vectors = np.linalg.eigh(matrix)
        self._radau = np.append(0.0, np.maximum(nodes[1:], 0.0)), vectors
        self._floors.append(abs(vectors[0, 0]))

    def floor_is_falling(self) -> bool:
        """Whether the last step lowered the least residual in the Krylov space by much."""
        return self._floors[-1] < _FALLING * self._floors[-2]

    def bounds(self, weights: Array, power: int) -> tuple[Array, Array]:
        """Upper and lower bounds on ``<start, (α / (K + α))^power start>`` for each weight α."""
        upper, lower = (
            (weights[:, None] / (nodes + weights[:, None])) ** power @ vectors[0] ** 2
            for nodes, vectors in (self._radau, self._gauss)
        )
        return upper, lower

    def residual(self, weight: float) -> Array:
        """``α (K + α)^-1 start``, within the Krylov space."""
        nodes, vectors = self._radau
        return vectors @ (weight / (nodes + weight) * vectors[0]) @ self._basis
