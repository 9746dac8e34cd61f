"""XDMF, VTU, Medit, Netgen and DOLFIN XML, written by other programs where we have them."""

import gzip

from mpi4py import MPI

import dolfinx
import gmsh
import meshio
import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import describe, read_mesh

CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]


def assert_is_block(path, original, end=7, **options):
    """The file holds the mesh that Gmsh wrote to ``original``."""
    domain, expected = read_mesh(path, **options), read_mesh(original)
    facts = describe(domain)
    assert facts["measure"] == pytest.approx(2)
    assert facts["vertices"] == describe(expected)["vertices"]
    assert domain.mesh.geometry.dim == expected.mesh.geometry.dim
    middles = dolfinx.mesh.compute_midpoints(
        domain.mesh, facts["dimension"] - 1, domain.facets(end)
    )
    assert len(middles) == len(expected.facets("end"))
    assert np.allclose(middles[:, 0], 2)


def through_meshio(path, *types):
    mesh = meshio.read(path, "gmsh")
    types = types or list(mesh.cells_dict)
    labels = [mesh.get_cell_data("gmsh:physical", kind) for kind in types]
    cells = [(kind, mesh.cells_dict[kind]) for kind in types]
    return meshio.Mesh(mesh.points, cells, cell_data={"gmsh:physical": labels})


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize(
    ("name", "order", "options"),
    [
        ("a.xdmf", 1, {"data_format": "XML"}),
        ("a.xdmf", 1, {"data_format": "Binary"}),
        ("a.xdmf", 2, {}),
        ("a.vtu", 1, {"binary": False}),
        ("a.vtu", 2, {}),
        ("a.mesh", 1, {}),
        ("a.meshb", 1, {}),
    ],
)
def test_facets_and_cells_stored_together(block, tmp_path, cell_type, name, order, options):
    original = block(cell_type, order=order)
    through_meshio(original).write(tmp_path / name, **options)
    assert_is_block(tmp_path / name, original)
    assert len(read_mesh(tmp_path / name).cells(3)) == len(read_mesh(original).cells())


@pytest.mark.parametrize("cell_type", ["triangle", "hexahedron"])
def test_medit_from_gmsh(block, tmp_path, cell_type):
    path = block(cell_type, "a.mesh", SaveElementTagType=2)
    original = tmp_path / "a.msh"
    gmsh.write(str(original))
    assert_is_block(path, original)


@pytest.mark.parametrize("incomplete", [0, 1])
@pytest.mark.parametrize("cell_type", ["quadrilateral", "hexahedron"])
def test_medit_from_gmsh_with_second_order_boxes(block, cell_type, incomplete):
    path = block(cell_type, "a.mesh", order=2, SecondOrderIncomplete=incomplete)
    assert describe(read_mesh(path))["measure"] == pytest.approx(2)


def test_second_order_abaqus_from_meshio(block, tmp_path):
    mesh = through_meshio(original := block("triangle", order=2))
    mesh.cell_sets["end"] = [np.flatnonzero(tags == 7) for tags in mesh.cell_data["gmsh:physical"]]
    mesh.write(tmp_path / "a.inp")
    assert_is_block(tmp_path / "a.inp", original, end="end")


