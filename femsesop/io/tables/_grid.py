"""Rows of text cells from delimited text and from Excel workbooks."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote, read_bytes, read_text, suggestion
from femsesop.io.tables._cells import COMMENT, DateCell, Row, find_separator, kinds, plain, split
from femsesop.io.tables._loggers import Export, untangle_export
from femsesop.io.tables._names import names_coordinates
from femsesop.io.tables._tecplot import untangle_tecplot

HEAD_ROWS = 1000
"""The layout is found from this many rows, not counting comments and rows without a digit."""
_HEAD_CHARACTERS = 100_000  # fewer rows are enough where they are very wide

EPOCH = datetime(1899, 12, 30)
"""The day from which spreadsheets count, unless a workbook says otherwise."""

_SHOWS_DATE = re.compile(r'(?i)(?:\[.*?\]|".*?"|[^["])*?[dy]')
_LONGEST_DURATION = 3653  # days; a larger number is a date, of which a cell shows the time alone
_REMARK = re.compile(r"\s#\s.*")
_OPENS = re.compile(r'(^|[,;\t])"[^\s,;"]([^"]|"")*$')
_CELL = r'("([^"]|"")*"|[^",;\t]*)'
_QUOTED_ROW = re.compile(rf"{_CELL}([,;\t]{_CELL})*")
_WRAPPED_LINES = 20  # beyond these, an open quote is a slip and not a long remark


@dataclass(frozen=True)
class Dialect:
    """What sets one kind of table apart.

    Attributes:
        is_header: Whether these headings name the columns that such a table must have.
        atom: Matches what is one value although it may hold separators, as a date does.
        keep_text: Whether the cells are needed as written, and not only as numbers.
        names: What the user calls the sensors. A row that starts with one is a row of data.
    """

    is_header: Callable[[list[str]], bool] = names_coordinates
    atom: re.Pattern[str] | None = None
    keep_text: bool = False
    names: frozenset[str] = frozenset()


@dataclass(frozen=True)
class TableRows:
    """A file's rows, of which the first ``head`` show the layout."""

    rows: Iterator[Row]
    head: int
    source: str
    noun: str
    decimal_comma: bool = False
    notes: list[str] = field(default_factory=list)
    epoch: datetime = EPOCH
    export: Export = field(default_factory=Export)


def read_grid(path: Path, sheet: str | None, dialect: Dialect) -> TableRows:
    """Read delimited text, or a workbook's sheet: the named one, else the one with the data."""
    magic = read_bytes(path, 4)
    if magic == b"\xd0\xcf\x11\xe0" or path.suffix.lower() in (".ods", ".numbers"):
        raise InputError(f"{path}: this kind of workbook cannot be read. Save it as xlsx or CSV.")
    if magic == b"PK\x03\x04":
        return _read_workbook(path, sheet, dialect)
    return _read_delimited(path, dialect)


def _read_delimited(path: Path, dialect: Dialect) -> TableRows:
    lines = plain(read_text(path)).split("\n")
    export = untangle_export(lines, path)
    _join_wrapped_cells(lines)
    notes = export.notes + untangle_tecplot(lines, path)
    head = list(_head(lines))
    atom = dialect.atom
    separator = export.separator or find_separator(
        [atom.sub("0", line) for line in head] if atom else head
    )
    if separator == "," and _is_one_column(head, path):
        separator = ";"

    def rows() -> Iterator[Row]:
        for number, line in enumerate(lines, 1):
            if "#" in line and line.strip()[0] != "#":
                line = _without_remark(line, separator)
            if atom and separator in " ,":
                line = _quoted(line, atom, separator)
            yield Row(number, split(line, separator) if line.strip(" ") else [])

    return TableRows(rows(), len(head), str(path), "line", separator == ";", notes, export=export)


def _join_wrapped_cells(lines: list[str]) -> None:
    """Move the rest of a quoted cell that has line breaks to the line on which it starts."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 == 0 or not _OPENS.search(line) or COMMENT.match(line):
            continue
        following = lines[index + 1 : index + _WRAPPED_LINES]
        count = next((n for n in range(1, len(following) + 1) if _closes(following[:n], line)), 0)
        if count:
            lines[index : index + count + 1] = [" ".join([line, *following[:count]])] + [""] * count


def _closes(following: list[str], line: str) -> bool:
    """Whether these lines end the open cell. Rows of numbers are never part of one."""
    inside = [more for more in following if '"' not in more]
    if any(len(re.findall(r"\d[,;\t]", more)) > 1 for more in inside):
        return False
    return bool(_QUOTED_ROW.fullmatch(" ".join([line, *following])))


def _quoted(line: str, atom: re.Pattern[str], separator: str) -> str:
    """Put quotes around the atoms that hold the separator and are not in quotes yet."""

    def protect(match: re.Match[str]) -> str:
        is_bare = line.count('"', 0, match.start()) % 2 == 0
        return f'"{match[0]}"' if is_bare and separator in match[0] else match[0]

    return atom.sub(protect, line)


def _without_remark(line: str, separator: str) -> str:
    """Cut off `` # a remark``, but not the rest of a row with a cell such as ``Well # 3``."""
    kept = _REMARK.sub("", line)
    if separator == " " or separator not in line[len(kept) :]:
        return kept
    return line if separator not in kept or kept.rstrip().endswith(separator) else kept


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


def _read_workbook(path: Path, sheet: str | None, dialect: Dialect) -> TableRows:
    import openpyxl

    sheets = {}
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for page in book.worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                sheets[page.title] = [[_text(c, book.epoch) for c in row] for row in page.rows]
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
    return TableRows(rows, HEAD_ROWS, f"{path}, sheet {quote(sheet)}", "row", epoch=book.epoch)


def _text(cell: Any, epoch: datetime) -> str:
    value = cell.value
    if not isinstance(value, date | time | timedelta):
        return "" if value is None else plain(" ".join(str(value).split()))
    # openpyxl takes 30 hours in the format h:mm for a date in 1900.
    if isinstance(value, datetime) and not _SHOWS_DATE.match(cell.number_format):
        from openpyxl.utils.datetime import to_excel

        if (days := to_excel(value, epoch)) < _LONGEST_DURATION:
            value = timedelta(days=days)
    return DateCell(value)
