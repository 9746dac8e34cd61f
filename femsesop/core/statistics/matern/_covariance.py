"""The Matérn covariance as a sum of Gaussian kernels, whose widths do not depend on its length.

With smoothness ν and κ = √(8ν) / length, the Matérn correlation at the distance r is the mean of
exp(-r² / 4t) over a Gamma distribution of t with shape ν and rate κ². The trapezoidal rule in
log t turns that into a short sum over *levels*, in which only the weights depend on the length.
On a lattice each level is a Kronecker product of small matrices. The correlation is stationary:
no boundary distorts it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics.matern._lattice import Lattice

# From one level's t to the next. The correlation is then right to 0.4 %, and its spectrum to 1 %.
_RATIO = 3.0
# The levels that are too narrow for the lattice to tell from white noise, and that act as one.
_WHITE_LEVELS = 30
# Levels end where κ²t reaches this for the longest length; the weight is then below 1e-4.
_LAST_EXPONENT = 12.0
# Each kernel keeps its eigenvalues above this share of the largest.
_TRUNCATION = 1e-6
# The range of lengths that the data choose from, in the lattice's finest spacing and its extent.
_SHORTEST, _LONGEST = 2.0, 10.0
# Knots can be very close by chance, so this share of the spacings is left unresolved.
_UNRESOLVED = 0.05


@dataclass(frozen=True)
class Kernel:
    """Those of one Matérn field. With a stated length for each axis, ``length`` is 1."""

    length: float
    scale: float


class Covariance:
    """The levels of one field. Vectors on the lattice are rows, one component after the other.

    Args:
        lattice: It carries the field.
        dimension: That of the field's region. The smoothness is 2 - dimension / 2, which is that
            of two solves with the Laplacian.
        components: The independent fields that share this covariance.
        length: The length, if it is stated.
        aspect: The length along the last axis, over that along the others.
        gap: The usual distance between nodes. All lengths below it give them the same white noise.

    Attributes:
        lengths: The shortest and the longest length that the levels can represent.
        levels: Their number. The first is white.
        size: That of a vector.
    """

    def __init__(
        self,
        lattice: Lattice,
        dimension: int,
        components: int,
        length: float | None,
        aspect: float = 1.0,
        gap: float = 0.0,
    ) -> None:
        self.lattice, self._components, self.aspect = lattice, components, aspect
        self.smoothness, self.size = 2 - dimension / 2, components * lattice.size
        spacing = float(np.quantile(lattice.spacings, _UNRESOLVED))
        shortest = _SHORTEST * max(spacing, gap) / min(aspect, 1.0)  # on every axis
        self.lengths = shortest, max(_LONGEST * lattice.extent, shortest, length or 0.0)
        first = (spacing / max(aspect, 1.0)) ** 2 / 8  # Neighbours have the correlation exp(-2).
        last = _LAST_EXPONENT * self.lengths[1] ** 2 / (8 * self.smoothness)
        count = math.ceil(math.log(last / first, _RATIO)) + 1
        self._times = first * _RATIO ** np.arange(-_WHITE_LEVELS, count)
        axes = [*lattice.knots[:-1], lattice.knots[-1] / aspect]
        self._roots = [[np.eye(size) for size in lattice.shape]] + [
            [_root(knots, time) for knots in axes] for time in self._times[_WHITE_LEVELS:]
        ]
        self.levels = len(self._roots)

    def weights(self, length: float) -> Array:
        """Each level's share of the variance."""
        exponents = 8 * self.smoothness / length**2 * self._times
        logarithms = self.smoothness * np.log(exponents) - exponents
        shares = np.exp(logarithms - logarithms.max())
        return np.append(shares[:_WHITE_LEVELS].sum(), shares[_WHITE_LEVELS:]) / shares.sum()

    def variances(self, kernel: Kernel) -> Array:
        """Each level's variance."""
        return kernel.scale**2 * self.weights(kernel.length)

    def grams(self, rows: Array) -> Array:
        """The covariance of these functionals under each level."""
        grams = np.empty((self.levels, len(rows), len(rows)))
        for level in range(self.levels):
            projected = self._transform(rows, level, transpose=True)
            grams[level] = projected @ projected.T
        return grams

    def apply(self, rows: Array, kernel: Kernel) -> Array:
        """The covariance matrix times each row."""
        total = np.zeros_like(rows)
        for level, variance in enumerate(self.variances(kernel)):
            total += self._transform(variance * self._transform(rows, level, transpose=True), level)
        return total

    def draw(self, generator: np.random.Generator, kernel: Kernel) -> Array:
        """A sample with zero mean."""
        return self.draws([generator], kernel)[0]

    def draws(self, generators: Sequence[np.random.Generator], kernel: Kernel) -> Array:
        """A sample from each generator, as a row."""
        ranks = [math.prod(root.shape[1] for root in roots) for roots in self._roots]
        ends = self._components * np.cumsum(ranks)
        normals = np.array([each.standard_normal(ends[-1]) for each in generators])
        total, parts = np.zeros((len(normals), self.size)), np.split(normals, ends[:-1], axis=1)
        for level, variance in enumerate(self.variances(kernel)):
            total += self._transform(math.sqrt(variance) * parts[level], level)
        return total

    def interpolation(self, positions: Array) -> sparse.csr_array:
        """The matrix from a vector to the entries of these nodes."""
        scalar, count = self.lattice.interpolation(positions), self._components
        by_node = np.arange(count * len(positions)).reshape(count, -1).T.ravel()
        return sparse.block_diag([scalar] * count, format="csr")[by_node]

    def lost(self, positions: Array) -> Array:
        """The share of each level's variance (rows) that interpolation to these nodes loses."""
        located = self.lattice.locate(positions)
        lost = np.empty((self.levels, len(positions)))
        for level, roots in enumerate(self._roots):
            kept = []
            for root, (a, b, share) in zip(roots, located, strict=True):
                kernel, rest = root @ root.T, 1 - share
                kept.append(
                    rest**2 * kernel[a, a]
                    + 2 * rest * share * kernel[a, b]
                    + share**2 * kernel[b, b]
                )
            lost[level] = np.maximum(1 - reduce(np.multiply, kept), 0.0)
        return lost.repeat(self._components, axis=1)

    def _transform(self, rows: Array, level: int, transpose: bool = False) -> Array:
        """Multiply each row by a level's root, or by the transpose of that."""
        if level == 0:
            return rows
        first, *others = (root.T if transpose else root for root in reversed(self._roots[level]))
        values, done = rows.reshape(-1, first.shape[1]) @ first.T, len(first)
        for matrix in others:
            values = matrix @ values.reshape(-1, matrix.shape[1], done)
            done *= len(matrix)
        return values.reshape(len(rows), self._components * done)


def _root(knots: Array, time: float) -> Array:
    """A matrix R with few columns for which RRᵀ is the Gaussian kernel on these knots."""
    values, vectors = np.linalg.eigh(np.exp(-(np.subtract.outer(knots, knots) ** 2) / (4 * time)))
    kept = values > _TRUNCATION * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
