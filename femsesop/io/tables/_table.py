"""Tables of numbers from delimited text and from Excel workbooks."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import batched, chain, islice
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, read_bytes, read_text, suggestion
from femsesop.io.tables._layout import (
    COMMENT,
    MISSING,
    Label,
    Layout,
    Row,
    find_layout,
    find_separator,
    is_comment,
    kinds,
    names_coordinates,
    split,
)

HEAD_ROWS = 1000
"""The layout is found from this many rows, not counting comments and rows without a digit."""
_HEAD_CHARACTERS = 100_000  # fewer rows are enough where they are very wide
_CHUNK = 256  # rows that are held as Python strings at a time

_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
_BARE_EXPONENT = re.compile(r"(\s*[-+]?\d*\.\d+)([-+]\d{3}\s*)")
_GROUPED = re.compile(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")
_REMARK = re.compile(r"\s#\s.*")

type _Cell = tuple[int, str]


@dataclass
class _Notes:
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
    """

    source: str
    noun: str
    labels: list[Label]
    values: np.ndarray
    rows: np.ndarray
    notes: dict[int, _Notes] = field(default_factory=dict)

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and a row's number."""
        return InputError(f"{self.source}, {self.noun} {row}: {cause}")

    def numbers(self, columns: Iterable[int]) -> np.ndarray:
        """Return these columns, having checked that each cell is one definite number or empty."""
        columns = list(columns)
        notes = {column: self.notes[column] for column in columns if column in self.notes}
        if texts := [(*note.text, column) for column, note in notes.items() if note.text]:
            row, cell, column = min(texts)
            name = self.labels[column].text if self.labels else ""
            raise self.error(
                row,
                f"{quote(cell)} in column {name or column + 1} is not a number. Write it like "
                "-1234.5, leave it empty if it is missing, or start a comment row with #.",
            )
        comma = min((note.comma for note in notes.values() if note.comma), default=None)
        point = min((note.point for note in notes.values() if note.point), default=None)
        fix = "Use decimal points throughout, and no thousands separators."
        if comma and point:
            other = f"{quote(point[1])} in {self.noun} {point[0]}"
            raise self.error(comma[0], f"{quote(comma[1])} has a comma, but {other} a point. {fix}")
        if comma and not any(note.surely_decimal for note in notes.values()):
            cause = f"the comma in {quote(comma[1])} may mark decimals or thousands"
            raise self.error(comma[0], f"{cause}. {fix}")
        return self.values[:, columns]


def read_table(path: Path, sheet: str | None = None) -> Table:
    """Read delimited text, or a workbook's sheet: the named one, else the one with the data."""
    magic = read_bytes(path, 4)
    if magic == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook cannot be read. Save it as xlsx or CSV.")
    return _read_workbook(path, sheet) if magic == b"PK\x03\x04" else _read_delimited(path)


def _read_delimited(path: Path) -> Table:
    text = read_text(path)
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    lines = text.split("\n")
    del text
    head = list(_head(lines))
    separator = find_separator(head)
    if separator == "," and _is_one_column(head, path):
        separator = ";"

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if "#" in line and line.strip()[0] != "#":
                line = _REMARK.sub("", line)
            yield Row(number, split(line, separator) if line.strip(" ") else [])

    return _build(rows(), len(head), str(path), "line", decimal_comma=separator == ";")


def _head(lines: Iterable[str]) -> Iterator[str]:
    rows = characters = 0
    for line in lines:
        yield line
        if re.search(r"\d", line) and not COMMENT.match(line):
            rows, characters = rows + 1, characters + len(line)
        if rows >= HEAD_ROWS or (characters > _HEAD_CHARACTERS and rows > 2):
            return


def _is_one_column(head: list[str], path: Path) -> bool:
    """Whether lines such as ``1,5`` hold one number each. A header or a leading zero tells."""
    lines = [line.strip() for line in head if line.strip() and not COMMENT.match(line)]
    data = [line for line in lines if kinds(line.split(",")).startswith("n")]
    pairs = [line for line in data if "," in line]
    if not pairs or not all(re.fullmatch(r"(?i)[-+]?\d+,\d+([ed][-+]?\d+)?", p) for p in pairs):
        return False
    titles = [line for line in lines[: lines.index(data[0])] if "t" in kinds(line.split(","))]
    if titles and "," in titles[-1]:
        return False
    if any(re.search(r",0\d|^-0,", pair) for pair in pairs):
        return True
    number = [line.strip() for line in head].index(pairs[0]) + 1
    raise InputError(
        f"{path}, line {number}: {quote(pairs[0])} may be two numbers, or one with a decimal "
        "comma. Name the two columns in a header, or use decimal points."
    )


