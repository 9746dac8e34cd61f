"""Whether readings can be what they claim to be, judged before any model is solved."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femsesop.core.geometry._spaces import Array

# Runs of nines, the limits of integer types, and the codes of well logs and data loggers.
_CODE = re.compile(
    r"9{2,}(\.9+)?|999\.25|9{3,}[0-8]|[67]999|8{4,}|7{4,}|3276[78]|65535|214748364[78]|4294967295"
)
# The fill values of netCDF, Surfer and SCPI meters, and the largest floats.
_FILL_VALUES = (9.96921e36, 1.70141e38, 9.9e37, 9.91e37, 3.40282e38, 1.79769e308)
_LONG_CODE = 999  # a shorter one, such as 99, is often a reading
_HUGE = 1e9  # from here on, powers of ten serve as codes

_ROBUST_NORM = 1.5  # below this exponent, the user has provided for outliers
_GROSS = 300  # catches a slip of units by 1000, but not a sensor beside a point source
_CHANCE_SHARE = 0.1  # fewer differing replicates than this cannot explain the equal ones
_NAMED_ROWS = 3


@dataclass(frozen=True)
class Screening:
    """What to use of some readings, and why.

    Attributes:
        keep: Of the values' shape. False for copies, placeholders and values that were NaN.
        notes: Sentences for the user on what was dropped or looks wrong.
    """

    keep: np.ndarray
    notes: list[str]


def screen_readings(
    places: Array | None,
    values: Array,
    sigma: Array | float | None,
    describe: Callable[[int], str],
    norm: float = 2.0,
) -> Screening:
    """Drop placeholders and repeated rows, and warn of gross outliers.

    Args:
        places: Of shape (m, k): coordinates, and perhaps time. Without them, no row is a copy.
        values: Of shape (m,) or (m, components), with NaN for missing ones.
        sigma: The standard deviations: one, one for each row, or one for each value.
        describe: Names the row with this index.
        norm: The exponent of the data norm.
    """
    shape = np.shape(values)
    if not np.size(values):
        return Screening(np.ones(shape, bool), [])
    table = np.array(values, dtype=float).reshape(shape[0], -1)
    deviations = np.asarray(1.0 if sigma is None else sigma, dtype=float)
    deviations = deviations.reshape(len(table) if deviations.size > 1 else 1, -1)
    deviations = np.broadcast_to(deviations, table.shape)
    notes = []

    codes = np.column_stack([_placeholders(column) for column in table.T])
    if codes.any():
        written = " or ".join(f"{code:.10g}" for code in np.unique(table[codes]))
        notes.append(
            f"Dropped {_count(codes.sum(), 'reading')} of {written}, taken to stand for a missing "
            f"value: {_name(np.flatnonzero(codes.any(axis=1)), describe)}."
        )
        table[codes] = np.nan

    if places is not None:
        copies, originals = _copies(np.reshape(places, (len(table), -1)), table, deviations)
        if copies.size:
            source = dict(zip(copies, originals, strict=True))
            named = _name(copies, lambda row: f"{describe(row)} repeats {describe(source[row])}")
            notes.append(f"Dropped {_count(copies.size, 'repeated row')}: {named}.")
            table[copies] = np.nan

    if norm >= _ROBUST_NORM:
        with np.errstate(all="ignore"):
            gross = np.column_stack([_gross(column) for column in (table / deviations).T])
        if gross.any():
            notes.append(
                f"The fit will be ruled by {_count(gross.sum(), 'reading')} over {_GROSS} times "
                f"the size of all others: {_name(np.flatnonzero(gross.any(axis=1)), describe)}. "
                "Correct or remove what is wrong, set robust = true, or use a robust norm such as "
                "1.1."
            )
    return Screening(~np.isnan(table).reshape(shape), notes)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _name(rows: np.ndarray, describe: Callable[[int], str]) -> str:
    named = "; ".join(describe(int(row)) for row in rows[:_NAMED_ROWS])
    return named if len(rows) <= _NAMED_ROWS else f"{named}; and {len(rows) - _NAMED_ROWS} more"


def _placeholders(values: Array) -> np.ndarray:
    """Which values are well-known codes for "no reading", and lie far from all the others."""
    found = np.zeros(len(values), bool)
    codes = _codes(values)
    rest = values[np.isfinite(values) & ~np.isin(values, codes)]
    if rest.size:
        for code in codes:
            if _is_far(code, rest):
                found |= values == code
    return found


def _codes(values: Array) -> list[float]:
    """The distinct values that are spelled like a placeholder."""
    sizes = np.abs(values)
    # Codes have two decimals or so; the test by text is too slow for every value.
    small = np.where(sizes < _HUGE, sizes, 0)
    short = (small >= 99) & np.isclose(small, small.round(4), rtol=1e-7, atol=0)
    candidates = np.unique(values[short | (np.isfinite(sizes) & (sizes >= _HUGE))])
    return [value for value in candidates.tolist() if _is_code(abs(value))]


def _is_code(size: float) -> bool:
    # Seven digits undo the rounding of single precision, in which -999.9 is -999.900024.
    if _CODE.fullmatch(f"{size:.7g}") or _CODE.fullmatch(f"{size:.15g}"):
        return True
    if size < _HUGE:
        return False
    is_round = re.match(r"(1\.0+|9\.99+0*)e", f"{size:.6e}")
    return bool(is_round) or any(abs(size / fill - 1) < 1e-3 for fill in _FILL_VALUES)


def _is_far(code: float, rest: Array) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap, spread = max(low - code, code - high), high - low
    if abs(code) >= _HUGE:
        # A round number may be a true boundary value, which the other readings approach.
        return 0 < max(-low, high) < abs(code) / 1000
    if gap < abs(code) / 4:  # such as a head of 999 m among heads of 1000 m
        return False
    if abs(code) < _LONG_CODE:
        return gap > 10 * spread or (code < 0 <= low and gap > spread)
    return gap > spread or code < 0 <= low


def _copies(places: Array, values: Array, sigma: Array) -> tuple[np.ndarray, np.ndarray]:
    """The rows that repeat an earlier one, and those earlier rows."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    site = _groups(places[rows])
    if np.bincount(site).max(initial=0) < 2:
        return rows[:0], rows[:0]
    content = np.column_stack([site, values[rows], sigma[rows]])
    kind = _groups(np.where(np.isnan(content), np.inf, content))
    first = np.unique(kind, return_index=True)[1][kind]
    is_copy = first != np.arange(len(rows))
    if is_copy.any() and _equal_by_chance(site, kind, values[rows]):
        is_copy[:] = False
    return rows[is_copy], rows[first[is_copy]]


