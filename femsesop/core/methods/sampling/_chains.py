"""Running Markov chains until their draws suffice."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from femsesop.core._problem import Point
from femsesop.core.geometry._spaces import Array, mix
from femsesop.core.methods.sampling._crank_nicolson import crank_nicolson_chains
from femsesop.core.methods.sampling._independence import independent_chains
from femsesop.core.methods.sampling._likelihood import Likelihood
from femsesop.core.statistics._assumptions import MaternField
from femsesop.core.statistics._convergence import Convergence
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._sampled import Chains
from femsesop.core.statistics._whitened import WhitenedData

CHAINS = 4
# Sampling ends when every parameter, and every watched entry of a field, is this good.
_FOR_PARAMETERS, _FOR_FIELDS = Convergence(400, 1.01, 0.02), Convergence(400, 1.02, 0.07)
# The share of each chain that is discarded.
_WARM_UP = 0.25
# The chains' length at the first look at them, and the factor from one look to the next.
_FIRST_LOOK, _GROWTH = 300, 1.2
_WATCHED_ENTRIES = 32
# Each chain keeps about this many entries of fields, but a number of draws within this range.
_KEPT_ENTRIES, _KEPT_DRAWS = 1e7, (400, 2000)


def run_chains(
    posterior: LaplacePosterior,
    likelihood: Likelihood,
    other_minima: Sequence[Point],
    most: int,
    report: Callable[[int], None],
) -> Chains:
    """Take up to so many draws of all chains together, and report their number. Collective."""
    whitened = posterior.whitened
    fields = [watched_entries(whitened, each) for each in whitened.assumptions.fields]
    goals = [_FOR_PARAMETERS] * len(whitened.parameters)
    goals += [_FOR_FIELDS] * sum(len(each) for each in fields)
    if fields:
        sampler = crank_nicolson_chains(posterior, likelihood, CHAINS)
        capacity = np.clip(_KEPT_ENTRIES / whitened.X.size, *_KEPT_DRAWS)
    else:
        sampler = independent_chains(whitened, likelihood, [posterior.point, *other_minima], CHAINS)
        capacity = np.inf
    entries = np.concatenate([np.empty(0, dtype=int), *fields])
    kept: list[Array] = []
    length, stride, look = 0, 1, float(_FIRST_LOOK)
    while True:
        for states in islice(sampler, min(int(look), most // CHAINS) - length):
            if length % stride == 0:
                kept.append(states)
            if len(kept) > capacity:
                kept, stride = kept[::2], 2 * stride
            length += 1
            report(CHAINS * length)
        x = np.stack(kept[int(_WARM_UP * len(kept)) :], axis=1)
        of_fields = np.zeros((*x.shape[:2], entries.size))
        of_fields[..., entries >= 0] = x[..., entries[entries >= 0]]
        watched = np.dstack([whitened.values(x), whitened.X.global_sum(of_fields)])
        found = [Convergence.of(each) for each in np.moveaxis(watched, 2, 0)]
        if length >= most // CHAINS or all(map(Convergence.is_within, found, goals)):
            counts = CHAINS * length, likelihood.evaluations, likelihood.failures
            return Chains(x, watched, found, *counts)
        look *= _GROWTH


def watched_entries(whitened: WhitenedData, field: MaternField) -> np.ndarray:
    """Some entries of a field, whatever the ranks: their indices in x, or -1 on other ranks."""
    indices = np.arange(whitened.X.weights.size)[field.entries]
    indices = indices if field.known is None else indices[~field.known]
    keys = mix(whitened.X.labels[indices], 0)
    ranks = whitened.assumptions.ranks
    chosen = np.argsort(whitened.gather(keys), kind="stable")[:_WATCHED_ENTRIES]
    is_mine = whitened.gather(np.full(indices.size, ranks.rank))[chosen] == ranks.rank
    return np.where(is_mine, whitened.gather(indices)[chosen], -1)
