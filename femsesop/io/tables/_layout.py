"""Finding the header and the first row of data in the top of a table."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile, zip_longest

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.tables._cells import (
    COMMENT,
    HASH_NAME,
    Label,
    Row,
    count_filled,
    count_numbers,
    is_comment,
    kinds,
)
from femsesop.io.tables._grid import Dialect, TableRows
from femsesop.io.tables._names import mentions_coordinates

_LABEL = re.compile(
    r'"[^"]*"|[^\s,;|(\[]+(?:\s*(?:\(.*?\)|\[.*?\]|/ *[^\s,;|]+))*'
    r"(?:\s*@ *\w+=[^\s,]+(?:, \w+=[^\s,]+)*)?"
)
_UP_TO_UNIT = re.compile(r"[^\s,;][^(\[]*(?:\(.*?\)|\[.*?\]|$)")
_COMMON_UNIT = re.compile(r"[(\[]?([kcmµμ]?m|ft|m?s|sec|min|h|d|days)[)\]]?")
# Names of several words, in a header that is separated by white space.
_PHRASE = re.compile(
    r"(?i)\b([xyz](?= (?:location|coord|position))|(?:node|point)(?= (?:number|label|id)\b)"
    r"|(?:date|elapsed)(?= time\b)|datum(?= (?:uhr)?zeit\b)) +"
)


@dataclass(frozen=True)
class Layout:
    """Where the data are.

    Attributes:
        labels: One for each column, or none if there is no header.
        header: The number of the header's row, or 0.
        start: The number of the first row of data.
        width: The number of columns. Further cells must be empty.
        least: The fewest cells that a row may have.
        typical: The `kinds` of the cells in a usual row of data.
        is_comment: Whether a row with these cells is a comment in this table.
        caption: If there is no header, the words above the data that come nearest to one.
    """

    labels: list[Label]
    header: int
    start: int
    width: int
    least: int
    typical: str
    is_comment: Callable[[list[str]], bool]
    caption: Row | None = None


def find_layout(head: list[Row], grid: TableRows, dialect: Dialect) -> Layout:
    """Tell titles, header and data apart in the first rows of a table, comments included."""
    is_remark = _comment_rule(head)
    rows = [(row, kinds(row.cells)) for row in head if not is_remark(row.cells)]
    weights = Counter[str]()
    for _, pattern in reversed(rows):
        weights[pattern] += pattern.count("n")
    if not weights.total():
        raise InputError(f"{grid.source}: there are no rows of numbers")
    typical = weights.most_common(1)[0][0]
    usual = [row for row, pattern in rows if pattern == typical]
    # A header looks like data if the sensors in it are called by numbers.
    model = usual[1] if len(usual) > 1 and dialect.is_header(usual[0].cells) else usual[0]
    width = len(model.cells)
    least = max(count_filled(row.cells) for row, p in rows if len(row.cells) == width and "n" in p)

    def is_title(pattern: str) -> bool:
        under = [kind for kind, wanted in zip(pattern, typical, strict=False) if wanted == "n"]
        has_text = "t" in under or ("t" in pattern and "n" not in pattern)
        return has_text and 2 * under.count("n") < typical.count("n")

    above = [row for row in head if row.number < model.number]
    titles = {
        row.number for row, pattern in rows if row.number < model.number and is_title(pattern)
    }
    fits = range(least, width + 1)
    header = _named_header(above, fits, dialect) or _plain_header(above, titles, fits)
    if header is None:
        _refuse_lost_header(above, least, grid)
        start = next(row.number for row, p in rows if "n" in p and row.number not in titles)
        caption = _caption([row for row in above if row.number < start], fits)
        # Rows without values are data too, unless they set a title apart.
        start = start if titles else rows[0][0].number
        return Layout([], 0, start, width, least, typical, is_remark, caption)

    below = [row for row, pattern in rows if header.number < row.number < model.number and pattern]
    extra = list(takewhile(lambda row: _describes_columns(row.cells, typical), below))
    units = extra[0].cells[: len(header.cells)] if extra else _commented_units(above, header)
    labels = _labels(header.cells, units)
    start = (extra or [header])[-1].number + 1
    least = count_filled(header.cells)
    return Layout(labels, header.number, start, len(labels), least, typical, is_remark)


def headings(row: Row) -> list[list[str]]:
    """The ways to read a row as a header, which may be a comment or separated differently."""
    text = re.sub(r"^[-\s#%!/*$]*(\w[\w ]*[:=](?!\d))?", "", " ".join(row.cells))
    unmarked = [cell.lstrip("#%!/ ") for cell in row.cells[:1]] + row.cells[1:]
    return [
        unmarked,
        unmarked[1:] if unmarked[:1] == [""] else [],
        _LABEL.findall(text),
        _LABEL.findall(_PHRASE.sub(r"\1_", text)),
        re.split("[,;]", text),
        _UP_TO_UNIT.findall(text),
    ]


def _commented_units(above: list[Row], header: Row) -> list[str]:
    """The units in a comment right below the header."""
    for row in above:
        if row.number == header.number + 1 and is_comment(row.cells):
            units = re.findall(r"[^\s,;#]+", COMMENT.sub("", " ".join(row.cells), count=1))
            if len(units) == len(header.cells) and any(map(_COMMON_UNIT.fullmatch, units)):
                return units
    return []


def _labels(cells: list[str], units: list[str]) -> list[Label]:
    """The headings. Beside a column A, sigma_A belongs to it and is not in amperes."""
    labels = [Label.parse(*pair) for pair in zip_longest(cells, units, fillvalue="")]
    owned = {f"sigma_{label.name}" for label in labels}
    return [
        Label(label.text, label.text, "") if label.name != label.text in owned else label
        for label in labels
    ]


def _comment_rule(head: list[Row]) -> Callable[[list[str]], bool]:
    """How to tell comments from rows whose first cell is a name such as ``#1``."""
    numeric = [row.cells for row in head if count_numbers(row.cells[1:])]
    plain = [cells for cells in numeric if not is_comment(cells)]
    if plain and kinds(plain[-1][:1]) == "n":  # then #1 is a 1 that was commented out
        return is_comment
    if not plain and any(kinds(row.cells[:1]) == "n" for row in head):
        return is_comment

    def is_remark(cells: list[str]) -> bool:
        if not is_comment(cells):
            return False
        # Where every row of numbers starts with a mark, it is part of their names.
        is_name = HASH_NAME.fullmatch(cells[0]) if plain else COMMENT.sub("", cells[0]).strip()
        has_shape = len(cells) == len((plain or numeric or [[]])[-1]) and "n" in kinds(cells[1:])
        return not (is_name and has_shape)

    return is_remark


