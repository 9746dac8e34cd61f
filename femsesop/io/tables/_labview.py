"""LabVIEW's measurement files (.lvm): a header, and segments of rows with headers of their own."""

import re
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows, quote
from femsesop.io.tables._cells import split

X_VALUE = "X_Value"
"""The heading of the times, which are in seconds unless the header has another unit."""

type _Tags = dict[str, list[str]]


@dataclass
class _Segment:
    """The tags above a row of headings, that row's index and cells, and the rows below it."""

    tags: _Tags
    index: int
    headings: list[str]
    rows: dict[int, list[str]] = field(default_factory=dict)

    @property
    def channels(self) -> list[int]:
        """The columns of values."""
        return [k for k, name in enumerate(self.headings) if name not in (X_VALUE, "Comment", "")]

    def tag(self, name: str, column: int) -> str:
        """What the header says of a channel. The first column of a header holds the tags."""
        cells = self.tags.get(name, [])
        place = column if self.headings.count(X_VALUE) == 1 else 2 * self.channels.index(column) + 1
        return cells[place] if place < len(cells) else ""


def is_labview(line: str) -> bool:
    """Whether this line opens such a file."""
    return line.lstrip(' "').startswith("LabVIEW Measurement")


def untangle_labview(lines: list[str], path: Path) -> list[str]:
    """Reduce the file to a table of elapsed times and channels, with tabs, in place.

    Returns:
        Notes for the user.
    """
    segments = _segments(lines, path)
    first, notes = segments[0], []
    names = [_heading(first, column) for column in first.channels]
    lines[:] = [""] * len(lines)
    if (axis := first.tag("X_Dimension", first.channels[0])) not in ("", "Time"):
        raise InputError(f"{path}: its X values are {quote(axis)}, and not times.")
    unit = first.tag("X_Unit_Label", first.channels[0])
    lines[first.index] = "\t".join([f"{X_VALUE} ({unit})" if unit else X_VALUE, *names])
    count = first.tag("Samples", first.channels[0])
    if not any(cells[0] for cells in first.rows.values()) and count != str(len(first.rows)):
        notes.append(
            f"{path}: it has no X values, and its header describes {count or 'no'} of its "
            f"{len(first.rows)} rows. All are taken to be Delta_X apart. If they are not, let "
            "LabVIEW write a column of times."
        )
    latest, shifted = None, []
    for segment in segments:
        if [_heading(segment, column) for column in segment.channels] != names:
            raise _error(path, segment.index, "this segment has other channels. Split the file.")
        times = _times(segment, path)
        # Segments that count from their own beginnings are placed by the times in their headers.
        if latest is not None and times and times[0] <= latest:
            delay = _beginning(segment, path) - _beginning(first, path)
            shift = delay + _times(first, path)[0] - times[0]
            times = [time + shift for time in times]
            shifted.append(segment.index + 1)
        latest = times[-1] if times else latest
        for time, (index, cells) in zip(times, segment.rows.items(), strict=True):
            lines[index] = "\t".join([f"{time:f}", *(cells[k] for k in segment.channels)])
    if shifted:
        notes.append(
            f"{path}, {name_rows('line', shifted)}: the X values start again, so they are counted "
            "on by the time in each segment's header."
        )
    return notes


def _segments(lines: list[str], path: Path) -> list[_Segment]:
    """Those that have rows. Their numbers get decimal points."""
    top = next(index for index, line in enumerate(lines) if is_labview(line))
    marks = (re.match(r'"?Separator"?([^\w"])', line) for line in lines[top:])
    separator = next((mark[1] for mark in marks if mark), "\t")
    segments: list[_Segment] = []
    tags: _Tags = {}
    is_special, opened = False, 0
    for index in range(top, len(lines)):
        cells = [cell.strip() for cell in split(lines[index], separator)]
        if not any(cells):
            continue
        if is_special or cells[0] == "***Start_Special***":
            is_special = cells[0] != "***End_Special***"
        elif cells[0] == X_VALUE:
            inherited = segments[-1].tags if segments else {}
            segments.append(_Segment(inherited | tags, index, cells))
            tags = {}
        elif not segments or cells[0][:1].isalpha() or cells[0].startswith("***"):
            opened = opened if tags else index
            tags[cells[0]] = cells
        elif tags:
            break
        else:
            cells = [cell.replace(",", ".") for cell in cells]
            segments[-1].rows[index] = cells + [""] * (len(segments[-1].headings) - len(cells))
    if tags and segments:
        raise _error(path, opened, "this is neither a row of numbers nor a segment's whole header.")
    if not (filled := [each for each in segments if each.rows and each.channels]):
        raise InputError(f"{path}: there are no readings below a line that starts with {X_VALUE}.")
    return filled


def _heading(segment: _Segment, column: int) -> str:
    name, unit = segment.headings[column], segment.tag("Y_Unit_Label", column)
    return f"{name} ({unit})" if unit and unit not in name.partition("(")[2] else name


def _times(segment: _Segment, path: Path) -> list[Decimal]:
    """The X value of each row. Where it is not written, it follows from the first and the step."""
    columns = [k for k, name in enumerate(segment.headings) if name == X_VALUE]
    written = {i: {cells[k] for k in columns} - {""} for i, cells in segment.rows.items()}
    if any(written.values()):
        return [_one_number(texts, path, index) for index, texts in written.items()]
    used = [k for k in segment.channels if any(cells[k] for cells in segment.rows.values())]
    start, step = (
        _one_number({segment.tag(name, k) for k in used}, path, segment.index)
        for name in ("X0", "Delta_X")
    )
    return [start + count * step for count in range(len(written))]


def _one_number(texts: set[str], path: Path, index: int) -> Decimal:
    try:
        numbers = {Decimal(text.replace(",", ".")) for text in texts}
    except ArithmeticError:
        numbers = set()
    if len(numbers) > 1:
        raise _error(path, index, "the channels have different times. Save each by itself.")
    if not numbers or not (number := numbers.pop()).is_finite() or abs(number.adjusted()) > 99:
        raise _error(path, index, "the time is missing, or is no number.")
    return number


def _beginning(segment: _Segment, path: Path) -> Decimal:
    """The seconds from an arbitrary day to the moment in a segment's header."""
    day, time = (segment.tag(name, segment.channels[0]) for name in ("Date", "Time"))
    whole, _, fraction = time.replace(",", ".").partition(".")
    try:
        moment = datetime.strptime(f"{day} {whole}", "%Y/%m/%d %H:%M:%S")
        return int((moment - datetime(2000, 1, 1)).total_seconds()) + Decimal(f"0.{fraction}0")
    except (ValueError, ArithmeticError):
        cause = "the X values start again in some segment, and this one has no date and time."
        raise _error(path, segment.index, cause) from None


def _error(path: Path, index: int, cause: str) -> InputError:
    return InputError(f"{path}, line {index + 1}: {cause}")
