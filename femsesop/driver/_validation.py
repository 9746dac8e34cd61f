"""The outcome of a cross-validation, as numbers and in words."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.io.records._columns import Table

# Intervals that should cover 95 % are called too narrow below this share. Held-out readings come
# in groups with shared errors, so chance alone often takes them below 90 %.
_POOR_COVERAGE = 0.85


@dataclass(frozen=True)
class Validation:
    """How well a model predicts readings that it was not fitted to. ``Result.save`` can store it.

    An error is a root mean square, in the readings' unit. With several quantities, each reading is
    first divided by its noise level.

    Attributes:
        by: What was held out at a time: "experiment", "sensor", "period" or "reading".
        error: That of the predictions.
        coverage: The share of the readings within their 95 % intervals; NaN without error bars.
        uniform_error, uniform_coverage: The same if each field or set of zones has one value
            throughout. They are NaN if the unknowns are constants already.
        folds: For each fold, these four numbers with its "name" and its number of "readings".
        verdict: All this in words.
        warnings: The fits that have failed or not converged.
        table: The columns of ``validation.csv``, with a row for each reading.
    """

    by: str
    error: float
    coverage: float
    uniform_error: float
    uniform_coverage: float
    folds: list[dict[str, Any]] = field(repr=False)
    verdict: str = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    table: Table = field(repr=False, compare=False)

    def summary(self) -> dict[str, Any]:
        """Its entry in ``summary.json``."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.compare}


def scored(by: str, names: list[str], table: Table, units: Array, notes: list[str]) -> Validation:
    """The validation that a table of held-out predictions shows. Errors count in ``units``."""
    predictions = [table[key] for key in ("predicted", "uniform") if key in table]
    is_tested = np.isfinite(predictions).all(axis=0)
    is_tested = is_tested if is_tested.any() else np.isfinite(table["predicted"])
    folds = [
        {"name": name, "readings": int(np.sum(table["fold"] == number))}
        | _scores(table, units, is_tested & (table["fold"] == number))
        for number, name in enumerate(names, 1)
    ]
    scores = _scores(table, units, is_tested)
    verdict = _verdict(by, scores, folds)
    return Validation(
        by, **scores, folds=folds, verdict=verdict, warnings=tuple(notes), table=table
    )


def _scores(table: Table, units: Array, rows: np.ndarray) -> dict[str, float]:
    scores, measured = dict[str, float](), table["measured"][rows]
    for prefix, key in (("", "predicted"), ("uniform_", "uniform")):
        error = coverage = math.nan
        if key in table and rows.any():
            error = math.sqrt(np.mean(((table[key][rows] - measured) / units[rows]) ** 2))
            lower, upper = (table[prefix + end][rows] for end in ("lower", "upper"))
            if (has_interval := ~np.isnan(lower)).any():
                coverage = float(np.mean(((lower <= measured) & (measured <= upper))[has_interval]))
        scores |= {f"{prefix}error": error, f"{prefix}coverage": coverage}
    return scores


def _verdict(by: str, scores: dict[str, float], folds: list[dict[str, Any]]) -> str:
    error, coverage, uniform, _ = scores.values()
    sentences = [f"Held-out {by}s are predicted with an error of {error:.3g}."]
    if not math.isnan(uniform):
        wins = sum(each["error"] < each["uniform_error"] for each in folds)
        sentences.append(
            f"That of a uniform model is {uniform:.3g}, and it does worse in {wins} of "
            f"{len(folds)} folds."
        )
        if error >= uniform:
            sentences.append("So this test does not support the variations that the fit shows.")
    if not math.isnan(coverage):
        sentences.append(
            f"The 95 % intervals hold {100 * coverage:.0f} % of the held-out readings."
        )
        if coverage < _POOR_COVERAGE:
            sentences.append(
                "They are too narrow: check the model, or let the sensors have an offset or a gain."
            )
    return " ".join(sentences)
