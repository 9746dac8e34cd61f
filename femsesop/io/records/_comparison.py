"""Ranking results on the same data, from what their summaries hold."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing

type Criterion = Literal["aic", "evidence"]

_CHECKSUMS = 4
# Simulated data differ in their last digits from one number of ranks to another.
_SAME = 1e-8
# A model this far behind the best has next to no support (Burnham and Anderson 2002).
_DECISIVE, _SLIGHT = 10.0, 2.0


@dataclass(frozen=True)
class Comparison:
    """Results on the same data, the best first. ``print`` shows it as a table.

    Attributes:
        by: "aic" or "evidence".
        rows: For each result its "name", "log_likelihood", number of fitted "parameters", "aic"
            and "log_evidence"; its "difference" from the best, in the units of AIC; and its
            "weight", which is its share of the support.
        verdict: The outcome in words.
    """

    by: str
    rows: list[dict[str, Any]]
    verdict: str

    def __str__(self) -> str:
        lines = [["result", "parameters", "AIC", "log evidence", "difference", "weight"]]
        for row in self.rows:
            scores = [f"{row[key]:.1f}" for key in ("aic", "log_evidence", "difference")]
            lines.append([row["name"], str(row["parameters"]), *scores, f"{row['weight']:.2f}"])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in lines
        ]
        return "\n".join([*table, self.verdict])


def checksums(values: np.ndarray) -> list[float]:
    """Sums that tell sets of readings apart, whatever their order. The first is their norm."""
    phases = np.outer(np.sqrt(np.arange(2, _CHECKSUMS + 1) + 0.5), np.arange(values.size))
    return [float(np.linalg.norm(values)), *(np.cos(phases) @ np.sort(values)).tolist()]


def ranked(entries: Mapping[str, Mapping[str, Any] | None], by: Criterion) -> Comparison:
    """Compare results by their names and the "likelihood" in their summaries."""
    if by not in (kinds := get_args(Criterion.__value__)):
        raise InputError(f"by must be {listing(map(repr, kinds), 'or')}, not {by!r}")
    if len(entries) < 2:
        raise InputError("a comparison needs at least two different results")
    checked = {name: _checked(name, entry) for name, entry in entries.items()}
    _require_same_data(checked)
    rows = []
    for name, entry in checked.items():
        value, count = entry["log_likelihood"], entry["parameters"]
        row = {"name": name, "log_likelihood": value, "parameters": count}
        # A flat prior has no evidence. Schwarz's rule gives it the information of one reading.
        evidence = value - count * math.log(entry["readings"]) / 2
        rows.append(row | {"aic": 2 * count - 2 * value, "log_evidence": evidence})
    costs = np.array([row["aic"] if by == "aic" else -2 * row["log_evidence"] for row in rows])
    differences = costs - costs.min()
    weights = np.exp(-differences / 2) / np.exp(-differences / 2).sum()
    for row, difference, weight in zip(rows, differences.tolist(), weights.tolist(), strict=True):
        row |= {"difference": difference, "weight": weight}
    rows.sort(key=lambda row: row["difference"])
    return Comparison(by, rows, _verdict(rows, bool(checked[rows[0]["name"]].get("correlated"))))


def _checked(name: str, entry: Mapping[str, Any] | None) -> Mapping[str, Any]:
    if isinstance(entry, Mapping) and "why_not" in entry:
        raise InputError(
            f"{name} has no likelihood: {entry['why_not']}. Cross-validation can still judge it"
        )
    try:
        assert entry
        numbers = [entry[key] for key in ("log_likelihood", "parameters", "readings")]
        if np.isfinite([*numbers, *entry["checksums"]]).all() and entry["readings"] > 0:
            return entry
    except (AssertionError, KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name} holds no likelihood, as results of earlier releases do not. Solve it again; with "
        "--resume that takes no further iteration"
    )


def _require_same_data(entries: Mapping[str, Mapping[str, Any]]) -> None:
    (first, usual), *others = entries.items()
    for name, entry in others:
        a, b = usual["checksums"], entry["checksums"]
        if usual["readings"] != entry["readings"]:
            cause = f"they have {usual['readings']:,} and {entry['readings']:,} readings"
        elif len(a) != len(b) or not np.allclose(a, b, rtol=0, atol=_SAME * a[0]):
            cause = "their readings have other values"
        else:
            continue
        raise InputError(
            f"{first} and {name} were fitted to different data: {cause}. Only fits to the same "
            "readings, in the same units, can be ranked"
        )


def _verdict(rows: list[dict[str, Any]], is_correlated: bool) -> str:
    best, second = rows[:2]
    if second["difference"] < _SLIGHT:
        verdict = f"The data do not decide between {best['name']} and {second['name']}."
    else:
        how = "clearly " * (second["difference"] >= _DECISIVE)
        verdict = f"The data {how}favour {best['name']}."
    if is_correlated:
        verdict += (
            " But even its residuals are correlated, so the differences are overstated. Confirm "
            "the choice by cross-validation."
        )
    return verdict
