"""VTK's legacy format and its XML format for unstructured grids, read by VTK itself."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

from femsesop.core._errors import InputError
from femsesop.io.containers._grid import Grid
from femsesop.io.containers._parsing import text_if_any, xml_root
from femsesop.io.containers._vtk_sizes import announced, check_legacy, check_xml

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


def piece_sizes(path: Path) -> list[int]:
    """The number of points in each piece, in the order in which they are read."""
    return [count for file in _files(path) for count in announced(file.read_bytes(), "Points")]


def _is_legacy(path: Path) -> bool:
    return path.suffix.lower() == ".vtk"


def _files(path: Path) -> list[Path]:
    if path.suffix.lower() != ".pvtu":
        return [path]
    return [path.parent / piece.attrib["Source"] for piece in xml_root(path).iter("Piece")]


def _arrays(data: vtkFieldData) -> dict[str, np.ndarray]:
    """The numeric arrays."""
    arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
    return {a.GetName(): vtk_to_numpy(a) for a in arrays if a is not None}


def _xml_reader(path: Path) -> Any:
    for file in _files(path):
        check_xml(file)
    in_pieces = path.suffix.lower() == ".pvtu"
    reader = vtkXMLPUnstructuredGridReader() if in_pieces else vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    return reader


def _legacy_reader(path: Path) -> Any:
    reader = vtkDataSetReader()
    if text := text_if_any(path, r"^\s*ASCII\s*$"):
        check_legacy(path, text.encode())
        reader.SetInputString(text.lstrip())
        reader.ReadFromInputStringOn()
    else:
        check_legacy(path, path.read_bytes())
        reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    reader.ReadAllTensorsOn()
    reader.ReadAllFieldsOn()
    return reader


def _load(path: Path) -> vtkUnstructuredGrid:
    """Read the file, and raise VTK's first complaint, which it would only print."""
    reader = _legacy_reader(path) if _is_legacy(path) else _xml_reader(path)
    messages = vtkStringOutputWindow()
    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    # The legacy reader only warns when a file ends too early.
    level = "(?:ERROR|Warning)" if _is_legacy(path) else "ERROR"
    printed = messages.GetOutput()  # VTK gives bytes if it quotes a line that is no text.
    printed = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
    if error := re.search(rf"{level}: .*\n(?:.*?\): )?(.*)", printed):
        raise ValueError(error[1])
    if (data := reader.GetOutput()) is None:
        raise ValueError("it holds no grid")
    if isinstance(data, vtkUnstructuredGrid):
        return data
    converter = vtkAppendFilter()
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()