def _read_workbook(path: Path, sheet: str | None) -> Table:
    import openpyxl

    def cells(values: tuple[object, ...]) -> list[str]:
        texts = ("" if value is None else " ".join(str(value).split()) for value in values)
        return [text.translate(typography) for text in texts]

    typography = str.maketrans(_TYPOGRAPHY)
    sheets = {}
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                sheets[page.title] = [cells(values) for values in page.values]
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML parsers raise
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error})") from None
    if sheet is None:
        heads = {name: rows[:HEAD_ROWS] for name, rows in sheets.items()}
        filled = [name for name, head in heads.items() if any("n" in kinds(r) for r in head)]
        found = [name for name in filled if any(map(names_coordinates, heads[name]))] or filled
        if not found:
            raise InputError(f"{path}: there are no rows of numbers")
        if len(found) > 1:
            names = listing(map(quote, found))
            raise InputError(f"{path}: the sheets {names} all hold data. Save one by itself.")
        sheet = found[0]
    if sheet not in sheets:
        names = listing(map(quote, sheets))
        raise InputError(f"{path}: no sheet {sheet!r}, only {names}.{suggestion(sheet, sheets)}")
    # A table may start anywhere on its sheet.
    grid = sheets[sheet]
    used = {column for row in grid for column, cell in enumerate(row) if cell} or {0}
    left, right = min(used), max(used) + 1
    top = next((number for number, row in enumerate(grid) if any(row)), 0)
    rows = (Row(n, (row + [""] * right)[left:right]) for n, row in enumerate(grid[top:], top + 1))
    return _build(rows, HEAD_ROWS, f"{path}, sheet {quote(sheet)}", "row", decimal_comma=False)


def _build(rows: Iterator[Row], count: int, source: str, noun: str, decimal_comma: bool) -> Table:
    """Find the layout in the first ``count`` rows, and convert all of them in chunks."""
    head = list(islice(rows, count))
    layout = find_layout([row for row in head if row.cells], source, noun)
    notes = {column: _Notes(surely_decimal=decimal_comma) for column in range(layout.width)}
    blocks, numbers, filled, end = [], [], 0, 0
    for chunk in batched(_data(chain(head, rows), layout, f"{source}, {noun}"), _CHUNK):
        places, cells = zip(*chunk, strict=True)
        columns = list(zip(*cells, strict=True))
        blocks.append(np.array([_convert(c, places, notes[i]) for i, c in enumerate(columns)]).T)
        numbers.append(np.array(places))
        filled = max([filled, *(i for i, c in enumerate(columns, 1) if any(map(str.strip, c)))])
        end = next((n for n, row in reversed(chunk) if any(map(str.strip, row))), end)
    # Spreadsheets leave bare separators below the data, and programs one after each row.
    width = max(filled, layout.least, 0 if layout.labels else layout.width - 1)
    lines = np.concatenate(numbers)
    values = np.concatenate(blocks)[lines <= end, :width]
    table = Table(source, noun, layout.labels[:width], values, lines[lines <= end], notes)
    if not layout.labels and width > 2 and len(values) > 1:
        first = next(row.cells for row in head if row.number == lines[0])
        counted = [str(index) for index in range(width)]
        if first in (counted, ["", *counted[:-1]]) and np.any(np.modf(values[1:])[0]):
            raise table.error(
                lines[0],
                f"{quote(' '.join(first))} may be data or the columns' numbers. Delete it, or "
                "add a header with names above it.",
            )
    return table


def _data(rows: Iterable[Row], layout: Layout, place: str) -> Iterator[Row]:
    """Yield the rows of data, all of the layout's width."""
    width = layout.width
    for row in rows:
        number, cells = row
        # In a table of one column, an empty cell is an empty line.
        if number < layout.start or is_comment(cells) or (not cells and width > 1):
            continue
        if len(cells) != width:
            if any(map(str.strip, cells if len(cells) < layout.least else cells[width:])):
                raise InputError(
                    f"{place} {number}: expected {layout.least} cells, but found {len(cells)}: "
                    f"{quote(' | '.join(cells))}. Write NaN for a missing value, keep separators "
                    "out of numbers, and start a comment with #."
                )
            row = Row(number, (cells + [""] * width)[:width])
        yield row


def _convert(cells: tuple[str, ...], rows: tuple[int, ...], notes: _Notes) -> np.ndarray:
    """Convert part of a column, and note what may make it unusable."""
    text = "\n".join(cells)
    if "." in text and not notes.point:
        notes.point = next(pair for pair in zip(rows, cells, strict=True) if "." in pair[1])
    if "," in text:
        commas = [pair for pair in zip(rows, cells, strict=True) if "," in pair[1]]
        notes.comma = notes.comma or commas[0]
        notes.surely_decimal |= not all(_GROUPED.fullmatch(cell) for _, cell in commas)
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
            if not (match or notes.text or word.strip() in MISSING):
                notes.text = rows[index], cells[index]
    return values
