"""``report.html``: one file with the verdict, the pictures and the settings."""

import base64
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from femsesop.io.records._record import Record, flattened
from femsesop.viz._faults import writing

# The sections, each with its pictures' files and captions.
_SECTIONS = {
    "Reconstruction": {
        "reconstruction.png": "The unknown. Any dots are sensors, and red bars are electrodes.",
        "reconstruction_[0-9].png": "A further unknown.",
        "surface.png": "The unknown as a height.",
        "volume.png": "Slices through the strongest feature, and isosurfaces.",
        "sensitivity.png": "Where this map is dark, the data say little about the unknown, and "
        "the result there owes more to the initial value and the penalty.",
        "state.png": "The state that belongs to the reconstruction (the first three, if many).",
    },
    "Convergence": {
        "convergence.png": "The residual is the distance between predicted and measured data. "
        "A dashed line marks its target, τδ, where the run had one.",
        "iterates.gif": "The iterates, in the colours of the result.",
    },
    "Data fit": {
        "fit.png": "After a good fit the differences look like noise. A pattern in them points "
        "to a fault in the model, or to stopping early.",
        "misfit.png": "The data, and what the model leaves unexplained.",
    },
}
_FACTS = {
    "method": "Method",
    "residual": "Residual",
    "target": "Target τδ",
    "noise": "Noise level δ",
    "mesh_error": "The mesh's error",
    "relative_error": "Relative error",
    "iterations": "Iterations",
    "linearizations": "Linearisations",
    "factorizations": "Factorisations",
    "solves": "Linear solves",
    "dofs": "Degrees of freedom",
    "ranks": "Ranks",
}


def write_report(record: Record, folder: Path, notes: list[str]) -> None:
    """Write the report, with the pictures that are in the folder and the notes on the others."""
    summary = record.summary
    facts = {
        title: f"{100 * float(value):.3g} %" if key == "relative_error" else _text(value, ".4g")
        for key, title in _FACTS.items()
        if (value := summary.get(key)) is not None
    }
    sections = {
        title: [
            (_inline(path), caption)
            for name, caption in captions.items()
            for path in sorted(folder.glob(name))
        ]
        for title, captions in _SECTIONS.items()
    }
    styles = {"parameters": ".4g", "settings": "", "seconds": ".2f", "versions": ""}
    tables = {
        key.title(): {name: _text(value, style) for name, value in flattened(summary.get(key, {}))}
        for key, style in styles.items()
    }
    page = _template().render(
        summary=summary, facts=facts, sections=sections, tables=tables, notes=notes
    )
    with writing(folder / "report.html") as file:
        file.write(page.encode(errors="replace"))


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("femsesop.viz", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template("_report.html")


def _inline(path: Path) -> str:
    return f"data:image/{path.suffix[1:]};base64,{base64.b64encode(path.read_bytes()).decode()}"


def _text(value: Any, style: str) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item, style)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(_text(item, style) for item in value)}]"
    if isinstance(value, float):
        return format(value, style)
    return "–" if value is None else str(value)
