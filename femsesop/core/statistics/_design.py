"""Bayesian optimal design on a linearised problem (Chaloner and Verdinelli 1995).

A candidate is a block of rows of the Jacobian. Its worth is the information that it adds about all
unknowns (D-optimality), or the fall in a target's variance. Candidates are chosen greedily, and
then exchanged one at a time (Fedorov 1972). Arrays here are whole, and the same on every rank.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._joint import JointRows

# A flat prior has this share of one candidate's precision, so that any set has a finite worth.
_VAGUE = 1e-10
# Worths this close are equal, and the first candidate wins. So rounding decides nothing.
_TIE = 1e-6
# Exchanges also set out from random sets: at most so many, within about so many operations.
_MOST_STARTS, _BUDGET, _OVERHEAD = 30, 2e8, 3e5


@dataclass(frozen=True, eq=False)
class Choice:
    """The best set, in the order of worth.

    Attributes:
        chosen: The candidates' indices.
        gains: What each adds to those before it, in bits. Each bit halves the posterior's volume,
            or the target's deviation. It is infinite where that was not finite before.
        deviations: The target's root mean variance, before and after each. NaN without a target.
        alone: What each of all candidates would gain by itself, up to a vague prior.
    """

    chosen: list[int]
    gains: Array
    deviations: Array
    alone: Array


class Designer:
    """The worth of sets of candidates: minus the logarithm of a volume or of a deviation.

    Args:
        rows: The candidates' blocks, and then the target's rows, if there is a target.
        noise: The covariance of the errors within each block.
    """

    def __init__(self, rows: JointRows, noise: Array) -> None:
        self._rows, self._noise = rows, noise
        self._count, self._size = noise.shape[:2]
        self._first_target = self._count * self._size
        self._targets = len(rows.slopes) - self._first_target
        self._with_target = rows.columns(slice(self._first_target, None))
        self._columns: dict[int, Array] = {}
        squares = np.sum(rows.slopes[: self._first_target] ** 2, axis=0) / self._count
        self._units = np.sqrt(np.where(squares > 0, squares, 1.0))

    def choose(self, count: int) -> Choice:
        """The best set of so many."""
        everything, generator = np.arange(self._count), np.random.default_rng(0)
        best = self._exchanged(self._greedy(everything, count))
        a_pass = count * (self._first_target * (count * self._size) ** 2 + _OVERHEAD)
        for _ in range(min(int(_BUDGET / a_pass), _MOST_STARTS) if count > 1 else 0):
            other = self._exchanged(generator.choice(everything, count, replace=False).tolist())
            best = other if self.worths(other)[0] > self.worths(best)[0] + _TIE else best
        chosen = self._greedy(np.sort(best), count)
        # Whatever depends on the vague prior is infinite under a flat one.
        worths, less_vague = np.array(
            [
                [self.worths(chosen[:k], vague)[0] for k in range(count + 1)]
                for vague in (_VAGUE, 100 * _VAGUE)
            ]
        )
        is_finite = np.abs(less_vague - worths) < 0.5
        gains = np.where(np.diff(worths - less_vague) < 0.5, np.diff(worths), np.inf)
        deviations = (
            np.where(is_finite, np.exp(-worths), np.inf) if self._targets else np.nan * worths
        )
        before, alone = self.worths([])
        return Choice(chosen, gains / math.log(2), deviations, (alone - before) / math.log(2))

    def worths(self, chosen: Sequence[int], vague: float = _VAGUE) -> tuple[float, Array]:
        """That of a set, and that of the set with each further candidate."""
        rows, first, blocks = self._rows, self._first_target, (self._count, self._size, -1)
        own = (self._size * np.array(chosen, dtype=int)[:, None] + np.arange(self._size)).ravel()
        # Given the parameters, the chosen readings explain a part of what the fields do to a row.
        shared = np.hstack([np.empty((len(rows.slopes), 0)), *map(self._column, chosen)])
        factor = np.linalg.cholesky(
            shared[own] + linalg.block_diag(np.eye(0), *self._noise[chosen])
        )
        inverse = np.linalg.inv(factor)
        explained, slopes = shared @ inverse.T, inverse @ rows.slopes[own]
        # The parameters' own covariance reaches a row through what is left of its slopes.
        stacked = np.vstack([rows.information, slopes, np.diag(math.sqrt(vague) * self._units)])
        triangle = np.linalg.qr(stacked, mode="r")
        added = (rows.slopes - explained @ slopes) @ np.linalg.inv(triangle)
        left, right = np.hstack([added, -explained]), np.hstack([added, explained])
        each = left[:first].reshape(blocks) @ right[:first].reshape(blocks).swapaxes(1, 2)
        each += rows.blocks + self._noise
        if not self._targets:
            total = np.log(np.abs(np.append(factor.diagonal(), triangle.diagonal()))).sum()
            errors = np.linalg.slogdet(self._noise)[1] / 2
            total -= errors[chosen].sum()
            return total, total + np.linalg.slogdet(each)[1] / 2 - errors
        variance = self._with_target[first:].trace() + np.sum(left[first:] * right[first:])
        cross = (self._with_target[:first] + left[:first] @ right[first:].T).reshape(blocks)
        after = variance - np.sum(cross * np.linalg.solve(each, cross), axis=(1, 2))
        variances = np.maximum(np.append(variance, after), 1e-16 * abs(variance) or 1e-300)
        logarithms = -np.log(variances / self._targets) / 2
        return logarithms[0], logarithms[1:]

    def _column(self, candidate: int) -> Array:
        if candidate not in self._columns:
            block = slice(candidate * self._size, (candidate + 1) * self._size)
            self._columns[candidate] = self._rows.columns(block)
        return self._columns[candidate]

    def _greedy(self, allowed: np.ndarray, count: int) -> list[int]:
        chosen: list[int] = []
        while len(chosen) < count:
            chosen.append(_best(self.worths(chosen)[1], np.setdiff1d(allowed, chosen)))
        return chosen

    def _exchanged(self, chosen: list[int]) -> list[int]:
        """Replace the oldest member by the best other one, until none of them can be improved."""
        unchanged = 0
        while unchanged < len(chosen):
            oldest, *others = chosen
            worths = self.worths(others)[1]
            best = _best(worths, np.setdiff1d(np.arange(self._count), others))
            is_better = worths[best] > worths[oldest] + 100 * _TIE
            chosen = [*others, best if is_better else oldest]
            unchanged = 1 if is_better else unchanged + 1
        return chosen


def _best(worths: Array, allowed: np.ndarray) -> int:
    return int(allowed[np.argmax(worths[allowed] >= worths[allowed].max() - _TIE)])
