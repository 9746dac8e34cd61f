"""Few unknown values and many readings: the Jacobian comes from tangents, not from adjoints."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs

STEPS, VALUES = 8, 4


def radiating_rod():
    """An unknown history of the heat flux into a rod that radiates."""
    domain, axis = fs.builtin_mesh("interval", 6), fs.builtin_mesh("interval", VALUES)
    V = fem.functionspace(domain.mesh, ("Lagrange", 1))
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    t, q = fem.Constant(domain.mesh, 0.0), fem.Constant(domain.mesh, 0.0)
    flux = fem.Function(fem.functionspace(axis.mesh, ("DG", 0)), name="flux")
    residual = (u_t * v + u.dx(0) * v.dx(0)) * ufl.dx + (u**4 - q) * v * domain.ds("left")
    time = fs.Time(t, u_t, histories={q: flux}, steps=STEPS)
    model = fs.Model(residual, u, fs.Unknown(flux, penalty="matern", scale=1, length=1), time=time)
    sensors, times = fs.Points(u, [[0.1], [0.4]]), np.linspace(0.02, 1, 50)[:, None]
    flux.interpolate(lambda t: 1 + t[0])
    readings, truth = fs.predict(model, sensors, times=times), flux.x.array.copy()
    flux.x.array[:] = 1
    return fs.Problem(model, fs.Measurement(sensors, readings, 1e-4, times=times)), truth


def check():
    problem, truth = radiating_rod()
    result = fs.solve(problem, mesh_error=False)
    assert result.converged
    assert result.unknown.x.array == pytest.approx(truth, abs=1e-3)
    # One Jacobian from the adjoints of the 100 readings would take about this many alone.
    assert result.solves / result.linearizations < 100 * STEPS / 2


def test_a_short_history_costs_a_tangent_for_each_value():
    check()


@pytest.mark.slow
def test_on_two_ranks(mpirun):
    done = mpirun(2, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    assert MPI.COMM_WORLD.size > 1
    check()
