"""The demos in time, at sizes that run in seconds."""

from importlib import import_module
from pathlib import Path

import numpy as np

import femsesop as fs


def test_the_origin_of_a_plume():
    result = import_module("plume").main(cells=20)
    assert Path("results/plume.png").is_file()
    assert result.converged and not result.warnings
    assert result.error < 0.25


def test_pumping_tomography_has_error_bars_that_hold():
    demo = import_module("pumping_tomography")
    result = fs.solve(demo.build(18, wells=demo.WELLS[::3]), truth=demo.truth)
    assert result.converged and result.error < result.history[0].error / 2
    truth = demo.truth(result.unknown.function_space.tabulate_dof_coordinates().T)
    (lower,), (upper,) = result.posterior.lower, result.posterior.upper
    assert np.mean((lower.x.array < truth) & (truth < upper.x.array)) > 0.88


def test_the_first_step_finds_the_flaw():
    demo = import_module("flaw")
    problem = demo.build(12, steps=100)
    assert fs.adjoint_test(problem) < 1e-9
    found = fs.solve(problem, max_iterations=1).unknown
    softest = found.function_space.tabulate_dof_coordinates()[found.x.array.argmin(), :2]
    assert np.linalg.norm(softest - (0.6, 0.4)) < 0.12
