"""``report.html``: one file with the verdict, the pictures and the settings."""

import base64
import io
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from femsesop.io.records._record import Record, flattened
from femsesop.viz._contents import coverage, ends_at_optimum, has_interval, is_logarithmic
from femsesop.viz._faults import writing
from femsesop.viz._numbers import as_float, correlations, entries, numbers, rounded, table
from femsesop.viz._verdict import has_error_bars, percent, variance_removed, verdict

type Columns = dict[str, list[str]]

_NUISANCE = "Offsets, gains and rigid motions"
_MOST_NUISANCE = 100
# The sections, each with its pictures' files and captions.
_SECTIONS = {
    "Estimates": {
        "estimates.png": "Two numbers with a correlation near ±1 can make up for each other: the "
        "data determine a combination of them better than either.",
        "profiles.png": "How much worse the best fit becomes when one number is held at another "
        "value. Its interval (shaded) ends at the dashed line, or else it is open.",
    },
    "Reconstruction": {
        "reconstruction.png": "The unknown. Any dots are sensors, and red bars are electrodes.",
        "reconstruction_[0-9].png": "A further unknown.",
        "surface.png": "The unknown as a height.",
        "volume.png": "Slices through the strongest feature, and isosurfaces.",
    },
    "Uncertainty": {
        "uncertainty.png": "The interval holds for each place by itself, not for all at once. "
        "Where little of the prior's variance is removed, the result is mostly the prior.",
        "uncertainty_[0-9].png": "The same for a further unknown.",
        "sensitivity.png": "Where this is low, the data say little about the unknown, and "
        "the result there owes more to the initial value and the penalty. It is not an error bar.",
    },
    "Data fit": {
        "series.png": "Each sensor's readings (dots) and the model (lines) over time. Residuals "
        "that drift or swing together point to something that the model lacks.",
        "fit.png": "After a good fit the differences look like noise. A pattern in them points "
        "to a fault in the model, or to stopping early.",
        "misfit.png": "The data, and what the model leaves unexplained.",
        "state.png": "The state that belongs to the result (of the first experiments, if many). "
        "If it changes with time, the state at the last reading. Arrows show a vector's direction.",
        "deformed.png": "Each component of a vector, on the body that it would deform as a "
        "displacement. The title gives the magnification.",
    },
    _NUISANCE: {},
    "Convergence": {
        "convergence.png": "The residual is the distance between predicted and measured data. "
        "A dashed line marks its target, τδ, or the noise level if the run sought an optimum.",
        "iterates.gif": "The iterates, in the colours of the result.",
    },
}
_LEGENDS = {
    "Estimates": "Std is the standard deviation for white noise. The interval is wider than it "
    "implies if the residuals are correlated, or if the noise level comes from few readings.",
    "Uncertainty": "The prior is a Gaussian field. At the distance of its length "
    "the correlation has fallen to 0.14, and its scale is its standard deviation. The data chose "
    "both, unless the settings below state them.",
    _NUISANCE: "These were fitted with the unknowns, whose error bars allow for them. The "
    "predicted readings include them.",
}
# Errors of the discretisation, which are set against the noise.
_ERRORS = {"mesh_error", "time_error"}
_FACTS = {
    "status": "Status",
    "method": "Method",
    "residual": "Residual",
    "target": "Target τδ",
    "noise": "Noise level δ",
    "outliers": "Outliers",
    "points_outside": "Points just outside the mesh",
    "mesh_error": "The mesh's error",
    "time_steps": "Time steps",
    "time_error": "The steps' error",
    "relative_error": "Relative error",
    "iterations": "Iterations",
    "linearizations": "Linearisations",
    "factorizations": "Factorisations",
    "solves": "Linear solves",
    "dofs": "Size of the state",
    "ranks": "Ranks",
}


def write_report(record: Record, folder: Path, notes: list[str]) -> None:
    """Write the report, with the pictures that are in the folder and the notes on the others."""
    summary = record.summary
    columns = {"Estimates": _estimates(record), "Uncertainty": _priors(record)}
    columns[_NUISANCE] = _nuisance(summary)
    sections = {
        title: [
            (_inline(path.read_bytes(), path.suffix[1:]), caption)
            for name, caption in captions.items()
            for path in sorted(folder.glob(name))
        ]
        for title, captions in _SECTIONS.items()
    }
    styles = {"parameters": ".4g", "settings": "", "seconds": ".2f", "versions": ""}
    listed = summary | {"parameters": _other_parameters(record)}
    tables = {
        key.title(): {name: _text(value, style) for name, value in flattened(listed.get(key, {}))}
        for key, style in styles.items()
    }
    page = _template("_report.html").render(
        title=summary.get("title") or "Result",
        verdict=verdict(record),
        facts=_facts(record),
        sections=sections,
        columns=columns,
        legends=_LEGENDS if has_error_bars(record) else {},
        tables=tables,
        notes=notes,
    )
    with writing(folder / "report.html") as file:
        file.write(page.encode(errors="replace"))


