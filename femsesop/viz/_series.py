"""The picture of readings over time: each sensor's measured and fitted curve, and the rest."""

import math
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from femsesop.io.records._columns import Table
from femsesop.viz._fit import dot_area, mark_outliers, thinned
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    PANEL_WIDTH,
    Strip,
    add_axes,
    tidy,
    use_plain_powers,
    use_short_numbers,
)
from femsesop.viz._readings import FittedReadings
from femsesop.viz._units import literal, with_unit

# Fewer times than this make no curve.
_FEWEST_TIMES = 3
# More sensors than panels share them.
_MOST_PANELS, _MOST_COLUMNS = 24, 4
_WIDTH, _LOW_HEIGHT = 3 * PANEL_WIDTH, 2.2
# Times must span this factor for a logarithmic axis to look different from a linear one.
_WIDE_SPAN = 4.0
# A curve is straight if it correlates this well with its axis.
_STRAIGHT = 0.98
# Up to these spans, a logarithmic axis has too few powers of ten, so it letters multiples too.
_MULTIPLES = {10: (1, 2, 3, 5), 30: (1, 2, 5), 300: (1, 3)}
_MOST_IN_LEGEND = 4
_COLOURS = to_rgba_array([f"C{k}" for k in range(10)])


def has_series(table: Table | None) -> bool:
    """Whether any sensor was read often enough for a curve."""
    if not table or not {"t", "measured", "predicted"} <= set(table) or not len(table["t"]):
        return False
    return any(len(curve) >= _FEWEST_TIMES for curve in FittedReadings(table).sensors())


def series_parts(table: Table, time: str = "t") -> list[Strip]:
    """Rows of panels with the sensors' curves, and the differences for each scale of readings."""
    series = _Series(FittedReadings(table), literal(time))
    panels = _dealt(series.readings, series.curves)
    columns = min(len(panels), _MOST_COLUMNS)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    height = CURVE_HEIGHT if len(rows) == 1 else _LOW_HEIGHT
    parts = [Strip(3, height, partial(series.draw_curves, row, columns, height)) for row in rows]
    groups = series.readings.by_kind(np.concatenate(series.curves))
    return parts + [Strip(3, _LOW_HEIGHT, partial(series.draw_misfit, each)) for each in groups]


def suits_logarithm(times: np.ndarray, curves: list[tuple[np.ndarray, np.ndarray]]) -> bool:
    """Whether the times are spread more evenly over log t, or the curves are straight over it."""
    distinct = np.unique(times[times > 0])
    if times.min() < 0 or len(distinct) < _FEWEST_TIMES or distinct[-1] < _WIDE_SPAN * distinct[0]:
        return False
    ranks = np.arange(len(distinct))
    if _straightness(np.log(distinct), ranks) > _straightness(distinct, ranks):
        return True
    later = [(t[t > 0], values[t > 0]) for t, values in curves if (t > 0).sum() >= _FEWEST_TIMES]
    over_log = [_straightness(np.log(t), values) for t, values in later]
    over_t = [_straightness(t, values) for t, values in later]
    return bool(later) and bool(np.median(over_log) > max(np.median(over_t), _STRAIGHT))


