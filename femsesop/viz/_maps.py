"""Fields drawn with Matplotlib, which needs no graphics driver."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.patheffects import withStroke

from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record
from femsesop.viz._contents import MOST_SENSORS, sensor_names, sensors, slice_position
from femsesop.viz._layout import (
    CURVE_HEIGHT,
    CURVE_MARGINS,
    PANEL_WIDTH,
    Margins,
    add_panels,
    label,
    new_figure,
    tidy,
    use_plain_powers,
    use_short_numbers,
)
from femsesop.viz._panels import ELECTRODE_COLOUR, Panel
from femsesop.viz._raster import TALLEST, Raster, rasters
from femsesop.viz._window import window

_MAP_MARGINS = Margins(left=0.85, right=0.9, bottom=0.5, top=0.42)
_MAP_WIDTH = PANEL_WIDTH - _MAP_MARGINS.left - _MAP_MARGINS.right
# Matplotlib's 3D axes are lettered on the right, so their colour bar keeps its distance.
_BOX_MARGINS = Margins(left=0.1, right=1.5, bottom=0.45, top=0.35)
_BAR_BESIDE_BOX = (1.24, 0.15, 0.045, 0.7)
_MOST_NAMED_ZONES = 20
# The number of arrows along the longer side of a map.
_ARROWS = 14
# A body that is more slender than the first ratio, such as an aquifer, is drawn with the second.
_SLENDER, _STRETCHED = 6, 3
_NAME_SIZE = 6.5
_FITTED_MARKS = {"sources": "*", "sensors": "X"}
_ZOOMED = "  (part of the mesh)"
_ANGLE = "angle about the centre, in degrees"


class Maps:
    """Draws fields on a record's grid from above, as three slices of a volume, or as curves.

    ``line`` names the coordinate of a grid that is a line.
    """

    def __init__(self, record: Record, line: str = "x") -> None:
        self._line = line
        is_volume = record.fields.dimension == 3
        self._position = slice_position(record) if is_volume else np.zeros(3)
        self.sensors, self._names = sensors(record), sensor_names(record)
        self._fitted = record.summary.get("positions", {})
        # The sensors do not lie on the line of a history.
        self._window = window(record, self.sensors) if line == "x" else None
        if is_volume and self._window is not None:
            low, high = self._window
            self._position = np.where(
                (low <= self._position) & (self._position <= high), self._position, (low + high) / 2
            )
        self.use(record.fields)
        self.electrodes = record.electrodes or []

    def use(self, fields: Fields) -> None:
        """Draw on this grid from now on."""
        self.fields = fields
        is_line = fields.dimension == 1
        self.rasters = [] if is_line else rasters(fields, self._position, self._window)

    def size(self, panels: list[Panel]) -> tuple[int, float]:
        """The number of columns that ``draw`` makes, and the height in inches that they need."""
        columns, heights = self._arrangement(panels)
        return columns, sum(heights)

    def figure(self, panels: list[Panel]) -> Figure:
        """A new figure with these panels."""
        figure = new_figure(*self.size(panels))
        self.draw(figure, panels)
        return figure

    def draw(self, figure: FigureBase, panels: list[Panel]) -> None:
        """Draw a column for each panel and a row for each slice, or one panel's slices in a row."""
        if not self._has_area(panels):
            self._draw_nodes(figure, panels)
            return
        views = [(raster, panel) for raster in self.rasters for panel in panels]
        grid = add_panels(figure, *self._arrangement(panels), _MAP_MARGINS)
        for axes, (raster, panel) in zip(grid, views, strict=True):
            image = raster.sample(panel.values, panel.on_cells)
            axes.imshow(
                image,
                panel.colours,
                panel.norm,
                aspect=_stretch(raster),
                extent=raster.extent,
                origin="lower",
                interpolation="nearest",
            )
            axes.autoscale(False)
            axes.set(**_axis_names(raster))
            if self._window is not None:
                axes.set_xlabel(axes.get_xlabel() + _ZOOMED)
            use_short_numbers(axes.xaxis, axes.yaxis)
            axes.spines[:].set_color("0.6")
            label(axes, panel, (1.04, 0, 0.045, 1))
            _name_zones(axes, raster, panel)
            _draw_arrows(axes, raster, panel)
            if raster.caption:
                axes.title.set_text(f"{panel.title}, {raster.caption}")
            elif panel.marked:
                self._mark(axes)
            if self.electrodes and not raster.caption:
                # Leave room for their numbers, and the same in every panel.
                axes.use_sticky_edges = False
                axes.margins(0.1)
                axes.autoscale()

    def surfaces(self, panels: list[Panel]) -> Figure:
        """Plane fields as heights, more coarsely than PyVista draws them."""
        [raster] = self.rasters
        rows, columns = raster.cell.shape
        x, y = np.linspace(*raster.extent[:2], columns), np.linspace(*raster.extent[2:], rows)
        figure = new_figure(len(panels), 3.6)
        grid = add_panels(figure, len(panels), [3.6], _BOX_MARGINS, projection="3d")
        for axes, panel in zip(grid, panels, strict=True):
            height = raster.sample(panel.values, panel.on_cells)
            axes.plot_surface(*np.meshgrid(x, y), height, cmap=panel.colours, norm=panel.norm)
            axes.set(xlabel="x", ylabel="y", zlim=(panel.norm.vmin, panel.norm.vmax))
            axes.tick_params(labelsize=8)
            label(axes, panel, _BAR_BESIDE_BOX)
        return figure

    def _arrangement(self, panels: list[Panel]) -> tuple[int, list[float]]:
        """The number of columns, and the height of each row in inches."""
        if not self._has_area(panels):
            return len(panels), [CURVE_HEIGHT]
        lettering = _MAP_MARGINS.bottom + _MAP_MARGINS.top
        shapes = [_proportion(raster) * _stretch(raster) for raster in self.rasters]
        heights = [lettering + _MAP_WIDTH * min(shape, TALLEST) for shape in shapes]
        return (len(heights), [max(heights)]) if len(panels) == 1 else (len(panels), heights)

    def _has_area(self, panels: list[Panel]) -> bool:
        return bool(self.rasters) and not panels[0].on_boundary

    def _draw_nodes(self, figure: FigureBase, panels: list[Panel]) -> None:
        """Curves along a line or a plane mesh's boundary, or dots on a volume's boundary."""
        fields = self.fields
        is_volume = fields.dimension == 3
        margins, projection = (_BOX_MARGINS, "3d") if is_volume else (CURVE_MARGINS, None)
        grid = add_panels(figure, *self._arrangement(panels), margins, projection)
        for axes, panel in zip(grid, panels, strict=True):
            places = fields.points[fields.cells].mean(axis=1) if panel.on_cells else fields.points
            known = np.isfinite(panel.values)
            places, values = places[known], panel.values[known]
            if is_volume:
                size = np.clip(12_000 / len(values), 1, 80)
                colours = {"c": values, "cmap": panel.colours, "norm": panel.norm}
                axes.scatter(*places.T, s=size, linewidths=0, depthshade=False, **colours)
                axes.set(**dict(zip(("xlim", "ylim", "zlim"), _bounds(fields), strict=True)))
                axes.set(xlabel="x", ylabel="y", zlabel="z")
                label(axes, panel, _BAR_BESIDE_BOX)
                continue
            name, along = _abscissa(places)
            _draw_curve(axes, panel, known, along, "." if name == _ANGLE else "-")
            axes.set_xlabel(self._line if fields.dimension == 1 else name)
            if fields.dimension == 1 and self._line == "x":
                self._mark_line(axes, panel)

    def _mark_line(self, axes: Axes, panel: Panel) -> None:
        if self._window is not None:
            axes.set(xlim=self._window.ravel(), xlabel="x" + _ZOOMED)
        for kind, places in self._fitted.items() if panel.marked else ():
            for k, (x,) in enumerate(places):
                axes.axvline(x, color=ELECTRODE_COLOUR, label=None if k else f"fitted {kind}")
            axes.legend(fontsize=7)
        for (x,), name in self._names.items() if panel.marked else ():
            axes.axvline(x, color="0.5", linewidth=0.6, linestyle=":")
            style: dict[str, Any] = {"rotation": 90, "ha": "right", "size": 7, "parse_math": False}
            axes.text(x, 0.03, name, transform=axes.get_xaxis_transform(), **style)

    def _mark(self, axes: Axes) -> None:
        left, right, bottom, top = self.rasters[0].extent
        centre = np.array([left + right, bottom + top]) / 2
        if len(self.sensors):
            area = np.clip(1000 / len(self.sensors), 2, 16)
            x, y = self.sensors.T
            dots = axes.scatter(x, y, area, "white", edgecolors="black", linewidths=area**0.5 / 8)
            # Many sensors fade, so that they do not hide the field.
            dots.set(alpha=np.clip(area / 8, 0.4, 1), clip_on=False, zorder=3)
        if len(self.sensors) == MOST_SENSORS:
            axes.set_xlabel(f"{axes.get_xlabel()}  (dots: {MOST_SENSORS} of the sensors)")
        _name_sensors(axes, self._names)
        for kind, places in self._fitted.items():
            look: dict[str, Any] = {
                "marker": _FITTED_MARKS[kind],
                "edgecolors": "white",
                "zorder": 4,
            }
            x, y = np.transpose(places)
            axes.scatter(x, y, s=110, c=ELECTRODE_COLOUR, label=f"fitted {kind}", **look)
            axes.legend(fontsize=7, loc="upper right")
        for number, vertices in enumerate(self.electrodes, start=1):
            # The vertices come in any order, so sort them by their distance from one end.
            end = vertices[np.linalg.norm(vertices - vertices.mean(axis=0), axis=1).argmax()]
            line = vertices[np.argsort(np.linalg.norm(vertices - end, axis=1))]
            axes.plot(*line.T, color=ELECTRODE_COLOUR, linewidth=3, solid_capstyle="butt")
            outward = vertices.mean(axis=0) - centre
            offset = 8 * outward / (np.linalg.norm(outward) or 1)
            text: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7}
            axes.annotate(str(number), centre + outward, offset, textcoords="offset points", **text)


