"""Finding the separator, the header and the first row of data in the top of a table."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from femsesop.core._errors import InputError
from femsesop.io._text import quote

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"])
"""What stands in a cell that has no value, in lower case."""

# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells and not comments.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```|sep=.?$)")

_RULE = re.compile(r"(?=[-=_+|: ]*$).*[-=_]{3}.*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*|,\d+)?|[.,]\d+)([ed]?[-+]\d+|[ed]\d+)?|[-+]?(nan|inf)", re.I)
_UNSPLIT = re.compile(r"(?=.*[\s,;|])[-+\d.ed\s,;|]+", re.I)
_WORD = re.compile(r'"[^"]*"|\S+')
_LABEL = re.compile(r'"[^"]*"|[^\s,;|(\[]+(?:\s*(?:\(.*?\)|\[.*?\]|/ *[^\s,;|]+))*')
_UNIT = re.compile(
    r"(.*?) ?(?:[(\[](.*)[)\]]|(?:/|,| in ) ?(.+)|[_ ]([kcmμunM]?(?:m|V|A|K|Pa)|ft|in))"
)


class Row(NamedTuple):
    """The cells of a line or a row, with its number in the file."""

    number: int
    cells: list[str]


class Label(NamedTuple):
    """A column's heading, with the name and the unit in it."""

    text: str
    name: str
    unit: str

    @classmethod
    def parse(cls, text: str, unit: str = "") -> "Label":
        """Split ``x (mm)``, ``x [mm]``, ``x/mm``, ``x in mm`` or ``x_mm``."""
        name = text = " ".join(unicodedata.normalize("NFKC", text).split()).strip("\"'")
        if (match := _UNIT.fullmatch(text)) and match[1]:
            name, unit = match[1], match[2] or match[3] or match[4] or ""
        name = re.sub(r"(?i)^([xyz])[-_ ]?(coord(inate)?|pos(ition)?)$", r"\1", name)
        unit = unicodedata.normalize("NFKC", unit).strip("()[] ")
        return cls(text, "sigma" if name == "σ" else name, "" if unit == "-" else unit)


@dataclass(frozen=True)
class Layout:
    """Where the data are.

    Attributes:
        labels: One for each column, or none if there is no header.
        start: The number of the first row of data.
        width: The number of columns. Further cells must be empty.
        least: The fewest cells that a row may have.
    """

    labels: list[Label]
    start: int
    width: int
    least: int


def split(line: str, separator: str) -> list[str]:
    """Split a line into cells. A space as the separator stands for any white space."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    if separator == " ":
        return [word.strip('"') for word in _WORD.findall(line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_separator(lines: list[str]) -> str:
    """Return the separator that cuts most of these lines cleanly into numbers."""

    def is_clean(line: str, separator: str) -> bool:
        cells = [cell.strip() for cell in split(line, separator)]
        others = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
        return len(cells) - len(others) > 1 and not any(map(_UNSPLIT.fullmatch, others))

    lines = [line for line in lines if re.search(r"\d", line) and not COMMENT.match(line)]
    counts = {mark: sum(is_clean(line, mark) for line in lines) for mark in "\t;|, "}
    if not any(counts.values()):
        counts = {mark: sum(mark in line for line in lines) for mark in counts}
    # Spaces also cut titles and labels, so they must win clearly.
    return next(mark for mark, count in counts.items() if 2 * count >= max(counts.values()))


def kinds(cells: list[str]) -> str:
    """One letter a cell: ``n`` a number, ``t`` text, a space for none; no trailing spaces."""

    def kind(cell: str) -> str:
        # A mistyped number counts, so that its row is reported and not passed over as a title.
        if _NUMBER.fullmatch(cell) or re.fullmatch(r"[-+(]?[.,]?\d\S*", cell):
            return "n"
        return " " if cell.lower() in MISSING else "t"

    return "".join(kind(cell.strip()) for cell in cells).rstrip()


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment or a rule."""
    return bool(cells and (COMMENT.match(cells[0]) or _RULE.fullmatch(" ".join(cells))))


