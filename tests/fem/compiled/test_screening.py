"""Readings are judged before the first iteration, and unknowns by what their space can keep."""

from mpi4py import MPI  # noqa: F401

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import bump, diffusion, field, measure, sensors

import femsesop as fs


@pytest.fixture(scope="module")
def survey():
    case, points = diffusion(name="c"), sensors(60)
    (values,) = fs.Problem(case.model, measure(case, fs.Points(case.u, points), 1e-3)).data

    def solve(points=points, values=values):
        return fs.solve(fs.Problem(case.model, fs.Measurement(fs.Points(case.u, points), values)))

    return points, values, solve


def test_repeated_rows_give_the_clean_result(survey):
    points, values, solve = survey
    with pytest.warns(UserWarning, match="30 repeated rows: point 60 repeats point 0"):
        twice = solve(np.vstack([points, points[:30]]), np.append(values, values[:30]))
    assert twice.noise == pytest.approx(solve().noise)
    assert "repeated" in twice.warnings[0]


def test_placeholders_count_as_missing(survey):
    _, values, solve = survey
    gaps = np.isin(np.arange(60), [5, 40])
    with pytest.warns(UserWarning, match=r"2 readings of -9999.*point 5; point 40"):
        found = solve(values=np.where(gaps, -9999, values))
    expected = solve(values=np.where(gaps, np.nan, values))
    np.testing.assert_allclose(found.unknown.x.array, expected.unknown.x.array)


def test_sensors_in_other_units_are_named(survey):
    points, _, solve = survey
    with pytest.raises(fs.InputError, match=r"outside the mesh.* mm"):
        solve(points * 1000)
    with pytest.warns(UserWarning) as caught:
        solve(points / 1000)
    assert "speck" in str(caught[0].message)


def test_a_placeholder_in_a_field_is_dropped_before_it_is_interpolated():
    case = diffusion()
    other = fem.functionspace(fs.builtin_mesh("square", 5).mesh, ("Lagrange", 1))
    data = field(other, lambda x: np.where(np.hypot(x[0] - 0.4, x[1] - 0.6) < 0.01, -9999, bump(x)))
    problem = fs.Problem(case.model, fs.Measurement(fs.Field(case.u), data, 1e-2))
    assert np.nanmin(problem.data[0].x.array) >= 1
    with pytest.warns(UserWarning, match=r"the node at \(0.4, 0.6\)"):
        fs.solve(problem, max_iterations=0)


def test_bounds_beyond_degree_one_hold_at_the_nodes_and_say_so():
    case = diffusion(4, element=("Lagrange", 2), bounds=(1, 2))
    with pytest.warns(UserWarning, match="bounds of a hold at its nodes only"):
        result = fs.solve(fs.Problem(case.model, measure(case, fs.Field(case.u), 5e-3)))
    assert 1 <= result.unknown.x.array.min() < result.unknown.x.array.max() <= 2


def test_a_symmetric_tensor_is_smoothed_like_the_full_one():
    case, errors = diffusion(4), []

    def truth(x):
        return np.array([1 + x[0], 0.3 * x[1], 0.3 * x[1], 2 - x[0]])

    for symmetry in (None, True):
        element = basix.ufl.element("P", "triangle", 1, shape=(2, 2), symmetry=symmetry)
        K, v = fem.Function(fem.functionspace(case.V.mesh, element)), ufl.TestFunction(case.V)
        residual = (ufl.dot(ufl.sym(K) * ufl.grad(case.u), ufl.grad(v)) - 10 * v) * ufl.dx
        model = fs.Model(residual, case.u, fs.Unknown(K, penalty="h1"), case.bcs)
        K.interpolate(truth)
        data = fs.Measurement(fs.Field(case.u), fs.predict(model, fs.Field(case.u)), 1e-2)
        K.interpolate(lambda x: np.outer([1, 0, 0, 1], np.ones(x.shape[1])))
        errors.append(fs.solve(fs.Problem(model, data), truth=truth).error)
    assert errors[1] == pytest.approx(errors[0], rel=1e-6)
