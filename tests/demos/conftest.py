from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _as_a_script(monkeypatch, tmp_path):
    """Demos import their neighbours, and write to results/ in the current folder."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "demos")
    monkeypatch.chdir(tmp_path)
