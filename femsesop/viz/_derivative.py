"""The log-log diagnostic of a well test: the response and its derivative by the log of time."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure, FigureBase

from femsesop.io.records._record import Record
from femsesop.viz._layout import (
    CURVE_MARGINS,
    Strip,
    add_panels,
    stacked,
    tidy,
    use_plain_powers,
)
from femsesop.viz._numbers import as_float
from femsesop.viz._readings import FittedReadings
from femsesop.viz._series import has_series
from femsesop.viz._units import literal, time_label, with_unit

# A derivative is taken between readings at least this far away in ln t, which damps their noise.
_SPACING = 0.3
_FEWEST_READINGS, _LEAST_SPAN = 6, 10.0
_MOST_PANELS, _COLUMNS, _HEIGHT = 9, 3, 3.7
# The axis reaches down to this share of the largest value at most.
_DEEPEST = 1e-3


class SensorResponse(NamedTuple):
    """One sensor's readings, measured and fitted, with the sign that makes them grow.

    They count from the reading at the start if that is known, which ``has_baseline`` tells.
    """

    name: str
    unit: str
    elapsed: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    has_baseline: bool


def log_derivative(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """d values / d ln t at rising times, by Bourdet's three points; NaN near the ends."""
    x = np.log(times)
    left = np.searchsorted(x, x - _SPACING, side="right") - 1
    right = np.searchsorted(x, x + _SPACING)
    k = np.flatnonzero((left >= 0) & (right < len(x)))
    before, after = x[k] - x[left[k]], x[right[k]] - x[k]
    slopes = (values[k] - values[left[k]]) / before, (values[right[k]] - values[k]) / after
    derivative = np.full(len(x), np.nan)
    derivative[k] = (slopes[0] * after + slopes[1] * before) / (before + after)
    return derivative


def responses(record: Record) -> list[SensorResponse]:
    """The sensors that follow point sources over a decade of time, until their response peaks."""
    stated = record.summary.get("source_response")
    if not (stated and record.readings and has_series(record.readings)):
        return []
    readings, found = FittedReadings(record.readings), []
    for curve in readings.sensors():
        key = f"{readings.measurement[curve[0]]:g}"
        elapsed = readings.table["t"] - stated["start"]
        rows = curve[(elapsed[curve] > 0) & ~readings.is_outlier[curve]]
        if key not in stated["baselines"] or not len(rows):
            continue
        baseline = as_float(stated["baselines"][key])
        origin = readings.predicted[rows[0]] if np.isnan(baseline) else baseline
        changes = np.array([readings.measured[rows], readings.predicted[rows]]) - origin
        peaks = np.abs(changes).argmax(axis=1)
        rows, sign = rows[: peaks.max() + 1], np.sign(changes[0, peaks[0]])
        is_long = elapsed[rows[-1]] >= _LEAST_SPAN * elapsed[rows[0]]
        if sign and is_long and len(rows) >= _FEWEST_READINGS:
            measured, fitted = sign * changes[:, : len(rows)]
            name, unit, is_known = readings.name(rows[0]), readings.unit(rows), baseline == origin
            found.append(SensorResponse(name, unit, elapsed[rows], measured, fitted, is_known))
    return found


def diagnostic(record: Record) -> Figure:
    """A panel for each of the first ``responses``."""
    everything = responses(record)
    shown, label = everything[:_MOST_PANELS], literal(time_label(record, "time since the start"))
    rows = [shown[start : start + _COLUMNS] for start in range(0, len(shown), _COLUMNS)]
    title = f"The first {len(shown)} of {len(everything)} sensors" * (len(shown) < len(everything))
    return stacked([Strip(len(row), _HEIGHT, partial(_draw, row, label)) for row in rows], title)


def _draw(row: list[SensorResponse], label: str, figure: FigureBase) -> None:
    grid = add_panels(figure, len(row), [_HEIGHT], CURVE_MARGINS)
    for axes, each in zip(grid, row, strict=True):
        curves = {"change": (each.measured, each.fitted, "o", "C0")} if each.has_baseline else {}
        slopes = (log_derivative(each.elapsed, v) for v in (each.measured, each.fitted))
        curves["derivative by ln t"] = (next(slopes), next(slopes), "^", "C1")
        for name, (measured, fitted, marker, colour) in curves.items():
            dots: dict[str, Any] = {"markersize": 4, "markerfacecolor": "none", "label": name}
            axes.plot(each.elapsed, _positive(measured), marker, color=colour, **dots)
            axes.plot(each.elapsed, _positive(fitted), color=colour, linewidth=1.2)
        axes.set(xscale="log", yscale="log", xlabel=label)
        low, high = axes.get_ylim()
        axes.set_ylim(np.clip(low, _DEEPEST * high, high / 10), 1.3 * high)
        axes.set_ylabel(with_unit("measured (marks), fitted (lines)", each.unit))
        axes.set_title(each.name, fontsize=11)
        axes.legend(fontsize=8, edgecolor="none", loc="lower right")
        for axis in (axes.xaxis, axes.yaxis):
            use_plain_powers(axis)
        tidy(axes)


def _positive(values: np.ndarray) -> np.ndarray:
    return np.where(values > 0, values, np.nan)