def _proportion(raster: Raster) -> float:
    """The height over the width."""
    left, right, bottom, top = raster.extent
    return float((top - bottom) / (right - left))


def _stretch(raster: Raster) -> float:
    """How much longer a unit is drawn upwards than across."""
    proportion = _proportion(raster)
    if 1 / _SLENDER <= proportion <= _SLENDER:
        return 1.0
    return (_STRETCHED if proportion > 1 else 1 / _STRETCHED) / proportion


def _axis_names(raster: Raster) -> dict[str, Any]:
    across, up = ("xyz"[axis] for axis in raster.axes)
    stretch, remark = _stretch(raster), " (stretched)"
    return {"xlabel": across + remark * (stretch < 1), "ylabel": up + remark * (stretch > 1)}


def _draw_curve(axes: Axes, panel: Panel, known: np.ndarray, along: np.ndarray, style: str) -> None:
    """Draw a panel's known values, which lie at these abscissae."""
    order = np.argsort(along)
    rows, along = np.flatnonzero(known)[order], along[order]
    steps = "steps-mid" if panel.on_cells else "default"
    axes.plot(along, panel.values[rows], style, drawstyle=steps)
    if panel.band:
        lower, upper = (end[rows] for end in panel.band)
        band: dict[str, Any] = {"step": "mid" if panel.on_cells else None, "linewidth": 0}
        axes.fill_between(along, lower, upper, alpha=0.25, label="95 % interval", **band)
        if panel.truth is not None:
            axes.plot(along, panel.truth[rows], "k--", linewidth=1, drawstyle=steps, label="truth")
        axes.legend(fontsize=8, edgecolor="none")
    use_short_numbers(axes.xaxis, axes.yaxis)
    if isinstance(panel.norm, LogNorm):
        axes.set_yscale("log")
        use_plain_powers(axes.yaxis)
    axes.update_datalim(np.array([(along[0], panel.norm.vmin), (along[0], panel.norm.vmax)]))
    axes.autoscale_view()
    axes.set_title(panel.title, fontsize=11, parse_math=False)
    tidy(axes)


