"""The manual's agreement with the code."""

import inspect
import re
import sys
import types
from pathlib import Path
from typing import Literal, TypeAliasType

import pytest
from models import assert_derivatives, bump, diffusion, measure, sensors

import femsesop
import femsesop.core
import femsesop.problems
from femsesop.fem.statement import _unknown

ROOT = Path(__file__).parents[1]
PENALTIES = "femsesop.fem.priors.penalties"
API = (ROOT / "docs" / "api.md").read_text()


@pytest.mark.parametrize("module", [femsesop, femsesop.problems, femsesop.core])
def test_the_api_page_has_every_public_name_with_its_real_arguments(module):
    section = API.split(f"## {module.__name__}\n")[1].split("\n## ")[0]
    for name in module.__all__:
        assert re.search(rf"`{name}[`(]", API)
        for listed in re.findall(rf"`{name}\((.+?)\)`", section):
            real = inspect.signature(getattr(module, name)).parameters
            assert set(listed.split(", ")) - {"*"} <= set(real), name


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (block,) = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    exec(block, names := {})
    assert "result" not in names or names["result"].converged


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("demos/*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_architecture_page_adds_an_observation_and_a_penalty(monkeypatch):
    page = (ROOT / "docs" / "architecture.md").read_text()
    modules = [types.ModuleType(name) for name in ("_difference", f"{PENALTIES}._elastic")]
    for module, block in zip(
        modules, re.findall(r"```python\n(.*?)```", page, re.DOTALL), strict=True
    ):
        monkeypatch.setitem(sys.modules, module.__name__, module)
        exec(block, vars(module))
    monkeypatch.setattr(_unknown, "PenaltyName", TypeAliasType("PenaltyName", Literal["elastic"]))
    case = diffusion(penalty="elastic", transform="log")
    pairs = modules[0].Difference(case.u, sensors(60), sensors(60, seed=1))
    problem = femsesop.Problem(case.model, measure(case, pairs, 1e-3))
    assert_derivatives(problem)
    result = femsesop.solve(problem, truth=bump)
    assert result.converged
    assert result.error < 0.7 * result.history[0].error
