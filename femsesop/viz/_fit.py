"""The picture of the data fit: predicted against measured readings, and their differences."""

from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from femsesop.io._text import listing
from femsesop.io.records._columns import Table
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    Strip,
    add_axes,
    add_panels,
    draw_table,
    tidy,
    use_short_numbers,
)
from femsesop.viz._numbers import rounded
from femsesop.viz._readings import FittedReadings
from femsesop.viz._units import with_unit

_MOST_DOTS = 20_000
# Outliers are what one looks for here, so this many of the worst are always among the dots.
_WORST = 20
_MOST_NAMED = 4
# A map needs this many places, and no more depth than this share of its extent.
_FEWEST_ON_A_MAP, _FLAT = 30, 0.01
# In inches: a line of the table, and the room above and below it.
_ROW, _TOP, _BOTTOM = 0.28, 0.5, 0.15


def fit_parts(table: Table) -> list[Strip]:
    """A row of panels for each kind of readings, and a table of those that stand alone."""
    readings = FittedReadings(table)
    single = readings.single()
    groups = readings.by_kind(np.setdiff1d(readings.known, single))
    parts = [Strip(3, CURVE_HEIGHT, partial(_draw_dots, readings, rows)) for rows in groups]
    if len(single):
        height = _TOP + _ROW * len(single) + _BOTTOM
        parts.append(Strip(3, height, partial(_draw_single, readings, single)))
    return parts


def thinned(readings: FittedReadings, rows: np.ndarray) -> np.ndarray:
    """As many of these rows as can be drawn."""
    if len(rows) <= _MOST_DOTS:
        return rows
    worst = rows[np.argsort(np.abs(readings.misfit[rows]))[-_WORST:]]
    return np.union1d(np.random.default_rng(0).choice(rows, _MOST_DOTS), worst)


def dot_area(count: int) -> float:
    """The area of each of so many dots, in square points."""
    return float(np.clip(4000 / max(count, 1), 2, 16))


def _draw_dots(readings: FittedReadings, rows: np.ndarray, figure: FigureBase) -> None:
    outliers = rows[readings.is_outlier[rows]]
    bulk = np.setdiff1d(rows, outliers) if len(outliers) < len(rows) else rows
    shown, misfit = thinned(readings, bulk), readings.misfit
    _, experiment = np.unique(readings.experiment[shown], return_inverse=True)
    dots = {"c": experiment % 10, "cmap": "tab10", "vmin": -0.5, "vmax": 9.5, "linewidths": 0}
    dots["s"] = dot_area(len(shown))

    against, in_order, histogram = grid = add_panels(figure, 3, [CURVE_HEIGHT], CURVE_MARGINS)
    against.scatter(readings.measured[shown], readings.predicted[shown], **dots)
    against.axline((readings.measured[bulk[0]],) * 2, slope=1, color="0.3", linewidth=0.8, zorder=0)
    unit = readings.unit(rows)
    difference = with_unit("predicted − measured", unit)
    against.set(xlabel=with_unit("measured", unit), ylabel=with_unit("predicted", unit))
    if plane := _plane(readings, rows):
        _draw_map(in_order, readings, shown, plane)
        mark_outliers(in_order, *(readings.table[axis][outliers] for axis in plane))
    else:
        in_order.scatter(shown + 1, misfit[shown], **dots)
        in_order.axhline(0, color="0.3", linewidth=0.8, zorder=0)
        in_order.set(xlabel="reading", ylabel=difference)
        mark_outliers(in_order, outliers + 1, np.clip(misfit[outliers], *in_order.get_ylim()))
    histogram.hist(misfit[bulk], bins=int(np.clip(np.sqrt(len(rows)), 5, 80)), color="0.5")
    histogram.set(xlabel=difference, ylabel="readings")
    for axes in grid:
        tidy(axes)
        axes.locator_params(axis="x", nbins=5)
        use_short_numbers(axes.xaxis, axes.yaxis)
    title = f"{len(rows):,} reading{'s' * (len(rows) > 1)}{_whose(readings, rows)}"
    title += f", of which the dots show {len(shown):,}" if len(shown) < len(bulk) else ""
    title += f", with {len(outliers):,} outlying (×)" if len(outliers) else ""
    title += ", coloured by experiment" if experiment.any() else ""
    in_order.set_title(title, fontsize=11, pad=13)