def _draw_arrows(axes: Axes, raster: Raster, panel: Panel) -> None:
    """A vector's part in the plane, on a lattice. The longest vector of all spans one spacing."""
    if panel.arrows is None:
        return
    left, right, bottom, top = raster.extent
    size = np.array([right - left, top - bottom])
    drawn = size * (1, _stretch(raster))
    counts = np.maximum(np.rint(_ARROWS * drawn / drawn.max()), 2).astype(int)
    across, up = np.meshgrid(*((np.arange(count) + 0.5) / count for count in counts))
    rows, columns = raster.cell.shape
    pixels = (up * rows).astype(int), (across * columns).astype(int)
    u, v = (raster.sample(panel.arrows[:, axis], panel.on_cells)[pixels] for axis in raster.axes)
    longest = np.nan_to_num(panel.values).max()
    if longest > 0:
        spacing = drawn.max() / _ARROWS
        style: dict[str, Any] = {"color": "white", "edgecolor": "black", "linewidth": 0.3}
        style |= {"units": "x", "scale": longest / spacing, "width": 0.1 * spacing, "minlength": 0}
        axes.quiver(left + across * size[0], bottom + up * size[1], u, v, pivot="middle", **style)


def _name_zones(axes: Axes, raster: Raster, panel: Panel) -> None:
    """Write each zone's name where the zone is thickest."""
    left, right, bottom, top = raster.extent
    for name, cells in panel.zones.items() if len(panel.zones) <= _MOST_NAMED_ZONES else ():
        inside = (raster.cell >= 0) & cells[raster.cell]
        if inside.any():
            up, across = (_deepest(inside) + 0.5) / inside.shape
            place = left + across * (right - left), bottom + up * (top - bottom)
            box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
            axes.text(*place, name, ha="center", va="center", size=8, bbox=box, parse_math=False)


