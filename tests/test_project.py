"""The manual's agreement with the code."""

import inspect
import re
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import femsesop
import femsesop.core
import femsesop.problems

ROOT = Path(__file__).parents[1]
API = (ROOT / "docs" / "api.md").read_text()
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (femsesop, femsesop.problems, femsesop.core)
    for name in module.__all__
}
# Users receive these or implement them, and never call them.
NOT_CALLED = {"femsesop.Result", "femsesop.Posterior", "femsesop.core.Operator"}


def test_the_api_page_lists_what_is_public_and_nothing_else():
    listed = re.findall(r"^ +~(femsesop[\w.]+)$", API, re.MULTILINE)
    assert set(listed) <= PUBLIC.keys()
    documented = [PUBLIC[name] for name in listed]
    assert not [name for name, thing in PUBLIC.items() if thing not in documented]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_docstring_explains_every_argument(name):
    thing = PUBLIC[name]
    assert thing.__doc__ and not thing.__doc__.startswith(f"{thing.__name__}(")  # a dataclass's own
    if name in NOT_CALLED or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    entries = re.findall(r"^ +([\w*, ]+):|``(.*?)``", thing.__doc__, re.MULTILINE)
    explained = set(re.findall(r"\w+", " ".join(map(" ".join, entries))))
    assert not inspect.signature(thing).parameters.keys() - explained


def test_no_two_classes_share_a_name():
    source = "".join(path.read_text() for path in (ROOT / "femsesop").rglob("*.py"))
    names = Counter(re.findall(r"^class ([A-Z]\w*)", source, re.MULTILINE))
    # These two are released both as femsesop's and as femsesop.core's.
    assert {name for name, count in names.items() if count > 1} == {"Problem", "Result"}


def test_the_changelog_and_the_citation_are_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert re.findall(r"^## (\S+)", (ROOT / "CHANGELOG.md").read_text(), re.MULTILINE)[0] == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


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