def mark_outliers(axes: Axes, across: np.ndarray, up: np.ndarray) -> None:
    """Outliers, which would stretch every scale if they were drawn at their values."""
    if len(across):
        axes.plot(across, up, "kx", markersize=3 if len(across) > _WORST else 5, mew=0.7)


def _plane(readings: FittedReadings, rows: np.ndarray) -> list[str]:
    """The two axes of the plane that a vector's readings cover, once at each place; or none."""
    if not readings.component[rows].all() or len(rows) < _FEWEST_ON_A_MAP:
        return []
    axes = [axis for axis in "xyz" if axis in readings.table]
    places = np.reshape([readings.table[axis][rows] for axis in axes], (-1, len(rows)))
    if not np.isfinite(places).all() or np.unique(places, axis=1).shape[1] < len(rows):
        return []
    spans = np.ptp(places, axis=1)
    plane = list(compress(axes, spans > _FLAT * spans.max(initial=0.0)))
    return plane if len(plane) == 2 else []


def _draw_map(axes: Axes, readings: FittedReadings, rows: np.ndarray, plane: list[str]) -> None:
    """The differences at their places, on a scale that a few outliers do not stretch."""
    misfit, (across, up) = readings.misfit[rows], (readings.table[axis][rows] for axis in plane)
    limit = np.quantile(np.abs(misfit), 0.99) or 1.0
    area = np.clip(20_000 / len(rows), 1, 40)
    colours: dict[str, Any] = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit, "linewidths": 0}
    dots = axes.scatter(across, up, area, misfit, **colours)
    axes.set(xlabel=plane[0], ylabel=plane[1])
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, 0.82 * width, height))
    bar = axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.ax.tick_params(labelsize=9)
    bar.ax.yaxis.set_offset_position("left")
    bar.set_label(with_unit("predicted − measured", readings.unit(rows)), fontsize=9)
    use_short_numbers(bar.ax.yaxis)


def _whose(readings: FittedReadings, rows: np.ndarray) -> str:
    """The kind of these rows, and their measurements unless they are all there are of it."""
    numbers, words = np.unique(readings.measurement[rows]), [readings.kind(rows)]
    alike = readings.known[readings.quantity[readings.known] == readings.quantity[rows[0]]]
    if len(numbers) < len(np.unique(readings.measurement[alike])) or (
        len(alike) < len(readings.known) and not readings.quantity[rows[0]]
    ):
        names = listing([f"{number:g}" for number in numbers], limit=_MOST_NAMED)
        words.insert(0, f"measurement{'s' * (len(numbers) > 1)} {names}")
    return f" of {', '.join(filter(None, words))}" if any(words) else ""


def _single_name(readings: FittedReadings, row: int) -> str:
    """As it was stated, since tables are not read as TeX."""
    return with_unit(readings.name(row), readings.unit(np.array([row]))).replace(r"\$", "$")


def _draw_single(readings: FittedReadings, rows: np.ndarray, figure: FigureBase) -> None:
    measured, misfit = readings.measured[rows], readings.misfit[rows]
    shares = np.divide(misfit, np.abs(measured), out=np.nan * misfit, where=measured != 0)
    columns = {
        "Single reading": [_single_name(readings, row) for row in rows],
        "Measured": [rounded(value, 5) for value in measured],
        "Predicted": [rounded(value, 5) for value in readings.predicted[rows]],
        "Difference": [rounded(value, 2) for value in misfit],
        "In %": [rounded(100 * share, 2) for share in shares],
    }
    draw_table(add_axes(figure, 3.3, _BOTTOM, 7.5, _ROW * len(rows)), columns)
