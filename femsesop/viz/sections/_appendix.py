"""The report's appendix: how the solver fared, and all that is needed to repeat the run."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from femsesop.io.records._record import Record, flattened
from femsesop.viz import _figures
from femsesop.viz._contents import ends_at_optimum
from femsesop.viz._numbers import as_float, entries, rounded
from femsesop.viz._paths import file_name, without_folders
from femsesop.viz.sections._parts import Part, Picture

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


def convergence(record: Record) -> Iterator[Part]:
    """The solver's last word, and the pictures of the iteration."""
    if record.summary.get("status") == "converged":  # Any other message is in the verdict.
        message = record.summary.get("message", "")
        for warning in record.summary.get("warnings", []):
            message = message.replace(warning, "")
        yield without_folders(message).strip()
    yield Picture(
        "convergence.png",
        "The residual is the distance between predicted and measured data. A dashed line marks "
        "its target, τδ, or the noise level if the run sought an optimum.",
        partial(_figures.convergence, record),
    )
    yield Picture("iterates.gif", "The iterates, in the colours of the result.")


def listings(record: Record) -> dict[str, dict[str, str]]:
    """The stored arrays, the settings, the times and the versions, each under its title."""
    styles = {"parameters": ".4g", "settings": "", "seconds": ".2f", "versions": ""}
    listed = record.summary | {"parameters": _other_parameters(record)}
    return {
        key.title(): {name: _text(value, style) for name, value in flattened(listed.get(key, {}))}
        for key, style in styles.items()
    }


def facts(record: Record) -> dict[str, str]:
    """The figures of the fit, and the solver's counters."""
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


def _other_parameters(record: Record) -> dict[str, Any]:
    """The stored arrays that the table of estimates does not show."""
    parameters = record.summary.get("parameters", {})
    shown = [name for name in parameters if entries(record, name)]
    hidden = {name + suffix for name in shown for suffix in ("", "_initial", "_truth", "_error")}
    return {name: values for name, values in parameters.items() if name not in hidden}


def _text(value: Any, style: str) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item, style)}" for key, item in value.items())
    if isinstance(value, list):
        return f"[{', '.join(_text(item, style) for item in value)}]"
    if isinstance(value, float):
        return format(value, style)
    return "–" if value is None else file_name(str(value))
