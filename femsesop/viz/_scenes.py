"""The PyVista scenes: plane fields as surfaces, volumes as slices and isosurfaces.

VTK can crash or hang where it finds no OpenGL, so only ``_child.py`` imports this module.
"""

import itertools
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from femsesop.io.records._record import Record
from femsesop.viz._contents import scene_unknowns, sensors, slice_position
from femsesop.viz._figures import save
from femsesop.viz._layout import Margins, add_panels, label, new_figure
from femsesop.viz._panels import ELECTRODE_COLOUR, Panel, unknown_panels
from femsesop.viz._skin import EYE, SCREEN, Skin

_MARGINS = Margins(left=0.5, right=0.98, bottom=0.3, top=0.35)
_PIXELS = 760
# Beyond this many cells, their edges would hide the colours.
_MOST_EDGED_CELLS = 4000
# The height of a surface plot, relative to the longer side of the mesh.
_RELIEF = 0.65


class Scenes:
    """Adds a record's unknowns to a plotter.

    Attributes:
        rows: For each row of the picture, the method that draws it and its panels.
        box: The lowest and the highest corner of every scene.
    """

    def __init__(self, record: Record) -> None:
        fields = self.fields = record.fields
        points = np.pad(fields.points, ((0, 0), (0, 3 - fields.dimension)))
        self.grid = pyvista.UnstructuredGrid({fields.vtk_type: fields.cells}, points)
        self.box = np.array([points.min(axis=0), points.max(axis=0)])
        views: list[Callable[[Any, Panel], None]]
        if fields.dimension == 2:
            views = [self.surface]
            self.box[1, 2] = _RELIEF * np.ptp(self.box, axis=0).max()
        else:
            views = [self.slices, self.isosurfaces]
            skin = Skin(fields)
            self.hull = pyvista.PolyData.from_regular_faces(points, skin.triangles)
            self.edges = points[skin.outline.ravel()]
            self.position, self.sensors = slice_position(record), sensors(record)
            self.electrodes = record.electrodes or []
        groups = [unknown_panels(record, name) for name in scene_unknowns(record)]
        self.rows = [(view, panels) for panels in groups for view in views]
        self.columns = max(map(len, groups))

    def ranges(self, panel: Panel) -> np.ndarray:
        """What the corners of the box stand for: the height of a surface is its value."""
        ranges = self.box.round(12)
        if self.fields.dimension == 2:
            # The floor is a little lower, or its rules would show through a flat background.
            ranges[:, 2] = panel.norm.inverse([-0.03, 1])
        return ranges

    def surface(self, plotter: Any, panel: Panel) -> None:
        """A plane field as a height."""
        grid = self._with(panel)
        heights = np.interp(_at_points(grid)["values"], self.ranges(panel)[:, 2], self.box[:, 2])
        grid.points = np.column_stack([self.fields.points, np.nan_to_num(heights)])
        edged = self.fields.degree == 1 and grid.n_cells <= _MOST_EDGED_CELLS
        _add(plotter, grid, panel, show_edges=edged, edge_opacity=0.2, ambient=0.55, diffuse=0.55)

    def slices(self, plotter: Any, panel: Panel) -> None:
        """Three planes through the strongest feature."""
        x, y, z = self.position
        planes = self._with(panel).slice_orthogonal(x=x, y=y, z=z).combine()
        _add(plotter, planes, panel, ambient=0.65, diffuse=0.45)
        self._outline(plotter)

    def isosurfaces(self, plotter: Any, panel: Panel) -> None:
        """Level sets a third and two thirds of the way from the median to the scale's ends."""
        grid = _at_points(self._with(panel))
        median = np.nanmedian(panel.values)
        reaches = np.array([panel.norm.vmin, panel.norm.vmax]) - median
        # Ripples on the short side of the median would hide the feature on the long side.
        for reach in reaches[np.abs(reaches) > 0.3 * np.abs(reaches).max()]:
            for share, opacity in ((1 / 3, 0.3), (2 / 3, 1.0)):
                level = grid.contour([median + share * reach], scalars="values")
                _add(plotter, level, panel, opacity=opacity, smooth_shading=True, ambient=0.3)
        plotter.add_mesh(self.hull, color="grey", opacity=0.06, lighting=False)
        self._outline(plotter)
        if panel.marked:
            self._mark(plotter)

    def aim(self, plotter: Any) -> None:
        """Point the camera at the box."""
        plotter.view_vector(EYE, viewup=(0, 0, 1), render=False)
        plotter.enable_parallel_projection()
        plotter.reset_camera(render=False, bounds=self.box.T.ravel())

    def _with(self, panel: Panel) -> Any:
        grid = self.grid.copy()
        (grid.cell_data if panel.on_cells else grid.point_data)["values"] = panel.values
        return grid

    def _outline(self, plotter: Any) -> None:
        if len(self.edges):
            plotter.add_lines(self.edges, color="dimgrey", width=1.5)

    def _mark(self, plotter: Any) -> None:
        if len(self.sensors):
            size = np.clip(60 / np.sqrt(len(self.sensors)), 3, 7)
            plotter.add_points(self.sensors, color="black", point_size=size)
        if self.electrodes:
            plotter.add_points(np.vstack(self.electrodes), color=ELECTRODE_COLOUR, point_size=6)
            tops = np.array([[*v[:, :2].mean(axis=0), v[:, 2].max()] for v in self.electrodes])
            tops[:, 2] += 0.02 * np.ptp(self.box, axis=0).max()
            numbers = [str(number + 1) for number in range(len(tops))]
            plotter.add_point_labels(
                tops, numbers, font_size=20, shape=None, show_points=False, always_visible=True
            )