def _name_sensors(axes: Axes, names: dict[tuple[float, ...], str]) -> None:
    """Write each name at the corner of its dot where it covers least of the others."""
    if not names:
        return
    axes.apply_aspect()
    dots = axes.transData.transform(list(names)) * 72 / axes.figure.dpi
    centres, halves = list(dots), [np.array([2.0, 2.0])] * len(dots)
    halo = [withStroke(linewidth=1.6, foreground="white")]
    style: dict[str, Any] = {"ha": "center", "va": "center", "path_effects": halo}
    style |= {"textcoords": "offset points", "fontsize": _NAME_SIZE, "parse_math": False}
    for dot, (place, name) in zip(dots, names.items(), strict=True):
        half = _NAME_SIZE * np.array([0.33 * len(name), 0.55])
        offsets = (half + 2) * np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, -1)])
        overlaps = half + np.array(halves) - np.abs(dot + offsets[:, None] - np.array(centres))
        offset = offsets[overlaps.clip(0).prod(axis=2).sum(axis=1).round(3).argmin()]
        axes.annotate(name, (place[0], place[1]), tuple(offset), **style)
        centres.append(dot + offset)
        halves.append(half)


def _deepest(mask: np.ndarray) -> np.ndarray:
    """The row and column of a pixel in the middle of a mask's thickest part."""
    from scipy import ndimage  # It takes a while to load, and only zones need it.

    depth = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    pixels = np.argwhere(depth >= 0.9 * depth.max())
    return pixels[np.linalg.norm(pixels - pixels.mean(axis=0), axis=1).argmin()]


def _bounds(fields: Fields) -> np.ndarray:
    return np.column_stack([fields.points.min(axis=0), fields.points.max(axis=0)])


def _abscissa(places: np.ndarray) -> tuple[str, np.ndarray]:
    """The longer coordinate if the places lie in a row along it, and else their angle."""
    extent = np.ptp(places, axis=0)
    axis = int(extent.argmax())
    steps = np.diff(places[np.argsort(places[:, axis])], axis=0)
    # Sorted by one coordinate, a path that turns back zigzags between its branches.
    if np.linalg.norm(steps, axis=1).sum() <= 2 * extent[axis]:
        return "xy"[axis], places[:, axis]
    centre = places.min(axis=0) + extent / 2  # Their own, since they may ring a hole.
    return _ANGLE, np.degrees(np.arctan2(*(places - centre).T[::-1]))
