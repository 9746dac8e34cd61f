"""The examples of docs/architecture.md run as they are printed."""

import re
import sys
import types
from pathlib import Path
from typing import Literal, TypeAliasType

import numpy as np
from dolfinx import fem
from models import assert_derivatives, bump, diffusion, measure, sensors

import femsesop as fs
from femsesop.fem.definition import _unknown

PAGE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text()
PHYSICS, OBSERVATION, PENALTY = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


def module_from(block, name, monkeypatch):
    module = types.ModuleType(name)
    monkeypatch.setitem(sys.modules, name, module)
    exec(block, vars(module))
    return module


def test_a_new_physics_takes_under_sixty_lines(monkeypatch):
    assert PHYSICS.count("\n") < 60
    line = module_from(PHYSICS, "_resistivity", monkeypatch).resistivity_line
    x = np.arange(6.0)
    electrodes = np.column_stack([x, 0 * x])
    ground = {"lower": [-200, -200], "upper": [200, 0], "towards": electrodes, "growth": 0.6}
    domain = fs.builtin_mesh("rectangle", 4, finest=0.15, **ground)
    sigma = fem.Constant(domain.mesh, 0.02)
    quadrupoles = np.array([[0, 3, 1, 2], [0, 1, 2, 3], [0, 1, 4, 5], [0, 5, 2, 3], [1, 2, 4, 5]])
    unknown = fs.Unknown(sigma, name="sigma", transform="log")
    model, resistances = line(domain, unknown, electrodes, quadrupoles)

    a, b, m, n = x[quadrupoles.T]
    geometry = 1 / abs(a - m) - 1 / abs(a - n) - 1 / abs(b - m) + 1 / abs(b - n)
    half_space = geometry / (2 * np.pi * 0.02)
    np.testing.assert_allclose(fs.predict(model, resistances), half_space, rtol=0.005)

    sigma.value = 0.1
    problem = fs.Problem(
        model, fs.Measurement(resistances, half_space, sigma=0.01 * abs(half_space))
    )
    estimate = fs.solve(problem).estimates["sigma"]
    assert estimate.lower < 0.02 < estimate.upper < 0.0204


def test_a_new_observation_and_a_new_penalty(monkeypatch):
    difference = module_from(OBSERVATION, "_difference", monkeypatch).Difference
    module_from(PENALTY, "femsesop.fem.priors.penalties._elastic", monkeypatch)
    monkeypatch.setattr(_unknown, "PenaltyName", TypeAliasType("PenaltyName", Literal["elastic"]))
    case = diffusion(penalty="elastic", transform="log")
    pairs = difference(case.u, sensors(60), sensors(60, seed=1))
    problem = fs.Problem(case.model, measure(case, pairs, 1e-3))
    assert_derivatives(problem)
    result = fs.solve(problem, truth=bump)
    assert result.converged
    assert result.error < 0.7 * result.history[0].error
