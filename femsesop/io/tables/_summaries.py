"""Rows of statistics, such as a spreadsheet's means, known by their labels or their numbers."""

import re
from collections.abc import Callable
from decimal import Decimal
from functools import partial

import numpy as np

from femsesop.io.tables._cells import kinds

MOST_SUMMARIES = 8
"""The most rows of statistics that are looked for at the end of a table."""

_LABEL = re.compile(
    r"((grand|overall|sample|arithmetic|weighted|column) ?)?"
    r"(mean|average|avg|median|(sub ?)?totals?|sum|count|min(imum)?|max(imum)?|variance"
    r"|st(d|andard)? ?(dev(iation)?|err(or)?)( ?[ps])?|stdv?|rms|summary|statistics"
    r"|mittel(wert)?|durchschnitt|summe|gesamt|anzahl|standardabweichung|stabw"
    r"|moyenne|somme|[ée]cart ?type|media|m[ée]dia|promedio|suma|totale|gemiddelde|totaal)"
    r"( values?| (of|all|over|n \d+)\b.*)?"
)
# As in "Site average" and "Mean head (m)". A sensor's name, such as "Total 2", has a digit.
_PHRASE = re.compile(r"\D*\b(mean|average|avg|median|(sub)?total|std|stdev|mittelwert)\b\D*")
# These may also be the names of sensors, such as those to the north and the south-east.
_SHORT_LABEL = re.compile(r"n|s ?d|s ?e|sem|var|cv|range|all|overall|av|ave|mw|tot|[øσμµ]|q[13]")

_PERCENTILE = re.compile(r"25%|50%|75%")  # as pandas describes a table

_ANCHORS: list[Callable[[np.ndarray], float]] = [
    np.mean,
    np.sum,
    np.std,
    partial(np.std, ddof=1),
    np.var,
    partial(np.var, ddof=1),
    lambda values: np.std(values, ddof=1) / np.sqrt(len(values)),
]
# A true reading often equals these, as at the corner of a grid, so they are no evidence.
_COMPANIONS: list[Callable[[np.ndarray], float]] = [np.min, np.max, np.median, np.ptp, len]

# The chances, that readings match statistics by accident, below which they are left out or named.
_SURE, _SUSPECT = 1e-3, 1e-2


def is_summary_label(cell: str) -> bool:
    """Whether a cell says that its row holds statistics."""
    words = _words(re.sub(r"[(\[].*", "", cell))
    return bool(_LABEL.fullmatch(words) or _PHRASE.fullmatch(words) or _PERCENTILE.fullmatch(cell))


def may_be_summary_label(cell: str) -> bool:
    """Whether it says so, or is an abbreviation that might."""
    return is_summary_label(cell) or bool(_SHORT_LABEL.fullmatch(_words(cell)))


def _words(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", cell.casefold()))


def find_summaries(
    values: np.ndarray, dimension: int, written: list[list[str]]
) -> tuple[int, bool]:
    """How many of the last rows are statistics of the others, and whether that is beyond doubt.

    Args:
        values: The rows, with the coordinates first.
        dimension: The number of coordinates.
        written: The cells of the last rows as text, in which to look for labels.
    """
    suspects = 0
    for count in range(min(MOST_SUMMARIES, len(values) - 2, len(written) - 1), 0, -1):
        body = values[:-count]
        statistics = _statistics(body)
        chances = np.array([_chance(row, body, statistics) for row in values[-count:]])
        if np.isinf(chances).any():
            continue
        chances[np.isnan(values[-count:, :dimension]).any(axis=1)] = 0
        chances[[_is_marked(cells, written[:-count]) for cells in written[-count:]]] = 0
        if chances[0] == 1 and (chances == 1).sum() == 1:
            continue  # statistics such as the least and the greatest do not come alone
        chance = chances.prod()
        is_centre = count == 1 and chance > 0 and _is_centre(values[-1, :dimension], body)
        if chance < _SURE and not is_centre:
            return count, True
        if chance < _SUSPECT:
            suspects = suspects or count
    return suspects, False


def _statistics(body: np.ndarray) -> np.ndarray:
    """One row for each anchor and each companion."""
    columns = [column[np.isfinite(column)] for column in body.T]
    with np.errstate(all="ignore"):
        return np.array(
            [[f(c) if len(c) > 1 else np.nan for c in columns] for f in _ANCHORS + _COMPANIONS]
        )


def _chance(row: np.ndarray, body: np.ndarray, statistics: np.ndarray) -> float:
    """How likely a reading is to match a statistic as this row does: infinite if it does not."""
    filled = np.isfinite(row)
    if not filled.any():
        return np.inf
    row, statistics = row[filled], statistics[:, filled]
    steps = np.array([_last_digit(value) for value in row.tolist()])
    spreads = statistics[len(_ANCHORS) + _COMPANIONS.index(np.ptp)]
    with np.errstate(all="ignore"):
        errors, rounding = np.abs(statistics - row), 1e-12 * np.abs(row)
        matches = (errors <= 0.501 * steps + rounding).all(axis=1)
        # A mean of n numbers falls on a round number once in n times.
        windows = np.where(errors <= rounding, steps / len(body), steps)
        chances = np.fmin(windows / spreads, 1).prod(axis=1)
    chances[len(_ANCHORS) :] = 1
    return float(chances[matches].min(initial=np.inf))


def _last_digit(value: float) -> float:
    """The unit of the last digit needed to write a number, and at most a tenth of its size."""
    digits = Decimal(repr(value)).normalize()
    exponent = min(int(digits.as_tuple().exponent), digits.adjusted() - 1)
    return 10.0**exponent if value else 0.0


def _is_marked(cells: list[str], above: list[list[str]]) -> bool:
    """Whether a row has a label of statistics, or lacks the name that the rows above all have."""
    is_unnamed = not cells[0].strip() and all(kinds(row[:1]) for row in above)
    own = set(cells).difference(*above)
    return is_unnamed or any(map(may_be_summary_label, own))


def _is_centre(place: np.ndarray, body: np.ndarray) -> bool:
    """Whether a place is the middle of a symmetric pattern, where a sensor may well be."""
    places = body[:, : len(place)]
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    return bool(np.all(np.abs(place - (low + high) / 2) <= 1e-6 * (high - low)))
