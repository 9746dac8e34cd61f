"""A subspace of L², in coordinates."""

import math

import numpy as np

from femsesop.core.geometry._factors import Basis
from femsesop.core.geometry._spaces import Array, LpSpace


class Span(LpSpace):
    """The vectors ``B c + α b`` of a weighted L², each held as the short vector (c, α).

    Norms and pairings are exactly those of the long vectors. Every process holds the same α.

    Args:
        space: That of the long vectors.
        basis: B.
        extra: b.

    Attributes:
        last: The coordinates of b.
    """

    def __init__(self, space: LpSpace, basis: Basis, extra: Array) -> None:
        super().__init__(np.ones(basis.shape[1] + 1), global_sum=space.global_sum)
        self._basis, self._extra, self._gram = basis, extra, basis.gram(space.weights)
        weighed = space.weigh(extra)
        self._overlaps, self._square = basis.multiply(weighed), float(weighed @ extra)
        self.last = np.append(np.zeros(basis.shape[1]), 1.0)

    def expand(self, x: Array) -> Array:
        """The long vector."""
        return self._basis.combine(x[:-1]) + x[-1] * self._extra

    def with_exponents(self, exponent: float, gauge: float | None = None) -> "Span":
        assert exponent == 2 and gauge in (2, None)
        return self

    def weigh(self, x: Array) -> Array:
        c, share = x[:-1], x[-1]
        along_extra = self._overlaps @ c + share * self._square
        return np.append(self._gram(c) + share * self._overlaps, along_extra)

    def pair(self, u: Array, x: Array) -> float:
        return float(self.pairs(u[None], x)[0])

    def norm(self, x: Array) -> float:
        return math.sqrt(max(self.pair(x, x), 0.0))
