"""A signal in the middle of a long evaluation. Run as a script, this file is one job."""

import os
import signal
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.driver import _interrupts, _record
from femsesop.fem.algebra._solver import LinearSolver
from femsesop.io.records._record import read_record

STEPS = 100


def decay():
    mesh = fs.builtin_mesh("interval", 6).mesh
    V = fem.functionspace(mesh, ("Lagrange", 1))
    u, u_t, v = fem.Function(V), fem.Function(V), ufl.TestFunction(V)
    t, k, q = (fem.Constant(mesh, 0.5) for _ in range(3))
    time = fs.Time(t, u_t, initial=2.0, histories={q: fs.Series([0], [1])}, steps=STEPS)
    model = fs.Model((u_t + k * u - q) * v * ufl.dx, u, k, time=time)
    times = np.linspace(0.2, 1, 5)[:, None]
    readings = fs.Measurement(fs.Points(u, [[0.5]]), 1 + np.exp(-times), 1e-3, times=times)
    return fs.Problem(model, readings)


def job(folder):
    """The last rank gets the signal ten solves after iteration 1. Prints the solves since."""
    comm, solve, since = MPI.COMM_WORLD, LinearSolver.solve, []
    _interrupts._GRACE_SECONDS = _record._SECONDS_AFTER_AN_INTERRUPTION = 0

    def counted(*arguments, **options):
        since.append(None)
        if len(since) == 10 and comm.rank == comm.size - 1:
            os.kill(os.getpid(), signal.SIGTERM)
        return solve(*arguments, **options)

    def callback(row, unknowns):
        if row.iteration == 1:
            LinearSolver.solve = counted

    result = fs.solve(decay(), checkpoint=f"{folder}/run.h5", callback=callback)
    result.save(folder, plots=False)
    if comm.rank == 0:
        print(result.status, result.iterations, len(since))


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_signal_ends_a_sweep_through_time_and_the_run_resumes(mpirun, tmp_path, ranks):
    done = mpirun(ranks, __file__, tmp_path)
    assert done.returncode == 0, done.stderr
    status, iterations, solves = done.stdout.split()
    assert (status, iterations) == ("interrupted", "1") and 10 <= int(solves) < 15
    assert read_record(tmp_path).summary["status"] == "interrupted"
    whole, resumed = (
        fs.solve(decay()),
        fs.solve(decay(), checkpoint=tmp_path / "run.h5", resume=True),
    )
    assert resumed.converged and resumed.iterations == whole.iterations > 1
    assert resumed.unknown.value == pytest.approx(whole.unknown.value, rel=1e-9)


if __name__ == "__main__":
    job(sys.argv[1])
