"""Interpolation between meshes, against polynomials and against the search by boxes."""

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from models import field

import femsesop as fs
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._points import bounding_box, evaluation_matrix, transfer_matrix
from femsesop.fem.discrete._walk import walk_to

SHAPES = ["interval", "square", "cube", "disk"]
ELEMENTS = [("P", 1), ("P", 2), ("DG", 0), ("DG", 1)]


def nodes_of(body):
    return node_coordinates(fem.functionspace(body, ("P", 1)))


def assert_as_by_boxes(space, points):
    values = np.random.default_rng(0).random(owned(fem.Function(space)).size)
    expected = evaluation_matrix(space, points, str, snap=1.0).apply(values)
    assert transfer_matrix(space, points, "it").apply(values) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_walk_gives_what_the_search_gives(shape):
    coarse = fs.builtin_mesh(shape, 4).mesh
    for cells in (3, 8, 11):  # coarser, nested and neither
        points = nodes_of(fs.builtin_mesh(shape, cells).mesh)
        for element in ELEMENTS:
            assert_as_by_boxes(fem.functionspace(coarse, element), points)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_no_node_of_a_box_is_left_to_the_search(shape):
    coarse, fine = (fs.builtin_mesh(shape, cells).mesh for cells in (4, 12))
    space, points = fem.functionspace(coarse, ("P", 2)), nodes_of(fine)
    assert walk_to(space, points, bounding_box(coarse)).found.all()

    def quadratic(x):
        return x[0] * (x[0] - 2 * x[1] + x[2])

    values = transfer_matrix(space, points, "it").apply(owned(field(space, quadratic)))
    assert values == pytest.approx(quadratic(points.T), abs=1e-12)


def test_a_graded_mesh_far_from_the_origin():
    place = {"lower": (5e5, 4e6), "upper": (5e5 + 100, 4e6 + 100)}
    coarse = fs.builtin_mesh("square", 4, towards=[(5e5 + 30, 4e6 + 40)], finest=0.1, **place)
    points = nodes_of(fs.builtin_mesh("square", 16, **place).mesh)
    space = fem.functionspace(coarse.mesh, ("P", 1, (2,)))
    found = transfer_matrix(space, points, "it").apply(owned(field(space, lambda x: x[:2])))
    assert found == pytest.approx(points[:, :2].ravel(), rel=1e-12)


def test_points_on_a_slit_are_left_to_the_search():
    x = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5], [0, 0]])
    cells = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 5, 4]])
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(2,)))
    body = mesh.create_mesh(MPI.COMM_SELF, cells, element, x)
    space = fem.functionspace(body, ("P", 1))
    points = np.array([[0.0, 0, 0], [0.2, 0.2, 0], [0.8, 0.8, 0]])
    assert walk_to(space, points, bounding_box(body)).found.tolist() == [False, False, True]
    assert_as_by_boxes(space, points)


@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_the_nodes_are_where_dolfinx_has_them(cell_type):
    shape = "cube" if cell_type.endswith("hedron") else "square"
    body = fs.builtin_mesh(shape, 3, cell_type=cell_type).mesh
    for element in [*ELEMENTS, ("P", 1, (2,))]:
        space = fem.functionspace(body, element)
        expected = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        assert node_coordinates(space) == pytest.approx(expected, abs=1e-14)
