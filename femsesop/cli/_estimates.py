"""Parameters and their error bars on the console."""

import math
from itertools import combinations

from rich.table import Table

from femsesop.cli._console import say
from femsesop.core.statistics._posterior import Estimate
from femsesop.driver._reading_errors import ReadingErrors
from femsesop.driver._uncertainty import Uncertainty

# The console names this many of the strongest correlations. summary.json has all.
_CORRELATIONS = 6
# Likewise for nuisance parameters.
_NUISANCE = 12


def show_estimates(uncertainty: Uncertainty) -> None:
    """Print the parameters and the chosen priors, or why there are no error bars."""
    posterior, correlations = uncertainty.posterior, uncertainty.correlations
    if uncertainty.estimates:
        say(_table("unknown", uncertainty.estimates, bool(posterior)))
    if uncertainty.sampled and (sought := uncertainty.sampled.estimates()):
        means = (f"{name} {each.mean:.4g}" for name, each in sought.items())
        say(f"Posterior means: {'; '.join(means)}")
    pairs = sorted(combinations(correlations, 2), key=lambda ab: -abs(correlations[ab[0]][ab[1]]))
    if pairs:
        listed = (f"{a} and {b} {correlations[a][b]:.3f}" for a, b in pairs[:_CORRELATIONS])
        say(f"Correlations: {'; '.join(listed)}")
    for name, prior in posterior.priors.items() if posterior else ():
        lengths = prior["length"] if isinstance(prior["length"], tuple) else [prior["length"]]
        length = " × ".join(f"{each:.3g}" for each in lengths)
        say(f"Prior of {name}: length {length}, scale {prior['scale']:.3g}")
    if not posterior or uncertainty.has_profiles or uncertainty.sampled:
        say(uncertainty.verdict)


def show_nuisance(errors: ReadingErrors) -> None:
    """Print the first offsets, gains and rigid motions, and their sizes."""
    if shown := dict(list(errors.estimates.items())[:_NUISANCE]):
        say(_table("nuisance", shown, not any(math.isnan(each.std) for each in shown.values())))
    if more := len(errors.estimates) - len(shown):
        say(f"summary.json has {more:,} more.")
    for name, size in errors.sizes.items():
        say(f"Standard deviation of {name}: {size:.3g}")


def _table(title: str, estimates: dict[str, Estimate], has_error_bars: bool) -> Table:
    table = Table(box=None, pad_edge=False)
    headings = [title, "value", *(["std", "95 % interval"] if has_error_bars else [])]
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for name, each in estimates.items():
        table.add_row(*[name, *_cells(each)][: len(headings)])
    return table


def _cells(estimate: Estimate) -> list[str]:
    """The value and the interval go to the second digit of the standard deviation."""
    ratio = abs(estimate.value) / estimate.std if 0 < estimate.std < math.inf else 1e3
    digits = min(max(math.ceil(math.log10(ratio or 1.0)) + 2, 3), 10)
    value, lower, upper = (
        f"{v:.{digits}g}" for v in (estimate.value, estimate.lower, estimate.upper)
    )
    is_open = math.isinf(estimate.lower) or math.isinf(estimate.upper)
    return [value, f"{estimate.std:.2g}", f"{lower} to {upper}" + " (open)" * is_open]
