"""Tables of numbers from delimited text and from Excel workbooks."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import batched, chain, islice
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows, quote
from femsesop.io.tables._cells import MISSING, Label, Row
from femsesop.io.tables._grid import EPOCH, Dialect, read_grid
from femsesop.io.tables._layout import find_layout
from femsesop.io.tables._rows import Sieve
from femsesop.io.tables._summaries import MOST_SUMMARIES

_CHUNK = 256  # rows that are held as Python strings at a time
POINTS = Dialect()

_BARE_EXPONENT = re.compile(r"(\s*[-+]?\d*\.\d+)([-+]\d{3}\s*)")
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")

type _Cell = tuple[int, str]


@dataclass
class _Marks:
    """The first cell of each kind in a column, with its row."""

    text: _Cell | None = None
    point: _Cell | None = None
    comma: _Cell | None = None
    surely_decimal: bool = False  # some comma cannot be a thousands separator


@dataclass(frozen=True)
class Table:
    """Columns of a file. Text is an error only in the columns that are asked for.

    Attributes:
        source: The file's name, for messages.
        noun: What messages call a row.
        labels: The heading of each column, or nothing if there is no header.
        values: One row for each row of data, with NaN for empty cells and for text.
        rows: The number in the file of each, from 1.
        empty: Whether each is without any content.
        written: The cells as text, by row number: of the last rows, unless all were asked for.
        caption: If there is no header, the words above the data that come nearest to one.
        notes: What the user should know about rows that were not read.
        epoch: The day from which its dates count, if they are a spreadsheet's numbers.
        zone: The time zone that a logger's header gives, if any.
        level: The heading of a level logger's main channel, if it has several.
    """

    source: str
    noun: str
    labels: list[Label]
    values: np.ndarray
    rows: np.ndarray
    empty: np.ndarray
    written: dict[int, list[str]] = field(default_factory=dict)
    caption: Row | None = None
    notes: list[str] = field(default_factory=list)
    marks: dict[int, _Marks] = field(default_factory=dict)
    epoch: datetime = EPOCH
    zone: str = ""
    level: str = ""

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and a row's number."""
        return InputError(f"{self.source}, {self.noun} {row}: {cause}")

    def note(self, rows: Iterable[int], remark: str) -> str:
        """A note that names the file and some rows' numbers."""
        return f"{self.source}, {name_rows(self.noun, rows)}: {remark}"

    def holds_names(self, column: int) -> bool:
        """Whether a column has words and no number."""
        text = self.marks[column].text if column in self.marks else None
        is_word = bool(text and re.match(r"\s*(#|[^\W\d])", text[1]))
        return is_word and bool(np.isnan(self.values[:, column]).all())

    def numbers(self, columns: Iterable[int]) -> np.ndarray:
        """Return these columns, having checked that each cell is one definite number or empty."""
        columns = list(columns)
        marks = {column: self.marks[column] for column in columns if column in self.marks}
        if texts := [(*mark.text, column) for column, mark in marks.items() if mark.text]:
            row, cell, column = min(texts)
            name = self.labels[column].text if self.labels else ""
            raise self.error(
                row,
                f"{quote(cell)} in column {name or column + 1} is not a number. Write it like "
                "-1234.5, leave it empty if it is missing, or start a comment row with #.",
            )
        comma = min((mark.comma for mark in marks.values() if mark.comma), default=None)
        point = min((mark.point for mark in marks.values() if mark.point), default=None)
        fix = "Use decimal points throughout, and no thousands separators."
        if comma and point:
            other = f"{quote(point[1])} in {self.noun} {point[0]}"
            raise self.error(comma[0], f"{quote(comma[1])} has a comma, but {other} a point. {fix}")
        if comma and not any(mark.surely_decimal for mark in marks.values()):
            cause = f"the comma in {quote(comma[1])} may mark decimals or thousands"
            raise self.error(comma[0], f"{cause}. {fix}")
        return self.values[:, columns]