def names_coordinates(cells: list[str]) -> bool:
    """Whether these headings include x and y."""
    return {"x", "y"} <= {Label.parse(cell).name.lower() for cell in cells}


def find_layout(head: list[Row], source: str, noun: str) -> Layout:
    """Tell titles, header and data apart in the first rows of a table.

    Args:
        head: The rows, comments included.
        source: The file's name, for messages.
        noun: What messages call a row.
    """
    rows = [(row, kinds(row.cells)) for row in head if not is_comment(row.cells)]
    weights = Counter[str]()
    for _, pattern in reversed(rows):
        weights[pattern] += pattern.count("n")
    if not weights.total():
        raise InputError(f"{source}: there are no rows of numbers")
    typical = weights.most_common(1)[0][0]
    model = next(row for row, pattern in rows if pattern == typical)
    width = len(model.cells)
    least = max(_filled(row.cells) for row, p in rows if len(row.cells) == width and "n" in p)

    def is_title(pattern: str) -> bool:
        under = [kind for kind, usual in zip(pattern, typical, strict=False) if usual == "n"]
        has_text = "t" in under or ("t" in pattern and "n" not in pattern)
        return has_text and 2 * under.count("n") < typical.count("n")

    above = [row for row in head if row.number < model.number]
    titles = {
        row.number for row, pattern in rows if row.number < model.number and is_title(pattern)
    }
    header = _find_header(above, titles, least, width)
    if header is None:
        _refuse_lost_header(above, least, source, noun)
        start = next(row.number for row, p in rows if "n" in p and row.number not in titles)
        # Rows without values are data too, unless they set a title apart.
        return Layout([], start if titles else rows[0][0].number, width, least)

    start, units = header.number + 1, []
    below, pattern = next((row, p) for row, p in rows if row.number >= start and p)
    if "n" not in pattern:
        start, units = below.number + 1, below.cells[: len(header.cells)]
    labels = [Label.parse(*pair) for pair in zip_longest(header.cells, units, fillvalue="")]
    return Layout(labels, start, len(labels), _filled(header.cells))


def _filled(cells: list[str]) -> int:
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _headings(row: Row) -> list[list[str]]:
    """The ways to read a row as a header, which may be a comment or separated differently."""
    text = re.sub(r"^[\s#%!/]*(\w[\w ]*[:=])?", "", " ".join(row.cells))
    unmarked = [cell.lstrip("#%!/ ") for cell in row.cells[:1]] + row.cells[1:]
    return [unmarked, unmarked[1:] if unmarked[:1] == [""] else [], _LABEL.findall(text)]


def _find_header(above: list[Row], titles: set[int], least: int, width: int) -> Row | None:
    """The last row that names x and y, else the first of the last rows with a word a column."""
    for row in sorted(above, key=lambda row: (is_comment(row.cells), -row.number)):
        named = [cells for cells in _headings(row) if names_coordinates(cells)]
        # Units that stand alone were cut from their names, and are not columns.
        fitting = [
            cells
            for cells in named
            if least <= _filled(cells) <= width and not any(c.startswith(("(", "[")) for c in cells)
        ]
        if fitting:
            return Row(row.number, fitting[0])
    header = None
    for row in above:
        if row.number in titles:
            if "n" in kinds(row.cells) or not least <= _filled(row.cells) <= width:
                header = None
            elif header is None or header.number != row.number - 1:
                header = row
        elif "n" in kinds(row.cells) and not is_comment(row.cells):
            break
    return header


def _refuse_lost_header(above: list[Row], count: int, source: str, noun: str) -> None:
    """Columns must not be taken by position while a line above gives them another order."""
    words = set()
    for row in reversed(above):
        text = " ".join(row.cells)
        words.update(re.findall(r"[^\W_]+", text.lower()))
        if {"x", "y"} <= words:
            raise InputError(
                f"{source}, {noun} {row.number}: {quote(text)} looks like a header, but does not "
                f"name the {count} columns below it. Give each column one name, on one {noun}, "
                "and do not use commas both as separators and in numbers."
            )
