"""Files of format version 1, which every later release must read. Never write them again."""

import shutil
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from dolfinx import fem

import femsesop as fs
from femsesop.io.records._record import read_record
from femsesop.viz._figures import fit, overview

STORED = Path(__file__).with_name("version_1")


def solve(**options):
    """The run that the files hold, up to its second iteration."""
    V = fem.functionspace(fs.builtin_mesh("square", 3).mesh, ("Lagrange", 1))
    u, f, v = fem.Function(V, name="u"), fem.Function(V, name="f"), ufl.TestFunction(V)
    model = fs.Model((ufl.dot(ufl.grad(u), ufl.grad(v)) + u * v - f * v) * ufl.dx, u, f)
    points = [[0.1, 0.2], [0.8, 0.3], [0.5, 0.9], [0.4, 0.5]]
    measurement = fs.Measurement(fs.Points(u, points), [1.0, 1.1, 1.05, 1.02], noise=1e-3)
    return fs.solve(fs.Problem(model, measurement), fs.Sesop(2, ctc=0.01), **options)


def test_the_checkpoint_resumes(tmp_path):
    rows = []
    path = shutil.copy(STORED / "checkpoint.h5", tmp_path)
    found = solve(checkpoint=path, resume=True, callback=lambda row, _: rows.append(row.iteration))
    assert found.converged
    assert rows[0] == 3
    np.testing.assert_allclose(found.unknown.x.array, solve().unknown.x.array, rtol=1e-6)


def test_the_result_opens():
    record, expected = read_record(STORED), solve(max_iterations=2)
    assert record.summary["residual"] == pytest.approx(expected.residual)
    assert record.history["step_sizes"][0] == ""
    stored = fs.read_function(STORED, space=expected.unknown.function_space)
    np.testing.assert_allclose(stored.x.array, expected.unknown.x.array)
    assert overview(record).axes
    assert fit(record.readings).axes
