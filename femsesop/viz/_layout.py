"""Figures, and the places and lettering of their panels.

Panels have fixed margins, which hold the longest numbers that their axes can show. Matplotlib's
own layout measures every label several times, and takes longer than the drawing.
"""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogFormatter, LogLocator, ScalarFormatter

from femsesop.viz._panels import Panel


class Margins(NamedTuple):
    """The room around a panel's axes, in inches."""

    left: float
    right: float
    bottom: float
    top: float


class Strip(NamedTuple):
    """A strip of a figure: its width in panels, its height in inches, and what fills it."""

    columns: float
    height: float
    draw: Callable[[FigureBase], None]


DPI = 150
PANEL_WIDTH = 4.55
CURVE_HEIGHT = 3.2
CURVE_MARGINS = Margins(left=0.9, right=0.15, bottom=0.52, top=0.38)
_TITLE_HEIGHT = 0.35
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _NotebookFigure(Figure):
    """A notebook shows a plain ``Figure`` only after pyplot has set up its backend."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=90)
        return buffer.getvalue()


def new_figure(
    columns: float, height: float, layout: Literal["none", "constrained"] = "none"
) -> Figure:
    """A figure outside pyplot's registry, for so many panels side by side."""
    figure = _NotebookFigure((PANEL_WIDTH * columns, height), dpi=DPI)
    figure.set_layout_engine(layout)
    return figure


def stacked(parts: Sequence[Strip], title: str | None = None) -> Figure:
    """A new figure with these parts, from the top down."""
    heights = [_TITLE_HEIGHT if title else 0, *(part.height for part in parts)]
    figure = new_figure(max(part.columns for part in parts), sum(heights))
    rows = figure.add_gridspec(len(heights), height_ratios=heights)
    for row, part in enumerate(parts, start=1):
        part.draw(figure.add_subfigure(rows[row], frameon=False))
    if title:
        figure.suptitle(title, y=1 - 0.1 / sum(heights), parse_math=False)
    return figure


def add_axes(figure: Any, left: float, bottom: float, width: float, height: float) -> Any:
    """Axes at this place in a figure or subfigure, in inches."""
    across, up = figure.bbox.size / figure.dpi
    return figure.add_axes((left / across, bottom / up, width / across, height / up))


def add_panels(
    figure: Any,
    columns: int,
    heights: Sequence[float],
    margins: Margins,
    projection: str | None = None,
) -> list[Any]:
    """Axes, row after row, in the middle of a figure or subfigure. Heights are in inches."""
    full_width, full_height = figure.bbox.size / figure.dpi
    first = (full_width - columns * PANEL_WIDTH) / 2 + margins.left
    width = PANEL_WIDTH - margins.left - margins.right
    grid = []
    for row, row_height in enumerate(heights):
        bottom = sum(heights[row + 1 :]) + margins.bottom
        height = row_height - margins.bottom - margins.top
        for column in range(columns):
            left = first + column * PANEL_WIDTH
            box = left / full_width, bottom / full_height, width / full_width, height / full_height
            grid.append(figure.add_axes(box, projection=projection))
    for axes in grid:
        # The margins are made for these sizes, whatever style the user has set.
        axes.tick_params(which="both", labelsize=9)
        axes.xaxis.label.set_fontsize(10)
        axes.yaxis.label.set_fontsize(10)
    return grid


def label(axes: Any, panel: Panel, bar_place: tuple[float, float, float, float]) -> None:
    """Give a panel its title, and a colour bar at this left, bottom, width and height in it."""
    axes.set_title(panel.title, fontsize=11, parse_math=False)
    bar = axes.inset_axes(bar_place)
    axes.figure.colorbar(ScalarMappable(panel.norm, panel.colours), cax=bar)
    bar.tick_params(which="both", labelsize=9)
    bar.yaxis.set_offset_position("left")
    bar.yaxis.get_offset_text().set_x(-1.5)  # in widths of the bar, so that a long one fits
    if isinstance(panel.norm, LogNorm):
        use_plain_powers(bar.yaxis)
    else:
        use_short_numbers(bar.yaxis)


def draw_table(axes: Axes, columns: Mapping[str, Sequence[str]]) -> None:
    """Fill the axes with the rows of a table, and put its headings above them."""
    widths = [max(map(len, [heading, *cells])) + 3 for heading, cells in columns.items()]
    size = min(10.0, 125 * axes.bbox.width / axes.figure.dpi / sum(widths))
    style: dict[str, Any] = {"fontsize": size, "parse_math": False}
    for k, (heading, cells) in enumerate(columns.items()):
        left = sum(widths[:k]) / sum(widths)
        above: dict[str, Any] = {"xytext": (0, 6), "textcoords": "offset points", "color": "0.35"}
        axes.annotate(heading, (left, 1), xycoords="axes fraction", **above, **style)
        for row, cell in enumerate(cells):
            axes.text(left, 1 - (row + 0.5) / len(cells), cell, va="center", **style)
    axes.set(xticks=[], yticks=[])
    axes.spines[["left", "right"]].set_visible(False)
    axes.spines[:].set_color("0.6")


def tidy(axes: Axes) -> None:
    """Give a panel of curves its light grid and open frame."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=9)
    axes.grid(color="0.88", linewidth=0.6)
    axes.set_axisbelow(True)


def use_short_numbers(*axes: Axis) -> None:
    """Letter linear axes with about seven characters a tick, and the rest once, in the corner."""
    with rc_context({"axes.formatter.offset_threshold": 3, "axes.formatter.limits": (-2, 4)}):
        for axis in axes:
            axis.set_major_formatter(ScalarFormatter(useOffset=True, useMathText=False))
            axis.get_offset_text().set_fontsize(8)


def use_plain_powers(axis: Axis) -> None:
    """Letter a logarithmic axis without mathtext, whose parser takes longer than a figure."""
    axis.set_major_formatter(_PlainPowers())
    axis.set_minor_formatter(_PlainPowers())
    axis.set_minor_locator(_TicksInView(subs="auto"))


class _TicksInView(LogLocator):
    """Each tick costs a millisecond, and Matplotlib makes up to two decades that it never shows."""

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        return [tick for tick in super().tick_values(vmin, vmax) if vmin <= tick <= vmax]


class _PlainPowers(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        factor, exponent = f"{x:.5e}".split("e")
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
        return power if float(factor) == 1 else f"{float(factor):g}×{power}"
