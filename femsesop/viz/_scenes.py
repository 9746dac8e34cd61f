"""The PyVista scenes: plane fields as surfaces, volumes as slices and isosurfaces.

VTK can crash or hang where it finds no OpenGL, so this module runs as a program of its own:
``python -m femsesop.viz._scenes draw|show FOLDER``.
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

from femsesop.io._record import Record, read_record
from femsesop.viz._figures import save
from femsesop.viz._maps import label, new_figure
from femsesop.viz._panels import ELECTRODE_COLOUR, Panel, focus, sensors, unknown_panels

_PIXELS = 900
# Beyond this many cells, their edges would hide the colours.
_MOST_EDGED_CELLS = 4000
# The height of a surface plot, relative to the longer side of the mesh.
_RELIEF = 0.6


class Scenes:
    """Adds a record's fields to a plotter."""

    def __init__(self, record: Record) -> None:
        fields = self.fields = record.fields
        points = np.pad(fields.points, ((0, 0), (0, 3 - fields.dimension)))
        self.grid = pyvista.UnstructuredGrid({fields.vtk_type: fields.cells}, points)
        self.focus = focus(record)
        self.sensors = sensors(record)
        self.electrodes = record.electrodes or []
        self.views: list[Callable[[Any, Panel], None]] = [self.surface]
        if fields.dimension == 3:
            self.views = [self.slices, self.isosurfaces]
            self.hull = self.grid.extract_surface()
            self.edges = self.hull.extract_feature_edges(40)

    def surface(self, plotter: Any, panel: Panel) -> None:
        """A plane field as a height."""
        low, high = panel.norm.vmin, panel.norm.vmax
        grid = self._with(panel)
        relief = _RELIEF * np.ptp(self.fields.points, axis=0).max()
        heights = self._at_points(grid)["values"]
        grid.points = np.column_stack([self.fields.points, relief * panel.norm(heights).filled(0)])
        edged = self.fields.degree == 1 and grid.n_cells <= _MOST_EDGED_CELLS
        _add(plotter, grid, panel, show_edges=edged, edge_opacity=0.25, ambient=0.45, diffuse=0.6)
        box = self.grid.bounds[:4]
        _frame(plotter, (*box, 0, relief), (*box, low, high), "")

    def slices(self, plotter: Any, panel: Panel) -> None:
        """Three planes through the strongest feature."""
        planes = self._with(panel).slice_orthogonal(*self.focus).combine()
        _add(plotter, planes, panel, ambient=0.7, diffuse=0.35)
        self._outline(plotter)

    def isosurfaces(self, plotter: Any, panel: Panel) -> None:
        """Level sets a third and two thirds of the way from the median to either end of the scale."""
        grid = self._at_points(self._with(panel))
        median = np.nanmedian(panel.values)
        reaches = np.array([panel.norm.vmin, panel.norm.vmax]) - median
        # Ripples on the short side of the median would hide the feature on the long side.
        for reach in reaches[np.abs(reaches) > 0.3 * np.abs(reaches).max()]:
            for share, opacity in ((1 / 3, 0.35), (2 / 3, 1.0)):
                level = grid.contour([median + share * reach], scalars="values")
                _add(plotter, level, panel, opacity=opacity, smooth_shading=True, ambient=0.3)
        plotter.add_mesh(self.hull, color="grey", opacity=0.06, lighting=False)
        self._outline(plotter)
        if panel.marked:
            self._mark(plotter)

    def _with(self, panel: Panel) -> Any:
        grid = self.grid.copy()
        (grid.cell_data if panel.on_cells else grid.point_data)["values"] = panel.values
        return grid

    @staticmethod
    def _at_points(grid: Any) -> Any:
        return grid.cell_data_to_point_data() if "values" in grid.cell_data else grid

    def _outline(self, plotter: Any) -> None:
        if self.edges.n_points:
            plotter.add_mesh(self.edges, color="dimgrey", line_width=1.5)
        _frame(plotter, self.grid.bounds, self.grid.bounds, "z")

    def _mark(self, plotter: Any) -> None:
        if len(self.sensors):
            size = np.clip(100 / np.sqrt(len(self.sensors)), 4, 10)
            plotter.add_points(self.sensors, color="black", point_size=size)
        if self.electrodes:
            plotter.add_points(np.vstack(self.electrodes), color=ELECTRODE_COLOUR, point_size=8)
            centres = np.array([vertices.mean(axis=0) for vertices in self.electrodes])
            numbers = [str(number + 1) for number in range(len(centres))]
            plotter.add_point_labels(
                centres, numbers, font_size=22, shape=None, show_points=False, always_visible=True
            )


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
        scalar_bar_args={"title": title, "n_labels": 3, "position_x": 0.2, "position_y": 0.02},
        **style,
    )


def _frame(plotter: Any, bounds: Any, ranges: Any, height: str) -> None:
    """Axes round the box ``bounds``, labelled with ``ranges``, and a camera that sees them."""
    plotter.view_vector((-1, -1.35, 0.85), viewup=(0, 0, 1))
    plotter.enable_parallel_projection()
    plotter.show_grid(
        bounds=bounds,
        axes_ranges=ranges,
        xtitle="x",
        ytitle="y",
        ztitle=height or " ",
        n_xlabels=3,
        n_ylabels=3,
        n_zlabels=3,
        fmt="{:.3g}" if pyvista.vtk_version_info >= (9, 6) else "%.3g",
        font_size=24 if plotter.off_screen else 12,
        bold=False,
        color="#444444",
        use_3d_text=False,
    )
    plotter.reset_camera(bounds=bounds)
    plotter.camera.zoom(0.92)


def draw(folder: Path) -> None:
    """Write ``surface.png`` or ``volume.png``. Matplotlib sets the titles and colour bars."""
    record = read_record(folder)
    scenes = Scenes(record)
    rows = _rows(record, scenes)
    columns = max(len(panels) for _, panels in rows)
    figure = new_figure(columns, 3.7 * len(rows))
    plotter = pyvista.Plotter(off_screen=True, window_size=[_PIXELS, _PIXELS])
    for row, (view, panels) in enumerate(rows):
        for column, panel in enumerate(panels):
            plotter.clear_actors()
            view(plotter, panel)
            plotter.render()
            axes = figure.add_subplot(len(rows), columns, row * columns + column + 1)
            axes.imshow(plotter.screenshot())
            axes.set_axis_off()
            label(axes, panel, cax=axes.inset_axes((1.01, 0.15, 0.035, 0.7)))
    save(figure, folder / ("surface.png" if record.fields.dimension == 2 else "volume.png"))


def show(folder: Path) -> None:
    """Open the scenes in one window, where they turn together."""
    record = read_record(folder)
    rows = _rows(record, Scenes(record))
    columns = max(len(panels) for _, panels in rows)
    size = [max(480 * columns, 800), min(600 * len(rows), 900)]
    plotter = pyvista.Plotter(shape=(len(rows), columns), window_size=size, title="femsesop")
    for row, (view, panels) in enumerate(rows):
        for column, panel in enumerate(panels):
            plotter.subplot(row, column)
            view(plotter, panel)
    plotter.link_views()
    plotter.show()


def _rows(record: Record, scenes: Scenes) -> list[tuple[Callable[[Any, Panel], None], list[Panel]]]:
    groups = [unknown_panels(record, name) for name in record.summary["unknowns"]]
    return [(view, panels) for panels in groups for view in scenes.views]


if __name__ == "__main__":
    {"draw": draw, "show": show}[sys.argv[1]](Path(sys.argv[2]))
