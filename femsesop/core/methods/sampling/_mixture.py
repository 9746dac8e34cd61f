"""Mixtures of Student's t distributions, and their fit to weighted points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from femsesop.core.geometry._spaces import Array

# The tails must be heavier than the posterior's.
_FREEDOM = 5.0
_MOST_COMPONENTS, _EM_STEPS = 16, 12
# A component needs this many effective points for each of its coefficients.
_POINTS_A_COEFFICIENT = 3.0


@dataclass(frozen=True, eq=False)
class Mixture:
    """A density of the parameters. Points are rows.

    Attributes:
        shares: Those of the components.
        means: Their centres, in the coordinates z.
        roots: The Cholesky factors of their scale matrices.
        units: z is each parameter over its unit.
        is_logarithmic: Whether z is the inverse hyperbolic sine of that instead. Far from zero this
            is a logarithm, which makes a valley straight if the data determine a product.
    """

    shares: Array
    means: Array
    roots: Array
    units: Array
    is_logarithmic: bool = False

    @property
    def coefficients(self) -> float:
        """The number of values that a fit chooses."""
        count, size = self.means.shape
        return count * (size + 1) * (size + 2) / 2

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Independent points."""
        chosen = np.searchsorted(np.cumsum(self.shares)[:-1], generator.random(count))
        steps = generator.standard_normal((count, self.units.size))
        steps /= np.sqrt(generator.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
        z = self.means[chosen] + np.einsum("nij,nj->ni", self.roots[chosen], steps)
        return self.units * (np.sinh(np.clip(z, -200, 200)) if self.is_logarithmic else z)

    def log_density(self, points: Array) -> Array:
        """Up to a constant, which all mixtures with the same units share."""
        z = self.coordinates(points)
        squares, heights = self._components(z)
        terms = heights - (_FREEDOM + self.units.size) / 2 * np.log1p(squares / _FREEDOM)
        stretch = np.log(np.cosh(z)).sum(axis=1) if self.is_logarithmic else 0.0
        return special.logsumexp(terms, axis=0) - stretch

    def fits(self, points: Array, weights: Array) -> Iterator["Mixture"]:
        """Mixtures of 1, 2, 4, ... components, in both kinds of coordinates. Weights sum to 1."""
        effective, size = 1 / (weights @ weights), self.units.size
        for is_logarithmic in (False, True):
            start = np.ones(1), np.zeros((1, size)), np.eye(size)[None]
            mixture = Mixture(*start, self.units, is_logarithmic)
            z = mixture.coordinates(points)
            mixture = mixture.improved(z, effective * weights)
            while True:
                yield mixture
                is_too_many = 2 * mixture.coefficients * _POINTS_A_COEFFICIENT > effective
                if is_too_many or len(mixture.shares) == _MOST_COMPONENTS:
                    break
                mixture = mixture.split()
                for _ in range(_EM_STEPS):
                    mixture = mixture.improved(z, effective * weights)

    def stretched(self, factor: float) -> "Mixture":
        """With each component's longest axis so many times as long."""
        axes = self._longest_axes()
        change = (factor**2 - 1) * axes[:, :, None] * axes[:, None, :]
        return replace(self, roots=_roots(self.roots @ self.roots.swapaxes(1, 2) + change))

    def coordinates(self, points: Array) -> Array:
        """The z of each point."""
        return np.arcsinh(points / self.units) if self.is_logarithmic else points / self.units

    def _components(self, z: Array) -> tuple[Array, Array]:
        """The squared distances from each centre, and the logarithm of each peak's height."""
        whitened = (z - self.means[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        volumes = np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        return np.einsum("kni,kni->kn", whitened, whitened), (np.log(self.shares) - volumes)[
            :, None
        ]

    def improved(self, z: Array, weights: Array) -> "Mixture":
        """A step of expectation-maximisation for Gaussians. Each counts itself as one point."""
        squares, heights = self._components(z)
        parts = weights * special.softmax(heights - squares / 2, axis=0)
        own = 1.0 if len(self.shares) > 1 else 1e-9
        masses = parts.sum(axis=1) + own
        means = (parts @ z + own * self.means) / masses[:, None]
        centred = z - means[:, None]
        scatter = (centred * parts[:, :, None]).swapaxes(1, 2) @ centred
        scatter += own * self.roots @ self.roots.swapaxes(1, 2)
        roots = _roots(scatter / masses[:, None, None])
        return replace(self, shares=masses / masses.sum(), means=means, roots=roots)

    def split(self) -> "Mixture":
        """Each component as two, side by side along its longest axis."""
        shifts = self._longest_axes() / math.sqrt(2)
        means = np.vstack([self.means - shifts, self.means + shifts])
        roots = np.tile(self.stretched(1 / math.sqrt(2)).roots, (2, 1, 1))
        return replace(self, shares=np.tile(self.shares / 2, 2), means=means, roots=roots)

    def _longest_axes(self) -> Array:
        vectors, lengths, _ = np.linalg.svd(self.roots)
        axes = vectors[:, :, 0] * lengths[:, :1]
        # Their sign is left to rounding, which differs between numbers of ranks.
        return np.where(axes @ np.sqrt(np.arange(1, axes.shape[1] + 1)) < 0, -axes.T, axes.T).T


def _roots(covariances: Array) -> Array:
    return np.linalg.cholesky(covariances * (1 + 1e-13 * np.eye(covariances.shape[1])))


@dataclass(frozen=True, eq=False)
class Blend:
    """Several mixtures with the same units, each with its share."""

    shares: Sequence[float]
    mixtures: Sequence[Mixture]

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        """Independent points."""
        parts = zip(self.mixtures, generator.multinomial(count, self.shares), strict=True)
        return generator.permutation(np.vstack([each.draw(generator, n) for each, n in parts]))

    def log_density(self, points: Array) -> Array:
        """As for a mixture."""
        parts = zip(self.shares, self.mixtures, strict=True)
        return np.logaddexp.reduce([math.log(s) + each.log_density(points) for s, each in parts])
