"""Sizes that no machine can hold, and transforms that make no sense, are refused by name."""

import numpy as np
import pytest
from models import diffusion, field, measure

import femsesop as fs
from femsesop.cli._main import main
from femsesop.problems import ElectrodeModel, tank_mesh

STEADY = """
mesh = {{ shape = "interval", {mesh} }}
pde = {{ boundary = [{{ on = "all", dirichlet = 1 }}] }}
unknown = {{ name = "c", initial = 2, truth = "3 + x" }}
data = {{ noise = 1e-3, {data} }}
"""


def solve(method=None, **prior):
    case = diffusion(3, name="c", **prior)
    problem = fs.Problem(case.model, measure(case, fs.Field(case.u), 1e-2))
    return fs.solve(problem, method, max_iterations=0, mesh_error=False)


def many_electrodes():
    tank = diffusion(3)
    ElectrodeModel(tank.domain, range(10**12), np.eye(2), np.eye(2), field(tank.V, 1.0), 1.0)


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda: fs.builtin_mesh("square", 10**9), "GB of memory.*cells = 1000000000"),
        (lambda: fs.builtin_mesh("square", 1e9), "cells must"),
        (lambda: fs.builtin_mesh("square", 2, refine=10**9), "lower refine"),
        (lambda: fs.builtin_mesh("square", 2, refine=1e9), "refine must"),
        (lambda: tank_mesh(1.0, 10**12, 1e-13), "GB of memory.*electrodes"),
        (lambda: tank_mesh(1.0, 8, 0.1, height=1e12), "GB of memory.*height"),
        (many_electrodes, "electrodes"),
        (lambda: solve(fs.AdaptiveSesop(10**12)), "GB of memory.*Lower directions"),
        (lambda: fs.AdaptiveSesop(1e9), "directions must"),
        (lambda: fs.Sesop(1e9), "directions must"),
    ],
)
def test_sizes_in_python(call, key):
    with pytest.raises(fs.InputError, match=key):
        call()


@pytest.mark.parametrize(
    ("mesh", "data", "more", "key"),
    [
        ("cells = 1e12", "seed = 0", "", "cells = "),
        ("cells = 4, refine = 1e9", "seed = 0", "", "refine"),
        ("cells = 4", "refine = 1e9", "", "refine"),
        (
            "cells = 4",
            "seed = 0",
            "method = { name = 'adaptive', directions = 1e12 }",
            "directions",
        ),
    ],
)
def test_sizes_in_case_files(tmp_path, capsys, mesh, data, more, key):
    (case := tmp_path / "case.toml").write_text(STEADY.format(mesh=mesh, data=data) + more)
    assert main(["solve", str(case), "--out", str(tmp_path / "out"), "--no-plots"]) == 2
    message = capsys.readouterr().err
    assert key in message and "memory" in message and "out of memory" not in message


@pytest.mark.parametrize(
    ("functions", "cause"),
    [
        ((np.reciprocal, np.reciprocal, lambda x: -1 / x**2), "must be increasing"),
        ((np.negative, np.negative, np.ones_like), "must be increasing"),
        ((np.log, np.exp, lambda x: -np.exp(x)), "positive inverse_derivative"),
        ((np.negative, np.positive, np.ones_like), "does not undo"),
    ],
)
def test_a_transform_must_increase(functions, cause):
    with pytest.raises(fs.InputError, match=cause):
        solve(transform=fs.Transform(*functions))


def test_the_negative_reciprocal_is_a_transform():
    transform = fs.Transform(lambda c: -1 / c, lambda x: -1 / x, lambda x: 1 / x**2)
    assert solve(transform=transform).unknown.x.array == pytest.approx(1)
