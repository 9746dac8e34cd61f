"""The report's verdict: whether the data are fitted, and how much they taught."""

import math
from typing import Literal, NamedTuple

from femsesop.io._text import listing
from femsesop.io.records._record import Record
from femsesop.viz._numbers import as_float, numbers

# The data say little about a field if they leave more than this share of its prior's variance,
# and about a number if its interval reaches further than this share of its value.
_LITTLE = 0.5
_MOST_NAMED = 5
_FAILURES = {
    "max_iterations": "the iterations ran out",
    "noise_too_small": "the data cannot be fitted to the noise level",
    "mesh_too_coarse": "the mesh is too coarse",
    "poor_fit": "the fit explains little more than a constant would",
    "stalled": "the iteration stalled",
    "model_failed": "the model failed",
    "interrupted": "the run was interrupted",
}
_FIT_IS_NOT_TRUTH = "A result can fit the data and still be far from the truth."


class Verdict(NamedTuple):
    """A headline, the paragraphs below it, and the warnings that those do not already give.

    Only a run with error bars that learnt much and has no warning is "good".
    """

    tone: Literal["good", "doubtful", "bad"]
    headline: str
    paragraphs: list[str]
    warnings: list[str]


def verdict(record: Record) -> Verdict:
    """What to tell a reader first."""
    summary = record.summary
    status, message = summary.get("status"), summary.get("message", "")
    all_warnings = summary.get("warnings", [])
    warnings = [each for each in all_warnings if each not in message]
    paragraphs = [text for text in (message, _on_error_bars(record, message)) if text]
    if not status:
        return Verdict("doubtful", "No verdict: summary.json has no status", paragraphs, warnings)
    if status != "converged":
        headline = f"Not converged: {_FAILURES.get(status, status)}"
        return Verdict("bad", headline, paragraphs, warnings)

    is_much, lesson = _lesson(record)
    count = len(all_warnings)
    opening = f"Converged with {count} warning{'s' * (count > 1)}" if count else "Converged"
    headline = f"{opening}: {lesson}" if is_much else f"{opening}, but {lesson}"
    return Verdict("good" if is_much and not count else "doubtful", headline, paragraphs, warnings)


def variance_removed(record: Record) -> dict[str, float]:
    """For each field with error bars, the share of its prior's variance that is gone.

    It is taken among the sensors. Older folders have only the mean over the whole field.
    """
    facts = record.summary.get("uncertainty", {})
    shares = facts.get("variance_removed_at_sensors", facts.get("variance_removed", {}))
    return {name: as_float(share) for name, share in shares.items()}


def percent(share: float) -> str:
    """A share that is never rounded up to the whole."""
    return "over 99 %" if 0.99 < share < 1 else f"{100 * share:.0f} %"


def has_error_bars(record: Record) -> bool:
    """Whether the run gave any."""
    return bool(record.summary.get("uncertainty", {}).get("error_bars"))


def _on_error_bars(record: Record, said: str) -> str:
    """What the error bars rest on or why there are none, without the sentences already said."""
    text = record.summary.get("uncertainty", {}).get("verdict", "The folder holds no error bars.")
    sentences = [f"{each}." for each in text.removesuffix(".").split(". ")]
    sentences = [each for each in sentences if each not in said]
    if has_error_bars(record):
        sentences.append("They take the model, as it is discretised, to be exact.")
    elif record.summary.get("status") == "converged":
        sentences.append(_FIT_IS_NOT_TRUTH)
    return " ".join(sentences)


def _lesson(record: Record) -> tuple[bool, str]:
    """Whether much was learnt about every unknown, and a clause that says how much."""
    if not has_error_bars(record):
        return False, "there are no error bars"
    shares = variance_removed(record)
    spreads = {each.name: each.spread for each in numbers(record) if each.has_interval}
    vague = [name for name, share in shares.items() if not share >= 1 - _LITTLE]
    vague += [name for name, spread in spreads.items() if spread > _LITTLE]
    if vague:
        return False, f"the data say little about {listing(vague, limit=_MOST_NAMED)}"
    clauses = [f"remove {percent(s)} of the prior variance of {name}" for name, s in shares.items()]
    if spreads:
        subject = "every number" if len(spreads) > 1 else next(iter(spreads))
        clauses.append(f"determine {subject} to within {_rounded_up(max(spreads.values()))} %")
    return True, f"the data {', and '.join(clauses or ['are fitted'])}"


def _rounded_up(share: float) -> str:
    """As a percentage with two digits."""
    unit = 10 ** (math.floor(math.log10(100 * share or 1)) - 1)
    return f"{math.ceil(100 * share / unit) * unit:.2g}"
