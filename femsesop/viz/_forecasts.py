"""The pictures of forecasts, and of the predictions for readings that a fit has not seen."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from femsesop.io.records._columns import Table
from femsesop.io.records._record import Record
from femsesop.viz._fit import dot_area
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    Strip,
    add_panels,
    stacked,
    tidy,
    use_plain_powers,
    use_short_numbers,
)
from femsesop.viz._numbers import as_float, coordinates
from femsesop.viz._readings import require
from femsesop.viz._series import suits_logarithm
from femsesop.viz._units import literal, time_label, with_unit

_MOST_PANELS, _COLUMNS, _MOST_CURVES, _MOST_PLACES = 12, 3, 6, 3
_FEWEST_IN_A_CURVE, _MOST_LETTERED, _MOST_BARS = 3, 12, 2000
_PLACE = ("x", "y", "z", "component")
# The ends of the two intervals, each with its opacity as a band and its width as a bar.
_INTERVALS = (("reading_lower", "reading_upper", 0.13, 1.0), ("lower", "upper", 0.3, 3.5))


def where(table: Table, row: int, time_unit: str = "") -> str:
    """A row's place, component and time, as far as it has them."""
    point = [table[axis][row] for axis in "xyz" if axis in table]
    words = [coordinates(np.array(point))] if point and np.isfinite(point).all() else []
    if {*"abmn"} <= table.keys():
        words.append(" ".join(f"{table[each][row]:g}" for each in "abmn"))
    if "component" in table:
        words.append(f"component {table['component'][row]:g}")
    if "t" in table:
        words.append(f"t = {table['t'][row]:.6g} {time_unit}".strip())
    return ", ".join(words)


def forecasts(record: Record) -> Figure:
    """A panel for each of the first forecasts."""
    names = list(record.forecasts)[:_MOST_PANELS]
    rows = [names[start : start + _COLUMNS] for start in range(0, len(names), _COLUMNS)]
    is_cut = len(names) < len(record.forecasts)
    title = f"The first {len(names)} of {len(record.forecasts)} forecasts" * is_cut
    return stacked([Strip(len(r), CURVE_HEIGHT, partial(_draw, record, r)) for r in rows], title)


def _draw(record: Record, names: list[str], figure: FigureBase) -> None:
    grid = add_panels(figure, len(names), [CURVE_HEIGHT], CURVE_MARGINS)
    for axes, name in zip(grid, names, strict=True):
        table, facts = record.forecasts[name], record.summary.get("forecasts", {}).get(name, {})
        require(table, f"forecasts/{name}.csv", "value")
        table = _cut_to_view(axes, table)
        use_short_numbers(axes.xaxis, axes.yaxis)
        if found := _curves(table):
            along, curves = found
            _draw_curves(axes, table, along, curves)
            axes.set_xlabel(literal(time_label(record)) if along == "t" else along)
        else:
            _draw_bars(axes, table)
        axes.set_title(literal(name), fontsize=11)
        axes.set_ylabel(literal(with_unit(facts.get("quantity") or "forecast", facts.get("unit"))))
        tidy(axes)


def _cut_to_view(axes: Axes, table: Table) -> Table:
    """Scale the axis to what is finite. Open ends then reach to its edge."""
    keys = [key for key in ("value", *(k for each in _INTERVALS for k in each[:2])) if key in table]
    values = np.concatenate([table[key] for key in keys])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = (high - low or abs(high) or 1.0) * (0.3 if np.isinf(values).any() else 0.06)
    axes.set_ylim(low - margin, high + margin)
    return table | {key: np.clip(table[key], low - margin, high + margin) for key in keys}


def _curves(table: Table) -> tuple[str, list[np.ndarray]] | None:
    """The column along which the rows form a few curves, and the rows of each in its order."""
    columns = [key for key in ("t", *_PLACE) if key in table]
    for along in (key for key in columns if key != "component"):
        others = np.column_stack([0 * table[along], *(table[k] for k in columns if k != along)])
        _, which, counts = np.unique(others, axis=0, return_inverse=True, return_counts=True)
        if len(counts) <= _MOST_CURVES and counts.min() >= _FEWEST_IN_A_CURVE:
            order = np.lexsort((table[along], which.ravel()))
            return along, np.split(order, np.cumsum(counts)[:-1])
    return None


