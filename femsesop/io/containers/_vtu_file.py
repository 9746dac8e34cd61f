"""VTK's XML format for unstructured grids, read by VTK itself."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

from femsesop.core._errors import InputError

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


class Grid(NamedTuple):
    """What a file holds. A block is a shape, its cells' nodes, and their numbers in the file."""

    points: np.ndarray
    blocks: list[tuple[str, np.ndarray, np.ndarray]]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]


def read_grid(path: Path) -> Grid:
    """Read a .vtu file, or the pieces that a .pvtu file lists."""
    grid = _load(path)
    if not grid.GetNumberOfCells():
        return Grid(np.empty((0, 3)), [], {}, {})
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    if (missing := nodes[(nodes < 0) | (nodes >= len(points))]).size:
        raise InputError(f"it refers to node {missing[0]}, which it does not define")
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    # GetCellTypesArray gave way to GetCellTypes in VTK 9.6, and this works before and after.
    types = np.fromiter(map(grid.GetCellType, range(len(offsets) - 1)), dtype=np.int64)
    blocks, kinds = [], 256 * np.diff(offsets).astype(np.int64) + types
    for kind in np.unique(kinds).tolist():
        (count, code), cells = divmod(kind, 256), np.flatnonzero(kinds == kind)
        if code not in _SHAPES:
            raise InputError(f"cell {cells[0]} has VTK's type {code}, which is not supported")
        order = _VOXEL_ORDER[:count] if code in (_PIXEL, _VOXEL) else np.arange(count)
        blocks.append((_SHAPES[code], nodes[offsets[cells, None] + order], cells))
    return Grid(points, blocks, _arrays(grid.GetPointData()), _arrays(grid.GetCellData()))


def _arrays(data: vtkFieldData) -> dict[str, np.ndarray]:
    """The numeric arrays, without VTK's own bookkeeping."""
    arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
    named = {a.GetName(): vtk_to_numpy(a) for a in arrays if a is not None}
    return {name: values for name, values in named.items() if not re.match("vtk[A-Z]", name)}


def _load(path: Path) -> vtkUnstructuredGrid:
    """Read the file, and raise VTK's first complaint, which it would only print."""
    in_pieces = path.suffix.lower() == ".pvtu"
    reader = vtkXMLPUnstructuredGridReader() if in_pieces else vtkXMLUnstructuredGridReader()
    messages = vtkStringOutputWindow()
    reader.SetFileName(str(path))
    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    if error := re.search(r"ERROR: .*\n(?:.*?\): )?(.*)", messages.GetOutput()):
        raise ValueError(error[1])
    return reader.GetOutput()
