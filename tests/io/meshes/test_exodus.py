import h5py
import numpy as np
import pytest
import pyvista
from scipy.io import netcdf_file
from vtkmodules.vtkIOIOSS import vtkIOSSWriter

from femsesop.core._errors import InputError
from femsesop.io.meshes import describe, read_mesh


def write(path, variables, types, container):
    if container == "hdf5":
        with h5py.File(path, "w") as file:
            for name, values in variables.items():
                file[name] = values
            for name, kind in types.items():
                file[name].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w") as file:
        for name, values in variables.items():
            array = np.asarray(values)
            axes = [f"{name}{axis}" for axis in range(array.ndim)]
            for axis, size in zip(axes, array.shape, strict=True):
                file.createDimension(axis, size)
            file.createVariable(name, {"S": "c", "f": "d", "i": "i"}[array.dtype.kind], axes)[:] = (
                array
            )
        for name, kind in types.items():
            file.variables[name].elem_type = kind
    return path


def names(*words):
    return np.array(words, dtype="S33").view("S1").reshape(-1, 33)


@pytest.mark.parametrize("container", ["classic", "hdf5"])
@pytest.mark.parametrize("shell", [0, 1])
def test_blocks_side_sets_and_node_sets(tmp_path, integrate, container, shell):
    variables = {
        "coord": [[0.0, 1, 1, 0, 3], [0, 0, 1, 1, 0], [0] * 5][: 2 + shell],
        "connect1": [[1, 2, 3, 4]],
        "connect2": [[2, 5, 3]],
        "eb_prop1": [10, 20],
        "eb_names": names("square", ""),
        "ss_prop1": [1],
        "ss_names": names("roof"),
        "elem_ss1": [1, 2],
        "side_ss1": [3 + 2 * shell, 2 + 2 * shell],
        "ns_prop1": [1, 2],
        "node_ns1": [1, 2, 5],
        "node_ns2": [1, 4],
    }
    types = {"connect1": "SHELL4" if shell else "QUAD4", "connect2": "TRI3"}
    path = write(tmp_path / "a.exo", variables, types, container)
    domain = read_mesh(path)
    assert domain.tags[:2] == [(2, 10, "square", 2), (2, 20, None, 1)]
    assert integrate(domain.ds("roof")) == pytest.approx(1 + 5**0.5)
    assert integrate(domain.ds("nodes:1")) == pytest.approx(3)
    assert integrate(domain.ds(2)) == pytest.approx(1)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged, incomplete or not in Exodus format"):
        read_mesh(path)


@pytest.mark.parametrize(
    ("cell_type", "incomplete"), [("tetrahedron", 0), ("hexahedron", 0), ("hexahedron", 1)]
)
def test_second_order_from_ioss(block, tmp_path, cell_type, incomplete):
    grid = pyvista.read(block(cell_type, "a.vtk", order=2, SecondOrderIncomplete=incomplete))
    writer = vtkIOSSWriter()
    writer.SetInputData(grid.extract_cells(grid.celltypes == grid.celltypes[-1]))
    writer.SetFileName(str(tmp_path / "a.exo"))
    writer.Write()
    assert describe(read_mesh(tmp_path / "a.exo"))["measure"] == pytest.approx(2)
