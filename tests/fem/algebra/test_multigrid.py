"""Multigrid on a run's coarser mesh, against a factorisation."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from models import bump, diffusion, measure

import femsesop as fs
from femsesop.fem.algebra import _choice
from femsesop.fem.algebra._solver import LinearSolver


def solve(monkeypatch, coarse, limit, noise=2e-3):
    """The result, and the preconditioner and the iterations of each solve on the fine mesh."""
    case = diffusion(32, transform="log")
    data = measure(case, fs.Field(case.u), noise)
    size, solves, plain = case.V.dofmap.index_map.size_global, [], LinearSolver.solve

    def counted(solver, *arguments, **keywords):
        x = plain(solver, *arguments, **keywords)
        if solver.matrix.petsc.getSize()[0] == size:
            solves.append((solver.ksp.pc.getType(), solver.ksp.getIterationNumber()))
        return x

    with monkeypatch.context() as patch:
        patch.setattr(LinearSolver, "solve", counted)
        for name in ("", "_FOR_FEW_SOLVES", "_ABOVE_A_COARSE_MESH"):
            patch.setitem(getattr(_choice, "_DIRECT_LIMIT" + name), 2, limit)
        problem = fs.Problem(case.model, data, coarse=fs.builtin_mesh("square", coarse))
        return fs.solve(problem, truth=bump), solves


def assert_as_by_factors(monkeypatch, coarse, preconditioner):
    found, solves = solve(monkeypatch, coarse, limit=500)
    expected, _ = solve(monkeypatch, coarse, limit=np.inf)
    assert found.converged
    assert {kind for kind, _ in solves} == {preconditioner}
    residuals = [[row.residual for row in each.history] for each in (found, expected)]
    assert residuals[0] == pytest.approx(residuals[1], rel=1e-3)
    assert found.error == pytest.approx(expected.error, rel=1e-3)
    return max(iterations for _, iterations in solves)


@pytest.mark.parametrize("coarse", [8, 11])
def test_a_coarser_mesh_is_the_second_level(monkeypatch, coarse):
    assert assert_as_by_factors(monkeypatch, coarse, "mg") <= 14


def test_a_far_coarser_mesh_is_not(monkeypatch):
    assert_as_by_factors(monkeypatch, 5, "gamg")


def test_algebraic_multigrid_takes_over_if_that_is_slow(monkeypatch):
    monkeypatch.setitem(_choice._ON_A_COARSE_MESH, "ksp_max_it", 2)
    assert_as_by_factors(monkeypatch, 8, "gamg")


def test_on_three_ranks(mpirun):
    done = mpirun(3, "-m", "mpi4py", __file__)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    result, solves = solve(pytest.MonkeyPatch(), 8, limit=500, noise=2e-2)
    assert result.converged
    assert all(kind == "mg" and iterations <= 16 for kind, iterations in solves)
    walk = runpy.run_path(str(Path(__file__).parents[1] / "discrete" / "test_walk.py"))
    walk["test_the_walk_gives_what_the_search_gives"]("disk")
    walk["test_no_node_of_a_box_is_left_to_the_search"]("cube")