def _draw_curves(axes: Axes, table: Table, along: str, curves: list[np.ndarray]) -> None:
    x, others = table[along], {key: each for key, each in table.items() if key != along}
    for number, rows in enumerate(curves):
        label = where(others, rows[0]) if along == "t" else _off_line(others, rows[0])
        axes.plot(x[rows], table["value"][rows], color=f"C{number}", linewidth=1.3, label=label)
        for lower, upper, alpha, _ in _INTERVALS:
            if {lower, upper} <= table.keys():
                band: dict[str, Any] = {"color": f"C{number}", "alpha": alpha, "linewidth": 0}
                axes.fill_between(x[rows], table[lower][rows], table[upper][rows], **band)
    if along == "t" and x.min() > 0 and suits_logarithm(x, []):
        axes.set_xscale("log")
        use_plain_powers(axes.xaxis)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(fontsize=8, edgecolor="none")


def _off_line(table: Table, row: int) -> str:
    return ", ".join(f"{key} = {table[key][row]:.6g}" for key in (*_PLACE, "t") if key in table)


def _draw_bars(axes: Axes, table: Table) -> None:
    count = len(table["value"])
    x, thinning = np.arange(1, count + 1), min(1.0, 25 / count)
    for lower, upper, _, width in _INTERVALS:
        if {lower, upper} <= table.keys():
            axes.vlines(x, table[lower], table[upper], color="C0", linewidth=width * thinning)
    axes.scatter(x, table["value"], dot_area(count), "black", zorder=3)
    axes.set_xlim(0.4, count + 0.6)
    if count <= _MOST_PLACES:
        axes.set_xticks(x, [where(table, row).replace(", t", "\nt") for row in range(count)])
    else:
        axes.set_xlabel("row of the forecast")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def held_out(record: Record) -> Figure:
    """Each reading against its prediction by a fit without it, and the error of each fold."""
    require(record.validation or {}, "validation.csv", "measured", "predicted")
    return stacked([Strip(3, CURVE_HEIGHT + 0.3, partial(_draw_held_out, record))])


def _draw_held_out(record: Record, figure: FigureBase) -> None:
    margins = CURVE_MARGINS._replace(bottom=0.82)
    against, in_order, by_fold = grid = add_panels(figure, 3, [CURVE_HEIGHT + 0.3], margins)
    table = record.validation or {}
    rows = np.flatnonzero(np.isfinite(table["measured"] - table["predicted"]))
    rows = rows[:: len(rows) // _MOST_BARS + 1]
    measured, predicted, area = (
        table["measured"][rows],
        table["predicted"][rows],
        dot_area(rows.size),
    )
    lower, upper = (table.get(end, np.nan * table["measured"])[rows] for end in ("lower", "upper"))
    colours = np.where((measured < lower) | (measured > upper), "C3", "C0")
    units = set((record.readings or {}).get("unit", [""]))
    unit = literal(units.pop()) if len(units) == 1 else ""

    against.scatter(measured, predicted, area, colours, linewidths=0)
    against.axline((measured[0],) * 2, slope=1, color="0.3", linewidth=0.8, zorder=0)
    against.set(xlabel=with_unit("measured", unit), ylabel=with_unit("predicted without it", unit))
    in_order.vlines(rows + 1, lower - predicted, upper - predicted, color="0.8", zorder=1)
    in_order.scatter(rows + 1, measured - predicted, area, colours, linewidths=0, zorder=2)
    in_order.set(xlabel="reading", ylabel=with_unit("measured − predicted", unit))
    for axes in grid:
        tidy(axes)
        use_short_numbers(axes.xaxis, axes.yaxis)
    _draw_folds(by_fold, record.summary.get("validation", {}))


def _draw_folds(axes: Axes, facts: dict[str, Any]) -> None:
    folds = facts.get("folds", [])
    x = np.arange(1, len(folds) + 1)
    for shift, key, label in ((-0.2, "error", "this model"), (0.2, "uniform_error", "uniform")):
        errors = np.array([as_float(each.get(key)) for each in folds])
        if np.isfinite(errors).any():
            axes.bar(x + shift, errors, 0.4, color="C0" if shift < 0 else "0.7", label=label)
            axes.legend(fontsize=8, edgecolor="none", loc="upper center", ncols=2)
    axes.margins(y=0.2)
    if len(folds) <= _MOST_LETTERED:
        slant: dict[str, Any] = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(x, [literal(f"{each.get('name')!s:.20}") for each in folds], **slant)
    else:
        axes.set_xlabel("fold")
    axes.set_ylabel("error (root mean square)")
