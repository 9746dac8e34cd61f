"""Regions and initial jumps that the cells do not follow, against their exact volumes."""

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.fem.discrete._cuts import Parts, at_positions, position_tests

MESHES = [
    ("interval", {}),
    ("square", {}),
    ("square", {"cell_type": "quadrilateral"}),
    ("cube", {}),
    ("cube", {"cell_type": "hexahedron"}),
]


def indicator(condition):
    return ufl.conditional(condition, 1.0, 0.0)


@pytest.mark.parametrize(("shape", "keys"), MESHES)
def test_divided_cells_give_the_volumes_of_layers_and_balls(shape, keys):
    domain = fs.builtin_mesh(shape, 3, **keys)
    x, dim = ufl.SpatialCoordinate(domain.mesh), domain.mesh.topology.dim

    def volume(condition):
        inside = indicator(condition)
        parts = Parts.of(domain.mesh, dim, domain.cells(), position_tests(inside))
        assert parts.volumes.sum() == pytest.approx(1, rel=1e-6)
        return parts.volumes @ at_positions(inside, parts.middles)

    assert volume(abs(x[0] - 0.41) < 0.001) == pytest.approx(0.002, rel=1e-5)
    assert volume(sum(x) < 0.7) == pytest.approx([0.7, 0.7**2 / 2, 0.7**3 / 6][dim - 1], rel=1e-6)
    offset, radius = x - ufl.as_vector([0.45] * dim), 0.1  # It holds no vertex.
    ball = [2, np.pi, 4 * np.pi / 3][dim - 1] * radius**dim
    assert volume(ufl.dot(offset, offset) < radius**2) == pytest.approx(ball, rel=0.015)


class Body:
    def __init__(self, shape="interval", cells=5, degree=1):
        self.domain = fs.builtin_mesh(shape, cells)
        mesh = self.domain.mesh
        self.V = fem.functionspace(mesh, ("Lagrange", degree))
        self.u, self.rate = fem.Function(self.V), fem.Function(self.V)
        self.v, self.x = ufl.TestFunction(self.V), ufl.SpatialCoordinate(mesh)
        self.k, self.t = fem.Constant(mesh, 2.0), fem.Constant(mesh, 0.0)
        self.gradients = ufl.dot(ufl.grad(self.u), ufl.grad(self.v))

    def total(self, load):
        """The integral of u, which equals that of the load divided by k."""
        residual = (self.gradients + self.k * self.u * self.v) * ufl.dx - load
        return fs.predict(fs.Model(residual, self.u, self.k), fs.Integral(self.u)).item()

    def closed(self, capacity, initial):
        residual = (capacity * self.rate * self.v + 1e3 * self.gradients) * ufl.dx
        time = fs.Time(self.t, self.rate, initial=initial, steps=20)
        return fs.Model(residual, self.u, self.k, time=time)


def test_sources_in_cells_and_on_the_boundary_keep_their_totals():
    body = Body("square")
    x, v = body.x, body.v
    strip = ufl.exp(ufl.conditional(x[0] > 0.41, ufl.conditional(x[0] < 0.43, 3, 0), 0)) - 1
    load = x[0] * strip * v * ufl.dx + indicator(x[0] < 0.07) * v * body.domain.ds("top")
    assert 2 * body.total(load) == pytest.approx(0.42 * 0.02 * (np.e**3 - 1) + 0.07, rel=1e-6)


def fitted(body, residual):
    model = fs.Model(residual, body.u, body.k, [fs.Dirichlet(0.0, body.domain.facets("left"))])
    reading = fs.Points(body.u, [[1.0]])
    data = fs.Measurement(reading, fs.predict(model, reading), 1e-3)
    return fs.solve(fs.Problem(model, data), mesh_error=False)


@pytest.mark.filterwarnings("ignore:The cells do not follow")
@pytest.mark.parametrize(("cells", "warns"), [(7, True), (50, False)])
def test_a_resistive_layer_in_series_is_named(cells, warns):
    body = Body(cells=cells)
    a = ufl.conditional(abs(body.x[0] - 0.51) < 0.01, body.k / 100, 1)
    result = fitted(body, (a * body.gradients - body.v) * ufl.dx)
    assert any("0.01" in each and "resistance" in each for each in result.warnings) == warns


