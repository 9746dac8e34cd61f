"""Bodies that are drawn: a polygon or a circle with holes, regions and edges, or its extrusion."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._padding import FAR, NEAR, as_padded
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._distribute import distribute
from femsesop.io.meshes._figures import (
    COINCIDENT,
    Circle,
    bounds,
    checked_figure,
    checked_line,
    depth,
    distances_to_segments,
    rectangle,
)
from femsesop.io.meshes._layers import (
    check_names,
    checked_layers,
    flat_sides,
    grid_lines,
    with_layers,
)
from femsesop.io.meshes._memory import check_size, total_memory
from femsesop.io.meshes._outlines import Box
from femsesop.io.meshes._refine import second_order
from femsesop.io.meshes._request import (
    checked_counts,
    checked_growth,
    checked_sizing,
    finite_numbers,
)
from femsesop.io.meshes._sizing import Sizing
from femsesop.io.meshes._sweep import extruded, opened
from femsesop.io.meshes._triangulation import Drawing, triangulate
from femsesop.io.meshes._wells import Well, drawn_wells, with_ground

# The default of ``growth``, by dimension. A circle gets 2π/growth edges.
DRAWN_GROWTH = {2: 0.15, 3: 0.3}
# Away from a short side, the cells grow by this share of the distance.
_FROM_SHORT_SIDES = 0.4
# A point that is nearer to a line than this share of a cell, but not on it, would make a sliver.
_CLEARANCE = 0.3
# The longest edge on a circle, over its radius. Longer ones could fold their curved cells.
_LONGEST_ARC = 0.6


def polygon_mesh(
    outline: ArrayLike | Circle,
    cells: int | Sequence[int],
    *,
    holes: Mapping[str, ArrayLike | Circle] | None = None,
    regions: Mapping[str, Any] | None = None,
    layers: Mapping[str, ArrayLike] | None = None,
    edges: Mapping[str, ArrayLike] | None = None,
    wells: Sequence[Well] = (),
    extrude: ArrayLike | None = None,
    towards: ArrayLike | None = None,
    finest: ArrayLike | None = None,
    growth: float | None = None,
    open: str | Sequence[str] = (),
    reach: float | None = None,
    refine: int = 0,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh a polygon or a circle, with cells that follow its holes, regions, layers and edges.

    The cells get smaller towards holes and circles, and are curved along circles.

    Args:
        outline: The corners (x, y) in their order, or a ``Circle``. Its tag is "outline", or
            "boundary" for a circle. Sides on the box around it are also tagged as a box's are.
        cells: The number of cells along the longest side of that box, or a number for each axis.
        holes: Polygons and circles that are cut out, by the boundary tags that they get.
        regions: Cell tags by name. Each is a polygon, a circle, or a function of x that is true at
            its cells' midpoints.
        layers: Cell tags by name. Each is the two ends of a range of y, or of z if extruded.
        edges: Facet tags by name. Each is the corners of a line on the boundary or inside.
        wells: Wells in a plan view, each with its centre.
        extrude: The two ends in z of a 3D body with this plan, or its height above z = 0.
        towards: Points, one a row, towards which the cells get smaller.
        finest: The size of the cells at these points, as one number or one for each.
        growth: A cell's size over its distance from such a point, or from a circle's centre. The
            default is 0.15, or 0.3 if extruded.
        open: The sides beyond which the body goes on, as for ``builtin_mesh``, or "outline".
        reach: How far it goes on, by default 10,000 times its length.
        refine: How often the size of the cells is halved.
        comm: The ranks that share the mesh.

    Example:
        >>> corners = [(0, 0), (90, 0), (90, 20), (0, 20)]
        >>> plate = polygon_mesh(corners, 30, holes={"bore": Circle((45, 10), 4)})
    """
    conditions = {name: each for name, each in (regions or {}).items() if callable(each)}
    shapes = {name: each for name, each in (regions or {}).items() if name not in conditions}
    drawing = Drawing(
        checked_figure(outline, "outline"),
        _checked("holes", holes, checked_figure),
        _checked("regions", shapes, checked_figure),
        _checked("edges", edges, checked_line),
    )
    box = _box_around(drawing, extrude)
    dim, bands, memory = len(box.lower), checked_layers(layers, box), total_memory(comm)
    check_names([*drawing.holes, *drawing.lines], [*box.walls, "outline", "boundary"])
    keys = [*drawing.regions, *(f"layers.{name}" for name in bands), *(each.key for each in wells)]
    check_names(keys, [NEAR, FAR] * bool(open))
    if wells and dim == 3:
        raise InputError(f"{wells[0].key}: a well needs a plan view or a section, not a 3D body")
    drawing = drawn_wells(drawing, wells)
    counts = checked_counts(cells, box)
    growth = checked_growth(growth, DRAWN_GROWTH[dim])
    # One number sets the cells of the plan, however thin the body is.
    largest = (
        box.extent / counts if np.size(cells) > 1 else box.extent.max() / np.resize(cells, dim)
    )
    if towards is not None:
        sizing = checked_sizing(box, towards, finest, growth, largest[:2].min(), 1.0)
    elif finest is not None:
        raise InputError("finest needs towards, the points that the mesh resolves")
    else:
        sizing = Sizing.even(dim, growth)
    fewest = max(math.prod(counts), int(growth**-2))
    check_size("triangle", fewest, 0, memory, 1, "cells or growth")

    def build() -> MeshArrays:
        mesh, arcs = _mesh_body(drawing, box, bands, largest, sizing)
        return curved(opened(with_ground(mesh, wells), open, growth, reach), arcs)

    domain = distribute(build, refine=refine, comm=comm, name="polygon", regions=conditions)
    return as_padded(domain) if open else domain


