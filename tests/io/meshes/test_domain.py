import json

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.io.meshes import Group, MeshArrays, builtin_mesh, describe, distribute


def two_triangles(refine=1):
    points = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    groups = [
        Group(2, 0, "lower", np.array([0])),
        Group(2, 4, "both", np.array([0, 1])),
        Group(1, 0, None, np.array([[1, 0]])),
        Group(1, 1, "corner", np.array([[0, 1], [1, 2]])),
        Group(1, 2, "diagonal", np.array([[0, 2]])),
        Group(1, 3, "all", np.array([[2, 3]])),
        Group(1, 5, "astray", np.array([[1, 3]])),
    ]
    arrays = MeshArrays("triangle", points, np.array([[0, 1, 2], [0, 2, 3]]), groups)
    return distribute(lambda: arrays, refine=refine)


def test_overlapping_measures_combine_with_plain_ones():
    domain = two_triangles()
    measures = [
        (ufl.ds(domain.mesh), 4),
        (domain.ds(0), 1),
        (domain.ds("corner"), 2),
        (domain.ds([0, "corner", "3"]), 3),
        (domain.ds("all"), 4),
        (ufl.dx(domain.mesh), 1),
        (domain.dx(0), 0.5),
        (domain.dx(["lower", "both"]), 1),
    ]
    form = sum(10**k * measure for k, (measure, _) in enumerate(measures))
    expected = sum(10**k * size for k, (_, size) in enumerate(measures))
    assert dolfinx.fem.assemble_scalar(dolfinx.fem.form(form)) == pytest.approx(expected, rel=1e-13)


def test_the_same_form_on_another_mesh_has_the_same_signature():
    first, second = two_triangles(), builtin_mesh("square", 3)
    assert (1 * first.ds("corner")).signature() == (1 * second.ds("top")).signature()


def test_interior_facets_can_be_selected_but_not_integrated():
    domain = two_triangles(refine=2)
    middles = dolfinx.mesh.compute_midpoints(domain.mesh, 1, domain.facets("diagonal"))
    assert len(middles) == 4
    assert np.allclose(middles[:, 0], middles[:, 1])
    with pytest.raises(InputError, match="'diagonal' holds 4 facets inside"):
        domain.ds("diagonal")


@pytest.mark.parametrize(
    ("on", "message"),
    [
        ("Cornr", r'no boundary tag "Cornr" \(did you mean "corner"\?\).*0, "corner" \(1\)'),
        (["corner", 9], "no boundary tag 9"),
        ("lower", "that tag marks surfaces"),
        ("astray", '"astray" is empty'),
        ([], "list of tags is empty"),
    ],
)
def test_wrong_tags_are_explained(on, message):
    with pytest.raises(InputError, match=message):
        two_triangles().facets(on)


def test_a_users_own_mesh_and_meshtags(integrate):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
    assert len(Domain(mesh).facets()) == 12
    assert Domain(mesh).cells().tolist() == list(range(18))
    top = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[1] > 0.99)
    tags = dolfinx.mesh.meshtags(mesh, 1, top, 5)
    domain = Domain.from_meshtags(mesh, tags, names={"lid": (1, 5)})
    assert domain.tags == [(1, 5, "lid", 3)]
    assert integrate(domain.ds("lid"), 1) == pytest.approx(1)


def test_description_is_ready_for_json():
    facts = json.loads(json.dumps(describe(two_triangles())))
    assert (facts["cells"], facts["vertices"], facts["dimension"]) == (8, 9, 2)
    assert facts["measure"] == pytest.approx(1)
    assert facts["tags"][0] == {"dimension": 2, "number": 0, "name": "lower", "count": 4}
