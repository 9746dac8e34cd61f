"""Apparent resistivities against closed forms, and the derivatives of readings between poles."""

from pathlib import Path

import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy import sparse

import femsesop as fs
from femsesop.fem.definition._combination import Combination
from femsesop.fem.definition._poles import Poles
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import geometric_factors
from femsesop.problems import ResistivityModel


def quadrupoles(count):
    """Wenner, dipole-dipole, pole-dipole and pole-pole readings."""
    first, rows = np.arange(count)[:, None], []
    for n in range(1, 7):
        for offsets in ([0, 3 * n, n, 2 * n], [1, 0, n + 1, n + 2]):
            rows.append(first + offsets)
        rows.append(np.where([0, 1, 0, 0], -1, np.add(first, [0, 0, n, n + 1])))
        rows.append(np.where([0, 1, 0, 1], -1, np.add(first, [0, 0, n, 0])))
    rows = np.vstack(rows)
    return rows[rows.max(axis=1) < count]


def survey(electrodes, rows, **more):
    numbers = np.arange(len(rows))
    return ResistivityData(Path("line"), "unified", electrodes, rows, numbers + 1, numbers, **more)


def resistances(potential, electrodes, rows):
    def between(i, j):
        with np.errstate(all="ignore"):
            values = potential(electrodes[rows[:, i]], electrodes[rows[:, j]])
        return np.where((rows[:, i] < 0) | (rows[:, j] < 0), 0, values)

    return between(0, 2) - between(0, 3) - between(1, 2) + between(1, 3)


def two_layers(upper, lower, depth):
    def potential(a, b):
        r, n = np.linalg.norm(a - b, axis=1), np.arange(1, 400)[:, None]
        images = ((lower - upper) / (lower + upper)) ** n / np.hypot(r, 2 * n * depth)
        return upper / (2 * np.pi) * (1 / r + 2 * images.sum(axis=0))

    return potential


def error(model, resistivity, potential, electrodes, rows):
    found = model.apparent_resistivities(resistivity, rows) / model.geometric_factors(rows)
    return abs(found / resistances(potential, electrodes, rows) - 1).max()


LINE, ROWS = np.outer(np.arange(20.0), [1, 0, 0]), quadrupoles(20)


@pytest.mark.parametrize("lower", [100, 10, 1000])
def test_two_layers(lower):
    model = ResistivityModel.of(survey(LINE, ROWS), layers={"top": (0, 2)})
    truth = lambda x: np.where(x[1] > -2, 100, lower)  # noqa: E731
    assert error(model, truth, two_layers(100, lower, 2), LINE, ROWS) < 0.005


def test_a_vertical_contact():
    def potential(a, b):
        a, b = a[:, 0] - 9.5, b[:, 0] - 9.5
        own, other = np.where(a < 0, 100, 500), np.where(a < 0, 500, 100)
        image = (other - own) / (other + own) / np.where(a * b > 0, abs(a + b), abs(a - b))
        return own / (2 * np.pi) * (1 / abs(a - b) + image)

    right = [(9.5, 1e4), (9.5, -1e4), (1e4, -1e4), (1e4, 1e4)]
    model = ResistivityModel.of(survey(LINE, ROWS), regions={"right": right})
    assert error(model, lambda x: np.where(x[0] < 9.5, 100, 500), potential, LINE, ROWS) < 0.005


def test_geometric_factors_on_a_ridge():
    """A ridge of 90° is a quarter of space, where a source has one image beside its own."""
    x = np.arange(-9.0, 11.0) - 0.5
    electrodes = np.column_stack([x, 0 * x, -abs(x)])
    rows, far = (
        ROWS[(ROWS >= 0).all(axis=1)],
        np.array([[-300, 0, -300], [0, 0, 0], [300, 0, -300]]),
    )
    model = ResistivityModel.of(survey(electrodes, rows, topography=1.0 * far))

    def potential(a, b):
        return sum(1 / np.linalg.norm(each - b, axis=1) for each in (a, -a)) / (2 * np.pi)

    exact = resistances(potential, electrodes, rows)
    assert model.geometric_factors(rows) == pytest.approx(1 / exact, rel=0.005)
    assert abs(geometric_factors(electrodes, rows) * exact - 1).max() > 0.3


def test_two_layers_in_3d():
    electrodes = np.array([(x, y, 0.0) for y in range(3) for x in range(5)])
    rows = np.array([[0, 3, 1, 2], [0, 14, 6, 8], [1, 0, 3, 4], [5, -1, 8, 9], [2, 12, 6, 11]])
    model = ResistivityModel.of(survey(electrodes, rows), layers={"top": (0, 1.5)})
    truth = lambda x: np.where(x[2] > -1.5, 100, 30)  # noqa: E731
    assert model.ground.geometry == "3d"
    assert error(model, truth, two_layers(100, 30, 1.5), electrodes, rows) < 0.02


def test_poles_agree_with_a_combination_of_point_sources():
    """With drift the matrix is not symmetric, so the adjoint fields are not the states."""
    domain = fs.builtin_mesh("rectangle", 6)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, a, c = (
        fem.Function(V),
        ufl.TestFunction(V),
        fem.Function(V),
        fem.Constant(domain.mesh, 2.0),
    )
    a.interpolate(lambda x: 1 + x[0] * x[1])
    form = (a**2 * ufl.dot(ufl.grad(u), ufl.grad(v)) + (c * u + u.dx(0)) * v) * ufl.dx
    model = fs.Model(form, u, [a, c])
    points = np.array([[0.1, 0.2], [0.8, 0.3], [0.4, 1.0]])
    weights = sparse.csr_array(np.random.default_rng(0).normal(size=(5, 9)))
    parts = [fs.Measurement(fs.Points(u, points), None, sources=fs.PointSource(p)) for p in points]
    expected = fs.predict(model, Combination(parts, weights))
    assert fs.predict(model, Poles(points, weights)) == pytest.approx(expected, rel=1e-9)
    problem = fs.Problem(model, fs.Measurement(Poles(points, weights), 1.1 * expected, 0.01))
    assert fs.taylor_test(problem).passed
    assert fs.adjoint_test(problem) < 1e-10


DERIVATIVES = """
from mpi4py import MPI
import numpy as np
import femsesop as fs
import ufl
from dolfinx import fem
from femsesop.fem.definition._poles import Poles

mesh = fs.builtin_mesh("rectangle", 6).mesh
V = fem.functionspace(mesh, ("Lagrange", 1))
u, v, a, c = fem.Function(V), ufl.TestFunction(V), fem.Function(V), fem.Constant(mesh, 2.0)
a.interpolate(lambda x: 1 + x[0] * x[1])
form = (a**2 * ufl.dot(ufl.grad(u), ufl.grad(v)) + (c * u + u.dx(0)) * v) * ufl.dx
poles = Poles([[0.1, 0.2], [0.8, 0.3], [0.4, 1.0]], np.random.default_rng(0).normal(size=(5, 9)))
problem = fs.Problem(fs.Model(form, u, [a, c]), fs.Measurement(poles, np.arange(5.0), 0.01))
assert fs.taylor_test(problem).passed
assert fs.adjoint_test(problem) < 1e-10
"""


def test_the_jacobian_of_poles_on_three_ranks(mpirun):
    done = mpirun(3, "-c", DERIVATIVES)
    assert done.returncode == 0, done.stderr
