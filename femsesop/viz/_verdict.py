"""The report's verdict: whether the data are fitted, and how much they taught."""

import math
import re
from typing import Literal, NamedTuple

import numpy as np

from femsesop.io._text import listing
from femsesop.io.records._record import Record
from femsesop.viz._numbers import as_float, numbers, rounded
from femsesop.viz._paths import without_folders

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
_UNRELIABLE = "Do not rely on the values below. They are where the search ended, and not a result."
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
    # After a good end, the solver's message belongs in the appendix.
    said = "" if status == "converged" else message
    warnings = [_sentence(each) for each in all_warnings if each not in said]
    texts = [_UNRELIABLE * (status not in (None, "converged")), said, _on_fit(record)]
    paragraphs = [_sentence(text) for text in (*texts, _on_error_bars(record, said)) if text]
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


def _sentence(text: str) -> str:
    """A message as a sentence for others. A first word that may be a user's name keeps its case."""
    text = without_folders(text).strip()
    if re.match(r"(the|an?|no) [a-z]|[a-z]{6,} ", text):
        text = text[0].upper() + text[1:]
    return text if text.endswith((".", "?", "!")) else f"{text}."


def _on_fit(record: Record) -> str:
    """How closely readings of one kind are met, in their own unit."""
    table = record.readings or {}
    kinds = [set(table.get(column, [""])) for column in ("quantity", "unit")]
    if not {"measured", "predicted"} <= table.keys() or any(len(each) != 1 for each in kinds):
        return ""
    if not any(kinds[1]) and np.ptp(table.get("measurement", table.get("experiment", [1]))):
        return ""  # Nothing says that the measurements have one unit.
    misfit = table["predicted"] - table["measured"]
    is_outlier = table.get("outlier", np.zeros(len(misfit))) > 0
    if not (misfit := misfit[np.isfinite(misfit) & ~is_outlier]).size:
        return ""
    size = f"{rounded(math.sqrt(np.mean(misfit**2)), 2)} {kinds[1].pop()}".strip()
    count = f"{misfit.size:,} reading{'s' * (misfit.size > 1)}"
    aside = f" Another {is_outlier.sum():,} were set aside as outliers." * bool(is_outlier.any())
    return f"The model differs from {count} by {size} (root mean square).{aside}"


def _on_error_bars(record: Record, said: str) -> str:
    """What the error bars rest on or why there are none, without the sentences already said."""
    text = record.summary.get("uncertainty", {}).get("verdict", "The folder holds no error bars.")
    sentences = [f"{each}." for each in text.removesuffix(".").split(". ")]
    sentences = [each for each in sentences if each not in said]
    if has_error_bars(record):
        sentences.append("The intervals assume that the model is right.")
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
        subject = "every parameter" if len(spreads) > 1 else next(iter(spreads))
        clauses.append(f"determine {subject} to within {_rounded_up(max(spreads.values()))} %")
    return True, f"the data {', and '.join(clauses or ['are fitted'])}"


def _rounded_up(share: float) -> str:
    """As a percentage with two digits."""
    unit = 10 ** (math.floor(math.log10(100 * share or 1)) - 1)
    return f"{math.ceil(100 * share / unit) * unit:.2g}"