def test_xdmf_tags_in_a_second_file_with_their_own_points(block, tmp_path):
    original = block("triangle")
    through_meshio(original, "triangle").write(tmp_path / "mesh.xdmf")
    lines = through_meshio(original, "line")
    used, nodes = np.unique(lines.cells[0].data, return_inverse=True)
    for shift, name in ((0, "tags.xdmf"), (0.5, "other.xdmf")):
        points = lines.points[used, :2].astype(np.float32) + shift
        meshio.Mesh(points, [("line", nodes)], cell_data=lines.cell_data).write(tmp_path / name)
    assert_is_block(tmp_path / "mesh.xdmf", original, tags=tmp_path / "tags.xdmf")
    with pytest.raises(InputError, match=r"other\.xdmf belongs to another mesh"):
        read_mesh(tmp_path / "mesh.xdmf", tags=tmp_path / "other.xdmf")
    (tmp_path / "mesh.h5").unlink()
    with pytest.raises(InputError, match=r"mesh\.h5: No such file"):
        read_mesh(tmp_path / "mesh.xdmf")


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize("order", [1, 2])
def test_files_from_dolfinx(block, tmp_path, cell_type, order):
    original = block(cell_type, order=order)
    domain = read_mesh(original)
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    facets = dolfinx.mesh.meshtags(mesh, dim - 1, domain.facets("end"), 7)
    cells = dolfinx.mesh.meshtags(mesh, dim, domain.cells()[:2], 0)
    facets.name, cells.name = "facets", "cells"
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(cells, mesh.geometry)
    with dolfinx.io.XDMFFile(MPI.COMM_WORLD, tmp_path / "tags.xdmf", "w") as file:
        file.write_meshtags(facets, mesh.geometry)
    assert_is_block(tmp_path / "a.xdmf", original, tags=tmp_path / "tags.xdmf")
    assert read_mesh(tmp_path / "a.xdmf").tags == [(dim, 0, None, 2)]
    with dolfinx.io.VTKFile(MPI.COMM_WORLD, tmp_path / "a.pvd", "w") as file:
        file.write_mesh(mesh)
    assert describe(read_mesh(next(tmp_path.glob("*.vtu"))))["measure"] == pytest.approx(2)


def test_xdmf_from_legacy_dolfin(tmp_path):
    unmarked = 2**64 - 1
    (tmp_path / "a.xdmf").write_text(f"""<?xml version="1.0"?>
<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
<Xdmf Version="3.0"><Domain>
<Grid Name="mesh" GridType="Uniform">
  <Topology TopologyType="Triangle"><DataItem Dimensions="2 3">0 1 2 0 2 3</DataItem></Topology>
  <Geometry GeometryType="XY"><DataItem Dimensions="4 2">0 0 1 0 1 1 0 1</DataItem></Geometry>
</Grid>
<Grid Name="f" GridType="Uniform">
  <Topology TopologyType="PolyLine"><DataItem Dimensions="3 2">0 1 0 2 2 3</DataItem></Topology>
  <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
  <Attribute Name="f" Center="Cell">
    <DataItem NumberType="UInt" Dimensions="3 1">4 {unmarked} 4</DataItem>
  </Attribute>
</Grid></Domain></Xdmf>""")
    assert read_mesh(tmp_path / "a.xdmf").tags == [(1, 4, None, 2)]


def test_vtu_with_repeated_points_and_several_arrays(tmp_path):
    points = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 0, 0], [1, 1, 0], [0, 1, 0]], float)
    data = {"pressure": [[1.0, 2.0]], "material": [[5, 6]], "layer": [[5, 5]]}
    meshio.Mesh(points, {"triangle": [[0, 1, 2], [3, 4, 5]]}, cell_data=data).write(
        tmp_path / "a.vtu"
    )
    domain = read_mesh(tmp_path / "a.vtu")
    assert len(domain.facets()) == 4
    assert domain.tags == [(2, 5, None, 1), (2, 6, None, 1), (2, None, "layer=5", 2)]


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
def test_netgen_from_meshio(block, tmp_path, cell_type):
    original = block(cell_type, order=2)
    mesh = through_meshio(original)
    if cell_type == "triangle":
        lines, triangles = (cells.data for cells in mesh.cells)
        cells = {"line": lines[:, :2], "triangle6": triangles}
        mesh = meshio.Mesh(mesh.points[:, :2], cells, cell_data=mesh.cell_data)
    mesh.write(tmp_path / "a.vol.gz", "netgen")
    assert_is_block(tmp_path / "a.vol.gz", original)


