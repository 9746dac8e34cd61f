"""Unstructured grids in VTK's formats: .vtu, .pvtu and the legacy .vtk."""

from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers import _vtk_xml
from femsesop.io.containers._grid import Grid, VtkArrays

_SHAPES = {
    code: shape
    for shape, codes in {
        "point": [1, 2],
        "interval": [3, 21, 68],
        "triangle": [5, 22, 69],
        "quadrilateral": [8, 9, 23, 28, 70],
        "tetrahedron": [10, 24, 71],
        "hexahedron": [11, 12, 25, 29, 72],
        "prism": [13, 26, 32, 73],
        "pyramid": [14, 27],
    }.items()
    for code in codes
}
_PIXEL, _VOXEL = 8, 11
_VOXEL_ORDER = np.array([0, 1, 3, 2, 4, 5, 7, 6])


def read_grid(path: Path) -> Grid:
    """Read a .vtk or .vtu file, or the pieces that a .pvtu file lists."""
    return joined(read_pieces(path))


def read_pieces(path: Path) -> list[VtkArrays]:
    """The pieces of a file that have cells."""
    if path.suffix.lower() == ".vtk":
        from femsesop.io.containers import _vtk_legacy  # VTK takes a while to load.

        return _vtk_legacy.read_pieces(path)
    return [piece for piece in _vtk_xml.read_pieces(path) if piece.sizes.size]


def joined(pieces: list[VtkArrays]) -> Grid:
    """One grid, with the points and the cells of one piece after those of the other."""
    if not pieces:
        return Grid(np.empty((0, 3)), [], {}, {})
    for points, nodes, *_ in pieces:
        if (missing := nodes[(nodes < 0) | (nodes >= len(points))]).size:
            raise InputError(f"it refers to node {missing[0]}, which it does not define")
    firsts = np.cumsum([0, *(len(each.points) for each in pieces)])
    nodes = np.concatenate([each.nodes + k for each, k in zip(pieces, firsts, strict=False)])
    sizes = np.concatenate([each.sizes for each in pieces])
    types = np.concatenate([each.types for each in pieces])
    if (unknown := np.flatnonzero(~np.isin(types, list(_SHAPES)))).size:
        cell = unknown[0]
        raise InputError(f"cell {cell} has VTK's type {types[cell]}, which is not supported")
    blocks, kinds, starts = [], 256 * sizes.astype(np.int64) + types, np.cumsum(sizes) - sizes
    for kind in np.unique(kinds).tolist():
        (count, code), cells = divmod(kind, 256), np.flatnonzero(kinds == kind)
        order = _VOXEL_ORDER[:count] if code in (_PIXEL, _VOXEL) else np.arange(count)
        blocks.append((_SHAPES[code], nodes[starts[cells, None] + order], cells))
    point_data = _in_all([each.point_data for each in pieces])
    cell_data = _in_all([each.cell_data for each in pieces])
    return Grid(np.concatenate([each.points for each in pieces]), blocks, point_data, cell_data)


def _in_all(pieces: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The arrays that every piece has."""
    names = [name for name in pieces[0] if all(name in each for each in pieces)]
    return {name: np.concatenate([each[name] for each in pieces]) for name in names}
