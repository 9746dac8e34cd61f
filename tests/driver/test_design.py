"""Designs, against exhaustive search and closed forms."""

from itertools import combinations

import numpy as np
import pytest
import ufl
from curves import Curve, vessel
from dolfinx import fem

import femsesop as fs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Linear(fs.CustomModel):
    def __init__(self, matrix, **keys):
        super().__init__(fs.Unknown(np.zeros(matrix.shape[1]), name="p", **keys))
        self.matrix = matrix

    def linearize(self, values):
        A = self.matrix
        return fs.core.Linearization(A @ values[0], lambda h: A @ h[0], lambda w: [w @ A])


def offered(index, noise=1.0, **keys):
    return fs.Measurement(fs.Output(index), None, noise, **keys)


def test_a_cubic_is_best_read_at_the_gauss_lobatto_points():
    x = np.linspace(-1, 1, 201)
    found = fs.design(Linear(np.vander(x, 4)), offered(slice(None)), 4)
    assert np.sort(x[found.rows]) == pytest.approx([-1, -(0.2**0.5), 0.2**0.5, 1], abs=0.006)
    assert np.isinf(found.gains).all()


def test_a_filling_vessel_is_best_read_where_box_and_lucas_say():
    t = np.linspace(0.01, 3, 300)
    found = fs.design(Curve(vessel, (10, 2), x=t), offered(slice(None)), 2)
    assert np.sort(t[found.rows]) == pytest.approx([1 / 2 - 3 / np.expm1(6), 3], abs=0.011)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("target", [None, "p[1]", offered([16, 17])])
def test_the_choice_is_that_of_an_exhaustive_search(seed, target):
    """Two planned readings leave three parameters open. Each sensor has two readings."""
    generator = np.random.default_rng(seed)
    A, sigma = generator.normal(size=(38, 5)), generator.uniform(0.5, 2, 20)
    problem = fs.Problem(Linear(A), fs.Measurement(fs.Output([0, 1]), [0, 0], 0.5))
    names = np.arange(10).repeat(2)
    candidates = offered(slice(18, None), sigma=sigma, sensors=names, offset=0.7)
    found = fs.design(problem, candidates, 3, target)

    def worth(sensors):
        rows = np.isin(names, sensors)
        noise = np.diag(sigma[rows] ** 2) + 0.7**2 * np.equal.outer(names[rows], names[rows])
        H = A[:2].T @ A[:2] / 0.5**2 + A[18:][rows].T @ np.linalg.solve(noise, A[18:][rows])
        if target is None:
            return np.log2(np.linalg.det(H)) / 2
        T = np.eye(5)[[1]] if target == "p[1]" else A[16:18]
        return -np.log2(np.mean(np.diag(T @ np.linalg.solve(H, T.T)))) / 2

    chosen = np.array(found.sensors, dtype=int)
    assert worth(chosen) == pytest.approx(max(map(worth, combinations(range(10), 3))))
    assert found.gains[2] == pytest.approx(worth(chosen) - worth(chosen[:2]), abs=1e-3)
    if target:
        assert found.std[0] == np.inf and found.std[-1] == pytest.approx(2 ** -worth(chosen), 1e-4)


@pytest.fixture(scope="module")
def rod():
    domain = fs.builtin_mesh("interval", 30)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, v, f = fem.Function(V), ufl.TestFunction(V), fem.Function(V)
    c = fem.Constant(domain.mesh, 0.0)
    unknowns = [fs.Unknown(f, penalty="matern", length=0.3, scale=5.0), fs.Unknown(c, name="c")]
    form = (ufl.dot(ufl.grad(u), ufl.grad(v)) + 9 * (u - c) * v - f * v) * ufl.dx
    return fs.Model(form, u, unknowns, [fs.Dirichlet(0.0, domain.facets("left"))]), u


def test_a_design_for_a_field_foretells_the_fit_with_those_readings(rod):
    model, u = rod
    places, goal = np.linspace(0.05, 0.95, 7)[:, None], fs.Points(u, [[0.7]])

    def fit(rows):
        points = fs.Points(u, np.vstack([[[0.1], [0.4]], places[list(rows)]]))
        data = fs.Measurement(points, np.zeros(2 + len(rows)), 0.02)
        return fs.solve(fs.Problem(model, data), mesh_error=False).posterior

    before = fit([])
    candidates = fs.Measurement(fs.Points(u, places), None)
    found = before.design(candidates, 2, fs.Measurement(goal, None))
    stds = {pair: fit(pair).predict(goal).std for pair in combinations(range(3, 7), 2)}
    assert found.std[[0, 2]] == pytest.approx([before.predict(goal).std, min(stds.values())], 0.01)
    assert tuple(sorted(found.rows)) == min(stds, key=stds.get)
    # One reading adds half the logarithm of its variance over its noise's.
    ratios = before.predict(fs.Points(u, places)).std / 0.02
    assert before.design(candidates, 1).alone == pytest.approx(np.log2(1 + ratios**2) / 2, abs=0.01)


def test_bad_requests_are_refused(rod):
    model, u = rod
    points = fs.Points(u, [[0.2], [0.6]])
    for candidates, count, target, cause in [
        (fs.Measurement(points, None), 1, None, "need a noise level"),
        (fs.Measurement(points, None, 0.1), 3, None, "from 1 to the 2 candidates"),
        (fs.Measurement(points, None, 0.1), 1, "k", "The parameters are c"),
        (points, 1, None, "are Measurements"),
    ]:
        with pytest.raises(fs.InputError, match=cause):
            fs.design(model, candidates, count, target)