@pytest.mark.filterwarnings("ignore:The cells do not follow")
def test_a_region_that_cannot_be_weighed_is_named():
    body = Body()
    edge = fem.Constant(body.domain.mesh, 0.75)
    source = ufl.conditional(body.x[0] > 0.45, ufl.sqrt(body.x[0] - 0.45), 0) * body.v
    residual = body.k * body.gradients - source - indicator(body.x[0] > edge) * body.v
    warnings = fitted(body, residual * ufl.dx).warnings
    assert sum("its size is off by" in each for each in warnings) == 2
    assert all(any(name in each for each in warnings) for name in ('"x > 0.45"', '"x > 0.75"'))


@pytest.mark.filterwarnings("ignore:The cells do not follow")
def test_a_moving_edge_is_named():
    body = Body()
    residual = (body.k * body.rate - indicator(body.x[0] < body.t)) * body.v + body.gradients
    model = fs.Model(residual * ufl.dx, body.u, body.k, time=fs.Time(body.t, body.rate, steps=4))
    data = fs.Measurement(fs.Points(body.u, [[0.0]]), [0.1], 1e-3, times=[0.5])
    warnings = fs.solve(fs.Problem(model, data), mesh_error=False).warnings
    assert any('"x < t", so its size is off' in each for each in warnings)


@pytest.mark.parametrize(("shape", "keys"), MESHES)
def test_a_tag_from_a_condition_warns_of_its_size(shape, keys, recwarn):
    regions = {"clay": lambda x: x[0] < 0.5, "sand": lambda x: x[0] < 0.27}
    fs.builtin_mesh(shape, 4, regions=regions, **keys)
    warned = [str(each.message) for each in recwarn]
    assert len(warned) == 1
    assert '"sand"' in warned[0]
    assert 6 <= int(warned[0].split("about ")[1].split()[0]) <= 9  # It is 0.25 for 0.27.


def slugs(body, edge):
    cells = fem.Function(fem.functionspace(body.domain.mesh, ("DG", 0)))
    cells.interpolate(lambda x: 1.0 * (x[0] < edge))
    return {
        "<": indicator(body.x[0] < edge),
        "<=": indicator(body.x[0] <= edge),
        "function": lambda x: 1.0 * (x[0] <= edge),
        "cells": cells,
    }


@pytest.mark.parametrize(
    ("kind", "edge", "degree"),
    [
        ("<", 0.4, 1),
        ("<=", 0.4, 1),
        ("<", 0.47, 1),
        ("<=", 0.47, 2),
        ("function", 0.4, 1),
        ("cells", 0.4, 1),
    ],
)
def test_a_slug_keeps_its_content(kind, edge, degree):
    body = Body(degree=degree)
    model = body.closed(ufl.conditional(body.x[0] < edge, 1, body.k), slugs(body, edge)[kind])
    level = fs.predict(model, fs.Points(body.u, [[0.9]]), times=[1.0])
    assert level.item() == pytest.approx(edge / (edge + 2 * (1 - edge)), rel=1e-6)


def test_a_kink_is_still_interpolated():
    body = Body()
    tent = ufl.conditional(body.x[0] < 0.4, 1.5 * body.x[0], 1 - body.x[0])
    first = fs.predict(body.closed(body.k, tent), fs.Points(body.u, [[0.4]]), times=[0.0, 1.0])
    assert first.ravel()[0] == pytest.approx(0.6, abs=1e-12)


def test_the_projection_has_exact_derivatives():
    body = Body()
    inside = body.x[0] < 0.47
    model = body.closed(ufl.conditional(inside, 1, body.k), body.k**2 * indicator(inside))
    times = np.array([[0.0], [1e-4], [1.0]])
    reading = fs.Points(body.u, [[0.4], [0.9]])
    problem = fs.Problem(model, fs.Measurement(reading, np.zeros((3, 2)), 0.01, times=times))
    assert fs.adjoint_test(problem) < 1e-9
    assert 1.9 < fs.taylor_test(problem).order < 2.1


@pytest.mark.slow
def test_three_ranks_give_the_same(mpirun):
    finished = mpirun(3, __file__)
    assert finished.returncode == 0, finished.stderr


if __name__ == "__main__":
    test_sources_in_cells_and_on_the_boundary_keep_their_totals()
    test_a_resistive_layer_in_series_is_named(7, True)
    test_a_region_that_cannot_be_weighed_is_named()
    for kind, edge in [("<", 0.47), ("<=", 0.4), ("function", 0.4), ("cells", 0.4)]:
        test_a_slug_keeps_its_content(kind, edge, 1)
    test_the_projection_has_exact_derivatives()
    test_a_moving_edge_is_named()
