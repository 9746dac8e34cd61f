"""Files written by Gmsh, which also exercise cleaning and refinement."""

import dolfinx
import gmsh
import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import MeshArrays, describe, distribute, read_mesh
from femsesop.io.meshes._refine import refined

CELL_TYPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
VERSIONS = [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)]


def save(path, version=4.1, binary=0):
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    gmsh.write(str(path))
    return path


def count(model, dim, entity=-1):
    return sum(map(len, model.mesh.getElements(dim, entity)[1]))


@pytest.mark.parametrize(("version", "binary"), VERSIONS)
def test_cells_in_two_groups_with_gaps_and_a_stray_node(model, tmp_path, version, binary):
    model.occ.fragment(*[[(2, model.occ.addRectangle(x, 0, 5, 1, 1))] for x in (0, 1)])
    stray = model.occ.addPoint(9, 9, 9)
    model.occ.synchronize()
    model.addPhysicalGroup(2, [1, 2], 1, "whole plate")
    model.addPhysicalGroup(2, [2], 2, "Hälfte")
    model.addPhysicalGroup(0, [stray], 3)
    model.mesh.generate(2)
    nodes = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(nodes, 1000 - 3 * nodes)
    facts = describe(read_mesh(save(tmp_path / "a.msh", version, binary)))
    assert (facts["cells"], facts["vertices"]) == (count(model, 2), len(nodes) - 1)
    assert facts["measure"] == pytest.approx(2)
    sizes = {tag["name"]: tag["count"] for tag in facts["tags"]}
    assert sizes == {"whole plate": count(model, 2), "Hälfte": count(model, 2, 2), None: 0}


@pytest.mark.parametrize("binary", [0, 1])
def test_cells_in_no_group_with_parametric_nodes(block, model, tmp_path, binary):
    block("triangle", SaveAll=1, SaveParametric=1)
    model.removePhysicalGroups([(2, 3)])
    domain = read_mesh(save(tmp_path / "a.msh", binary=binary))
    assert len(domain.cells()) == count(model, 2)
    assert [tag.name for tag in domain.tags] == ["end"]


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_without_groups_all_is_the_boundary(block, model, tmp_path, version, integrate):
    block("triangle")
    model.removePhysicalGroups()
    for name in ("body", "end"):
        model.removePhysicalName(name)
    domain = read_mesh(save(tmp_path / "a.msh", version))
    assert domain.tags == []
    assert domain.mesh.geometry.dim == 2
    assert integrate(domain.ds("all")) == pytest.approx(6)


def test_a_partitioned_file(block, model, tmp_path):
    whole = read_mesh(block("triangle"))
    model.mesh.partition(3)
    assert read_mesh(save(tmp_path / "a.msh")).tags == whole.tags


@pytest.mark.parametrize("cell_type", CELL_TYPES)
@pytest.mark.parametrize(("order", "incomplete"), [(1, 0), (2, 0), (2, 1)])
def test_refinement_is_conforming_and_tags_follow(block, cell_type, order, incomplete):
    path = block(cell_type, order=order, SecondOrderIncomplete=incomplete)
    coarse, fine = read_mesh(path), read_mesh(path, refine=2)
    dim = fine.mesh.topology.dim
    assert describe(fine)["measure"] == pytest.approx(2)
    assert len(fine.cells("body")) == 4**dim * len(coarse.cells())
    for on in ("all", "end"):
        assert len(fine.facets(on)) == 4 ** (dim - 1) * len(coarse.facets(on))
    assert np.allclose(dolfinx.mesh.compute_midpoints(fine.mesh, dim - 1, fine.facets(7))[:, 0], 2)


