"""Reading a survey's file line by line, so that every error can name its line."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote
from femsesop.io.tables._cells import MISSING

_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([ed][-+]?\d+)?|inf|nan)", re.I)
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", '"': ""})
# Commas are decimal marks if that gives the expected count. The last two keep empty cells.
_SEPARATORS = [re.compile(each) for each in (r"[\s;]+", r"[\s;,]+", "[\t;]", ",")]


def number(cell: str) -> float | None:
    """Return a cell's number, NaN if it marks a missing value, and None if it is neither."""
    cell = cell.strip().lower()
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", ".").replace("d", "e"))
    return np.nan if cell in MISSING else None


def plain_lines(text: str) -> list[str]:
    """Return the lines, without quotes and typographic signs."""
    return text.translate(_TYPOGRAPHY).split("\n")


class SurveyLine(NamedTuple):
    """A line that is not blank, and the comments between it and the one before."""

    number: int
    text: str
    comments: tuple[str, ...]

    def splits(self) -> list[list[float]]:
        """Return the ways to read the line as numbers."""
        ways = ([number(cell) for cell in each.split(self.text)] for each in _SEPARATORS)
        return [[x for x in way if x is not None] for way in ways if None not in way]


class SurveyLines:
    """The lines of a file, taken in turn."""

    def __init__(self, path: Path, text: str, comment: str, after: int = 0) -> None:
        self.path, self.last = path, after
        self._left: list[SurveyLine] = []
        comments: list[str] = []
        for index, line in enumerate(plain_lines(text)[after:], after + 1):
            content, *remark = re.split(comment, line, maxsplit=1)
            if content := content.strip().rstrip(",; \t"):
                self._left.append(SurveyLine(index, content, tuple(comments)))
                comments = []
            else:
                comments += remark
        self._left.reverse()

    @property
    def where(self) -> str:
        """The file, and the line that was taken last."""
        return f"{self.path}, line {self.last}"

    def error(self, message: str) -> InputError:
        """Return an error about the line that was taken last."""
        return InputError(f"{self.where}: {message}")

    def peek(self) -> SurveyLine | None:
        """Return the next line without taking it."""
        return self._left[-1] if self._left else None

    def take(self, what: str) -> SurveyLine:
        """Take the next line, which should hold ``what``."""
        if not self._left:
            raise self.error(f"the file ends here, before {what}. It may have been cut short")
        self.last = self._left[-1].number
        return self._left.pop()

    def skip(self, pattern: str) -> bool:
        """Take the next line if it starts with these words."""
        line = self.peek()
        return bool(line and re.match(pattern, line.text, re.I) and self.take(pattern))

    def numbers(self, what: str, *counts: int, finite: bool = False) -> list[float]:
        """Take a line with one of these counts of numbers."""
        line = self.take(what)
        for way in line.splits():
            if len(way) in counts and (not finite or np.isfinite(way).all()):
                return way
        amount = f"{listing(map(str, counts), 'or')} number{'s' * (counts != (1,))}"
        cut = "" if self._left else ". The file may have been cut short"
        raise self.error(f"expected {what} ({amount}), but found {quote(line.text)}{cut}")

    def integer(self, what: str, *choices: int) -> int:
        """Take a line with a count, or with one of the choices."""
        (value,) = self.numbers(what, 1, finite=True)
        if value < 0 or value % 1 or (choices and value not in choices):
            allowed = listing(map(str, choices), "or") or "a whole number"
            raise self.error(f"{what} must be {allowed}, not {value:g}")
        return int(value)

    def table(
        self, noun: str, count: int, *widths: int, finite: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take rows that all have the same one of these widths. Return them, and their lines."""
        rows, lines = [], []
        for index in range(count):
            rows.append(self.numbers(f"{noun} {index + 1} of {count}", *widths, finite=finite))
            lines.append(self.last)
            widths = (len(rows[0]),)
        return np.reshape(rows, (count, widths[0])), np.array(lines, int)

    def profile(self, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """Return the points of a topography, once it is known that their x increases."""
        if (back := np.diff(points[:, 0]) <= 0).any():
            line = lines[back.argmax() + 1]
            raise InputError(f"{self.path}, line {line}: the topography's x must increase")
        return points
