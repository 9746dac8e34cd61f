"""Vectors in the pictures: the body's surface, its magnification, and the fit of each component."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from fields_on_ranks import function

from femsesop.io.fields._functions import gather_fields
from femsesop.viz._deformed import deformed, magnification
from femsesop.viz._figures import fit, pixels
from femsesop.viz._skin import Skin


def block(cell, degree):
    """A block of 2 by 1, or 2 by 1 by 1, that is sheared by 1e-5."""
    kind = mesh.to_type(cell)
    dim = mesh.cell_dim(kind)
    create = mesh.create_rectangle if dim == 2 else mesh.create_box
    body = create(MPI.COMM_SELF, [np.zeros(dim), np.array([2.0, 1, 1][:dim])], [2] * dim, kind)
    shear = function(body, ("P", degree, (dim,)), lambda x: 1e-5 * np.outer(np.eye(dim)[0], x[1]))
    return gather_fields({"d": shear})


def length(fields, segments):
    return np.linalg.norm(np.diff(fields.points[segments], axis=1), axis=2).sum()


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_volumes_skin_encloses_it_and_has_its_edges(cell, degree):
    fields = block(cell, degree)
    skin = Skin(fields)
    a, b, c = fields.points[skin.triangles.T]
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == pytest.approx(10)
    assert (a * np.cross(b, c)).sum() / 6 == pytest.approx(2)
    assert length(fields, skin.outline) == pytest.approx(16)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral"])
def test_a_planes_outline_is_its_rim(cell, degree):
    fields = block(cell, degree)
    assert length(fields, Skin(fields).outline) == pytest.approx(6)


def test_a_shell_in_space_is_its_own_skin():
    fields = block("triangle", 1)
    fields.points = np.c_[fields.points, np.zeros(len(fields.points))]
    assert length(fields, Skin(fields).outline) == pytest.approx(6)


@pytest.mark.parametrize(("largest", "factor"), [(1e-5, 1e4), (3e-5, 2e3), (0.5, 1), (0, 1)])
def test_the_magnification_is_round(largest, factor):
    assert magnification(np.eye(2), np.array([[largest, 0.0]])) == pytest.approx(factor)


@pytest.mark.parametrize("cell", ["triangle", "hexahedron"])
def test_the_body_is_drawn_moved_by_the_stated_factor(cell):
    fields = block(cell, 1)
    figure = deformed(fields, ["d"])
    [row] = figure.subfigs
    assert "20000 × d" in row.get_suptitle()
    assert len(row.axes) == fields.dimension
    assert (np.ptp(np.asarray(pixels(figure)), axis=2) > 50).mean() > 0.1
    if cell == "triangle":
        corners = np.vstack([path.vertices for path in row.axes[0].collections[0].get_paths()])
        assert corners.max(axis=0) == pytest.approx([2.2, 1])


def test_each_quantity_and_component_has_a_row_of_the_fit():
    generator = np.random.default_rng(0)
    x, y = generator.random((2, 50))
    measured = generator.standard_normal(150)
    table = {
        "x": np.r_[x.repeat(2), x],
        "y": np.r_[y.repeat(2), y],
        "component": np.r_[np.tile([1, 2], 50), np.ones(50, dtype=int)],
        "measurement": np.repeat([1, 2], [100, 50]),
        "quantity": np.repeat(["d", "$p"], [100, 50]),
        "measured": measured,
        "predicted": measured + 0.1 * generator.standard_normal(150),
    }
    figure = fit(table)
    pixels(figure)
    middles = [row.axes[1] for row in figure.subfigs]
    kinds = ["d, component 1", "d, component 2", r"\$p"]
    assert [axes.get_title() for axes in middles] == [f"50 readings of {k}" for k in kinds]
    misfit = table["predicted"] - measured
    assert np.array_equal(middles[1].collections[0].get_array(), misfit[1:100:2])
