"""Rows of text cells from delimited text and from Excel workbooks."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, read_bytes, read_text, suggestion
from femsesop.io.tables._cells import COMMENT, Row, find_separator, kinds, split
from femsesop.io.tables._names import names_coordinates
from femsesop.io.tables._tecplot import untangle_tecplot

HEAD_ROWS = 1000
"""The layout is found from this many rows, not counting comments and rows without a digit."""
_HEAD_CHARACTERS = 100_000  # fewer rows are enough where they are very wide

_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
_REMARK = re.compile(r"\s#\s.*")


@dataclass(frozen=True)
class Dialect:
    """What sets one kind of table apart.

    Attributes:
        is_header: Whether these headings name the columns that such a table must have.
        protect: Quotes the parts of a line that are one cell although they hold separators.
        keep_text: Whether the cells are needed as written, and not only as numbers.
    """

    is_header: Callable[[list[str]], bool] = names_coordinates
    protect: Callable[[str], str] = str
    keep_text: bool = False


@dataclass(frozen=True)
class Grid:
    """A file's rows, of which the first ``head`` show the layout."""

    rows: Iterator[Row]
    head: int
    source: str
    noun: str
    decimal_comma: bool = False
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, sheet: str | None, dialect: Dialect) -> Grid:
    """Read delimited text, or a workbook's sheet: the named one, else the one with the data."""
    magic = read_bytes(path, 4)
    if magic == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook cannot be read. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        return _read_workbook(path, sheet, dialect)
    return _read_delimited(path, dialect)


def _read_delimited(path: Path, dialect: Dialect) -> Grid:
    text = read_text(path)
    for typeset, plain in _TYPOGRAPHY.items():
        text = text.replace(typeset, plain)
    lines = [dialect.protect(line) for line in text.split("\n")]
    del text
    notes = untangle_tecplot(lines, path)
    head = list(_head(lines))
    separator = find_separator(head)
    if separator == "," and _is_one_column(head, path):
        separator = ";"

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if "#" in line and line.strip()[0] != "#":
                line = _without_remark(line, separator)
            yield Row(number, split(line, separator) if line.strip(" ") else [])

    return Grid(rows(), len(head), str(path), "line", separator == ";", notes)


def _without_remark(line: str, separator: str) -> str:
    """Cut off `` # a remark``, but not the rest of a row that starts ``Well # 3,``."""
    kept = _REMARK.sub("", line)
    return line if separator != " " and separator in line and separator not in kept else kept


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


def _read_workbook(path: Path, sheet: str | None, dialect: Dialect) -> Grid:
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
        found = [name for name in filled if any(map(dialect.is_header, heads[name]))] or filled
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
    return Grid(rows, HEAD_ROWS, f"{path}, sheet {quote(sheet)}", "row")