def notebook_html(record: Record) -> str:
    """The top of the report and one picture, as a fragment that leaves a notebook's style alone."""
    from femsesop.viz._figures import overview  # Matplotlib takes a while to load.

    png = io.BytesIO()
    overview(record).savefig(png, format="png", dpi=90)
    return _template("_notebook.html").render(
        verdict=verdict(record),
        facts=_facts(record),
        estimates=_estimates(record),
        picture=_inline(png.getvalue(), "png"),
    )


def _facts(record: Record) -> dict[str, str]:
    keys = [key for key in _FACTS if key != "target" or not ends_at_optimum(record)]
    return {_FACTS[key]: text for key in keys if (text := _fact(record.summary, key)) is not None}


def _fact(summary: dict[str, Any], key: str) -> str | None:
    value = summary.get(key)
    if key in _ERRORS and key in summary:
        error, noise = as_float(value), as_float(summary.get("noise"))
        if math.isnan(error):
            return "not estimated"
        return f"{error:.2g}" + (f" = {rounded(error / noise, 2)} δ" if noise > 0 else "")
    if value is None:
        return None
    return f"{100 * float(value):.3g} %" if key == "relative_error" else _text(value, ".4g")


def _estimates(record: Record) -> Columns:
    rows = numbers(record)
    if not rows:
        return {}
    columns = {"Unknown": [row.name for row in rows], **table(rows)}
    matrix = correlations(record, rows)
    np.fill_diagonal(matrix, np.nan)
    if np.isfinite(matrix).any():
        partners = np.nan_to_num(np.abs(matrix), nan=-1).argmax(axis=1)
        columns["Strongest correlation"] = [
            f"{rounded(row[k], 3)} with {rows[k].name}" if np.isfinite(row[k]) else "–"
            for row, k in zip(matrix, partners, strict=True)
        ]
    return columns


def _nuisance(summary: dict[str, Any]) -> Columns:
    found, sizes = summary.get("nuisance", {}), summary.get("nuisance_sizes", {})
    rows = {f"Standard deviation of {name}": {"value": size} for name, size in sizes.items()}
    rows |= dict(list(found.items())[:_MOST_NUISANCE])
    heading = f"First {_MOST_NUISANCE} of {len(found):,}" if len(found) > _MOST_NUISANCE else "Name"
    columns = {heading: list(rows)}
    for key, digits in (("value", 4), ("std", 2)):
        columns[key.title()] = [rounded(as_float(each.get(key)), digits) for each in rows.values()]
    return columns if found else {}


def _priors(record: Record) -> Columns:
    rows, shares = [], variance_removed(record)
    for name, prior in record.summary.get("priors", {}).items():
        grid = next((each for each in record.grids if has_interval(each, name)), None)
        share, held = shares.get(name, math.nan), coverage(grid, name) if grid else math.nan
        row = {"Prior of": f"log {name}" if grid and is_logarithmic(grid, name) else name}
        for key in ("length", "scale"):
            row[key.title()] = " × ".join(rounded(as_float(v), 3) for v in np.ravel(prior.get(key)))
        if not math.isnan(share):
            row["Variance removed"] = percent(share)
        if not math.isnan(held):
            row["Truth within the interval"] = f"at {percent(held)} of the nodes"
        rows.append(row)
    headings = dict.fromkeys(heading for row in rows for heading in row)
    return {heading: [row.get(heading, "–") for row in rows] for heading in headings}


def _other_parameters(record: Record) -> dict[str, Any]:
    """The stored arrays that the table of estimates does not show."""
    parameters = record.summary.get("parameters", {})
    shown = [name for name in parameters if entries(record, name)]
    hidden = {name + suffix for name in shown for suffix in ("", "_initial", "_truth", "_error")}
    return {name: values for name, values in parameters.items() if name not in hidden}


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("femsesop.viz", ".")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    return environment.get_template(name)


def _inline(picture: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"


def _text(value: Any, style: str) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item, style)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(_text(item, style) for item in value)}]"
    if isinstance(value, float):
        return format(value, style)
    return "–" if value is None else str(value)