@pytest.mark.parametrize(
    ("dim", "options"),
    [
        (2, {}),
        (2, {"RecombineAll": 1, "RecombinationAlgorithm": 0}),
        (2, {"SubdivisionAlgorithm": 1, "SecondOrderIncomplete": 1}),
        (3, {}),
        (3, {"SubdivisionAlgorithm": 2, "SecondOrderIncomplete": 1}),
    ],
)
def test_curved_cells_keep_the_volume_that_gmsh_gives_them(model, tmp_path, dim, options):
    if dim == 2:
        model.occ.addDisk(0, 0, 0, 1, 1)
    else:
        model.occ.addSphere(0, 0, 0, 1)
    model.occ.synchronize()
    for option, value in {"MeshSizeMin": 0.5, "MeshSizeMax": 0.5, **options}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    model.mesh.generate(dim)
    model.mesh.setOrder(2)
    volume = 0
    for kind in model.mesh.getElementTypes(dim):
        points, weights = model.mesh.getIntegrationPoints(kind, "Gauss6")
        determinants = model.mesh.getJacobians(kind, points)[1].reshape(-1, len(weights))
        volume += np.abs(determinants @ weights).sum()
    path = save(tmp_path / "a.msh")
    coarse, fine = (describe(read_mesh(path, refine=k))["measure"] for k in (0, 1))
    assert coarse == pytest.approx(volume, rel=1e-9)
    assert fine == pytest.approx(coarse, rel=1e-10)


def test_tetrahedra_do_not_degenerate():
    points = np.random.default_rng(0).random((4, 3))
    mesh, worst = MeshArrays("tetrahedron", points, np.array([[0, 1, 2, 3]])), []
    for _ in range(5):
        mesh = refined(mesh)
        x = mesh.points[mesh.cells]
        diameters = np.linalg.norm(x[:, :, None] - x[:, None], axis=3).max(axis=(1, 2))
        worst.append((np.abs(np.linalg.det(x[:, 1:] - x[:, :1])) / diameters**3).min())
    assert worst[-1] >= worst[0] * (1 - 1e-9)


def test_a_concave_quadrilateral_is_split_inside(tmp_path):
    (tmp_path / "a.msh").write_text(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        "$Nodes\n5\n1 0 0 0\n2 4 0 0\n3 1 1 0\n4 0 4 0\n5 0 -1 0\n$EndNodes\n"
        "$Elements\n2\n1 3 2 1 1 2 3 4 1\n2 2 2 2 1 1 5 2\n$EndElements\n"
    )
    domain = read_mesh(tmp_path / "a.msh")
    assert describe(domain)["measure"] == pytest.approx(6)
    assert domain.tags == [(2, 1, None, 2), (2, 2, None, 1)]


@pytest.mark.parametrize(
    ("elements", "message"),
    [
        (["11 2 0 1 2 4", "25 2 0 1 2 3"], "cell 25 has a degenerate shape"),
        (["11 2 0 1 2 2", "25 2 0 1 2 3"], "cells 11, 25 have a degenerate shape"),
        (["8 3 0 1 2 4 5"], "cell 8 has a degenerate shape"),
        (["8 2 0 1 2 77"], "refers to node 77"),
        (["8 2 0 1 2 4", "9 2 0 1 2 5", "10 2 0 1 2 6"], "cells 8, 9, 10 have a facet that more"),
        (["8 6 0 1 2 3 4 5 6"], "prism"),
        (["8 21 0 1 2 3 4 5 6 1 2 3 4"], "only first and second order"),
        (["8 15 0 1"], "holds no cells"),
    ],
)
def test_faulty_cells_are_reported_by_number(tmp_path, elements, message):
    nodes = ["1 0 0 0", "2 1 0 0", "3 2 0 0", "4 0 1 0", "5 1 1 0", "6 0 -1 0"]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "6", *nodes, "$EndNodes"]
    lines += ["$Elements", str(len(elements)), *elements, "$EndElements"]
    (tmp_path / "a.msh").write_text("\n".join(lines))
    with pytest.raises(InputError, match=f"a.msh: .*{message}"):
        read_mesh(tmp_path / "a.msh")


def test_a_coordinate_that_is_not_finite_is_refused():
    arrays = MeshArrays("triangle", np.array([[0, 0], [1, 0], [0, np.nan]]), np.array([[0, 1, 2]]))
    with pytest.raises(InputError, match="cell 0 has a coordinate that is not a finite"):
        distribute(lambda: arrays)