def _groups(rows: Array) -> np.ndarray:
    """A number for each row, which equal rows share."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), int)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers


def _equal_by_chance(site: np.ndarray, kind: np.ndarray, values: Array) -> bool:
    """Whether rounding explains the equal replicates, which are then readings in their own right.

    Where replicates that differ do so by k steps of the last digit on average, about one pair
    in k at most is equal by chance.
    """
    at_site, of_kind = np.bincount(site), np.bincount(kind)
    pairs, equal = (at_site @ (at_site - 1)) / 2, (of_kind @ (of_kind - 1)) / 2
    if pairs - equal < _CHANCE_SHARE * pairs or np.gcd.reduce(of_kind) > 1:
        return False
    order = np.argsort(site, kind="stable")
    same_site = np.diff(site[order]) == 0
    steps = np.zeros(same_site.sum())
    for column in values.T:
        resolution = np.diff(np.unique(column[np.isfinite(column)])).min(initial=np.inf)
        steps = np.fmax(steps, np.abs(np.diff(column[order]))[same_site] / resolution)
    return bool(steps.any() and equal * steps[steps > 0].mean() <= pairs)


def _gross(values: Array) -> np.ndarray:
    """The few values that dwarf all the others, where those are of one sign and one size.

    Readings that fall off from a source, or that are noise about zero but for a plume, are not
    of one size, and say nothing about how large a true reading can be.
    """
    finite = values[np.isfinite(values)]
    typical = np.median(finite) if finite.size >= 10 else 0.0
    if typical == 0:
        return np.zeros(len(values), bool)
    gross = np.abs(values) > _GROSS * abs(typical)
    rest = values[np.isfinite(values) & ~gross] / typical
    if not rest.size:  # The median lies in a gap about zero.
        return np.zeros(len(values), bool)
    is_even = rest.min() > 0.1 and rest.max() < 10
    is_few = gross.sum() <= max(1, finite.size / 20)
    return gross & (np.abs(values) > _GROSS * abs(typical) * rest.max()) & is_even & is_few
