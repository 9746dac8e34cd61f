"""Preconditioned Crank-Nicolson steps about the Laplace approximation (Pinski and others 2015).

A step leaves that Gaussian invariant. It is accepted by how far the true misfit departs from the
linearised one, so the priors never appear, and the acceptance does not fall as the mesh is refined.
"""

import math
from collections.abc import Iterator
from itertools import count as counting

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.methods.estimation._mode_step import linearised_data
from femsesop.core.methods.sampling._likelihood import Likelihood
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._posterior import LaplacePosterior

# The step's size is tuned to this share of accepted steps, ever more gently.
_ACCEPTANCE = 0.3
# It stays apart from the seeds of the samples that users ask for.
_SEED = 2**63


def crank_nicolson_chains(
    posterior: LaplacePosterior, likelihood: Likelihood, count: int
) -> Iterator[Array]:
    """Yield the next x of each chain, for ever."""
    jacobian, point, noise = posterior.laplace.jacobian, posterior.point, likelihood.noise
    whitened, size = posterior.whitened, point.x.size
    laplace = Laplace(jacobian, posterior.laplace.kernels, noise)
    # A state is x, followed by the functionals of its linearised residual.
    rows = jacobian.rows(linearised_data(whitened, jacobian.priors, point))
    parameters = laplace.regression.inverse @ laplace.whiten(rows)
    multipliers = laplace.multipliers(rows, parameters)
    residual = -(noise**2) * multipliers[: jacobian.count]
    mean = np.append(laplace.mean(point.x, multipliers, parameters), residual)
    start = np.append(point.x, jacobian.project(whitened.readings(point.residual)))

    generator, step = np.random.default_rng(0), 1.0
    states = np.tile(start, (count, 1))
    excesses = np.full(count, np.inf)  # So each chain starts at its first valid proposal.
    for turn in counting():
        accepted = 0
        for chain, chance in enumerate(generator.exponential(size=count)):
            draw = np.concatenate(laplace.draw_with_response(_SEED + chain, turn))
            state = mean + math.sqrt(1 - step**2) * (states[chain] - mean) + step * draw
            excess = likelihood(state[:size]) - np.sum((state[size:] / noise) ** 2) / 2
            if excess < excesses[chain] + chance:
                states[chain], excesses[chain] = state, excess
                accepted += 1
        step = min(step * math.exp((accepted / count - _ACCEPTANCE) / (1 + turn) ** 0.6), 1.0)
        yield states[:, :size].copy()
