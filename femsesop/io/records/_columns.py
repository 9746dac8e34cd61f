"""Reading the CSV files of a result folder: a header, and columns of numbers."""

import csv
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError

type Table = dict[str, np.ndarray]

_TEXT_COLUMNS = {"step_sizes", "sensor", "quantity", "unit", "part"}
_ADVICE = "It has changed since femsesop wrote it: restore it, or solve again"


def read_columns(path: Path) -> Table:
    """Read a table that ``write_table`` wrote, even after an editor has saved it again."""
    try:
        return _parse(path.read_text(encoding="utf-8-sig").splitlines())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except UnicodeError as error:
        raise InputError(f"cannot read {path}: it is not UTF-8 text. {_ADVICE}") from error
    except (ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}. {_ADVICE}") from error


def _parse(lines: list[str]) -> Table:
    filled = [line for line in lines if line.strip(", \t")]
    if not filled:
        return {}
    names = [name.strip() for name in _cells(filled[0])]
    if len(names) == 1 and set(names[0]) & set(";\t"):
        raise ValueError("its columns are not separated by commas")
    if "" in names or len(set(names)) < len(names):
        raise ValueError("its first line does not give each column a name of its own")
    if len(filled) == 1:
        return {name: np.empty(0) for name in names}
    layout = [(name, object if name in _TEXT_COLUMNS else float) for name in names]
    try:
        rows = np.loadtxt(filled[1:], layout, None, ",", quotechar='"', ndmin=1)
    except ValueError as error:
        raise ValueError(_first_fault(lines, filled[0], names) or error) from error
    table = {name: rows[name] for name in names}
    for name, first in zip(names, _cells(filled[1]), strict=True):
        # Floats are never written as bare digits, but a spreadsheet saves some of them so.
        looks_whole = name not in _TEXT_COLUMNS and first.lstrip("-").isdecimal()
        if looks_whole and np.all(np.isfinite(table[name])) and not np.any(table[name] % 1):
            table[name] = table[name].astype(int)
    return table


def _cells(line: str) -> list[str]:
    return next(csv.reader([line]))


def _first_fault(lines: list[str], header: str, names: list[str]) -> str | None:
    start = lines.index(header) + 1
    for number, line in enumerate(lines[start:], start + 1):
        if not line.strip(", \t"):
            continue
        if len(cells := _cells(line)) != len(names):
            return f"line {number} has {len(cells)} values, and the header names {len(names)}"
        for name, cell in zip(names, cells, strict=True):
            try:
                float(0 if name in _TEXT_COLUMNS else cell)
            except ValueError:
                return f"line {number} has {cell!r} for '{name}', which is not a number"
    return None
