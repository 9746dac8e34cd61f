"""Whether Markov chains have converged (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

Each function takes the draws of one quantity, with a row for each chain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import UPPER_TAIL

TAILS = (1 - UPPER_TAIL, UPPER_TAIL)


@dataclass(frozen=True)
class Convergence:
    """The diagnostics of one quantity, or the worst of several.

    Attributes:
        ess: The effective sample size, of the ranks.
        r_hat: The rank-normalised split R-hat. It is 1 if all halves of chains agree.
        error: The Monte Carlo standard error of the 95 % interval's ends, as a share of its width.
    """

    ess: float
    r_hat: float
    error: float

    @classmethod
    def of(cls, chains: Array) -> "Convergence":
        """Those of one quantity. Chains that never move have the worst values."""
        half = chains.shape[1] // 2
        halves = np.vstack([chains[:, :half], chains[:, -half:]])
        if not np.ptp(halves, axis=1).any():
            return cls(1.0, math.inf, math.inf)
        bulk, folded = _normal_scores(halves), _normal_scores(abs(halves - np.median(halves)))
        width = float(np.ptp(np.quantile(halves, TAILS)))
        error = max(_quantile_error(halves, each) for each in TAILS)
        r_hat = max(_r_hat(bulk), _r_hat(folded))
        return cls(effective_size(bulk), r_hat, error / width if width else math.inf)

    @classmethod
    def worst(cls, several: "list[Convergence]") -> "Convergence":
        """The worst value of each diagnostic."""
        ess, r_hat, error = zip(*(vars(each).values() for each in several), strict=True)
        return cls(min(ess), max(r_hat), max(error))

    def is_within(self, limits: "Convergence") -> bool:
        """Whether it is at least as good in each respect."""
        return self.ess >= limits.ess and self.r_hat <= limits.r_hat and self.error <= limits.error


def effective_size(chains: Array) -> float:
    """The number of independent draws that are worth as much, by Geyer's monotone sequence."""
    length = chains.shape[1]
    spectra = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectra.mean(axis=0))[: length - length % 2] / length
    within, total = _variances(chains)
    if not total:
        return 1.0
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = np.minimum.accumulate(correlations.reshape(-1, 2).sum(axis=1))
    return chains.size / max(2 * float(pairs[pairs > 0].sum()) - 1, 1 / math.log10(chains.size))


def _variances(chains: Array) -> tuple[float, float]:
    """That within a chain, and that of all draws."""
    within = float(chains.var(axis=1, ddof=1).mean())
    return within, within * (1 - 1 / chains.shape[1]) + float(chains.mean(axis=1).var(ddof=1))


def _r_hat(chains: Array) -> float:
    within, total = _variances(chains)
    return math.sqrt(total / within) if within else math.inf


def _normal_scores(chains: Array) -> Array:
    _, inverse, counts = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[inverse].reshape(chains.shape)
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _quantile_error(chains: Array, level: float) -> float:
    size = effective_size((chains <= np.quantile(chains, level)).astype(np.float64))
    levels = special.betaincinv(size * level + 1, size * (1 - level) + 1, special.ndtr([-1, 1]))
    return float(np.ptp(np.quantile(chains, levels))) / 2
