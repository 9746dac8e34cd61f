"""Preconditioned Crank-Nicolson steps about the Laplace approximation (Pinski and others 2015).

A step leaves that Gaussian invariant. It is accepted by how far the true misfit departs from the
linearised one, so the priors never appear, and the acceptance does not fall as the mesh is refined.

Precise data confine the posterior to a curved surface, which straight steps would leave at once. So
each state is moved back onto it, along the directions that the data determine. That move depends
only on the other directions. It is a shear, which keeps volumes, and so needs no determinant.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import count as counting

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._mode_step import linearised_data
from femsesop.core.methods.sampling._likelihood import Likelihood
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._posterior import LaplacePosterior

# The step's size is tuned to this share of accepted steps, ever more gently.
_ACCEPTANCE = 0.35
# It stays apart from the seeds of the samples that users ask for.
_SEED = 2**63
# The data determine a direction if they remove this share of its variance. So many are used.
_DETERMINED, _MOST_DIRECTIONS = 0.5, 128
# The move is corrected up to so often, until it is right to this many deviations of the noise.
_CORRECTIONS, _CLOSE = 4, 0.7


def crank_nicolson_chains(
    posterior: LaplacePosterior, likelihood: Likelihood, count: int
) -> Iterator[Array]:
    """Yield the next x of each chain, for ever."""
    target = _Sheared(posterior, likelihood)
    generator, step = np.random.default_rng(0), 1.0
    states, x = np.zeros((count, target.mean.size)), np.tile(posterior.point.x, (count, 1))
    excesses = np.full(count, np.inf)  # So each chain starts at its first valid proposal.
    for turn in counting():
        accepted = 0
        for chain, chance in enumerate(generator.exponential(size=count)):
            draw = np.concatenate(target.laplace.draw_with_response(_SEED + chain, turn))
            state = math.sqrt(1 - step**2) * states[chain] + step * draw
            moved, excess = target.at(state)
            if excess < excesses[chain] + chance:
                states[chain], x[chain], excesses[chain] = state, moved, excess
                accepted += 1
        step = min(step * math.exp((accepted / count - _ACCEPTANCE) / (1 + turn) ** 0.6), 1.0)
        yield x.copy()


class _Sheared:
    """The posterior as a density with respect to the Gaussian. Collective.

    A vector is x, followed by the functionals of its linearised residual. A state is the departure
    of such a vector from the Gaussian's mean.
    """

    def __init__(self, posterior: LaplacePosterior, likelihood: Likelihood) -> None:
        jacobian, point = posterior.laplace.jacobian, posterior.point
        self.laplace = laplace = Laplace(jacobian, posterior.laplace.kernels, likelihood.noise)
        self._whitened, self._likelihood, self._size = posterior.whitened, likelihood, point.x.size

        def estimate(rows: Array) -> Array:
            parameters = laplace.regression.inverse @ laplace.whiten(rows)
            multipliers = laplace.multipliers(rows, parameters)
            residual = -(laplace.noise**2) * multipliers[: jacobian.count]
            return np.append(laplace.mean(point.x, multipliers, parameters), residual)

        rows = jacobian.rows(linearised_data(self._whitened, jacobian.priors, point))
        self.mean = estimate(rows)
        shares, directions = np.linalg.eigh(laplace.hat)
        kept = np.flatnonzero(shares > _DETERMINED)[-_MOST_DIRECTIONS:]
        self._shares, directions = shares[kept], directions[:, kept]
        # Their signs are left to rounding, but a record must suit any number of ranks.
        probe = np.random.default_rng(0).normal(size=len(directions))
        self._directions = (directions * np.sign(probe @ directions)).T
        # How the mean follows a change of the data in each of those directions.
        self._gains = np.empty((kept.size, self.mean.size))
        for gain, direction in zip(self._gains, laplace.noise * self._directions, strict=True):
            gain[:] = (
                estimate(rows + np.pad(direction, (0, rows.size - direction.size))) - self.mean
            )
            gain[self._size :] += direction
        self._gains /= laplace.noise

    def at(self, state: Array) -> tuple[Array, float]:
        """The x of a state, and the negative logarithm of its density."""
        size, shares = self._size, self._shares
        determined = self._directions @ state[size:]
        base = self.mean + state - (determined / shares) @ self._gains
        error = self._likelihood.recorded(base[:size], lambda: self._error(base))
        moved = self.mean + state - error @ self._gains
        of_move = error @ (shares * error / 2 - determined)
        of_gaussian = (of_move - moved[size:] @ moved[size:] / 2) / self.laplace.noise**2
        return moved[:size], self._likelihood(moved[:size]) + float(of_gaussian)

    def _error(self, base: Array) -> Array:
        """The linearisation's error at the point that allows for it, by Broyden's method."""
        whitened, size, count = self._whitened, self._size, self._shares.size
        error, inverse = np.zeros(count), np.eye(count)
        step = before = np.zeros(count)
        with suppress(EvaluationError):
            for turn in range(_CORRECTIONS if count else 0):
                moved = base - error @ self._gains
                values = np.clip(whitened.values(moved[:size]), whitened.lower, whitened.upper)
                residual = self._likelihood.residual(whitened.with_values(moved[:size], values))
                found = self.laplace.jacobian.project(residual) - moved[size:]
                gap = self._directions @ found - error
                if turn and (change := before - gap).any():
                    inverse += np.outer(step - inverse @ change, change) / (change @ change)
                step, before = inverse @ gap, gap
                error = error + step
                if np.linalg.norm(gap) < _CLOSE * self.laplace.noise * math.sqrt(count):
                    break
        return error
