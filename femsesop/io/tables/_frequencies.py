"""Lists of measured natural frequencies."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.tables._columns import find_column, no_column
from femsesop.io.tables._names import is_bookkeeping, is_spread, key, matching
from femsesop.io.tables._table import Table, read_table

_NAMES = "f|freq|(natural|eigen|resonance|resonant|measured)?frequenc(y|ies)"
_HERTZ = {"hz": 1.0, "hertz": 1.0, "1/s": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_HERTZ |= {"rad/s": 1 / (2 * math.pi), "rpm": 1 / 60}


@dataclass(frozen=True)
class FrequencyTable:
    """A list of natural frequencies.

    Attributes:
        values: In hertz, with NaN for a mode that was missed.
        sigma: Their standard deviations, if the file has any.
        rows: The number in the file of each.
        notes: What the user should know about the file.
    """

    values: np.ndarray
    sigma: np.ndarray | None
    rows: np.ndarray
    notes: list[str]


def read_frequencies(path: Path, column: str | None = None) -> FrequencyTable:
    """Read the column of this name, or the one of frequencies. Its heading may give a unit."""
    table = read_table(path)
    index = _column(table, column)
    factor, notes = _in_hertz(table, index), list(table.notes)
    values, sigma = factor * table.numbers([index])[:, 0], None
    for spread in [k for k, label in enumerate(table.labels) if is_spread(label)][:1]:
        sigma = table.numbers([spread])[:, 0]
        is_percent = table.labels[spread].unit == "%"
        sigma = sigma * (values / 100 if is_percent else _in_hertz(table, spread, factor))
    if table.empty.any():
        notes.append(table.note(table.rows[table.empty], "empty, and so taken for a missed mode."))
    if np.isnan(values).all():
        raise InputError(f"{table.source}: there is no frequency")
    for row in table.rows[np.isinf(values)]:
        raise table.error(row, "the frequency is infinite. Write nan for a mode that was missed")
    return FrequencyTable(values, sigma, table.rows, notes)


def _column(table: Table, name: str | None) -> int:
    fix = 'Call one column "frequency", or name it with the key column.'
    if not table.labels:
        if name is None and table.values.shape[1] == 1:
            return 0
        raise InputError(f"{table.source}: the columns have no names. {fix}")
    if (found := find_column(table, name or "frequency")) is not None:
        return found
    others = [k for k, e in enumerate(table.labels) if not (is_bookkeeping(e) or is_spread(e))]
    named = matching(table.labels, _NAMES) or [k for k in others if key(_unit(table, k)) in _HERTZ]
    if name is None and len(named) == 1:
        return named[0]
    raise no_column(table, name or "frequency", fix)


def _unit(table: Table, index: int) -> str:
    if not table.labels:
        return ""
    label = table.labels[index]
    ending = key(label.name.replace("_", " ").rpartition(" ")[2])
    return label.unit or (label.name[-len(ending) :] if ending in _HERTZ else "")


def _in_hertz(table: Table, index: int, default: float = 1.0) -> float:
    if not (unit := _unit(table, index)):
        return default
    if unit == "mHz":
        return 1e-3
    if unit.casefold() not in _HERTZ:
        raise InputError(
            f"{table.source}: the column {table.labels[index].text!r} has no known unit of "
            "frequency. Use Hz, kHz, MHz, GHz or rad/s"
        )
    return _HERTZ[unit.casefold()]
