"""Figures of convergence and of the data fit, the overview, and the comparison of runs."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from PIL import Image

from femsesop.core._errors import InputError
from femsesop.io.records._columns import Table
from femsesop.io.records._record import Record
from femsesop.viz._contents import ends_at_optimum, is_resistivity_survey
from femsesop.viz._estimates import estimates_part
from femsesop.viz._faults import writing
from femsesop.viz._fit import fit_parts
from femsesop.viz._ground import section
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    DPI,
    Strip,
    add_panels,
    new_figure,
    stacked,
    tidy,
    use_plain_powers,
)
from femsesop.viz._maps import Maps
from femsesop.viz._panels import reconstruction_panels, shape_panels
from femsesop.viz._readings import require
from femsesop.viz._series import has_series, series_parts
from femsesop.viz._units import time_label
from femsesop.viz._views import as_drawn, line_name, views

_CURVES = {
    "residual": "Residual",
    "error": "Relative error",
    "bregman_distance": "Bregman distance",
}
# Of zlib's levels. The default, 6, takes twice as long for files that are a little smaller.
_PNG_COMPRESSION = 3


def save(figure: Figure, path: str | Path) -> None:
    """Write a picture in the format that the suffix names, atomically."""
    kind, known = Path(path).suffix[1:].lower(), figure.canvas.get_supported_filetypes()
    if kind not in known:
        raise InputError(f"{path}: a picture's name must end in one of {', '.join(known)}")
    with writing(Path(path)) as file:
        if kind == "png":
            pixels(figure).save(file, "PNG", compress_level=_PNG_COMPRESSION, dpi=(DPI, DPI))
        else:
            figure.savefig(file, format=kind, dpi=DPI)


def pixels(figure: Figure) -> Image.Image:
    """Draw a figure, once: ``savefig`` lays it out in a pass of its own."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def overview(record: Record) -> Figure:
    """The unknowns with their uncertainty, above the convergence.

    The fit lies between them where it says most: for readings over time, or for numbers alone.
    A resistivity survey has its section instead.
    """
    record, parts = as_drawn(record), []
    if is_resistivity_survey(record):
        return section(record)
    for view in (each for each in views(record) if each.summary["unknowns"]):
        maps = Maps(view, line_name(record, view.fields))
        for name in view.summary["unknowns"]:
            panels = reconstruction_panels(view, name)
            parts.append(Strip(*maps.size(panels), partial(maps.draw, panels=panels)))
    has_only_numbers = not parts and bool(record.summary.get("estimates"))
    if panels := shape_panels(record):
        maps = Maps(record)
        parts.append(Strip(*maps.size(panels), partial(maps.draw, panels=panels)))
    if record.summary.get("estimates"):
        parts.append(estimates_part(record, with_table=True))
    if record.readings and has_series(record.readings):
        parts += series_parts(record.readings, time_label(record))
    elif record.readings and has_only_numbers:
        parts += fit_parts(record.readings)
    return stacked([*parts, _convergence_part(record)], record.summary.get("title"))


def convergence(record: Record) -> Figure:
    """The residual against its target, and the error and Bregman distance where known."""
    return stacked([_convergence_part(record)])


def estimates(record: Record) -> Figure:
    """The intervals and correlations of the numbers."""
    return stacked([estimates_part(record, with_table=False)])


def series(readings: Table, time: str = "t") -> Figure:
    """Each sensor's readings and fit over time, and their differences."""
    return stacked(series_parts(readings, time))


def fit(readings: Table) -> Figure:
    """Predicted against measured readings, and their differences in order and as a histogram."""
    if not (parts := fit_parts(readings)):
        raise InputError("no row of fit.csv has both a measured and a predicted value")
    return stacked(parts)


def compare(records: Mapping[str, Record], path: str | Path) -> None:
    """Write a PNG with the residual and the error of several labelled runs."""
    has_error = any("error" in _known_curves(record) for record in records.values())
    columns = ["residual", "error"] if has_error else ["residual"]
    figure = new_figure(len(columns) + 0.6, CURVE_HEIGHT + 0.5, layout="constrained")
    grid = figure.subplots(1, len(columns), squeeze=False)[0]
    for axes, column in zip(grid, columns, strict=True):
        for i, record in enumerate(records.values()):
            _curve(axes, record, column, color=f"C{i}")
    lines, labels = list(grid[0].lines), list(records)
    targets = {target for record in records.values() if (target := _target(record))}
    lines += [_target_line(grid[0], target) for target in targets][:1]
    labels += ["target τδ"] if targets else []
    legend = figure.legend(lines, labels, loc="outside right upper", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    save(figure, path)


def _convergence_part(record: Record) -> Strip:
    require(record.history, "history.csv", "iteration", "residual")
    return Strip(len(_known_curves(record)), CURVE_HEIGHT, partial(_draw_convergence, record))


def _known_curves(record: Record) -> list[str]:
    history = record.history
    return [c for c in _CURVES if c == "residual" or np.any(np.asarray(history.get(c, 0)) > 0)]


def _draw_convergence(record: Record, figure: FigureBase) -> None:
    columns = _known_curves(record)
    grid = add_panels(figure, len(columns), [CURVE_HEIGHT], CURVE_MARGINS)
    iterations = np.asarray(record.history["iteration"])
    coarse = iterations[np.asarray(record.history.get("level", 0 * iterations)) > 0]
    for axes, column in zip(grid, columns, strict=True):
        _curve(axes, record, column)
        if len(coarse):
            span = coarse.min(), coarse.max() + 0.5
            axes.axvspan(*span, color="0.92", zorder=0, label="coarser meshes")
    if target := _target(record):
        name = "noise level δ" if ends_at_optimum(record) else "target τδ"
        _target_line(grid[0], target).set_label(f"{name} = {target:.3g}")
    if target or len(coarse):
        grid[0].legend(fontsize=9, edgecolor="none")


def _curve(axes: Axes, record: Record, column: str, **style: Any) -> None:
    values = np.asarray(record.history[column], dtype=float)
    marker = "o" if len(values) <= 40 else ""
    axes.plot(record.history["iteration"], values, marker=marker, markersize=3.5, **style)
    if np.any(values > 0):
        axes.set_yscale("log", nonpositive="mask")
        use_plain_powers(axes.yaxis)
    axes.set_title(_CURVES[column], fontsize=11)
    axes.set_xlabel("iteration")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    tidy(axes)


def _target(record: Record) -> float:
    """The residual to reach or, at an optimum, the noise level; 0 if there is none to draw."""
    target = float(record.summary.get("noise" if ends_at_optimum(record) else "target") or 0)
    return target if 0 < target < np.inf else 0.0


def _target_line(axes: Axes, target: float) -> Any:
    return axes.axhline(target, color="0.2", linestyle="--", linewidth=1)
