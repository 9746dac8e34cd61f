"""The ground below a resistivity survey, to scale, and pale where the data say nothing."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record
from femsesop.viz._layout import PANEL_WIDTH, new_figure
from femsesop.viz._raster import Raster, rasters

RESISTIVITY_COLOURS = "turbo"
COLUMNS = 2.2
# Colours are palest, and full, where the data have removed these shares of the prior's variance.
_REMOVED = 0.2, 0.8
# Without error bars, likewise at these powers of ten of the largest sensitivity.
_SENSITIVITY = -3.0, -2.0
_PALEST = 0.12
# The colours span the values that are seen, but for this percentage at either end.
_CLIPPED = 1.0
_LEAST_RATIO = 1.1
_RATIO_TICKS = np.linspace(0.06, 0.94, 5)
# Sections that are taller than this, relative to their width, stand side by side.
_TALL = 0.6


class Layer(NamedTuple):
    """Positive values on the cells, and how strongly each is coloured, from 0 to 1."""

    title: str
    values: np.ndarray
    strength: np.ndarray | float
    scale: ScalarMappable


def section(record: Record) -> Figure:
    """The resistivity, below its truth if that is known."""
    arrays, seen = record.fields.arrays, _seen(record.fields, "resistivity")
    values = arrays["resistivity"]
    scale = ScalarMappable(logarithmic(values[seen >= seen.max() / 2]), RESISTIVITY_COLOURS)
    layers = [Layer("Resistivity (Ωm)", values, seen, scale)]
    if "resistivity_truth" in arrays:
        layers.insert(0, Layer("Truth (Ωm)", arrays["resistivity_truth"], 1.0, scale))
    return _figure(record, layers)


def bounds(record: Record) -> Figure:
    """The ends of the resistivity's interval, on one scale."""
    arrays, seen = record.fields.arrays, _seen(record.fields, "resistivity")
    ends = np.array([arrays["resistivity_lower"], arrays["resistivity_upper"]])
    norm = logarithmic(ends[:, seen >= seen.max() / 2])
    scale = ScalarMappable(norm, RESISTIVITY_COLOURS)
    titles = {"lower": "At least (Ωm)", "upper": "At most (Ωm)"}
    return _figure(
        record, [Layer(t, arrays[f"resistivity_{end}"], 1.0, scale) for end, t in titles.items()]
    )


def changes(record: Record, titles: Mapping[str, str]) -> Figure:
    """Each of these ratios, and the value in its interval that is nearest to 1."""
    arrays = record.fields.arrays
    largest = max(np.percentile(abs(np.log(arrays[name])), 100 - _CLIPPED) for name in titles)
    reach = max(np.exp(largest), _LEAST_RATIO)
    scale, layers = ScalarMappable(LogNorm(1 / reach, reach), "RdBu_r"), []
    for name, title in titles.items():
        layers.append(Layer(title, arrays[name], _seen(record.fields, name), scale))
        if f"{name}_lower" in arrays:
            least = np.clip(1.0, arrays[f"{name}_lower"], arrays[f"{name}_upper"])
            layers.append(Layer("The least change within the 95 % interval", least, 1.0, scale))
    return _figure(record, layers)


def logarithmic(values: np.ndarray) -> LogNorm:
    """A scale for nearly all of the positive values."""
    low, high = np.percentile(values[values > 0], [_CLIPPED, 100 - _CLIPPED])
    widening = max(_LEAST_RATIO * low / high, 1.0) ** 0.5
    return LogNorm(low / widening, high * widening)


def add_bar(axes: Axes, scale: ScalarMappable) -> None:
    """A colour bar as tall as the axes, with plain numbers."""
    place = axes.inset_axes((1.02, 0, 0.02 * axes.get_gridspec().ncols, 1))  # type: ignore[union-attr]
    bar = axes.figure.colorbar(scale, cax=place, extend="both")
    if isinstance(norm := scale.norm, LogNorm):
        decades = np.log10(norm.vmax / norm.vmin)  # type: ignore[operator]
        steps = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3.5 else (1,)
        bar.locator = MaxNLocator(5) if decades < 0.8 else LogLocator(subs=steps)
        if np.isclose(norm.vmin * norm.vmax, 1):  # type: ignore[operator]
            bar.locator = FixedLocator([float(f"{v:.2g}") for v in norm.inverse(_RATIO_TICKS)])
        bar.formatter = FuncFormatter(lambda value, _: f"{value:g}")
        place.yaxis.set_minor_locator(NullLocator())
    place.tick_params(labelsize=9)