def _checked(kind: str, parts: Mapping[str, Any] | None, check: Callable[..., Any]) -> Any:
    if not isinstance(parts, Mapping | None):
        raise InputError(f'{kind}: give each one a name, as in {{"name": ...}}')
    return {f"{kind}.{name}": check(each, f"{kind}.{name}") for name, each in (parts or {}).items()}


def _box_around(drawing: Drawing, extrude: ArrayLike | None) -> Box:
    lower, upper = bounds(drawing.outline)
    if extrude is None:
        return Box(lower, upper)
    ends = finite_numbers(extrude, "extrude: it")
    ends = np.sort(np.append(ends, 0.0) if ends.size == 1 else ends)
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise InputError("extrude: give a height, or the two ends in z, as in [-10, 0]")
    return Box(np.append(lower, ends[0]), np.append(upper, ends[1]))


def _mesh_body(
    drawing: Drawing, box: Box, layers: dict[str, np.ndarray], largest: np.ndarray, sizing: Sizing
) -> tuple[MeshArrays, np.ndarray]:
    """Straight cells with their tags, and the arcs as ``triangulate`` gives them."""
    size = SizeField.of(drawing, sizing, largest[:2].min())
    if len(box.lower) == 2:
        left, right = box.lower[0] - box.extent[0], box.upper[0] + box.extent[0]
        bands = {
            f"layers.{name}": rectangle(np.array([left, low]), np.array([right, high]))
            for name, (low, high) in layers.items()
        }
        drawing = replace(drawing, regions={**drawing.regions, **bands})
    points = [each for each in sizing.points[:, :2] if _can_be_vertex(each, drawing, size(each))]
    vertices = np.unique(np.reshape(points, (-1, 2)), axis=0)
    mesh, arcs = triangulate(replace(drawing, points=vertices), size)
    rim = "boundary" if isinstance(drawing.outline, Circle) else "outline"
    groups = [g._replace(name=str(g.name).partition(".")[2] or rim) for g in mesh.groups]
    mesh = replace(mesh, groups=groups)
    if len(box.lower) == 3:
        ends, heights = (box.lower[2], box.upper[2]), sizing.points[:, 2]
        stops = list(layers.values())
        levels = grid_lines(ends, largest[2], stops, heights, sizing.finest, sizing.growth)
        mesh = with_layers(extruded(mesh, levels), layers)
    return replace(mesh, groups=flat_sides(mesh, box) + mesh.groups), arcs


def _can_be_vertex(point: np.ndarray, drawing: Drawing, size: float) -> bool:
    """Whether a point is in the body, and either on or clear of each line."""
    inside = depth(drawing.outline, point)
    if inside < -size:
        raise InputError(
            f"towards: the point {point.tolist()} lies outside the outline. Check the units"
        )
    tolerance = 0.1 * COINCIDENT * np.ptp(bounds(drawing.outline), axis=0).max()
    gaps = [abs(depth(each, point)) for each in drawing.figures.values()]
    for line in drawing.polygons:
        gaps.append(distances_to_segments(point, line[:-1], line[1:]).min())
        gaps.append(np.linalg.norm(line - point, axis=1).min())
    inside = min([inside, *(-depth(each, point) for each in drawing.holes.values())])
    return inside >= -tolerance and not any(tolerance < gap < _CLEARANCE * size for gap in gaps)


@dataclass(frozen=True)
class SizeField:
    """The size of cells: at most ``largest``, and ``finest`` at each point, growing from there."""

    largest: float
    points: np.ndarray
    finest: np.ndarray
    growth: np.ndarray

    @classmethod
    def of(cls, drawing: Drawing, sizing: Sizing, largest: float) -> "SizeField":
        """The sizes that resolve a drawing's circles, holes and short sides, and some points."""
        growth = sizing.growth
        rows = [(*at[:2], h, growth) for at, h in zip(sizing.points, sizing.finest, strict=True)]
        for key, each in drawing.figures.items():
            if isinstance(each, Circle):
                angle = min(growth, _LONGEST_ARC)
                rows.append((*np.asarray(each.center), angle * each.radius, angle))
            elif key in drawing.holes:
                width = np.ptp(each, axis=0).min()
                rows += [(*at, growth * width, _FROM_SHORT_SIDES) for at in each]
        for line in drawing.polygons:
            lengths = np.linalg.norm(np.diff(line, axis=0), axis=1)
            sides = zip((line[1:] + line[:-1]) / 2, lengths, strict=True)
            # The margin keeps a short side in one piece.
            rows += [(*at, 1.1 * h, _FROM_SHORT_SIDES) for at, h in sides if h < largest]
        table = np.reshape(rows, (-1, 4))
        return cls(largest, table[:, :2], table[:, 2], table[:, 3])

    def __call__(self, place: np.ndarray) -> float:
        distances = np.hypot(*(self.points - place).T)
        return float(np.maximum(self.finest, self.growth * distances).min(initial=self.largest))


def curved(mesh: MeshArrays, arcs: np.ndarray) -> MeshArrays:
    """Bend the edges that, seen from above, are the chords of these arcs."""
    if not len(arcs):
        return mesh
    vertices, mesh = len(mesh.points), second_order(mesh)
    middles, chords = mesh.points[vertices:, :2], np.linalg.norm(arcs[:, 1] - arcs[:, 0], axis=1)
    distances, nearest = KDTree(arcs[:, :2].mean(axis=1)).query(middles)
    is_bent = distances <= 1e-5 * chords[nearest]
    middles[is_bent] = arcs[nearest[is_bent], 2]
    return mesh
