"""What a section of the report is made of: paragraphs of plain text, tables and pictures."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from femsesop.io.records._record import Record


@dataclass(frozen=True)
class TextTable:
    """Columns of plain text under their headings. One without columns is left out."""

    columns: Mapping[str, Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """A file of the result folder, which the report shows if it is there.

    Attributes:
        file: Its name, which ``drawn_files`` must know, so that a later run removes it.
        caption: How to read it.
        draw: What makes it. Maps, scenes and animations have none, since they are drawn
            together, and their ``file`` may be a pattern.
    """

    file: str
    caption: str
    draw: Callable[[], Figure] | None = None


type Part = str | TextTable | Picture
type Source = Callable[[Record], Iterable[Part]]


def table_of_rows(rows: Sequence[Mapping[str, str]], caption: str = "") -> TextTable:
    """A table with every heading that any of these rows has."""
    headings = dict.fromkeys(heading for row in rows for heading in row)
    return TextTable({each: [row.get(each, "–") for row in rows] for each in headings}, caption)