class _Series:
    """Draws readings over one time axis. A curve and its residuals have the same colour."""

    def __init__(self, readings: FittedReadings, time: str) -> None:
        self._time = time
        self.readings, self.curves, self._t = readings, readings.sensors(), readings.table["t"]
        self._colours = np.zeros((len(self._t), 4))
        for number, curve in enumerate(self.curves):
            self._colours[curve] = _COLOURS[number % len(_COLOURS)]
        self._times = self._t[np.concatenate(self.curves)]
        fitted = [(self._t[curve], readings.predicted[curve]) for curve in self.curves]
        self._is_logarithmic = suits_logarithm(self._times, fitted)

    def draw_curves(
        self, panels: list[list[np.ndarray]], columns: int, height: float, figure: FigureBase
    ) -> None:
        """One row of panels, each with its sensors' readings as dots and their fit as lines."""
        readings = self.readings
        for column, curves in enumerate(panels):
            axes = self._add(figure, column, columns, height)
            alpha = 0.7 if len(curves) == 1 else 0.3  # Lines in the dots' colours must stand out.
            self._draw_dots(axes, np.concatenate(curves), readings.measured, alpha)
            lines: Any = [np.column_stack([self._t[c], readings.predicted[c]]) for c in curves]
            colours: Any = "black" if len(curves) == 1 else self._colours[[c[0] for c in curves]]
            axes.add_collection(LineCollection(lines, colors=colours, linewidths=1))
            axes.autoscale_view()
            style: dict[str, Any] = {"loc": "right", "size": 9} if columns > 2 else {"size": 11}
            axes.set_title(_title(readings, curves), pad=12, **style)
            if 1 < len(curves) <= _MOST_IN_LEGEND:
                keys = [Line2D([], [], color=colour) for colour in colours]
                names = [readings.place(c[0]) or readings.name(c[0]) for c in curves]
                axes.legend(keys, names, fontsize=7, edgecolor="none", handlelength=1)
            label = "" if column else "measured (dots), fitted"
            axes.set_ylabel(with_unit(label, readings.unit(np.concatenate(curves))), fontsize=10)

    def draw_misfit(self, rows: np.ndarray, figure: FigureBase) -> None:
        """The differences of these rows over time."""
        axes = self._add(figure, 0, 1, _LOW_HEIGHT)
        self._draw_dots(axes, rows, self.readings.misfit, 0.7)
        axes.axhline(0, color="0.3", linewidth=0.8)
        axes.set_ylabel("fitted − measured", fontsize=10)
        outliers, rows = len(rows), self._without_outliers(rows)
        outliers -= len(rows)
        size = math.sqrt(np.mean(self.readings.misfit[rows] ** 2))
        kind = f" of {kind}" if (kind := self.readings.kind(rows)) else ""
        unit = f"{unit} " if (unit := self.readings.unit(rows)) else ""
        title = f"Residuals of {len(rows):,} readings{kind}: {size:.3g} {unit}RMS"
        axes.set_title(title + f", beside {outliers:,} outlying (×)" * bool(outliers), fontsize=11)

    def _draw_dots(self, axes: Axes, rows: np.ndarray, values: np.ndarray, alpha: float) -> None:
        bulk = self._without_outliers(rows)
        shown, outliers = thinned(self.readings, bulk), np.setdiff1d(rows, bulk)
        colours, area = self._colours[shown], dot_area(2 * len(shown))
        axes.scatter(self._t[shown], values[shown], area, colours, linewidths=0, alpha=alpha)
        if len(outliers):
            mark_outliers(axes, self._t[outliers], np.clip(values[outliers], *axes.get_ylim()))

    def _without_outliers(self, rows: np.ndarray) -> np.ndarray:
        is_outlier = self.readings.is_outlier[rows]
        return rows if is_outlier.all() else rows[~is_outlier]

    def _add(self, figure: FigureBase, column: int, columns: int, height: float) -> Axes:
        left, right, bottom, top = CURVE_MARGINS
        width = _WIDTH / columns
        axes = add_axes(
            figure, column * width + left, bottom, width - left - right, height - bottom - top
        )
        tidy(axes)
        axes.set_xlabel(self._time, fontsize=10)
        use_short_numbers(axes.xaxis, axes.yaxis)
        if self._is_logarithmic:
            _use_logarithm(axes, self._times)
        axes.update_datalim([(self._times.min(), 0), (self._times.max(), 0)], updatey=False)
        return axes


def _use_logarithm(axes: Axes, times: np.ndarray) -> None:
    first, last = times[times > 0].min(), times.max()
    if times.min() == 0:
        # Readings at t = 0 stay in view, on a short linear stretch.
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(first)), linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    elif multiples := [each for span, each in _MULTIPLES.items() if last < span * first]:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=multiples[0], numticks=20))
        axes.xaxis.set_major_formatter("{x:g}")
    else:
        axes.set_xscale("log")
        use_plain_powers(axes.xaxis)
    axes.xaxis.set_minor_locator(NullLocator())  # They are slow to draw in many panels.


def _dealt(readings: FittedReadings, curves: list[np.ndarray]) -> list[list[np.ndarray]]:
    """The curves of each panel: as few as may be, and from one measurement if that fits."""
    runs = [list(run) for _, run in groupby(curves, lambda curve: readings.measurement[curve[0]])]
    if len(runs) > _MOST_PANELS:
        runs = [curves]
    size = 1
    while sum(math.ceil(len(run) / size) for run in runs) > _MOST_PANELS:
        size += 1
    return [run[start : start + size] for run in runs for start in range(0, len(run), size)]


def _title(readings: FittedReadings, curves: list[np.ndarray]) -> str:
    first, last = curves[0][0], curves[-1][0]
    if len(curves) == 1:
        return readings.name(first)
    if readings.measurement[first] != readings.measurement[last]:
        return f"measurement {readings.measurement[first]:g} to {readings.measurement[last]:g}"
    return f"{readings.title(first)}, {len(curves)} curves"


def _straightness(x: np.ndarray, y: np.ndarray) -> float:
    """The size of their correlation, or 0 if either is constant."""
    x, y = x - x.mean(), y - y.mean()
    return float(abs(x @ y) / (np.linalg.norm(x) * np.linalg.norm(y) or 1.0))
