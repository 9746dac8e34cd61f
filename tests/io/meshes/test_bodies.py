"""Ties, loose contacts, slits, and files that hold only the skin of a body."""

import gmsh
import meshio
import numpy as np
import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SURFACES = "*Surface, name=a\n1, S2\n*Surface, name=b\n2, S4\n"
EQUAL = "*Equation\n2\n2, {0}, 1., 5, {0}, -1.\n2\n3, {0}, 1., 8, {0}, -1.\n"
SLIT = meshio.Mesh(
    np.array([[0, 0, 0], [2, 0, 0], [2, 2, 0], [0, 2, 0], [1, 1, 0], [0, 0, 0]], dtype=float),
    {"triangle": np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]])},
)


def vertices(domain):
    return domain.mesh.topology.index_map(0).size_global


def two_squares(folder, joint, shift=(1, 0)):
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    points = np.vstack([corners, corners + shift])
    nodes = "".join(f"{k}, {x}, {y}\n" for k, (x, y) in enumerate(points, 1))
    elements = "*Element, type=DC2D4\n1, 1, 2, 3, 4\n2, 5, 6, 7, 8\n*Nset, nset=seam\n5, 8\n"
    (folder / "a.inp").write_text(f"*Node\n{nodes}{elements}{SURFACES}{joint}")
    return folder / "a.inp"


@pytest.mark.parametrize(
    "joint",
    [
        "*Tie, name=t\nb, a\n",
        "*Contact Pair, interaction=i, tied\nb, a\n",
        "*Surface, name=c, type=node\nseam, 1.\n*Tie, name=t\nc, a\n",
        "*MPC\nTIE, 2, 5\nTIE, 3, 8\n",
        EQUAL.format(11),
        EQUAL.format(1) + EQUAL.format(2),
    ],
)
def test_joints_of_coincident_nodes_hold(tmp_path, joint):
    domain = read_mesh(two_squares(tmp_path, joint))
    assert (vertices(domain), len(domain.facets())) == (6, 6)
    assert np.array_equal(domain.facets("a"), domain.facets("b"))


@pytest.mark.parametrize(
    ("joint", "shift", "message"),
    [
        ("*Tie, name=t\nb, a\n", (1, 0.3), r"\*Tie t joins nodes that do not coincide"),
        ("*Tie, name=t\nb, a\n", (1.1, 0), r"\*Tie t joins nodes that do not coincide"),
        ("*Contact Pair, interaction=i\nb, a\n", (1, 0), r"2 separate bodies, and \*Contact Pair"),
        ("*MPC\nBEAM, 2, 5\n", (1, 0), r"\*MPC BEAM"),
        (EQUAL.format(1), (1, 0), r"\*Equation"),
        ("*Element, type=CONN2D2\n3, 2, 5\n", (2, 0), "CONN2D2 elements"),
    ],
)
def test_other_joints_are_refused_by_name(tmp_path, joint, shift, message):
    with pytest.raises(InputError, match=message):
        read_mesh(two_squares(tmp_path, joint, shift))


def test_a_tie_with_hanging_nodes_is_refused(tmp_path):
    finer = (
        "*Node\n9, 2, 0\n10, 2, 0.5\n11, 2, 1\n12, 3, 0\n13, 3, 1\n*Element, type=DC2D3, elset=e\n"
        "3, 10, 9, 12\n4, 11, 10, 13\n*Surface, name=c\ne, S1\n*Surface, name=d\n2, S2\n"
    )
    with pytest.raises(InputError, match="joins meshes that do not match"):
        read_mesh(two_squares(tmp_path, f"{finer}*Tie, name=t\nc, d\n"))


def test_a_coupling_within_one_body_gets_a_note(tmp_path):
    with pytest.warns(UserWarning, match=r"without its \*Coupling"):
        read_mesh(two_squares(tmp_path, "*Tie, name=t\nb, a\n*Coupling, surface=a\n"))


def test_second_order_instances_are_tied_at_every_node(block, tmp_path):
    part = block("hexahedron", "part.inp", order=2, SaveGroupsOfNodes=1)
    alone = read_mesh(part)
    part.write_text(
        f"*Part, name=P\n{part.read_text()}*Surface, name=s, type=node\nend\n*End Part\n"
        "*Instance, name=A, part=P\n*End Instance\n*Instance, name=B, part=P\n0, 0, 0\n"
        "2, 0.5, 0, 2, 0.5, 1, 180\n*End Instance\n*Tie, name=t\nA.s, B.s\n"
    )
    assert len(read_mesh(part).facets()) == 2 * (len(alone.facets()) - len(alone.facets("end")))


def test_only_pieces_that_touch_get_a_note(tmp_path, model):
    with pytest.warns(UserWarning, match=r"2 pieces, and some touch .* at \(1, 0\.[58]\)"):
        read_mesh(two_squares(tmp_path, "", (1, 0.3)))
    for shift in ((1.01, 0), (1, 1)):
        assert vertices(read_mesh(two_squares(tmp_path, "", shift))) == 8
    model.occ.addBox(0, 0, 0, 1, 1, 1)
    model.occ.addBox(1, 0.1, 0.2, 0.5, 0.5, 0.5)
    model.occ.synchronize()
    model.mesh.setSize(model.getEntities(0), 1)
    model.mesh.generate(3)
    gmsh.write(str(tmp_path / "a.msh"))
    with pytest.warns(UserWarning, match="2 pieces"):
        read_mesh(tmp_path / "a.msh")


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "obj", "bdf", "med"])
def test_a_slit_stays_open(tmp_path, suffix):
    SLIT.write(tmp_path / f"a.{suffix}")
    domain = read_mesh(tmp_path / f"a.{suffix}")
    assert (vertices(domain), len(domain.facets())) == (6, 6)


@pytest.mark.parametrize("numbered", [False, True])
def test_the_pieces_of_parallel_output_are_joined(tmp_path, numbered):
    for k, cells in enumerate(SLIT.cells[0].data[[[0, 3], [1, 2]]]):
        used, nodes = np.unique(cells, return_inverse=True)
        piece = meshio.Mesh(SLIT.points[used], {"triangle": nodes}, {"GlobalNodeId": used})
        piece.write(tmp_path / f"{k}.vtu")
    array = '<PDataArray type="Int64" Name="GlobalNodeId"/>' if numbered else ""
    (tmp_path / "a.pvtu").write_text(
        f'<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PPointData>{array}</PPointData>'
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    assert vertices(read_mesh(tmp_path / "a.pvtu")) == 6


@pytest.mark.parametrize(("dim", "body"), [(2, "Surface"), (3, "Volume")])
def test_the_skin_of_a_body_has_no_boundary(model, tmp_path, dim, body):
    model.occ.addRectangle(0, 0, 0, 1, 1) if dim == 2 else model.occ.addBox(0, 0, 0, 1, 1, 1)
    model.occ.synchronize()
    model.mesh.setSize(model.getEntities(0), 1)
    model.mesh.generate(dim)
    model.addPhysicalGroup(dim - 1, [1], name="side")
    gmsh.write(str(tmp_path / "open.msh"))
    model.addPhysicalGroup(dim - 1, list(range(2, 2 * dim + 1)))
    gmsh.write(str(tmp_path / "closed.msh"))
    with pytest.warns(UserWarning, match=f"add a Physical {body}"):
        read_mesh(tmp_path / "open.msh")
    shell = read_mesh(tmp_path / "closed.msh")
    assert len(shell.cells("side")) > 0
    for on in ("all", "side"):
        with pytest.raises(InputError, match=f"add a Physical {body}"):
            shell.ds(on)
