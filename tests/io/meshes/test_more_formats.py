"""The formats that meshio reads, Gmsh's rarer exports, and sizes that a file cannot hold."""

import re

import dolfinx
import h5py
import meshio
import numpy as np
import pytest
import pyvista

from femsesop.core._errors import InputError
from femsesop.io._read_function import read_function
from femsesop.io.meshes import read_mesh

TETRAHEDRA = meshio.Mesh(
    np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]], dtype=float),
    {"tetra": np.array([[0, 1, 2, 3], [1, 2, 3, 4]])},
)
TRIANGLES = meshio.Mesh(TETRAHEDRA.points[:4], {"triangle": np.array([[0, 1, 2], [1, 0, 3]])})
SOLID = [
    "vtk",
    "med",
    "bdf",
    "su2",
    "b8.ugrid",
    "tec",
    "avs",
    "f3grid",
    "mdpa",
    "dato",
    "hmf",
    "cgns",
    "node",
    "msh",
]
FLAT = ["stl", "obj", "off", "ply", "wkt"]


def volume(domain):
    """By the midpoint rule, which is exact for straight boxes and simplices."""
    element = domain.mesh.ufl_domain().ufl_coordinate_element().basix_element
    gradients = element.tabulate(1, np.full((1, 3), 0.2))[1:, 0, :, 0]
    x = domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]]
    return np.abs(np.linalg.det(gradients @ x)).sum() / (6 if x.shape[1] in (4, 10) else 1)


@pytest.mark.parametrize("suffix", SOLID + FLAT)
def test_whole_files_are_read_and_cut_ones_never_hang(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    mesh = TRIANGLES if suffix in FLAT else TETRAHEDRA
    mesh.write(path, "ansys" if suffix == "msh" else None)
    domain = read_mesh(path)
    assert (len(domain.cells()), len(domain.facets())) == (2, 4 if suffix in FLAT else 6)
    data = path.read_bytes()
    for share in (0.02, 0.1, 0.3):
        path.write_bytes(data[: int(share * len(data))])
        with pytest.raises(InputError, match=re.escape(path.name)):
            read_mesh(path)


@pytest.mark.parametrize(
    ("name", "cell_type", "order", "end", "body"),
    [
        ("a.vtk", "tetrahedron", 2, 7, 3),
        ("a.bdf", "tetrahedron", 2, 7, 3),
        ("a.bdf", "hexahedron", 1, 7, 3),
        ("a.med", "tetrahedron", 2, "end", "body"),
        ("a.su2", "hexahedron", 1, "end", "all"),
        ("a.inp", "hexahedron", 2, "end", "body"),
    ],
)
def test_exports_of_gmsh_keep_their_tags(block, name, cell_type, order, end, body):
    domain = read_mesh(block(cell_type, name, order, SaveElementTagType=2))
    assert volume(domain) == pytest.approx(2, rel=1e-4)
    assert np.allclose(dolfinx.mesh.compute_midpoints(domain.mesh, 2, domain.facets(end))[:, 0], 2)
    assert len(domain.cells(body)) == len(domain.cells())


@pytest.mark.parametrize("binary", [0, 1])
def test_parametric_nodes_of_version_2(block, binary):
    path = block("tetrahedron", MshFileVersion=2.2, SaveParametric=1, Binary=binary)
    assert volume(read_mesh(path)) == pytest.approx(2)


def test_triangle_with_regions_and_markers(tmp_path):
    (tmp_path / "a.node").write_text("# A square\n4 2 0 0\n1 0 0\n2 1 0\n3 1 1\n4 0 1\n")
    (tmp_path / "a.ele").write_text("2 3 1\n1 1 2 3 5\n2 1 3 4 6\n# The end\n")
    (tmp_path / "a.edge").write_text("2 1\n1 1 2 9\n2 1 3 0\n")
    assert read_mesh(tmp_path / "a.ele").tags == [(2, 5, None, 1), (2, 6, None, 1), (1, 9, None, 1)]


def test_legacy_vtk_that_is_no_unstructured_grid(tmp_path):
    image = pyvista.ImageData(dimensions=(3, 4, 1))
    image["u"] = image.points[:, 0]
    for data in (
        image,
        image.cast_to_structured_grid(),
        pyvista.Plane(i_resolution=2, j_resolution=3),
    ):
        data.save(tmp_path / "a.vtk")
        assert len(read_mesh(tmp_path / "a.vtk").facets()) == 10
    image.save(tmp_path / "a.vtk")
    u = read_function(tmp_path / "a.vtk")
    assert np.allclose(u.x.array, u.function_space.tabulate_dof_coordinates()[:, 0])


@pytest.mark.parametrize("suffix", ["vtk", "stl", "ply"])
def test_text_of_formats_that_may_be_binary(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    TRIANGLES.write(path, binary=False)
    path.write_text(path.read_text() + " \n\n", encoding="utf-16", newline="\r\n")
    assert len(read_mesh(path).facets()) == 4


def test_ugrid_as_text(tmp_path):
    (tmp_path / "a.ugrid").write_text("4 1 0 1 0 0 0\n0 0 0 1 0 0 0 1 0 0 0 1\n1 2 3\n8\n1 2 3 4\n")
    assert len(read_mesh(tmp_path / "a.ugrid").facets(8)) == 1


def test_nastran_names_what_it_cannot_join_or_place(tmp_path):
    grids = "".join(f"GRID,{k},,{x}.,{y}.,0.\n" for k, (x, y) in enumerate(np.ndindex(4, 2), 1))
    text = f"{grids}CQUAD4,1,1,1,3,4,2\nCQUAD4,2,1,5,7,8,6\nRBE2,3,3,123,5\nENDDATA\n"
    for edited, message in ((text, "RBE2"), (text.replace("GRID,1,", "GRID,1,4"), "local coord")):
        (tmp_path / "a.nas").write_text(edited)
        with pytest.raises(InputError, match=message):
            read_mesh(tmp_path / "a.nas")


@pytest.mark.parametrize(
    ("name", "options", "true", "false"),
    [
        ("a.vtu", {}, 'Points="5"', 'Points="10000000000"'),
        ("a.vtu", {"binary": False}, 'Cells="2"', 'Cells="2000000000"'),
        ("a.vtu", {"binary": False}, 'Components="3"', 'Components="2000000000"'),
        ("a.vtu", {"binary": False}, "4\n8\n", "4\n80000000000\n"),
        ("a.vtu", {}, ">\nAQAAAA", ">\n////fw"),
        ("a.vtk", {"binary": False, "file_format": "vtk42"}, "10\n4\n", "10\n1500000000\n"),
        ("a.vtk", {"binary": False}, "POINTS 5", "POINTS 1000000000000"),
    ],
)
@pytest.mark.parametrize("read", [read_mesh, read_function])
def test_sizes_that_the_file_cannot_hold(tmp_path, read, name, options, true, false):
    path = tmp_path / name
    TETRAHEDRA.write(path, **options)
    path.write_text(path.read_text().replace(true, false))
    with pytest.raises(InputError, match="announces"):
        read(path)


@pytest.mark.parametrize("read", [read_mesh, read_function])
def test_a_dataset_that_was_never_written(tmp_path, read):
    TETRAHEDRA.write(tmp_path / "a.xdmf")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        del file["data0"]
        file.create_dataset("data0", (10**11, 3), float, chunks=True)
    with pytest.raises(InputError, match="announces 300,000,000,000 values"):
        read(tmp_path / "a.xdmf")