def _seen(fields: Fields, name: str) -> np.ndarray:
    """How much the data say about each cell, from 0 to 1. A value that was known counts as seen."""
    arrays = fields.arrays
    if f"{name}_variance_removed" in arrays:
        seen = np.interp(arrays[f"{name}_variance_removed"], _REMOVED, (0, 1))
    elif f"{name}_sensitivity" in arrays:
        sensitivity = arrays[f"{name}_sensitivity"]
        with np.errstate(divide="ignore"):
            seen = np.interp(np.log10(sensitivity / np.nanmax(sensitivity)), _SENSITIVITY, (0, 1))
        seen[sensitivity == 0] = 1.0
    else:
        seen = np.ones(len(fields.cells))
    if f"{name}_lower" in arrays:
        seen[arrays[f"{name}_lower"] == arrays[f"{name}_upper"]] = 1.0
    return np.nan_to_num(seen, nan=1.0)


def _figure(record: Record, layers: Sequence[Layer]) -> Figure:
    fields, electrodes = record.fields, np.vstack(record.electrodes or [])
    names = "xz" if record.summary["ert"]["geometry"] == "line" else "xyz"
    corners = _shown(fields, electrodes)
    cuts: Sequence[Raster | None] = [None]
    if fields.dimension == 3:
        cuts = rasters(fields, _slice_position(electrodes, corners), corners)
    spans = np.ptp(corners, axis=0)
    shapes = [
        spans[cut.axes[1]] / spans[cut.axes[0]] if cut else spans[1] / spans[0] for cut in cuts
    ]
    columns = min(len(layers), 2) if shapes[0] > _TALL else 1
    rows = -(-len(layers) // columns)
    width = COLUMNS if columns > 1 or shapes[0] <= _TALL else 0.65 * COLUMNS
    inches = PANEL_WIDTH * width / columns - 1.2
    heights = rows * [float(np.clip(inches * shape, 0.8, 6.0)) for shape in shapes]
    figure = new_figure(width, sum(heights) + 0.95 * len(heights), "constrained")
    grid = figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights)
    for axes in grid.flat:
        axes.set_visible(False)
    for number, layer in enumerate(layers):
        row, column = divmod(number, columns)
        for axes, cut in zip(grid[row * len(cuts) :, column], cuts, strict=False):
            across, up = plane = cut.axes if cut else [0, 1]
            _paint(axes, fields, layer, cut)
            if plane == [0, 1]:
                size = min(4.0, 60 / len(electrodes) ** 0.55 / columns**0.5)
                axes.plot(*electrodes.T[plane], "ko", markersize=size, mew=0, clip_on=False)
            axes.set(xlim=corners[:, across], ylim=corners[:, up], aspect="equal", visible=True)
            axes.set(xlabel=f"{names[across]} (m)", ylabel=f"{names[up]} (m)")
            title = f"{layer.title}, at {cut.caption}" if cut else layer.title
            axes.set_title(title, fontsize=11, parse_math=False, pad=9)
            axes.spines[["top", "right"]].set_visible(False)
            add_bar(axes, layer.scale)
    return figure


def _paint(axes: Axes, fields: Fields, layer: Layer, cut: Raster | None) -> None:
    # Mixing with white, unlike transparency, leaves no seams between the cells.
    strength = np.reshape(_PALEST + (1 - _PALEST) * layer.strength, (-1, 1))
    colours = 1 - strength * (1 - layer.scale.to_rgba(layer.values)[:, :3])
    if cut:
        image = np.where(cut.cell[..., None] >= 0, colours[cut.cell], 1.0)
        axes.imshow(image, extent=cut.extent, origin="lower", interpolation="nearest")
        return
    polygons: Any = fields.points[fields.cells[:, : 3 if fields.shape == "triangle" else 4]]
    outline = PolyCollection(polygons, facecolors="none", edgecolors="0.6", linewidths=1.4)
    axes.add_collection(outline)
    axes.add_collection(PolyCollection(polygons, color=colours, linewidths=0.4))


def _shown(fields: Fields, electrodes: np.ndarray) -> np.ndarray:
    """The lower and the upper corner. A user's mesh may reach far beyond the electrodes."""
    margin = np.ptp(electrodes, axis=0).max() * np.array([[-0.6], [0.6]])
    near = np.array([electrodes.min(axis=0), electrodes.max(axis=0)]) + margin
    return near.clip(fields.points.min(axis=0), fields.points.max(axis=0))


def _slice_position(electrodes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Amid the electrodes, and a little below them. The odd share keeps clear of cells' faces."""
    position = np.median(electrodes, axis=0) + 0.00137 * np.ptp(corners, axis=0)
    position[2] -= 0.15 * (position[2] - corners[0, 2])
    return position
