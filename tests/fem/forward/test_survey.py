"""Readings that combine experiments, and states that follow from others'."""

from itertools import combinations

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from models import bump, field, sensors

import femsesop as fs
from femsesop.fem.definition._combination import Combination

ELECTRODES = sensors(6)


class Plate:
    """A plate with a background source and a boundary value, so that states are only affine."""

    def __init__(self, nonlinear=False):
        domain = fs.builtin_mesh("square", 6)
        V = fem.functionspace(domain.mesh, ("Lagrange", 1))
        self.u, self.a, v = fem.Function(V, name="u"), field(V, bump, "a"), ufl.TestFunction(V)
        self.c = fem.Constant(domain.mesh, 1.0)
        uptake = self.c * (self.u**3 if nonlinear else self.u)
        flux = self.a * ufl.grad(self.u)
        residual = (ufl.dot(flux, ufl.grad(v)) + (uptake - 1) * v) * ufl.dx
        held = fs.Dirichlet(0.5, domain.facets("left"))
        self.model = fs.Model(residual, self.u, fs.Unknown(self.a, transform="log"), [held])
        self.points = fs.Points(self.u, ELECTRODES)

    def dipoles(self, rates):
        """Every pair of electrodes, with readings that were each solved for alone."""
        measurements = []
        for (a, b), rate in zip(combinations(ELECTRODES, 2), rates, strict=False):
            sources = [fs.PointSource(a, rate), fs.PointSource(b, -rate)]
            values = fs.predict(self.model, self.points, sources=sources)
            measurements.append(fs.Measurement(self.points, values, 1e-3, sources=sources))
        return fs.Problem(self.model, measurements)


def check_dipoles():
    problem = Plate().dipoles(np.linspace(1, 2, 15))
    result = fs.solve(problem, max_iterations=0)
    assert result.residual < 1e-12
    assert result.history[0].solves <= len(ELECTRODES) + 1
    assert len(result.states) == 15
    assert fs.adjoint_test(problem) < 1e-10 and fs.taylor_test(problem).passed


def check_combination():
    plate, rng = Plate(), np.random.default_rng(0)
    well, mean = fs.PointSource([0.4, 0.6]), fs.Mean(plate.u)
    parts = [
        fs.Measurement(plate.points, None, given={plate.c: 3.0}),
        fs.Measurement(mean, None, sources=well),
        fs.Measurement(plate.points, None),
    ]
    alone = [fs.predict(plate.model, p.observation, p.given, sources=p.sources) for p in parts]
    weights = rng.normal(size=(5, 13)) * (rng.random((5, 13)) < 0.4)
    combination, expected = Combination(parts, weights), weights @ np.concatenate(alone)
    np.testing.assert_allclose(fs.predict(plate.model, combination), expected, rtol=1e-10)

    plain = fs.Measurement(plate.points, alone[2], 1e-4)
    problem = fs.Problem(plate.model, [fs.Measurement(combination, expected, 1e-4), plain])
    assert fs.adjoint_test(problem) < 1e-10 and fs.taylor_test(problem).passed
    plate.a.x.array[:] = 1
    assert fs.solve(problem).converged


def check_combination_in_time(steps=None):
    """The difference between two heaters' effects, in a body that warms as 1 - exp(-k t)."""
    mesh = fs.builtin_mesh("interval", 6).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    t, k, q = (fem.Constant(mesh, 1.0) for _ in range(3))
    model = fs.Model((u_t + k * (u - q)) * v * ufl.dx, u, k, time=fs.Time(t, u_t, steps=steps))
    times, sensor = np.linspace(0.2, 1, 5), fs.Points(u, [[0.5]])
    parts = [fs.Measurement(sensor, None, given={q: n}, times=times[:, None]) for n in (3.0, 1.0)]
    difference = Combination(parts, np.hstack([np.eye(5), -np.eye(5)]))
    measured = fs.Measurement(difference, 2 * (1 - np.exp(-1.7 * times)), 1e-4, times=times)
    problem = fs.Problem(model, measured)
    assert fs.adjoint_test(problem) < 1e-10
    assert fs.solve(problem, mesh_error=False).unknown.value == pytest.approx(1.7, rel=1e-3)


def test_a_combination_in_time():
    check_combination_in_time()


def test_all_dipoles_cost_a_solve_an_electrode():
    check_dipoles()


def test_a_weak_dipole_is_not_lost_in_the_rounding_of_strong_ones():
    problem = Plate().dipoles([1e9] * 14 + [1e-3])
    result = fs.solve(problem, max_iterations=0)
    np.testing.assert_allclose(result.predicted[-1], problem.data[-1], rtol=1e-10)


def test_a_nonlinear_equation_is_not_superposed():
    assert fs.solve(Plate(nonlinear=True).dipoles([3.0] * 15), max_iterations=0).residual < 1e-8


def test_a_combination_of_experiments():
    check_combination()


def test_weights_of_the_wrong_width_are_refused():
    plate = Plate()
    combination = Combination([fs.Measurement(plate.points, None)], np.ones((2, 5)))
    with pytest.raises(fs.InputError, match="6 readings are combined by 5 weights"):
        fs.predict(plate.model, combination)


@pytest.mark.slow
def test_on_three_ranks(mpirun):
    done = mpirun(3, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    assert MPI.COMM_WORLD.size > 1
    check_dipoles()
    check_combination()
    check_combination_in_time(steps=30)
