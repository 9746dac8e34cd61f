"""The layers, and the manual's agreement with the code."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import femsesop
import femsesop.core
import femsesop.problems

ROOT = Path(__file__).parents[1]
LAYERS = ["core", "fem", "io", "viz", "driver", "problems", "case", "cli"]
API = (ROOT / "docs" / "api.md").read_text()


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    imported = set()
    for path in (ROOT / "femsesop" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
            elif isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
    own = {name.partition(".")[2].partition(".")[0] for name in imported if "femsesop" in name}
    assert own
    assert own.isdisjoint(LAYERS[LAYERS.index(layer) + 1 :])
    if LAYERS.index(layer) <= LAYERS.index("driver"):
        assert own.isdisjoint(["", *femsesop.__all__])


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
