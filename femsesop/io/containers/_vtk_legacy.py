"""VTK's legacy format, read by VTK itself.

VTK sets memory aside for whatever a file announces, and ends the process if there is none. So the
sizes are checked first.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkFieldData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader

from femsesop.io.containers._grid import VtkArrays
from femsesop.io.containers._parsing import text_if_any
from femsesop.io.containers._sizes import check_announced

# The lines of a legacy file that announce sizes: those of a keyword, and the head of an array.
_LEGACY_SIZES = re.compile(
    rb"(?im)^[ \t]*(?:(DIMENSIONS)|POINTS|CELLS|CELL_TYPES|VERTICES|LINES|POLYGONS|TRIANGLE_STRIPS"
    rb"|[XYZ]_COORDINATES|POINT_DATA|CELL_DATA|(?:FIELD|LOOKUP_TABLE|SCALARS \S+) \S+"
    rb"|([a-z_]\S*)(?= \d+ \d+ [a-z]))((?:[ \t]+-?\d+)+)"
)
_CELL_LIST = re.compile(
    rb"(?im)^[ \t]*(?:CELLS|VERTICES|LINES|POLYGONS) +(\d+) +(\d+)[ \r]*\n(?!\s*OFFSETS)"
)
# A regular grid without arrays is a few lines long, so its size says nothing below this.
_BARE_GRID_POINTS = 10**6


def read_pieces(path: Path) -> list[VtkArrays]:
    """The file's one piece, or none if it has no cells."""
    grid = _load(path)
    if not grid.GetNumberOfCells():
        return []
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    sizes = np.diff(vtk_to_numpy(grid.GetCells().GetOffsetsArray()))
    # GetCellTypesArray gave way to GetCellTypes in VTK 9.6, and this works before and after.
    types = np.fromiter(map(grid.GetCellType, range(len(sizes))), dtype=np.int64)
    data = _arrays(grid.GetPointData()), _arrays(grid.GetCellData())
    return [VtkArrays(points, nodes, sizes, types, *data)]


def _arrays(data: vtkFieldData) -> dict[str, np.ndarray]:
    """The numeric arrays."""
    arrays = [data.GetArray(i) for i in range(data.GetNumberOfArrays())]
    return {a.GetName(): vtk_to_numpy(a) for a in arrays if a is not None}


def _reader(path: Path) -> Any:
    reader = vtkDataSetReader()
    if text := text_if_any(path, r"^\s*ASCII\s*$"):
        _check_sizes(path, text.encode())
        reader.SetInputString(text.lstrip())
        reader.ReadFromInputStringOn()
    else:
        _check_sizes(path, path.read_bytes())
        reader.SetFileName(str(path))
    reader.ReadAllScalarsOn()
    reader.ReadAllVectorsOn()
    reader.ReadAllTensorsOn()
    reader.ReadAllFieldsOn()
    return reader


def _load(path: Path) -> vtkUnstructuredGrid:
    """Read the file, and raise VTK's first complaint, which it would only print."""
    reader = _reader(path)
    messages = vtkStringOutputWindow()
    window, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(messages)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        reader.Update()
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    printed = messages.GetOutput()  # VTK gives bytes if it quotes a line that is no text.
    printed = printed.decode(errors="replace") if isinstance(printed, bytes) else printed
    # The reader only warns when a file ends too early.
    if error := re.search(r"(?:ERROR|Warning): .*\n(?:.*?\): )?(.*)", printed):
        raise ValueError(error[1])
    if (data := reader.GetOutput()) is None:
        raise ValueError("it holds no grid")
    if isinstance(data, vtkUnstructuredGrid):
        return data
    converter = vtkAppendFilter()
    converter.AddInputData(data)
    converter.Update()
    return converter.GetOutput()


def _check_cell_list(data: bytes, count: int, size: int, is_binary: bool) -> None:
    """Before version 5, each cell starts with its number of nodes."""
    if is_binary:
        values = np.frombuffer(data, ">i4", size).tolist()
    else:
        values = data.split(maxsplit=size)[:size]
    position = 0
    while count and 0 <= position < len(values):
        position, count = position + 1 + abs(int(values[position])), count - 1
    if count or position != size:
        raise ValueError("its cells do not have as many nodes as it announces")


def _check_sizes(path: Path, data: bytes) -> None:
    """Check the counts in the contents of a legacy file."""
    for grid, array, words in _LEGACY_SIZES.findall(data):
        counts = [int(word) for word in words.split()]
        if min(counts) < 0:
            raise ValueError("it announces a negative size")
        count = math.prod(counts) if grid or array else max(counts)
        if not grid or count > _BARE_GRID_POINTS:
            check_announced(path, count, "points" if grid else "entries")
    is_binary = bool(re.search(rb"(?im)^\s*BINARY\s*$", data[:1000]))
    for head in _CELL_LIST.finditer(data):
        _check_cell_list(data[head.end() :], int(head[1]), int(head[2]), is_binary)
