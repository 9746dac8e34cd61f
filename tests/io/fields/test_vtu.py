"""VTU files in each of VTK's encodings, whole and damaged."""

import random
import re

import numpy as np
import pytest
import pyvista
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

import femsesop as fs
from femsesop.io.fields._field_files import read_fields

POINTS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 0, 0.0]])
CELLS = np.array([[0, 1, 2], [1, 3, 2], [1, 4, 3]])
ENCODINGS = [
    "DataModeToAscii",
    "DataModeToBinary CompressorTypeToNone",
    "DataModeToBinary CompressorTypeToZLib HeaderTypeToUInt64",
    "DataModeToAppended CompressorTypeToNone ByteOrderToBigEndian",
    "DataModeToAppended CompressorTypeToLZMA",
    "DataModeToAppended CompressorTypeToLZ4 raw",
    "DataModeToAppended CompressorTypeToZLib raw",
    "DataModeToAppended CompressorTypeToNone raw",
]


@pytest.fixture(params=ENCODINGS)
def path(request, tmp_path):
    grid = pyvista.UnstructuredGrid({5: CELLS}, POINTS)
    grid.point_data["u"], grid.cell_data["k"] = POINTS[:, :2] / 3, np.arange(3, dtype=np.int16)
    grid.cell_data["label"] = ["a", "b", "c"]
    writer, settings = vtkXMLUnstructuredGridWriter(), request.param.split()
    for setting in set(settings) - {"raw"}:
        getattr(writer, f"Set{setting}")()
    writer.SetEncodeAppendedData("raw" not in settings)
    writer.SetBlockSize(48)
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.vtu"))
    writer.Write()
    return tmp_path / "a.vtu"


def test_what_vtk_writes_is_read_exactly(path):
    fields = read_fields(path)
    assert np.array_equal(fields.points, POINTS[:, :2]) and np.array_equal(fields.cells, CELLS)
    assert np.array_equal(fields.arrays["u"], POINTS[:, :2] / 3)
    assert fields.arrays["k"].tolist() == [0, 1, 2] and "label" not in fields.arrays


def damaged(data, generator):
    pattern, choices = generator.choice(
        [
            (rb'(?<=[" ])\d+(?=[" \n])', b"0 -1 1 7 99999 2147483647 99999999999999 x".split()),
            (rb'(?<=type=")\w+', b"Int8 UInt64 Float32 String Bit".split()),
            (rb'\w+="[^"]*"', [b""]),
            (rb"(?s)[^ ]", [b"A", b"/", b"\0", b"\xff", b""]),
        ]
    )
    found = generator.choice(list(re.finditer(pattern, data)))
    return data[: found.start()] + generator.choice(choices) + data[found.end() :]


def test_a_damaged_file_is_read_or_refused_by_name(path):
    data, generator, refusals = path.read_bytes(), random.Random(0), []
    for attempt in range(120):
        path.write_bytes(damaged(data, generator))
        try:
            (read_fields if attempt % 4 else fs.read_mesh)(path)
        except fs.InputError as error:
            refusals.append(str(error))
    assert len(refusals) > 30 and all("a.vtu" in each for each in refusals)
