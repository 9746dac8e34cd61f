from mpi4py import MPI

import fields_on_ranks
import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import fem, io, mesh
from fields_on_ranks import SHAPES, function, linear, quadratic, unit_mesh

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io._read_function import read_function
from femsesop.io.fields._field_files import read_fields, write_fields
from femsesop.io.fields._fields import Fields
from femsesop.io.fields._functions import gather_fields

SQUARE = np.array([[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


@pytest.fixture(scope="module", params=[1, 2], ids="{} ranks".format)
def written(request, mpirun, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fields")
    if request.param == 1:
        fields_on_ranks.main(folder)
    else:
        run = mpirun(request.param, fields_on_ranks.__file__, folder, timeout=60)
        assert run.returncode == 0, run.stderr
    return folder


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_vtk_finds_the_closed_forms_inside_the_cells(written, shape, degree):
    grid = pyvista.read(written / f"{shape}{degree}.vtu")
    divisions = np.array([4, 3] if shape in SHAPES[:2] else [4, 3, 2])
    assert grid.n_points == np.prod(degree * divisions + 1)
    assert grid.n_cells == divisions.prod() * {"triangle": 2, "tetrahedron": 6}.get(shape, 1)

    x = np.zeros((200, 3))
    x[:, : len(divisions)] = np.random.default_rng(0).uniform(0.01, 0.99, (200, len(divisions)))
    probed = pyvista.PolyData(x).sample(grid, tolerance=1e-9)
    # VTK locates a point in a quadratic cell only roughly; "vector" tells where it did look.
    np.testing.assert_allclose(probed["vector"], x, atol=1e-4)
    x = np.array(probed["vector"])
    expected = {"p1": linear(x.T), "dg1": linear(x.T), "flux": x}
    if degree == 2:
        expected |= dict.fromkeys(["p2", "p3", "part"], quadratic(x.T))
        expected["mixed"] = np.column_stack([quadratic(x.T), linear(x.T)])
    for name, values in expected.items():
        found = probed[name][:, :2] if name == "mixed" else probed[name]
        np.testing.assert_allclose(found, values, atol=1e-12, err_msg=name)
    centres = grid.points[grid.cell_connectivity.reshape(grid.n_cells, -1)].mean(axis=1)
    np.testing.assert_allclose(grid.cell_data["dg0"], linear(centres.T), atol=1e-12)


def test_curved_cells_stay_curved(tmp_path):
    angles = np.pi * np.array([0, 2, 4, 1, 3, 5]) / 3
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    curved = Fields(circle, np.arange(6)[None], "triangle", {}, {"c": np.ones(1)})
    write_fields(tmp_path / "a.vtu", curved)
    fields = gather_fields({"c": read_function(tmp_path / "a.vtu")})
    np.testing.assert_allclose(fields.points[fields.cells[0]], circle, atol=1e-14)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_meshio_file_with_boundary_lines_and_a_stray_point(tmp_path, name):
    points = np.vstack([[5, 5, 0], SQUARE])
    cells = [("line", [[1, 2]]), ("triangle", TRIANGLES + 1)]
    meshio.Mesh(points, cells, {"u": linear(points.T)}, {"c": [[9], [1, 2]]}).write(tmp_path / name)
    assert read_fields(tmp_path / name).cell_data["c"].tolist() == [1, 2]
    u = read_function(tmp_path / name, "u")
    assert u.function_space.mesh.geometry.dim == 2
    np.testing.assert_allclose(u.x.array, linear(u.function_space.tabulate_dof_coordinates().T))
    with pytest.raises(InputError, match="name the array to read; the file has c, u"):
        read_function(tmp_path / name)


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_with_mesh_tags_and_several_functions(tmp_path, encoding):
    domain = unit_mesh(MPI.COMM_SELF, "triangle")
    domain.topology.create_connectivity(1, 2)
    u, c = function(domain, ("P", 1), linear), function(domain, ("DG", 0), linear)
    u.name, c.name = "u", "c"
    with io.XDMFFile(domain.comm, tmp_path / "a.xdmf", "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(domain)
        file.write_meshtags(mesh.meshtags(domain, 1, np.arange(3), 7), domain.geometry)
        file.write_function(u)
        file.write_function(c)
    fields = read_fields(tmp_path / "a.xdmf")
    assert (list(fields.point_data), list(fields.cell_data)) == (["u"], ["c"])
    x = np.pad(fields.points, ((0, 0), (0, 1)))
    np.testing.assert_allclose(fields.arrays["u"], linear(x.T), atol=1e-5)
    np.testing.assert_allclose(fields.arrays["c"], linear(x[fields.cells].mean(1).T), atol=1e-5)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("shape", SHAPES)
def test_vtk_files_from_dolfinx(tmp_path, shape, degree):
    domain = unit_mesh(MPI.COMM_SELF, shape)
    with io.VTKFile(domain.comm, tmp_path / "a.pvd", "w") as file:
        file.write_function(function(domain, ("P", degree), linear))
    for name in ("a_p0_000000.vtu", "a000000.pvtu"):
        space = fem.functionspace(domain, ("DG", 2))
        u = read_function(tmp_path / name, space=space)
        np.testing.assert_allclose(u.x.array, linear(space.tabulate_dof_coordinates().T), atol=1e-9)


def test_any_name_survives(tmp_path):
    name = 'σ <"a" & b>'
    write_fields(tmp_path / "a.vtu", Fields(SQUARE, TRIANGLES, "triangle", {name: np.ones(4)}))
    assert pyvista.read(tmp_path / "a.vtu").array_names == [name]
    assert list(read_fields(tmp_path / "a.vtu").arrays) == [name]


def test_bad_files_are_named_with_the_cause(tmp_path):
    meshio.Mesh(SQUARE, [("triangle", TRIANGLES)]).write(tmp_path / "alone.xdmf")
    (tmp_path / "alone.h5").unlink()
    cells = [("triangle", TRIANGLES), ("quad", [[0, 1, 2, 3]])]
    meshio.Mesh(SQUARE, cells).write(tmp_path / "mixed.vtu")
    (tmp_path / "cut.vtu").write_bytes((tmp_path / "mixed.vtu").read_bytes()[:300])
    causes = {
        "absent.vtu": "no such file",
        "a.txt": "must end in",
        "alone.xdmf": "alone.h5: No such file",
        "mixed.vtu": "quadrilateral .* and triangle",
        "cut.vtu": "cannot read",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_function(tmp_path / name)


def test_functions_on_two_meshes_are_refused():
    spaces = [fem.functionspace(unit_mesh(MPI.COMM_SELF, shape), ("P", 1)) for shape in SHAPES[:2]]
    with pytest.raises(InputError, match=r"'b'.*another mesh"):
        gather_fields(dict(zip("ab", map(fem.Function, spaces), strict=True)))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.vtu"
    path.write_text("old")
    with pytest.raises(InputError, match=r"a\.vtu: No space"), replacing(path) as file:
        file.write("new")
        raise OSError(28, "No space left on device")
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
