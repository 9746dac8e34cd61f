"""The numbers that a run estimated, as the report and the pictures show them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz._units import unit_of

# Without a standard deviation to go by, numbers get this many digits.
_PLAIN_DIGITS = 4
_FEWEST_DIGITS, _MOST_DIGITS = 2, 12
# Sizes between these are written without an exponent.
_LEAST_PLAIN, _MOST_PLAIN = 1e-3, 1e6
_LIKE_SIZE = 1e4


@dataclass(frozen=True)
class Number:
    """A constant or a zone. What the folder does not hold is NaN."""

    name: str
    value: float
    std: float
    lower: float
    upper: float
    initial: float
    truth: float
    unit: str = field(default="", kw_only=True)
    has_profile: bool = field(default=False, kw_only=True)

    @property
    def has_interval(self) -> bool:
        """Whether it was sought and has error bars."""
        return self.std > 0

    @property
    def spread(self) -> float:
        """The interval's longer side over the value; near zero, over the initial value."""
        size = abs(self.value)
        if self.lower <= 0 <= self.upper:
            size = float(np.fmax(size, abs(self.initial)))
        reach = max(self.upper - self.value, self.value - self.lower)
        return reach / size if size and math.isfinite(reach + self.std) else math.inf

    def brief(self) -> "Number":
        """The same with the digits that its interval warrants, which may far exceed its std."""
        reach = min(self.value - self.lower, self.upper - self.value)
        return replace(self, std=reach) if 0 < self.std < reach < math.inf else self

    def interval(self) -> str:
        """Its two ends."""
        return f"{self._rounded(self.lower)} to {self._rounded(self.upper)}"

    def cells(self) -> dict[str, str]:
        """Its row in a table, by heading. The last digit is that of the std's second."""
        cells = {"Value": self._rounded(self.value)}
        if self.std == math.inf and not self.has_profile:
            cells |= {"Std": "∞", "95 % interval": "not limited by the data"}
        elif self.std == 0:
            cells |= {"Std": "–", "95 % interval": "fixed"}
        elif self.has_interval:
            cells |= {"Std": rounded(self.std, 2, self.value), "95 % interval": self.interval()}
        if self.unit:
            cells["Unit"] = self.unit
        for heading, value in (("Truth", self.truth), ("Initial", self.initial)):
            if not math.isnan(value):
                cells[heading] = f"{value:.6g}".replace("-", "−")
        return cells

    def _rounded(self, value: float) -> str:
        if not (0 < self.std < math.inf and 0 < abs(value) < math.inf):
            return rounded(value, _PLAIN_DIGITS)
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(self.std)) + 2
        return rounded(value, min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS), self.value)


def rounded(value: float, digits: int, beside: float = 0.0) -> str:
    """With so many significant digits, trailing zeros too, and an exponent only where it helps.

    It is written like the number that it stands ``beside``, if the two are of a like size.
    """
    if not math.isfinite(value) or not value:
        return {math.inf: "∞", -math.inf: "−∞", 0: "0"}.get(value, "–")
    size = abs(beside if 1 / _LIKE_SIZE < abs(beside / value) < _LIKE_SIZE else value)
    factor, power = f"{value:.{digits - 1}e}".split("e")
    if _LEAST_PLAIN <= size < _MOST_PLAIN:
        text = f"{float(f'{factor}e{power}'):.{max(digits - 1 - int(power), 0)}f}"
    else:
        text = f"{factor}e{int(power)}"
    return text.replace("-", "−")


def coordinates(point: np.ndarray, line: str = "x") -> str:
    """A place. Map coordinates differ only in their last digits, so those are kept."""
    digits = [f"{x:z.4g}" if abs(x) < 1000 else f"{x:.0f}" for x in point.round(12)]
    return f"({', '.join(digits)})" if len(digits) > 1 else f"{line} = {digits[0]}"


def as_float(value: Any) -> float:
    """A number of ``summary.json``, where NaN is null and the infinities are texts."""
    return math.nan if value is None else float(value)


def numbers(record: Record) -> list[Number]:
    """The record's estimates, each with its initial value and its truth."""
    found = []
    for name, estimate in record.summary.get("estimates", {}).items():
        bars = [as_float(estimate.get(key)) for key in ("value", "std", "lower", "upper")]
        companions = [_companion(record, name, kind) for kind in ("initial", "truth")]
        has_profile = name in record.summary.get("profiles", {})
        unit = unit_of(record, name)
        found.append(Number(name, *bars, *companions, unit=unit, has_profile=has_profile))
    return found


def table(rows: list[Number]) -> dict[str, list[str]]:
    """The columns that any of these numbers has, by heading."""
    cells = [row.cells() for row in rows]
    return {
        heading: [each.get(heading, "–") for each in cells]
        for heading in ("Value", "Std", "95 % interval", "Unit", "Truth", "Initial")
        if any(heading in each for each in cells)
    }


def correlations(record: Record, rows: list[Number]) -> np.ndarray:
    """Those of these numbers, as a matrix; NaN for a number without error bars."""
    stored = record.summary.get("correlations", {})
    return np.array([[as_float(stored.get(a.name, {}).get(b.name)) for b in rows] for a in rows])


def entries(record: Record, unknown: str) -> list[str]:
    """The names of the estimates that make up an unknown: its zones, its components or itself."""
    return [name for name in record.summary.get("estimates", {}) if _unknown_of(name) == unknown]


def zones(record: Record, unknown: str) -> dict[str, np.ndarray]:
    """Which cells each zone has, by its estimate's name.

    The folder holds no tags, so the cells are found by their value. Zones that share theirs with
    another zone are left out.
    """
    arrays = next((grid.cell_data for grid in record.grids if unknown in grid.cell_data), None)
    if arrays is None:
        return {}
    estimates = record.summary.get("estimates", {})
    values = {name: as_float(estimates[name].get("value")) for name in entries(record, unknown)}
    sought = arrays[f"{unknown}_std"] > 0 if f"{unknown}_std" in arrays else True
    return {
        name: sought & np.isclose(arrays[unknown], value, rtol=1e-13, atol=0)
        for name, value in values.items()
        if list(values.values()).count(value) == 1
    }


def _unknown_of(name: str) -> str:
    return name.partition("[")[0]


def _companion(record: Record, name: str, kind: str) -> float:
    """A number's "initial" value or its "truth"."""
    unknown = _unknown_of(name)
    key, names = f"{unknown}_{kind}", entries(record, unknown)
    stored = record.summary.get("parameters", {}).get(key)
    if isinstance(stored, list | np.ndarray) and len(stored) == len(names):
        return as_float(stored[names.index(name)])
    cells = zones(record, unknown).get(name)
    for grid in record.grids:
        if key in grid.cell_data and cells is not None and cells.any():
            return float(np.median(grid.cell_data[key][cells]))
    return math.nan