def test_netgen_with_names_and_edge_descriptors(tmp_path):
    (tmp_path / "a.vol").write_text(
        "# A square\nmesh3d\ndimension\n2\ngeomtype\n12\n"
        "surfaceelementsuv\n2\n 2 1 0 0 3 1 2 3 0 0 1 0 1 1\n 3 2 0 0 3 1 3 4 0 0 1 1 0 1\n"
        "volumeelements\n0\nedgesegmentsgi3\n2\n1 2 -1 -1 0 1 0\n2 3 -1 -1 0 1 1\n"
        "points\n4\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n"
        "materials\n2\n1 default\n2 cast iron\n\nbcnames\n2\n1\twall\n2\twall\n\nendmesh\n"
    )
    domain = read_mesh(tmp_path / "a.vol")
    assert [str(tag) for tag in domain.tags] == ["1", '"cast iron" (2)', '"wall" (1)', '"wall" (2)']
    assert len(domain.facets("wall")) == 2


@pytest.mark.parametrize("numbering", [sorted, list])
def test_dolfin_xml_with_a_facet_function_in_either_numbering(block, tmp_path, numbering):
    original = block("triangle")
    mesh = through_meshio(original, "triangle")
    mesh.points = mesh.points[:, :2]
    mesh.write(tmp_path / "a.xml", "dolfin-xml")
    corners = np.sort(mesh.cells[0].data).tolist()
    edges = numbering(dict.fromkeys(e for a, b, c in corners for e in ((b, c), (a, c), (a, b))))
    values = [7 * np.all(mesh.points[list(edge), 0] == 2) for edge in edges]
    entities = "".join(f'<entity index="{i}" value="{v}"/>' for i, v in enumerate(values))
    text = f'<dolfin><mesh_function type="uint" dim="1">{entities}</mesh_function></dolfin>'
    (tmp_path / "a_facet_region.xml.gz").write_bytes(gzip.compress(text.encode()))
    assert_is_block(tmp_path / "a.xml", original)


def test_dolfin_xml_with_domains(tmp_path, integrate):
    (tmp_path / "a.xml").write_text("""<dolfin><mesh celltype="triangle" dim="2">
<vertices><vertex index="0" x="0" y="0"/><vertex index="2" x="0" y="3"/>
<vertex index="1" x="4" y="0"/></vertices>
<cells><triangle index="0" v0="0" v1="1" v2="2"/></cells>
<domains><mesh_value_collection dim="1"><value cell_index="0" local_entity="0" value="8"/>
</mesh_value_collection></domains></mesh></dolfin>""")
    assert integrate(read_mesh(tmp_path / "a.xml").ds(8)) == pytest.approx(5)


@pytest.mark.parametrize("suffix", ["msh", "xdmf", "vtu", "mesh", "meshb", "vol", "xml", "inp"])
def test_damaged_files_give_one_message(block, tmp_path, capfd, suffix):
    path = tmp_path / f"a.{suffix}"
    through_meshio(block("tetrahedron"), "tetra").write(path, "gmsh22" if suffix == "msh" else None)
    data = path.read_bytes()
    capfd.readouterr()
    noise = np.random.default_rng(0).bytes(500)
    for damaged in (b"", noise, data[:40], data[: len(data) // 4], data[: len(data) * 2 // 3]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=f"a.{suffix}: "):
            read_mesh(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["msh", "mesh", "inp"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(block, suffix, encoding):
    path = block("triangle", f"a.{suffix}")
    expected = describe(read_mesh(path))
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert describe(read_mesh(path)) == expected


def test_files_that_cannot_be_meshes(block, tmp_path):
    (tmp_path / "a.step").write_text("solid")
    with pytest.raises(InputError, match=r"'\.step' names no known mesh format; these are Gmsh"):
        read_mesh(tmp_path / "a.step")
    with pytest.raises(InputError, match=r"absent\.msh: No such file"):
        read_mesh(tmp_path / "absent.msh")
    with pytest.raises(InputError, match="take no second file"):
        read_mesh(block("triangle"), tags=tmp_path / "a.step")
