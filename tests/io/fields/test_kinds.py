"""Symmetric tensors, fields with a jump across a slit, and the formats that meshio reads."""

import basix.ufl
import meshio
import numpy as np
import pytest
from dolfinx import fem

import femsesop as fs
from femsesop.io.fields._field_files import write_fields
from femsesop.io.fields._functions import gather_fields

POINTS = np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [1, 1, 0], [0, 0, 0]], dtype=float)
CELLS = {"triangle": np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]])}


@pytest.mark.parametrize(("shape", "size", "degree"), [("square", 2, 1), ("cube", 3, 0)])
def test_a_symmetric_tensor_is_written_in_full_and_read_back(tmp_path, shape, size, degree):
    mesh = fs.builtin_mesh(shape, 1).mesh
    element = basix.ufl.element(
        "P" if degree else "DG", mesh.basix_cell(), degree, shape=(size, size), symmetry=True
    )
    function = fem.Function(fem.functionspace(mesh, element))
    entries = np.arange(size * size).reshape(size, size) ** 2
    entries = (entries + entries.T).ravel()
    function.interpolate(lambda x: np.outer(entries, 1 + degree * x[0]))
    fields = gather_fields({"K": function})
    factor = 1 + fields.points[:, 0] if degree else np.ones(len(fields.cells))
    assert np.allclose(fields.arrays["K"], np.outer(factor, entries))
    write_fields(tmp_path / "a.vtu", fields)
    again = fs.read_function(tmp_path / "a.vtu", space=function.function_space)
    assert np.allclose(again.x.array, function.x.array)
    fields.arrays["K"][:, 1] += 1
    write_fields(tmp_path / "a.vtu", fields)
    with pytest.raises(fs.InputError, match="is not symmetric"):
        fs.read_function(tmp_path / "a.vtu", space=function.function_space)


@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "vtk", "med", "tec", "avs", "ply", "msh"])
def test_each_lip_of_a_slit_keeps_its_value(tmp_path, suffix):
    values = np.array([-1.0, 0, 0, 0, 0, 1])
    path = tmp_path / f"a.{suffix}"
    meshio.Mesh(POINTS, CELLS, {"u": values}).write(path, "gmsh22" if suffix == "msh" else None)
    space = fem.functionspace(fs.read_mesh(path, refine=1).mesh, ("P", 1))
    found = fs.read_function(path, space=space).x.array[space.dofmap.list]
    x = space.tabulate_dof_coordinates()[space.dofmap.list]
    side = np.sign((x[..., 1] - x[..., 0]).mean(axis=1, keepdims=True))
    assert np.allclose(found, side * np.maximum(1 - x.sum(axis=2) / 2, 0), atol=1e-5)
