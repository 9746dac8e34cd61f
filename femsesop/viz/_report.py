"""``report.html``: one file with the answer, the evidence for it, and an appendix."""

import base64
import io
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from femsesop.io.records._record import Record
from femsesop.viz._faults import Faults, writing
from femsesop.viz._figures import overview
from femsesop.viz._paths import without_folders
from femsesop.viz._verdict import verdict
from femsesop.viz.sections._appendix import facts, listings
from femsesop.viz.sections._order import ANSWER, APPENDIX, BODY
from femsesop.viz.sections._parameters import estimates
from femsesop.viz.sections._parts import Part, Picture, Source, TextTable


def write_report(record: Record, folder: Path, notes: list[str]) -> None:
    """Write the report, with the pictures that are in the folder and the notes on the others.

    A section that cannot be made adds to the ``notes``.
    """
    faults = Faults(must_write=False)
    lists = ANSWER, BODY, APPENDIX
    answer, body, appendix = (_sections(each, record, folder, faults) for each in lists)
    notes += faults.notes
    page = _template("_report.html").render(
        title=record.summary.get("title") or "Result",
        verdict=verdict(record),
        answer=answer,
        body=body,
        appendix=appendix,
        facts=facts(record),
        listings=listings(record),
        notes=[without_folders(note) for note in notes],
    )
    with writing(folder / "report.html") as file:
        file.write(page.encode(errors="replace"))


def notebook_html(record: Record) -> str:
    """The top of the report and one picture, as a fragment that leaves a notebook's style alone."""
    png = io.BytesIO()
    overview(record).savefig(png, format="png", dpi=90)
    return _template("_notebook.html").render(
        verdict=verdict(record),
        facts=facts(record),
        estimates=estimates(record).columns,
        picture=_inline(png.getvalue(), "png"),
    )


def _sections(
    sources: list[tuple[str, Source]], record: Record, folder: Path, faults: Faults
) -> dict[str, list[Any]]:
    """The parts under each title that has any."""
    sections: dict[str, list[Any]] = {title: [] for title, _ in sources}
    for title, source in sources:
        with faults.noted(f'The section "{title}" is incomplete'):
            for part in source(record):
                sections[title] += _shown(part, folder)
    return {title: parts for title, parts in sections.items() if parts}


def _shown(part: Part, folder: Path) -> Iterator[Any]:
    """A part as the template takes it, unless it is empty or missing."""
    if isinstance(part, Picture):
        for path in sorted(folder.glob(part.file)):
            yield {"source": _inline(path.read_bytes(), path.suffix[1:]), "caption": part.caption}
    elif part.columns if isinstance(part, TextTable) else part:
        yield part


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("femsesop.viz", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(name)


def _inline(picture: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
