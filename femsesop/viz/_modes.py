"""The pictures of natural modes: their shapes, and the fit of their frequencies."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record
from femsesop.viz._deformed import facing
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    Strip,
    add_panels,
    new_figure,
    stacked,
    tidy,
)
from femsesop.viz._skin import SCREEN, Skin

MOST_DRAWN = 30
_COLUMNS = 6
# The largest displacement is drawn as this share of the body's size.
_VISIBLE = 0.08
_UNITS = {"THz": 1e12, "GHz": 1e9, "MHz": 1e6, "kHz": 1e3}


@dataclass(frozen=True)
class FittedFrequencies:
    """The rows of fit.csv that are natural frequencies, in a unit that suits them."""

    experiment: np.ndarray
    mode: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    unit: str

    @property
    def percent(self) -> np.ndarray:
        """How far each fitted frequency lies above the measured one."""
        return 100 * (self.fitted / self.measured - 1)


def fitted_frequencies(record: Record) -> FittedFrequencies | None:
    """Those of a record, if it has any."""
    table = record.readings or {}
    if "mode" not in table:
        return None
    rows = np.isnan(table["x"]) if "x" in table else np.isfinite(table["mode"])
    if not rows.any():
        return None
    measured, fitted = table["measured"][rows], table["predicted"][rows]
    unit = next((name for name, size in _UNITS.items() if fitted.min() >= size), "Hz")
    size = _UNITS.get(unit, 1.0)
    numbers = (table[name][rows].astype(int) for name in ("experiment", "mode"))
    return FittedFrequencies(next(numbers), next(numbers), measured / size, fitted / size, unit)


def mode_arrays(record: Record) -> dict[int, list[str]]:
    """The names of each mode's parts among the states, by its number."""
    found = defaultdict(list)
    for name in record.summary.get("states", []):
        if match := re.fullmatch(r".+_mode_(\d+)(_sub\d+)?", name):
            found[int(match[1])].append(name)
    return dict(found)


def frequencies(fit: FittedFrequencies) -> Figure:
    """The measured and the fitted frequencies, and their differences, by the mode's number."""
    return stacked([Strip(2, CURVE_HEIGHT, partial(_draw_frequencies, fit))])


def _draw_frequencies(fit: FittedFrequencies, figure: FigureBase) -> None:
    both, difference = grid = add_panels(figure, 2, [CURVE_HEIGHT], CURVE_MARGINS)
    both.plot(fit.mode, fit.fitted, "_", color="C1", markersize=9, mew=1.5, label="fitted")
    both.plot(fit.mode, fit.measured, ".", color="C0", label="measured")
    both.set(ylabel=f"frequency ({fit.unit})")
    both.legend(frameon=False, fontsize=9)
    difference.axhline(0, color="0.4", linewidth=0.8)
    difference.vlines(fit.mode, 0, fit.percent, color="C0", linewidth=0.8)
    difference.plot(fit.mode, fit.percent, ".", color="C0")
    difference.set(ylabel="fitted less measured (%)", xlim=both.get_xlim())
    for axes in grid:
        axes.set(xlabel="mode")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        tidy(axes)


def shapes(record: Record) -> Figure:
    """The lowest modes side by side. On a line all parts are drawn, and otherwise the first."""
    fields, fit, skin = record.fields, fitted_frequencies(record), Skin(record.fields)
    modes = dict(sorted(mode_arrays(record).items())[:MOST_DRAWN])
    is_line, extent = fields.dimension == 1, np.ptp(fields.points @ _screen(fields).T, axis=0)
    aspect = 0.5 if is_line else float(np.clip(extent[1] / extent[0] + 0.1, 0.3, 1.3))
    rows = math.ceil(len(modes) / (_COLUMNS if aspect > 0.6 else _COLUMNS // 2))
    columns = math.ceil(len(modes) / rows)
    width = min(3.4, 12 / columns)
    figure = new_figure(1, rows * (width * aspect + 0.35))
    figure.set_figwidth(width * columns)
    for place, (number, names) in enumerate(modes.items()):
        row, column = divmod(place, columns)
        height = 1 / rows - 0.35 / figure.get_figheight()
        corner = (column + 0.04) / columns, 1 - (row + 1) / rows + 0.05 / figure.get_figheight()
        axes = figure.add_axes((*corner, 0.92 / columns, height))
        if is_line:
            _draw_curves(axes, fields, names, has_legend=not place and len(names) > 1)
        else:
            _draw_body(axes, fields, skin, fields.arrays[names[0]])
        known = fit.fitted[fit.mode == number] if fit else []
        title = f"{number}: {known[0]:.5g} {fit.unit}" if fit and len(known) else f"Mode {number}"
        axes.set_title(title, fontsize=10, pad=3)
        axes.set_axis_off()
    return figure


def _screen(fields: Fields) -> np.ndarray:
    return SCREEN if fields.dimension == 3 else np.eye(2)[:, : fields.dimension]


def _draw_curves(axes: Axes, fields: Fields, names: list[str], has_legend: bool) -> None:
    order = np.argsort(fields.points[:, 0])
    axes.plot(fields.points[order[[0, -1]], 0], [0, 0], color="0.6", linewidth=0.8)
    for name in names:
        if (values := fields.point_data.get(name)) is not None:
            curve = values[order] / (np.abs(values).max() or 1.0)
            axes.plot(fields.points[order, 0], curve, label=name.rpartition("_mode_")[0])
    axes.set(ylim=(-1.1, 1.1))
    if has_legend:
        axes.legend(frameon=False, fontsize=8)


def _draw_body(axes: Axes, fields: Fields, skin: Skin, values: np.ndarray) -> None:
    """A displacement moves the body, which has the colours of its size. A scalar colours it."""
    points, screen = fields.points, _screen(fields)
    reach = _VISIBLE * np.ptp(points, axis=0).max()
    sizes = np.abs(values) if values.ndim == 1 else np.linalg.norm(values, axis=1)
    peak = sizes.max() or 1.0
    moved = points + reach * values / peak if values.shape == points.shape else points
    triangles, light = skin.triangles, np.ones(len(skin.triangles))
    if fields.dimension == 3:
        triangles, light = facing(moved, triangles)
    if values.ndim == 1:
        colours = colormaps["RdBu_r"](0.5 + 0.5 * values[triangles.ravel()] / peak)
    else:
        colours = colormaps["viridis"](sizes[triangles.ravel()] / peak)
    colours[:, :3] *= light.repeat(3)[:, None]
    x, y = (moved[triangles.ravel()] @ screen.T).T
    corners = np.arange(triangles.size).reshape(-1, 3)
    axes.add_collection(TriMesh(Triangulation(x, y, corners), facecolors=colours))
    style: dict[str, Any] = {"colors": "0.25", "linewidths": 0.4}
    axes.add_collection(LineCollection(list(points[skin.outline] @ screen.T), **style))
    seen, margin = points @ screen.T, reach * (0.2 if moved is points else 1.05)
    low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
