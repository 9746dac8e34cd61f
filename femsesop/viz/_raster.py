"""Fields sampled on a plane of pixels.

Drawing an image costs the same for any mesh, where Matplotlib takes many seconds over a million
triangles. The same code cuts slices out of a volume, without VTK.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.fields._fields import Fields

FILLING_SHAPES = {2: ("triangle", "quadrilateral"), 3: ("tetrahedron", "hexahedron")}
# Pixels across, by dimension. A plane gets as many as its picture has.
_PIXELS = {2: 420, 3: 320}
# An image that is taller than this, relative to its full width, is made narrower.
TALLEST = 1.4
_CANDIDATES_AT_ONCE = 50_000
# Warped hexahedra split into tetrahedra with slivers between them, which this overlap covers.
_OVERLAP = 0.02

# VTK's node numbers at their places in a quadrilateral or hexahedron, by nodes in the cell.
LATTICES = {
    4: [[0, 1], [3, 2]],
    9: [[0, 4, 1], [7, 8, 5], [3, 6, 2]],
    8: [[[0, 1], [3, 2]], [[4, 5], [7, 6]]],
    27: [
        [[0, 8, 1], [11, 24, 9], [3, 10, 2]],
        [[16, 22, 17], [20, 26, 21], [19, 23, 18]],
        [[4, 12, 5], [15, 25, 13], [7, 14, 6]],
    ],
}
_QUADRATIC_SIMPLICES = {
    "triangle": [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    "tetrahedron": [
        *([0, 4, 6, 7], [4, 1, 5, 8], [6, 5, 2, 9], [7, 8, 9, 3]),
        *([6, 8, 4, 5], [6, 8, 5, 9], [6, 8, 9, 7], [6, 8, 7, 4]),
    ],
}


@dataclass
class Raster:
    """Where each pixel of a plane lies in a grid.

    Attributes:
        axes: The coordinates that run across and up the image.
        extent: Its left, right, bottom and top.
        caption: The equation of the plane, if it is a slice.
        cell: For each pixel the cell that holds it, or -1.
        nodes: The points to interpolate between, as one image for each corner of a simplex.
        weights: Their weights.
    """

    axes: list[int]
    extent: tuple[float, float, float, float]
    caption: str
    cell: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray

    def sample(self, values: np.ndarray, on_cells: bool) -> np.ndarray:
        """An image of scalar values, NaN outside the mesh, with its bottom row first."""
        image = values[self.cell] if on_cells else (values[self.nodes] * self.weights).sum(axis=0)
        return np.where(self.cell >= 0, image, np.nan)


def rasters(fields: Fields, position: np.ndarray, window: np.ndarray | None = None) -> list[Raster]:
    """A plane grid as it is, or the three slices of a volume through ``position``.

    A ``window`` is the lower and the upper corner of the part to show.
    """
    if fields.shape not in FILLING_SHAPES.get(fields.dimension, ()):
        raise InputError(f"{fields.shape} cells in {fields.dimension}D are for ParaView to show")
    planes = [[0, 1]] if fields.dimension == 2 else [[0, 1], [0, 2], [1, 2]]
    covered = fields.points if window is None else window
    return [_rasterise(fields, axes, position, covered) for axes in planes]


def simplices(shape: str, nodes: int) -> np.ndarray:
    """The split of one cell into straight triangles or tetrahedra between its nodes."""
    if shape in _QUADRATIC_SIMPLICES:
        split = np.array(_QUADRATIC_SIMPLICES[shape])
        return split if nodes > split.shape[1] else np.arange(nodes)[None]
    # Each way along the edges of a box to its opposite corner spans one simplex.
    lattice = np.array(LATTICES[nodes])
    starts = itertools.product(range(len(lattice) - 1), repeat=lattice.ndim)
    steps = itertools.permutations(np.eye(lattice.ndim, dtype=int))
    ways = (np.cumsum([start, *way], axis=0) for start, way in itertools.product(starts, steps))
    return np.array([lattice[tuple(way.T)] for way in ways])


def _rasterise(
    fields: Fields, axes: list[int], position: np.ndarray, covered: np.ndarray
) -> Raster:
    dimension = fields.dimension
    low, span = covered.min(axis=0), np.ptp(covered, axis=0)
    full_width = max(span[axes] / [1, TALLEST])
    size = np.maximum(np.rint(_PIXELS[dimension] * span[axes] / full_width), 64).astype(int)
    # In these coordinates the pixels' centres are whole numbers, and a slice is at height 0.
    points = (fields.points - low)[:, axes] * size / span[axes] - 0.5
    cells, caption = np.arange(len(fields.cells)), ""
    if dimension == 3:
        normal = 3 - sum(axes)
        height = (fields.points[:, normal] - position[normal]) / span[normal]
        points = np.column_stack([points, height])
        is_cut = (height <= 0)[fields.cells].any(axis=1) & (height >= 0)[fields.cells].any(axis=1)
        cells, caption = cells[is_cut], f"{'xyz'[normal]} = {position[normal]:.3g}"
    split = simplices(fields.shape, fields.cells.shape[1])
    corners = fields.cells[cells][:, split].reshape(-1, dimension + 1)

    simplex, weights = _locate(points[corners.T], size)
    cell, nodes = np.full(simplex.shape, -1), np.zeros(weights.shape, dtype=int)
    inside = simplex >= 0
    cell[inside] = cells[simplex[inside] // len(split)]
    nodes[:, inside] = corners[simplex[inside]].T
    (left, bottom), (right, top) = low[axes], (low + span)[axes]
    return Raster(axes, (left, right, bottom, top), caption, cell, nodes, weights)


def _locate(corners: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel the simplex that holds it, or -1, and its barycentric coordinates there.

    Args:
        corners: In pixels, indexed by corner, simplex and coordinate.
        size: The image's columns and rows.
    """
    holder = np.full(size[::-1], -1)
    weights, deepest = np.zeros((len(corners), *holder.shape)), np.full(holder.shape, -_OVERLAP)
    first = np.ceil(corners.min(axis=0)[:, :2] - 1e-9).clip(0, size).astype(int)
    box = (np.floor(corners.max(axis=0)[:, :2] + 1e-9) + 1).clip(0, size).astype(int) - first
    count = box[:, 0] * box[:, 1]
    chunks = min(count.sum() // _CANDIDATES_AT_ONCE + 1, max(len(count), 1))
    for chunk in np.array_split(np.flatnonzero(count), chunks):
        # Try each simplex on every pixel of its bounding box.
        which = np.repeat(np.arange(len(chunk)), count[chunk])
        place = np.arange(len(which)) - (np.cumsum(count[chunk]) - count[chunk])[which]
        simplex = chunk[which]
        row, column = np.divmod(place, box[simplex, 0])
        column, row = column + first[simplex, 0], row + first[simplex, 1]
        found = _barycentric(corners[:, chunk], which, column, row)
        # Where simplices overlap, the one that has the pixel deepest inside is written last.
        depth = found.min(axis=0)
        hits = np.flatnonzero(depth > deepest[row, column])
        hits = hits[np.argsort(depth[hits])]
        pixel = row[hits], column[hits]
        holder[pixel], deepest[pixel] = simplex[hits], depth[hits]
        weights[:, *pixel] = found[:, hits]
    return holder, weights


def _barycentric(
    corners: np.ndarray, which: np.ndarray, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The coordinates of (x, y, 0) in the simplices ``corners[:, which]``; NaN in flat ones."""
    origin, edges = corners[0], corners[1:] - corners[0]
    # Cramer's rule, since LAPACK takes ten times as long over so many small matrices.
    if len(edges) == 2:
        normals = edges[::-1, :, ::-1] * np.array([[[1, -1]], [[-1, 1]]])
    else:
        normals = np.cross(edges[[1, 2, 0]], edges[[2, 0, 1]])
    volume = (normals[0] * edges[0]).sum(axis=1, keepdims=True)
    gradients = normals / np.where(volume == 0, np.nan, volume)
    constant = -(gradients * origin).sum(axis=2)
    along_x, along_y = (gradients[:, :, axis].take(which, axis=1) for axis in (0, 1))
    others = constant.take(which, axis=1) + along_x * x + along_y * y
    return np.vstack([1 - others.sum(axis=0), others])
