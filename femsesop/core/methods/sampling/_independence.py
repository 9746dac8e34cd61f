"""Adaptive independent Metropolis-Hastings, for parameters alone (Holden and others 2009).

Proposals come from a mixture. It begins as the Laplace approximation about each known minimum.
After each round it is fitted to all points so far, with their importance weights (Cornuet and
others 2012). It soon has the posterior's shape, so that most runs of the model give a new draw.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.sampling._likelihood import Likelihood
from femsesop.core.methods.sampling._mixture import Blend, Mixture
from femsesop.core.statistics._regression import Regression
from femsesop.core.statistics._whitened import WhitenedData

# The draws of each chain in the first round, and the factor from one round to the next.
_FIRST_ROUND, _GROWTH = 50, 1.25
# The largest weights are lowered until this many points for each parameter have a say.
_LEAST_POINTS = 10
# A fit looks at no more points than this.
_MOST_POINTS = 2000
# This share of the proposals looks so many times further along valleys than the fits reach.
_EXPLORING, _FURTHER = 0.3, 3.0


def independent_chains(
    whitened: WhitenedData, likelihood: Likelihood, minima: Sequence[Point], count: int
) -> Iterator[Array]:
    """Yield the next x of each chain, for ever. The first minimum is the optimum."""
    generator, optimum = np.random.default_rng(0), minima[0].x

    def log_posterior(values: Array) -> float:
        prior = np.sum(whitened.prior_residual(values) ** 2) / 2
        return -likelihood(whitened.with_values(optimum, values)) - prior

    first = _about_minima(whitened, minima, likelihood.noise)
    mixture = Blend([1.0], [first])
    history = _History(whitened)
    states = np.tile(whitened.values(optimum), (count, 1))
    heights = np.full(count, -np.inf)  # So each chain starts at its first valid proposal.
    length = float(_FIRST_ROUND)
    while True:
        points = mixture.draw(generator, int(length) * count)
        proposed, found = mixture.log_density(points), np.empty(len(points))
        ratios = heights - mixture.log_density(states)
        for index, chance in enumerate(generator.exponential(size=len(points))):
            chain, found[index] = index % count, log_posterior(points[index])
            if (ratio := found[index] - proposed[index]) > ratios[chain] - chance:
                states[chain], heights[chain], ratios[chain] = points[index], found[index], ratio
            if chain == count - 1:
                yield whitened.with_values(np.tile(optimum, (count, 1)), states)
        history.add(mixture, points, found)
        mixture, length = history.best_fit(first), length * _GROWTH


class _History:
    """All points that the posterior allows, as draws from the mixture of all proposals so far."""

    def __init__(self, whitened: WhitenedData) -> None:
        self._proposals: list[tuple[int, Blend]] = []
        self._points = np.empty((0, len(whitened.parameters)))
        self._heights, self._proposed = np.empty(0), np.empty(0)

    def add(self, mixture: Blend, points: Array, heights: Array) -> None:
        """Take in a round."""
        count, is_valid = len(points), np.isfinite(heights)
        self._proposals.append((count, mixture))
        earlier = np.logaddexp(self._proposed, np.log(count) + mixture.log_density(self._points))
        terms = [np.log(n) + each.log_density(points[is_valid]) for n, each in self._proposals]
        self._proposed = np.append(earlier, np.logaddexp.reduce(terms))
        self._points = np.vstack([self._points, points[is_valid]])
        self._heights = np.append(self._heights, heights[is_valid])

    def best_fit(self, first: Mixture) -> Blend:
        """Mostly the best fit by Akaike's criterion. The first mixture counts as not fitted."""
        least = _LEAST_POINTS * (self._points.shape[1] + 1)
        if len(self._points) < least:
            return Blend([1.0], [first])
        logarithms = self._heights - self._proposed
        weights = special.softmax(logarithms)
        if weights @ weights > 1 / least:
            weights = special.softmax(np.minimum(logarithms, np.sort(logarithms)[-least]))
        # Systematic resampling leaves fewer points, with the same distribution.
        counts = np.diff(np.floor(_MOST_POINTS * np.cumsum(weights) + 0.5), prepend=0.0)
        points, weights = self._points[counts > 0], counts[counts > 0] / counts.sum()
        fits = [first, *first.fits(points, weights)]
        penalties = (weights @ weights) * np.array([0.0, *(f.coefficients for f in fits[1:])])
        best = fits[np.argmax([weights @ f.log_density(points) for f in fits] - penalties)]
        longer = [each.stretched(_FURTHER) for each in fits]
        return Blend([1 - _EXPLORING, *[_EXPLORING / len(fits)] * len(fits)], [best, *longer])


def _about_minima(whitened: WhitenedData, minima: Sequence[Point], noise: float) -> Mixture:
    """The Laplace approximations. Bounds count as a Gaussian prior of about their width."""
    priors = np.vstack([whitened.prior_slopes, np.diag(3 / (whitened.upper - whitened.lower))])
    fits = [
        Regression(np.vstack([whitened.slopes(each.linearization) / noise, priors]))
        for each in minima
    ]
    units = 1 / fits[0].sizes
    triangles = np.array([np.linalg.qr(each.root.T / units, mode="r") for each in fits])
    roots = triangles.swapaxes(1, 2) * np.sign(triangles.diagonal(axis1=1, axis2=2))[:, None, :]
    means = np.array([whitened.values(each.x) / units for each in minima])
    return Mixture(np.full(len(minima), 1 / len(minima)), means, roots, units)
