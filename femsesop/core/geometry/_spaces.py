"""Weighted Lp spaces and their duality maps.

The convention for dual vectors, here and throughout the package: they are densities. A dual
vector ``u`` acts on ``x`` as ``<u, x> = sum_i weight_i u_i x_i``, and adjoints are taken in these
pairings. That is what makes iteration counts independent of the mesh.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from femsesop.core._errors import InputError

type Array = NDArray[np.float64]
type Labels = NDArray[np.uint64]
type GlobalSum = Callable[[Array], Array]


def signed_power(x: Array, exponent: float) -> Array:
    """``|x|^exponent sign(x)``."""
    return x if exponent == 1 else np.copysign(np.abs(x) ** exponent, x)


def mix(labels: ArrayLike, salt: ArrayLike) -> Labels:
    """Hash integers together, with the finaliser of the SplitMix64 generator."""
    with np.errstate(over="ignore"):
        h: Any = np.asarray(salt).astype(np.uint64) + np.uint64(1)
        h = h * np.uint64(0x9E3779B97F4A7C15) + np.asarray(labels).astype(np.uint64)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            h = (h ^ (h >> np.uint64(shift))) * np.uint64(factor)
        return h ^ (h >> np.uint64(31))


class LpSpace:
    """Vectors with the norm ``(sum_i weight_i |x_i|^r)^(1/r)``.

    Args:
        weights: Quadrature weights of the entries that this process owns, such as a lumped mass.
        exponent: r, in (1, ∞).
        gauge: p, the power of the norm whose derivative is the duality map. The default,
            max(2, r), is what the convergence theory needs.
        global_sum: Adds an array over all processes. Not needed on one process.
        labels: Integers that identify the entries however they are distributed. They seed
            ``random`` and key checkpoints. The default is the local index.

    Example:
        >>> space = LpSpace(np.full(4, 0.25), exponent=3)
        >>> space.norm(np.full(4, 2.0))
        2.0
    """

    def __init__(
        self,
        weights: ArrayLike,
        exponent: float = 2.0,
        gauge: float | None = None,
        *,
        global_sum: GlobalSum | None = None,
        labels: ArrayLike | None = None,
    ) -> None:
        self.weights: Array = np.asarray(weights, dtype=float)
        self.exponent = float(exponent)
        self.gauge = max(2.0, self.exponent) if gauge is None else float(gauge)
        self.global_sum: GlobalSum = global_sum or (lambda local: local)
        self.labels: Labels = np.asarray(
            np.arange(self.weights.size) if labels is None else labels
        ).astype(np.uint64, copy=False)
        for name, value in (("norm exponent", self.exponent), ("gauge", self.gauge)):
            if not 1 < value < math.inf:
                raise InputError(f"the {name} must be finite and above 1, not {value:g}")
        valid = np.isfinite(self.weights) & (self.weights > 0)
        size, invalid = self.global_sum(np.array([valid.size, (~valid).sum()], dtype=float))
        if invalid:
            raise InputError(f"weights must be positive and finite; {invalid:.0f} are not")
        self.size = int(size)

    def with_exponents(self, exponent: float, gauge: float | None = None) -> "LpSpace":
        """The same entries under another norm."""
        return LpSpace(
            self.weights, exponent, gauge, global_sum=self.global_sum, labels=self.labels
        )

    @cached_property
    def dual(self) -> "LpSpace":
        """The dual space, with the conjugate exponents r* and p*."""
        r, p = self.exponent, self.gauge
        return self.with_exponents(r / (r - 1), p / (p - 1))

    def integral(self, values: Array) -> float:
        """``sum_i weight_i values_i`` over all processes."""
        return float(self.global_sum(np.array([self.weights @ values]))[0])

    def weigh(self, x: Array) -> Array:
        """The vector whose plain product with any u is this process's share of ``<u, x>``."""
        return self.weights * x

    def pair(self, u: Array, x: Array) -> float:
        """The dual pairing ``<u, x>``."""
        return self.integral(u * x)

    def pairs(self, rows: Array, x: Array) -> Array:
        """The pairing of each row with ``x``, in one reduction."""
        return self.global_sum(rows @ self.weigh(x))

    def norm(self, x: Array) -> float:
        """The norm of ``x``."""
        with np.errstate(over="ignore", under="ignore"):
            total = self.integral(x * x if self.exponent == 2 else np.abs(x) ** self.exponent)
        if 1e-250 < total < 1e250:
            return total ** (1 / self.exponent)
        # The power left the floating-point range. A sum of local maxima is a good enough scale.
        scale = float(self.global_sum(np.array([np.abs(x).max(initial=0.0)]))[0])
        if scale == 0 or not math.isfinite(scale):
            return scale
        return scale * self.integral(np.abs(x / scale) ** self.exponent) ** (1 / self.exponent)

    def duality_map(self, x: Array) -> Array:
        """``J_p(x) = ‖x‖^(p-r) |x|^(r-1) sign(x)``, the derivative of ``‖x‖^p / p``."""
        if self.exponent == self.gauge == 2:
            return x
        norm = self.norm(x)
        if norm == 0:
            return np.zeros_like(x)
        return np.float64(norm) ** (self.gauge - 1) * signed_power(x / norm, self.exponent - 1)

    def inverse_duality_map(self, u: Array) -> Array:
        """The inverse of ``duality_map``, which is the duality map of the dual space."""
        return self.dual.duality_map(u)

    def bregman_distance(self, x: Array, z: Array) -> float:
        """``D_p(x, z) = ‖z‖^p / p - ‖x‖^p / p - <J_p(x), z - x>``."""
        p = self.gauge
        rise = (self.norm(z) ** p - self.norm(x) ** p) / p
        return max(rise - self.pair(self.duality_map(x), z - x), 0.0)

    def random(self, seed: int) -> Array:
        """Independent entries, uniform in [-1, 1), that depend on the labels and seed alone."""
        bits = mix(mix(self.labels, seed % 2**63), 0) >> np.uint64(11)
        return bits * 2.0**-52 - 1.0
