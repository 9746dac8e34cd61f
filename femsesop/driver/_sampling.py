"""``intervals = "sampled"``: whether there can be draws, and what to say about them. Collective."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from femsesop.core._problem import Point
from femsesop.core.methods.sampling._chains import CHAINS, run_chains, watched_entries
from femsesop.core.methods.sampling._likelihood import Likelihood
from femsesop.core.statistics._convergence import Convergence
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._sampled import SampledPosterior
from femsesop.driver._progress import occasional_lines
from femsesop.fem.compiled._inversion import Inversion
from femsesop.io._text import listing
from femsesop.io.records._draws import Draws

# The record of the likelihood's values so far, and what to call when it has grown.
type Journal = tuple[list[list[float]], Callable[[], None]]

MOST_DRAWS, FEWEST_DRAWS = 40_000, 25 * CHAINS
# Worse diagnostics get a warning, and so does a model that fails at this share of its runs.
_TOLERABLE, _NOTABLE_FAILURES = Convergence(200, 1.05, 0.1), 0.01


def improper(posterior: LaplacePosterior) -> list[str]:
    """The parameters that neither the data, nor bounds, nor a prior keep finite."""
    if posterior.laplace.kernels:  # Steps about a Gaussian need it to be finite, bounds or not.
        is_open = np.isinf(posterior.deviations)
    else:
        is_open = np.isinf(posterior.ends()).any(axis=0)
    parameters = zip(posterior.whitened.parameters, is_open, strict=True)
    return [each.name for each, is_so in parameters if is_so and not each.prior]


def sampled(
    inversion: Inversion,
    posterior: LaplacePosterior,
    other_minima: Sequence[Point],
    most: int,
    journal: Journal,
) -> SampledPosterior:
    """Draw from the posterior. The draws are the progress, and not each one's steps in time."""
    context = inversion.context
    report, context.report = context.report, None
    tell = report or occasional_lines(inversion.comm, "Posterior")

    def show(count: int) -> None:
        tell("Sampling, which may end early", count, most)

    try:
        chains = run_chains(posterior, Likelihood(posterior, *journal), other_minima, most, show)
    finally:
        context.report = report
    return SampledPosterior(posterior, chains)


def doubts(posterior: SampledPosterior) -> Iterator[str]:
    """The warnings about the draws."""
    chains = posterior.chains
    worst = Convergence.worst(chains.convergence)
    if not worst.is_within(_TOLERABLE):
        yield (
            f"the sampler has not converged after {chains.length:,} draws, so its intervals cannot "
            f"be trusted: the effective sample size is {worst.ess:.0f}, R-hat is {worst.r_hat:.2f} "
            f"and the ends are uncertain by {100 * worst.error:.0f} % of the width. Raise draws "
            "and resume, or give the unknowns closer bounds or priors"
        )
    if chains.failures > _NOTABLE_FAILURES * chains.evaluations:
        yield (
            f"the model failed at {chains.failures:,} of the {chains.evaluations:,} values that "
            "the sampler tried, so the intervals take those for impossible"
        )


def refusal(names: Sequence[str], has_fields: bool) -> str:
    """The warning that there are no draws."""
    return (
        f"the posterior was not sampled, because the data do not limit {listing(names)}. "
        f"Give each {'a prior' if has_fields else 'bounds or a prior'}"
    )


def account(posterior: SampledPosterior) -> str:
    """A sentence for the verdict."""
    worst = Convergence.worst(posterior.chains.convergence)
    return (
        f"They are quantiles of {posterior.chains.length:,} draws from the posterior, with an "
        f"effective sample size of {worst.ess:,.0f} and an R-hat of {worst.r_hat:.3f}."
    )


def facts(posterior: SampledPosterior) -> dict[str, Any]:
    """The key "sampling" of summary.json."""
    chains = posterior.chains
    counts = {"chains": CHAINS, "draws": chains.length, "kept": math.prod(chains.x.shape[:2])}
    runs = {"evaluations": chains.evaluations, "failures": chains.failures}
    return counts | runs | vars(Convergence.worst(chains.convergence))


def exported(posterior: SampledPosterior) -> Draws:
    """The parameters in their own units, and the watched entries of the transformed fields."""
    whitened, watched = posterior.whitened, posterior.chains.watched
    draws = Draws({p.name: p.decode(watched[..., k]) for k, p in enumerate(whitened.parameters)})
    first = len(whitened.parameters)
    for field in whitened.assumptions.fields:
        entries = watched_entries(whitened, field)
        places = np.zeros((entries.size, field.positions.shape[1]))
        nodes = (entries[entries >= 0] - field.entries.start) // field.components
        places[entries >= 0] = field.positions[nodes]
        name = f"log_{field.name}" if field.logarithmic else field.name
        draws.variables[name] = watched[..., first : first + entries.size]
        draws.places[name] = whitened.X.global_sum(places)
        first += entries.size
    return draws
