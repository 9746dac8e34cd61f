"""The picture of the deformed body, which Matplotlib draws in 2D and in 3D."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, TriMesh
from matplotlib.figure import Figure, FigureBase
from matplotlib.tri import Triangulation

from femsesop.io.fields._fields import Fields
from femsesop.viz._layout import (
    PANEL_WIDTH,
    Margins,
    Strip,
    add_panels,
    label,
    stacked,
    use_short_numbers,
)
from femsesop.viz._panels import Panel, component_panels
from femsesop.viz._raster import TALLEST
from femsesop.viz._skin import EYE, SCREEN, Skin

# The largest displacement is drawn as at most this share of the body's size.
_VISIBLE = 0.12
_PLANE_MARGINS = Margins(left=0.85, right=0.9, bottom=0.5, top=0.62)
_SPACE_MARGINS = Margins(left=0.1, right=0.9, bottom=0.4, top=0.62)
_LEAST_HEIGHT = 1.4
_LIGHT = np.array([-0.25, -0.55, 0.8])


def magnification(points: np.ndarray, vectors: np.ndarray) -> float:
    """The factor, 1, 2 or 5 times a power of ten, that makes these displacements visible.

    Displacements that are visible, and no larger than the body, are drawn as they are.
    """
    largest, size = np.linalg.norm(vectors, axis=1).max(), np.ptp(points, axis=0).max()
    if largest == 0 or _VISIBLE * size < largest <= size:
        return 1.0
    wanted = _VISIBLE * size / largest
    steps = np.array([0.5, 1, 2, 5]) * 10 ** np.floor(np.log10(wanted))
    return float(steps[steps <= wanted].max())


def deformed(fields: Fields, names: list[str]) -> Figure:
    """A row for each of these vectors: the body moved by it, in the colours of each component."""
    skin = Skin(fields)
    return stacked([_Body(fields, skin, name).part() for name in names])


class _Body:
    """A body that is moved by a vector, as it appears on the page."""

    def __init__(self, fields: Fields, skin: Skin, name: str) -> None:
        vectors = np.nan_to_num(fields.point_data[name])
        factor = magnification(fields.points, vectors)
        moved, self._is_plane = fields.points + factor * vectors, fields.dimension == 2
        self._title = f"The body moved by {factor:g} × {name}, and its outline at rest"
        self._panels = component_panels(fields, name)
        self._margins = _PLANE_MARGINS if self._is_plane else _SPACE_MARGINS
        screen = np.eye(2) if self._is_plane else SCREEN
        self._triangles, self._light = skin.triangles, np.ones(len(skin.triangles))
        if not self._is_plane:
            self._triangles, self._light = facing(moved, skin.triangles)
        self._corners = moved[self._triangles.ravel()] @ screen.T
        self._outline = fields.points[skin.outline] @ screen.T
        drawn = np.vstack([self._corners, self._outline.reshape(-1, 2)])
        margin = 0.03 * np.ptp(drawn, axis=0).max()
        self._limits = np.array([drawn.min(axis=0) - margin, drawn.max(axis=0) + margin]).T

    def part(self) -> Strip:
        left, right, bottom, top = self._margins
        across, up = np.ptp(self._limits, axis=1)
        height = max((PANEL_WIDTH - left - right) * min(up / across, TALLEST), _LEAST_HEIGHT)
        height += bottom + top
        return Strip(len(self._panels), height, partial(self._draw, height))

    def _draw(self, height: float, figure: FigureBase) -> None:
        figure.suptitle(self._title, y=1 - 0.08 / height, fontsize=11, parse_math=False)
        grid = add_panels(figure, len(self._panels), [height], self._margins)
        for axes, panel in zip(grid, self._panels, strict=True):
            self._paint(axes, panel)
            axes.add_collection(LineCollection(list(self._outline), colors="0.2", linewidths=0.5))
            axes.set(xlim=self._limits[0], ylim=self._limits[1])
            axes.set_aspect("equal", adjustable="box")
            # The colour bar keeps its size, however slender the body is.
            wide, high = axes.get_position(original=True).size / axes.get_position().size
            label(axes, panel, (1 + 0.04 * wide, (1 - high) / 2, 0.045 * wide, high))
            if self._is_plane:
                axes.set(xlabel="x", ylabel="y")
                axes.spines[:].set_color("0.6")
                use_short_numbers(axes.xaxis, axes.yaxis)
            else:
                axes.set_axis_off()
        if not self._is_plane:
            _draw_compass(grid[0])

    def _paint(self, axes: Axes, panel: Panel) -> None:
        """Each triangle has corners of its own, so that it can have its own light."""
        colours = colormaps[panel.colours](panel.norm(panel.values[self._triangles.ravel()]))
        colours[:, :3] *= self._light.repeat(3)[:, None]
        numbers = np.arange(self._triangles.size).reshape(-1, 3)
        x, y = self._corners.T
        axes.add_collection(TriMesh(Triangulation(x, y, numbers), facecolors=colours))


def facing(points: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The triangles that face the eye, from the back to the front, and how bright each is."""
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    facing = np.flatnonzero(normals @ EYE > 0)
    order = facing[np.argsort((a + b + c)[facing] @ EYE)]
    cosines = normals[order] @ _LIGHT / np.linalg.norm(normals[order], axis=1)
    return triangles[order], 0.7 + 0.3 * cosines.clip(-0.5, 1)


def _draw_compass(axes: Axes) -> None:
    """The directions of x, y and z, in the lower left corner."""
    style = {"xycoords": "axes fraction", "textcoords": "offset points", "annotation_clip": False}
    arrow = {"arrowstyle": "<-", "color": "0.3", "linewidth": 0.7, "shrinkA": 0, "shrinkB": 0}
    for name, direction in zip("xyz", SCREEN.T, strict=True):
        text: dict[str, Any] = {"ha": "center", "va": "center", "size": 8, **style}
        axes.annotate(name, (0.05, -0.08), 26 * direction, arrowprops=arrow, **text)