def read_table(path: Path, sheet: str | None = None, dialect: Dialect = POINTS) -> Table:
    """Read delimited text, or a workbook's sheet: the named one, else the one with the data."""
    grid = read_grid(path, sheet, dialect)
    head = list(islice(grid.rows, grid.head))
    layout = find_layout([row for row in head if row.cells], grid, dialect)
    sieve = Sieve(layout, grid, head, dialect.names)
    marks = {column: _Marks(surely_decimal=grid.decimal_comma) for column in range(layout.width)}
    blocks, numbers, empties, filled = [], [], [], 0
    written: list[Row] = []
    for chunk in batched(sieve.data(chain(head, grid.rows)), _CHUNK):
        places, cells = zip(*chunk, strict=True)
        columns = list(zip(*cells, strict=True))
        blocks.append(np.array([_convert(c, places, marks[i]) for i, c in enumerate(columns)]).T)
        numbers.append(np.array(places))
        empties.append(np.array([not "".join(row).strip() for row in cells]))
        filled = max([filled, *(i for i, c in enumerate(columns, 1) if any(map(str.strip, c)))])
        written += (row for row, empty in zip(chunk, empties[-1], strict=True) if not empty)
        if not dialect.keep_text:
            del written[: -2 * MOST_SUMMARIES]
    if not written:
        raise InputError(" ".join([f"{grid.source}: there are no rows of numbers.", *sieve.notes]))
    # Spreadsheets leave bare separators below the data, and programs one after each row.
    width = max(filled, layout.least, 0 if layout.labels else layout.width - 1)
    lines = np.concatenate(numbers)
    used = lines <= written[-1].number
    table = Table(
        grid.source,
        grid.noun,
        layout.labels[:width],
        np.concatenate(blocks)[used, :width],
        lines[used],
        empty=np.concatenate(empties)[used],
        written=dict(written),
        caption=layout.caption,
        notes=[*grid.notes, *sieve.notes],
        marks=marks,
        epoch=grid.epoch,
        zone=grid.export.zone,
        level=grid.export.level,
    )
    if not layout.labels and width > 2 and len(table.values) > 1:
        _refuse_numbered_columns(table, next(r.cells for r in head if r.number == lines[0]))
    return table


def _refuse_numbered_columns(table: Table, first: list[str]) -> None:
    counted = [str(index) for index in range(table.values.shape[1])]
    if first in (counted, ["", *counted[:-1]]) and np.any(np.modf(table.values[1:])[0]):
        raise table.error(
            table.rows[0],
            f"{quote(' '.join(first))} may be data or the columns' numbers. Delete it, or "
            "add a header with names above it.",
        )


def _convert(cells: tuple[str, ...], rows: tuple[int, ...], marks: _Marks) -> np.ndarray:
    """Convert part of a column, and note what may make it unusable."""
    text = "\n".join(cells)
    if "." in text and not marks.point:
        marks.point = next(pair for pair in zip(rows, cells, strict=True) if "." in pair[1])
    if "," in text:
        commas = [pair for pair in zip(rows, cells, strict=True) if "," in pair[1]]
        marks.comma = marks.comma or commas[0]
        marks.surely_decimal |= not all(_GROUPED.fullmatch(cell) for _, cell in commas)
    # Python would read 1_0 as ten.
    words = text.lower().replace(",", ".").replace("d", "e").replace("_", "?").split("\n")
    with suppress(ValueError):
        return np.fromiter(map(float, words), float, len(words))
    values = np.empty(len(words))
    for index, word in enumerate(words):
        try:
            values[index] = float(word)
        except ValueError:
            # Fortran drops the letter from an exponent of three digits.
            match = _BARE_EXPONENT.fullmatch(word)
            values[index] = float(f"{match[1]}e{match[2]}") if match else math.nan
            if not (match or marks.text or word.strip() in MISSING):
                marks.text = rows[index], cells[index]
    return values
