"""The cells of a table: cutting lines into them, and telling numbers from words."""

import csv
import re
import unicodedata
from typing import NamedTuple

MISSING = frozenset(["", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--"])
"""What stands in a cell that has no value, in lower case."""

# A spreadsheet's error values, such as #N/A and #DIV/0!, are cells and not comments.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|!|//|```|sep=.?$)")

NUMBER = re.compile(r"[-+]?(\d+(\.\d*|,\d+)?|[.,]\d+)([ed]?[-+]\d+|[ed]\d+)?|[-+]?(nan|inf)", re.I)
HASH_NAME = re.compile(r"\s*#\d+[\w-]*(?![\w.])")
"""A name such as ``#1``, which only looks like a comment."""

_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""}
_RULE = re.compile(r"(?=[-=_+|: ]*$).*[-=_]{3}.*")
_NUMERIC_UNIT = re.compile(r"\(?(1/[^\W\d]|10\^|10\*\*).*")
_UNSPLIT = re.compile(r"(?=.*[\s,;|])[-+\d.ed\s,;|]+", re.I)
_WORD = re.compile(r'"[^"]*"|\S+')
_UNIT = re.compile(
    r"(.*?) ?(?:[(\[](.*)[)\]]|(?:/|,| in ) ?(.+)|[_ ]([kcmμunM]?(?:m|V|A|K|Pa)|ft|in))"
)


class Row(NamedTuple):
    """The cells of a line or a row, with its number in the file."""

    number: int
    cells: list[str]


class DateCell(str):
    """The text of a workbook's cell that holds a date, a time or a duration, and not text."""


class Label(NamedTuple):
    """A column's heading, with the name and the unit in it, and the unit in the row below."""

    text: str
    name: str
    unit: str
    unit_below: str = ""

    @classmethod
    def parse(cls, text: str, unit: str = "") -> "Label":
        """Split ``x (mm)``, ``x [mm]``, ``x/mm``, ``x in mm`` or ``x_mm``."""
        name = text = " ".join(plain(unicodedata.normalize("NFKC", text)).split()).strip("\"'")
        unit = below = _bare(unit)
        name = re.sub(r"(?<=\S) ?@.*", "", name)  # COMSOL and Abaqus add a time or a location
        if (match := _UNIT.fullmatch(name)) and match[1]:
            name, unit = match[1], _bare(match[2] or match[3] or match[4] or "")
        name = re.sub(r"(?i)^([xyz])[-_ ]?(coord(inate)?|pos(ition)?)$", r"\1", name)
        return cls(text, "sigma" if name == "σ" else name, unit, below)

    def called(self, name: str) -> "Label | None":
        """The heading as this name and at most a unit, if it is that in any letter case."""
        head, rest = self.text[: len(name)], self.text[len(name) :]
        if head.casefold() == name.casefold() and len(name) > len(self.name):
            if not rest:
                return self._replace(name=head, unit=self.unit_below)
            if (tail := Label.parse(f"u{rest}")).name == "u":
                return self._replace(name=head, unit=tail.unit or self.unit_below)
        return self if self.name.casefold() == name.casefold() else None


def _bare(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).strip("()[] ")
    return "" if unit == "-" else unit


def plain(text: str) -> str:
    """Replace the dashes and spaces of typesetting."""
    for typeset, ordinary in _TYPOGRAPHY.items():
        text = text.replace(typeset, ordinary)
    return text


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
        others = [cell for cell in cells if not NUMBER.fullmatch(cell)]
        return len(cells) - len(others) > 1 and not any(map(_UNSPLIT.fullmatch, others))

    lines = [line for line in lines if re.search(r"\d", line)]
    lines = [line for line in lines if HASH_NAME.match(line) or not COMMENT.match(line)] or lines
    counts = {mark: sum(is_clean(line, mark) for line in lines) for mark in "\t;|, "}
    if not any(counts.values()):
        counts = {mark: sum(mark in line for line in lines) for mark in counts}
    # Spaces also cut titles and labels, so they must win clearly.
    return next(mark for mark, count in counts.items() if 2 * count >= max(counts.values()))


def kinds(cells: list[str]) -> str:
    """One letter a cell: ``n`` a number, ``t`` text, a space for none; no trailing spaces."""

    def kind(cell: str) -> str:
        if _NUMERIC_UNIT.fullmatch(cell):
            return "t"
        # A mistyped number counts, so that its row is reported and not passed over as a title.
        if NUMBER.fullmatch(cell) or re.fullmatch(r"[-+(]?[.,]?\d\S*", cell):
            return "n"
        return " " if cell.lower() in MISSING else "t"

    return "".join(kind(cell.strip()) for cell in cells).rstrip()


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a comment or a rule."""
    return bool(cells and (COMMENT.match(cells[0]) or _RULE.fullmatch(" ".join(cells))))


def count_numbers(cells: list[str]) -> int:
    """How many cells hold a well-formed number."""
    return sum(bool(NUMBER.fullmatch(cell.strip())) for cell in cells)


def count_filled(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)
