"""Writing CSV files in which a spreadsheet finds no formula to run."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from femsesop.io._files import replacing

_ROWS_AT_ONCE = 50_000
# A spreadsheet may start a new cell at a semicolon or a tab, whatever the quotes say.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[-=+@＝＋－＠])")
_NUMBERS = re.compile(r"([-+]?(\d+(\.\d*)?(e[-+]?\d+)?|inf|nan)([\s;]+|$))*")


def write_table(path: Path, table: Mapping[str, ArrayLike]) -> None:
    """Write columns of numbers or text under their names, with floats at full precision."""
    columns = [np.asarray(column) for column in table.values()]
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_as_text, table))
        for start in range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE):
            chunk = (_cells(column[start : start + _ROWS_AT_ONCE]) for column in columns)
            writer.writerows(zip(*chunk, strict=True))


def _cells(column: np.ndarray) -> list[object]:
    if column.dtype.kind in "UO":
        return [_as_text(cell) if isinstance(cell, str) else cell for cell in column.tolist()]
    return (column if column.dtype.kind in "iu" else column.astype(float, copy=False)).tolist()


def _as_text(cell: str) -> str:
    """Put the apostrophe, by which spreadsheets know text, before what they would evaluate."""
    return cell if _NUMBERS.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)