def _fitting(row: Row, fits: range) -> list[list[str]]:
    """The readings of a row that give each column one heading."""
    # Units that stand alone were cut from their names, and are not columns.
    return [
        cells
        for cells in headings(row)
        if count_filled(cells) in fits and not any(c.startswith(("(", "[")) for c in cells)
    ]


def _named_header(above: list[Row], fits: range, dialect: Dialect) -> Row | None:
    """The last row that names the essential columns. A comment is the second choice."""
    for row in sorted(above, key=lambda row: (is_comment(row.cells), -row.number)):
        for cells in filter(dialect.is_header, _fitting(row, fits)):
            return Row(row.number, cells)
    return None


def _plain_header(above: list[Row], titles: set[int], fits: range) -> Row | None:
    """The first of the last rows with a word a column."""
    header = None
    for row in above:
        if row.number in titles:
            if "n" in kinds(row.cells) or count_filled(row.cells) not in fits:
                header = None
            elif header is None or header.number != row.number - 1:
                header = row
        elif "n" in kinds(row.cells) and not is_comment(row.cells):
            break
    return header


def _caption(above: list[Row], fits: range) -> Row | None:
    """The last row with a word a column, else the last with any word."""
    worded = [row for row in reversed(above) if re.search(r"[^\W\d_]", "".join(row.cells))]
    for row in worded:
        for cells in _fitting(row, fits):
            if "n" not in kinds(cells):
                return Row(row.number, cells[: count_filled(cells)])
    return Row(worded[0].number, [" ".join(worded[0].cells)]) if worded else None


def _describes_columns(cells: list[str], typical: str) -> bool:
    """Whether a row below the header holds units or the like, and is no row of data."""
    under = [cell.strip() for cell, usual in zip(cells, typical, strict=False) if usual == "n"]
    if sum(bool(_COMMON_UNIT.fullmatch(cell)) for cell in under) > 1:
        return True
    others = [cell for cell in cells if cell.strip() != "1"]  # 1 is the unit of a pure number
    if "n" in kinds(others) or re.search(r"\d[:.]\d|\d{4}", " ".join(cells)):
        return False
    return kinds(under).count("t") >= max(1, under.count("1"))


def _refuse_lost_header(above: list[Row], count: int, grid: TableRows) -> None:
    """Columns must not be taken by position while a line above gives them another order."""
    words = set()
    for row in reversed(above):
        text = " ".join(row.cells)
        words.update(re.findall(r"[^\W_]+", text.lower()))
        if mentions_coordinates(words):
            raise InputError(
                f"{grid.source}, {grid.noun} {row.number}: {quote(text)} looks like a header, but "
                f"does not name the {count} columns below it. Give each column one name, on one "
                f"{grid.noun}, and do not use commas both as separators and in numbers."
            )
