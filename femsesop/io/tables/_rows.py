"""Sorting a table's rows into data and others, with an account of those that hold numbers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows, quote
from femsesop.io.tables._cells import COMMENT, Label, Row, count_filled, count_numbers
from femsesop.io.tables._grid import TableRows
from femsesop.io.tables._layout import Layout, headings
from femsesop.io.tables._summaries import is_summary_label, may_be_summary_label

_COMMENTED = "left out, as commented out. If that mark is part of a name, change the name."
_SUMMARY = "left out, as statistics and not readings."
_ABOVE = "left out, as titles above the table, despite the numbers."
_HEADER = "left out, as the header again."
_MANY_NUMBERS = 3  # a title may well give a count or a range


class Sieve:
    """Lets the rows of data through, and records the others that might have been data."""

    def __init__(
        self, layout: Layout, grid: TableRows, head: list[Row], sensors: frozenset[str]
    ) -> None:
        self._layout, self._grid = layout, grid
        self._left_out: dict[str, list[int]] = defaultdict(list)
        self._names = [label.name.casefold() for label in layout.labels if label.name]
        # A word that leads most rows describes the readings, even if it is "mean".
        leads = Counter(_lead(row.cells)[1] for row in head if row.number >= layout.start)
        del leads[""]
        self._usual = {word for word, count in leads.items() if count > max(1, leads.total() / 2)}
        self._usual |= sensors

    @property
    def notes(self) -> list[str]:
        """A sentence on each kind of row that has been left out."""
        source, noun = self._grid.source, self._grid.noun
        return [f"{source}, {name_rows(noun, rows)}: {why}" for why, rows in self._left_out.items()]

    def data(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of data, all of the layout's width."""
        layout, why = self._layout, None
        for row in rows:
            # In a table of one column, an empty cell is an empty line.
            if row.number == layout.header or (not row.cells and layout.width > 1):
                continue
            if layout.is_comment(row.cells):
                why = self._judge_comment(row)
            elif row.number < layout.start:
                why = self._judge_title(row)
            elif not (why := self._judge_row(row, follows_summary=why == _SUMMARY)):
                yield self._padded(row)
            if why:
                self._left_out[why].append(row.number)

    def _judge_comment(self, row: Row) -> str | None:
        layout = self._layout
        if row.number > layout.start:
            self._repeats_header(row)
        first = COMMENT.sub("", row.cells[0], count=1).lstrip("#%! ")
        cells = [first, *row.cells[1:]] if first else row.cells[1:]
        numeric = [cell for cell, kind in zip(cells, layout.typical, strict=False) if kind == "n"]
        has_shape = len(cells) >= layout.least and 2 * count_numbers(numeric) > len(numeric)
        return _COMMENTED if has_shape and row.number > layout.header else None

    def _judge_title(self, row: Row) -> str | None:
        layout, numbers = self._layout, count_numbers(row.cells)
        if layout.labels:
            return _ABOVE if numbers >= _MANY_NUMBERS and row.number < layout.header else None
        return _ABOVE if numbers and count_filled(row.cells) == layout.least else None

    def _judge_row(self, row: Row, follows_summary: bool) -> str | None:
        column, word = _lead(row.cells)
        if not word or (word[0] in "0123456789+-." and word[-1] != "%") or word in self._usual:
            return None
        if is_summary_label(word):
            return _SUMMARY
        is_among_numbers = self._layout.typical[column : column + 1] == "n"
        if (follows_summary or is_among_numbers) and may_be_summary_label(word):
            return _SUMMARY
        may_be_header = self._names and not count_numbers(row.cells[-1:])
        return _HEADER if may_be_header and self._repeats_header(row) else None

    def _repeats_header(self, row: Row) -> bool:
        """Whether a row is the header again, as in files that were joined. It must not differ."""
        for cells in headings(row) if self._names else []:
            labels = [Label.parse(cell) for cell in cells if cell.strip()]
            if sorted(label.name.casefold() for label in labels) != sorted(self._names):
                continue
            ours = [label for label in self._layout.labels if label.name]
            if all(
                new.name.casefold() == old.name.casefold() and new.unit in ("", old.unit)
                for new, old in zip(labels, ours, strict=True)
            ):
                return True
            raise self._error(
                row,
                f"{quote(' '.join(row.cells))} is a second header, with another order or other "
                "units. Put all rows under one header.",
            )
        return False

    def _padded(self, row: Row) -> Row:
        cells, width, least = row.cells, self._layout.width, self._layout.least
        if len(cells) == width:
            return row
        if any(map(str.strip, cells if len(cells) < least else cells[width:])):
            raise self._error(
                row,
                f"expected {least} cells, but found {len(cells)}: {quote(' | '.join(cells))}. "
                "Write NaN for a missing value, keep separators out of numbers, and start a "
                "comment with #.",
            )
        return Row(row.number, (cells + [""] * width)[:width])

    def _error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self._grid.source}, {self._grid.noun} {row.number}: {cause}")


def _lead(cells: list[str]) -> tuple[int, str]:
    """The index and the content of the first cell that has any."""
    for column, cell in enumerate(cells):
        if word := cell.strip():
            return column, word
    return 0, ""