def _at_points(grid: Any) -> Any:
    return grid.cell_data_to_point_data() if "values" in grid.cell_data else grid


def _add(plotter: Any, mesh: Any, panel: Panel, **style: Any) -> None:
    if not mesh.n_points:
        return
    # PyVista draws one bar for each title, so every view of the window needs a title of its own.
    title = panel.title + " " * plotter.renderers.active_index
    plotter.add_mesh(
        mesh,
        scalars="values",
        cmap=panel.colours,
        clim=(panel.norm.vmin, panel.norm.vmax),
        show_scalar_bar=not plotter.off_screen,
        scalar_bar_args={"title": title, "n_labels": 2, "position_x": 0.2, "position_y": 0.02},
        **style,
    )


def _draw_axes(plotter: Any, axes: Axes, box: np.ndarray, ranges: np.ndarray, names: str) -> None:
    """Rule the far sides of the box in the scene, and letter it with Matplotlib's finer type."""
    (x0, y0, z0), (x1, y1, z1) = box
    # For each axis: the way round the far sides, from the edge that is lettered, and the outside.
    ways = np.array(
        [
            [[0, y0, z0], [0, y1, z0], [0, y1, z1]],
            [[x0, 0, z0], [x1, 0, z0], [x1, 0, z1]],
            [[x0, y1, 0], [x1, y1, 0], [x1, y0, 0]],
        ]
    )
    outside = np.array([[0.6, -0.8], [-0.7, -0.7], [-1.3, 0]])
    lengths = np.ptp(box, axis=0)
    text: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "va": "center"}
    text["annotation_clip"] = False
    segments = []
    for axis, (way, span, outward) in enumerate(zip(ways, ranges.T, outside, strict=True)):
        bins = max(round(4 * lengths[axis] / lengths.max()), 1)
        ticks = MaxNLocator(bins + 1, steps=[1, 2, 5, 10]).tick_values(*span)
        ticks = ticks[np.abs(ticks - span.mean()) <= 0.501 * np.ptp(span)]
        places = np.outer(np.interp([*span, *ticks], span, box[:, axis]), np.eye(3)[axis])
        segments += [(way + place)[[0, 1, 1, 2]] for place in places]
        for tick, place in zip(ticks, places[2:], strict=True):
            axes.annotate(f"{tick:.8g}", SCREEN @ (way[0] + place), 11 * outward, size=8, **text)
        middle = way[0] + places[:2].mean(axis=0)
        axes.annotate(names[axis], SCREEN @ middle, 26 * outward, size=10, **text)
    plotter.add_lines(np.vstack(segments), color="silver", width=1)
    corners = np.array(list(itertools.product(*box.T))) @ SCREEN.T
    low, high, margin = corners.min(axis=0), corners.max(axis=0), 0.03 * lengths.max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))


def ready_plotter() -> Any:
    """A plotter that has started OpenGL."""
    plotter = pyvista.Plotter(off_screen=True, window_size=[_PIXELS, _PIXELS])
    # Multisampling is slow in software, and shrinking the image smooths it anyway.
    plotter.disable_anti_aliasing()
    plotter.screenshot()
    return plotter


def draw(plotter: Any, record: Record, folder: Path) -> None:
    """Write ``surface.png`` or ``volume.png``."""
    scenes = Scenes(record)
    is_plane = scenes.fields.dimension == 2
    heights = [3.3 if is_plane else 3.7] * len(scenes.rows)
    figure = new_figure(scenes.columns, sum(heights))
    grid = add_panels(figure, scenes.columns, heights, _MARGINS)
    for axes in grid:
        axes.set_axis_off()
    centre = SCREEN @ scenes.box.mean(axis=0)
    for row, (view, panels) in enumerate(scenes.rows):
        for axes, panel in zip(grid[row * scenes.columns :], panels, strict=False):
            plotter.suppress_rendering = True
            plotter.clear_actors()
            view(plotter, panel)
            _draw_axes(
                plotter, axes, scenes.box, scenes.ranges(panel), "xy " if is_plane else "xyz"
            )
            scenes.aim(plotter)
            plotter.suppress_rendering = False
            plotter.render()
            extent = np.add.outer(centre, [-1, 1] * np.array(plotter.camera.parallel_scale))
            axes.imshow(plotter.screenshot(), extent=tuple(extent.ravel()))
            label(axes, panel, (1.08, 0.1, 0.04, 0.8))
    save(figure, folder / ("surface.png" if is_plane else "volume.png"))


def show(record: Record) -> None:
    """Open the scenes in one window, where they turn together."""
    scenes = Scenes(record)
    shape = len(scenes.rows), scenes.columns
    size = [max(480 * scenes.columns, 800), min(600 * len(scenes.rows), 900)]
    plotter = pyvista.Plotter(shape=shape, window_size=size, title="femsesop", off_screen=False)
    # If the X server does not answer, VTK renders to memory and would wait for ever.
    if sys.platform == "linux" and not plotter.render_window.IsA("vtkXOpenGLRenderWindow"):
        sys.exit(f"the display {os.environ.get('DISPLAY')} does not answer, or has no OpenGL")
    for row, (view, panels) in enumerate(scenes.rows):
        for column, panel in enumerate(panels):
            plotter.subplot(row, column)
            view(plotter, panel)
            bounds, ranges = scenes.box.T.ravel(), scenes.ranges(panel).T.ravel()
            titles = {"xtitle": "x", "ytitle": "y", "ztitle": " "}
            plotter.show_grid(bounds=bounds, axes_ranges=ranges, font_size=10, **titles)
            scenes.aim(plotter)
    plotter.link_views()
    plotter.camera.zoom(0.75)
    plotter.show()
