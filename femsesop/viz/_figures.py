"""Figures of convergence and of the data fit, the overview, and the comparison of runs."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from PIL import Image

from femsesop.core._errors import InputError
from femsesop.io.records._record import Record
from femsesop.viz._faults import writing
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    DPI,
    add_panels,
    new_figure,
    use_plain_powers,
)
from femsesop.viz._maps import Maps
from femsesop.viz._panels import unknown_panels

_TITLE_HEIGHT = 0.35
_CURVES = {
    "residual": "Residual",
    "error": "Relative error",
    "bregman_distance": "Bregman distance",
}
_MOST_READINGS = 20_000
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
    """The unknowns, in slices if the mesh is a volume, above the convergence."""
    groups = [unknown_panels(record, name) for name in record.summary["unknowns"]]
    curves, title = len(_known_curves(record)), record.summary.get("title")
    if not groups:
        return convergence(record)
    maps = Maps(record)
    columns, map_heights = zip(*map(maps.size, groups), strict=True)
    heights = [_TITLE_HEIGHT if title else 0, *map_heights, CURVE_HEIGHT]
    figure = new_figure(max(*columns, curves), sum(heights))
    rows = figure.add_gridspec(len(heights), height_ratios=heights)
    *parts, last = (figure.add_subfigure(rows[i]) for i in range(1, rows.nrows))
    for part, panels in zip(parts, groups, strict=True):
        maps.draw(part, panels)
    _draw_convergence(last, record)
    if title:
        figure.suptitle(title, y=1 - 0.1 / sum(heights), parse_math=False)
    return figure


def convergence(record: Record) -> Figure:
    """The residual against its target, and the error and Bregman distance where known."""
    _require(record.history, "history.csv", "iteration", "residual")
    figure = new_figure(len(_known_curves(record)), CURVE_HEIGHT)
    _draw_convergence(figure, record)
    return figure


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


def fit(readings: Mapping[str, np.ndarray]) -> Figure:
    """Predicted against measured readings, and their differences in order and as a histogram."""
    _require(readings, "fit.csv", "measured", "predicted")
    measured, predicted = readings["measured"], readings["predicted"]
    misfit = predicted - measured
    known = shown = np.flatnonzero(np.isfinite(misfit))
    if len(known) > _MOST_READINGS:
        # Outliers are what one looks for here, so the worst are always among those shown.
        worst = known[np.argsort(np.abs(misfit[known]))[-20:]]
        shown = np.union1d(np.random.default_rng(0).choice(known, _MOST_READINGS), worst)
    experiments = readings.get("experiment", np.ones(len(misfit)))
    _, experiment = np.unique(experiments[shown], return_inverse=True)
    dots = {"c": experiment % 10, "cmap": "tab10", "vmin": -0.5, "vmax": 9.5, "linewidths": 0}
    dots["s"] = np.clip(4000 / max(len(shown), 1), 2, 16)

    figure = new_figure(3, CURVE_HEIGHT + 0.2, layout="constrained")
    against, in_order, histogram = figure.subplots(1, 3)
    against.scatter(measured[shown], predicted[shown], **dots)
    if len(known):
        against.axline((measured[known[0]],) * 2, slope=1, color="0.3", linewidth=0.8, zorder=0)
    against.set(xlabel="measured", ylabel="predicted")
    in_order.scatter(shown + 1, misfit[shown], **dots)
    in_order.axhline(0, color="0.3", linewidth=0.8, zorder=0)
    in_order.set(xlabel="reading", ylabel="predicted − measured")
    histogram.hist(misfit[known], bins=int(np.clip(np.sqrt(len(known)), 5, 80)), color="0.5")
    histogram.set(xlabel="predicted − measured", ylabel="readings")
    for axes in figure.axes:
        _tidy(axes)
        axes.ticklabel_format(scilimits=(-2, 4))
    sample = f", of which the dots show {len(shown):,}" if len(shown) < len(known) else ""
    colours = ", coloured by experiment" if experiment.any() else ""
    figure.suptitle(f"{len(known):,} readings{sample}{colours}", fontsize=11)
    return figure


def _require(table: Mapping[str, np.ndarray], file: str, *columns: str) -> None:
    for column in columns:
        if column not in table:
            raise InputError(f"{file} has no column '{column}'")
        if not len(table[column]):
            raise InputError(f"{file} has no rows")


def _known_curves(record: Record) -> list[str]:
    history = record.history
    return [c for c in _CURVES if c == "residual" or np.any(np.asarray(history.get(c, 0)) > 0)]


def _draw_convergence(figure: FigureBase, record: Record) -> None:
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
        _target_line(grid[0], target).set_label(f"target τδ = {target:.3g}")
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
    _tidy(axes)


def _target(record: Record) -> float:
    """The residual to reach, or 0 if there is none to draw."""
    target = float(record.summary.get("target") or 0)
    return target if 0 < target < np.inf else 0.0


def _target_line(axes: Axes, target: float) -> Any:
    return axes.axhline(target, color="0.2", linestyle="--", linewidth=1)


def _tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=9)
    axes.grid(color="0.88", linewidth=0.6)
    axes.set_axisbelow(True)
