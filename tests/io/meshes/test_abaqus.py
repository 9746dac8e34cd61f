import pytest

from femsesop.core._errors import InputError
from femsesop.io.meshes import describe, read_mesh

PLATE = """*Heading
** Two squares side by side
*Part, name=Plate
*Node
*Include, input=nodes.inc
*Element, type=CPS4R,
 elset=Sheet
10, 1, 2, 5, 4
20, 2, 3,
 6, 5
*Nset, nset=Bottom, generate
 1, 3, 1
*Elset, elset="Right half"
 20,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=PLATE
*End Instance
{}
*Node
 1, 9., 9., 9.
*Element, type=MASS, elset=Weight
 1, 1
*Elset, elset=_Tip_S2, internal, instance=A
 20,
*Surface, type=ELEMENT, name=Tip
_tip_s2, S2
*Surface, name=Skin
A.10,
*Nset, nset=Pin
A.1
*End Assembly
"""
NODES = "1, 0., 0.\n2, 1.D0\n3, 2., 0.\n4, , 1.\n5, 1., 1.\n6, 2., 1.\n"


def plate(folder, second_instance=""):
    (folder / "nodes.inc").write_text(NODES)
    (folder / "a.inp").write_text(PLATE.format(second_instance))
    return read_mesh(folder / "a.inp")


def test_sets_and_surfaces(tmp_path, integrate):
    domain = plate(tmp_path)
    assert integrate(domain.dx("Sheet")) == pytest.approx(2)
    assert integrate(domain.dx("Right half"), 0) == pytest.approx(1.5)
    assert integrate(domain.ds("Bottom")) == pytest.approx(2)
    assert integrate(domain.ds("Tip"), 0) == pytest.approx(2)
    assert integrate(domain.ds("Skin")) == pytest.approx(3)
    assert (0, None, "Pin", 1) in domain.tags


def test_instances_are_moved_and_then_turned(tmp_path, integrate):
    second = "*Instance, name=B, part=Plate\n5., 0., 0.\n0,0,0, 0,0,1, 90.\n*End Instance"
    domain = plate(tmp_path, second)
    assert integrate(domain.dx()) == pytest.approx(4)
    centre = [integrate(domain.dx("B.Right half"), axis) for axis in (0, 1)]
    assert centre == pytest.approx([-0.5, 6.5])


@pytest.mark.parametrize(
    ("kind", "nodes", "centres"),
    [
        ("C3D4", "1,2,4,5", [(1, 1, 0), (1, 0, 1), (1, 1, 1), (0, 1, 1)]),
        (
            "C3D8R",
            "1,2,3,4,5,6,7,8",
            [
                (1.5, 1.5, 0),
                (1.5, 1.5, 3),
                (1.5, 0, 1.5),
                (3, 1.5, 1.5),
                (1.5, 3, 1.5),
                (0, 1.5, 1.5),
            ],
        ),
    ],
)
def test_faces_of_solids(tmp_path, integrate, kind, nodes, centres):
    corners = [f"{xy}, {z}" for z in (0, 3) for xy in ("0, 0", "3, 0", "3, 3", "0, 3")]
    lines = ["*NODE", *(f"{i}, {corner}" for i, corner in enumerate(corners, 1))]
    lines += [f"*ELEMENT, TYPE={kind}", f"1,{nodes}"]
    lines += [f"*SURFACE, NAME=F{k}\n1, S{k}" for k in range(1, len(centres) + 1)]
    (tmp_path / "a.inp").write_text("\n".join(lines))
    domain = read_mesh(tmp_path / "a.inp")
    for k, centre in enumerate(centres, 1):
        face = domain.ds(f"F{k}")
        assert [integrate(face, axis) / integrate(face) for axis in range(3)] == pytest.approx(
            centre
        )


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_second_order_from_gmsh(block, cell_type):
    path = block(cell_type, "a.inp", order=2, SecondOrderIncomplete=1, SaveGroupsOfNodes=1)
    domain = read_mesh(path)
    assert describe(domain)["measure"] == pytest.approx(2)
    assert domain.facets("end").tolist() == domain.facets("nodes:end").tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("*Element, type=U7\n1, 1, 2", "element type U7 is not supported"),
        ("*Element, type=CPS3\n1, 1, 2, 9", "refers to node 9"),
        ("*Elset, elset=A\nB", "refers to the set B"),
        ("*Ngen\n1, 3", r"\*NGEN is not supported"),
        ("*Include, input=a.inp", "includes itself"),
        ("*Include, input=gone.inp", r"gone\.inp: No such file"),
        ("*Node\n7, 1.0, l.5", "'l.5' is not a number"),
    ],
)
def test_faults(tmp_path, text, message):
    (tmp_path / "a.inp").write_text(f"*Node\n{NODES}{text}\n")
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.inp")
