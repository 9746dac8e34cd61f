"""Kept results do not use up MPI's communicators."""

import contextlib

from mpi4py import MPI

import numpy as np
import pytest
from models import diffusion, measure, sensors

import femsesop as fs


@pytest.mark.slow
def test_old_results_release_their_meshes_and_still_serve(mpirun, tmp_path):
    for ranks in (1, 2):
        done = mpirun(ranks, __file__, tmp_path / str(ranks))
        assert done.returncode == 0, done.stderr


def solve():
    case = diffusion(3)
    return fs.solve(fs.Problem(case.model, measure(case, fs.Points(case.u, sensors(5)), 1e-2)))


def total(function):
    size = function.function_space.dofmap.index_map.size_local
    x = function.function_space.tabulate_dof_coordinates()[:size]
    return MPI.COMM_WORLD.allreduce(function.x.array[:size] @ (1 + x[:, 0] + 3 * x[:, 1] ** 2))


if __name__ == "__main__":
    import sys

    # With 300 communicators left, fewer than 50 meshes fit.
    taken = []
    with contextlib.suppress(MPI.Exception):
        while len(taken) < 5000:
            taken.append(MPI.COMM_SELF.Dup())
    for each in taken[-300:]:
        each.Free()
    results = [solve() for _ in range(55)]
    old, new = results[0], results[-1]
    for fields in (lambda r: r.unknowns, lambda r: r.states, lambda r: r.sensitivity()):
        assert np.isclose(total(fields(old)[0]), total(fields(new)[0]))
    np.testing.assert_allclose(old.predicted, new.predicted)
    if MPI.COMM_WORLD.size == 1:
        np.testing.assert_allclose(old.unknown.x.array, new.unknown.x.array)
    old.save(sys.argv[1], plots=False)
    assert np.isclose(total(fs.read_function(sys.argv[1])), total(new.unknown))
