"""The picture of the estimated numbers: a table, their intervals and their correlations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from femsesop.io.records._record import Record
from femsesop.viz._layout import PANEL_WIDTH, Strip, add_axes, draw_table, tidy, use_short_numbers
from femsesop.viz._numbers import Number, correlations, numbers, table

# The report's table has them all.
_MOST_ROWS = 30
# In inches: a row, the room above and below the rows, and the least that a matrix needs.
_ROW, _TOP, _BOTTOM, _LEAST = 0.3, 0.5, 0.65, 1.2
# Beyond this many numbers, a correlation's digits do not fit into its square.
_MOST_LETTERED = 8
# Intervals are cut off at this percentage of their value.
_WIDEST = 100.0
_LONGEST_NAME = 12


def estimates_part(record: Record, with_table: bool) -> Strip:
    """A row for each number. Only those with error bars get a bar."""
    everything = numbers(record)
    rows = everything[:_MOST_ROWS]
    sought = [row for row in rows if row.has_interval]
    height = max(_ROW * len(rows), _LEAST if len(sought) > 1 else 0)
    heading = (
        f"First {len(rows)} of {len(everything)}" if len(rows) < len(everything) else "Unknown"
    )
    columns = {heading: [row.name for row in rows], **(table(rows) if with_table else {})}
    columns.pop("Initial", None)
    table_width = 6.2 if with_table else 1.65

    def draw(figure: FigureBase) -> None:
        draw_table(add_axes(figure, 0.3, _BOTTOM, table_width, height), columns)
        if not sought:
            figure.text(0.03, 0.1, "There are no error bars.", fontsize=10)
            return
        _draw_intervals(add_axes(figure, table_width + 0.6, _BOTTOM, 2.8, height), rows)
        if len(sought) > 1:
            axes = add_axes(figure, table_width + 4.5, _BOTTOM, 2.8, height)
            _draw_correlations(axes, correlations(record, sought), sought)

    width = table_width + (0.5, 3.6, 7.45)[min(len(sought), 2)]
    return Strip(width / PANEL_WIDTH, _TOP + height + _BOTTOM, draw)


def _draw_intervals(axes: Axes, rows: list[Number]) -> None:
    """Each interval about its value, in per cent of that. An arrow marks one that goes on."""
    for place, row in enumerate(rows):
        if not row.has_interval or not row.value:
            continue
        is_limited = row.std < np.inf or row.has_profile
        ends = np.array([row.lower, row.upper] if is_limited else [-np.inf, np.inf])
        *ends, truth = 100 * (np.append(ends, row.truth) - row.value) / abs(row.value)
        shown = np.clip(ends, -_WIDEST, _WIDEST)
        axes.plot(shown, [place, place], color="C0", linewidth=2.5, solid_capstyle="butt")
        for end, cut, arrow in zip(ends, shown, "<>", strict=True):
            axes.plot(cut, place, marker="|" if end == cut else arrow, color="C0")
        if abs(truth) <= _WIDEST:
            axes.plot(truth, place, "kx")
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set(ylim=(len(rows) - 0.5, -0.5), yticks=[])
    has_truth = any(np.isfinite(row.truth) for row in rows)
    axes.set_title("95 % interval" + ", and the truth (×)" * has_truth, fontsize=11)
    axes.set_xlabel("% of the value", fontsize=10)
    use_short_numbers(axes.xaxis)
    tidy(axes)
    axes.spines["left"].set_visible(False)


def _draw_correlations(axes: Axes, matrix: np.ndarray, rows: list[Number]) -> None:
    axes.imshow(matrix, "RdBu_r", vmin=-1, vmax=1, aspect="auto")
    names = [
        row.name if len(row.name) <= _LONGEST_NAME else f"…{row.name[1 - _LONGEST_NAME :]}"
        for row in rows
    ]
    is_lettered = len(rows) <= _MOST_LETTERED
    slant: dict[str, Any] = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"}
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    axes.set_xticks([])
    if is_lettered:
        axes.set_xticks(range(len(rows)), names, parse_math=False, **slant if len(rows) > 3 else {})
    axes.tick_params(labelsize=8, length=0)
    axes.set_title("Correlations" + ": red +1, blue −1" * (not is_lettered), fontsize=11)
    for (row, column), value in np.ndenumerate(matrix) if is_lettered else ():
        colour = "white" if abs(value) > 0.6 else "black"
        text = f"{value:z.{3 if len(rows) <= 6 else 2}f}".replace("-", "−")
        axes.text(column, row, text, color=colour, fontsize=8, ha="center", va="center")
