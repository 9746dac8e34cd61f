import json
from types import SimpleNamespace

import pytest

from femsesop.cli._main import main


@pytest.fixture
def femsesop(tmp_path, monkeypatch, capsys):
    """``femsesop(*arguments)`` runs a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def solved(femsesop, tmp_path):
    """``solved(case)`` solves it to convergence, without pictures, and returns the summary."""

    def run(case, out="out"):
        done = femsesop("solve", case, "--out", out, "--no-plots", "--overwrite")
        assert done.status == 0, done.out + done.err
        return json.loads((tmp_path / out / "summary.json").read_text())

    return run
