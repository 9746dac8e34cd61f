"""``femsesop plot`` on folders that have been edited, or that take no files."""

import errno
import json
import os
import shutil
import sys
import tempfile

from mpi4py import MPI

import pytest
from dolfinx import mesh
from records import made_up

from femsesop.cli._main import main
from femsesop.io.records._record import write_record
from femsesop.viz import _figures, _render, _scene_process
from femsesop.viz._faults import writing
from femsesop.viz._pictures import Pictures

KEYS = [*made_up(cells=1).summary, "format_version", "fields", "parameters", "dofs"]
KEYS += ["estimates", "correlations", "priors", "uncertainty", "mesh_error"]
WRONG = [None, 1.5, "text", "inf", ["text"], [[1]], {"a": [None]}, {"c": {}}, True]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A result on a line, which needs no PyVista, with a picture from before."""
    monkeypatch.setattr(sys, "executable", shutil.which("true"))
    write_record(tmp_path, made_up(domain=mesh.create_unit_interval(MPI.COMM_SELF, 4)))
    (tmp_path / "state.png").write_text("earlier")
    return tmp_path


@pytest.fixture
def plot(folder, capsys):
    """``plot()`` gives the exit status and all that was printed."""
    return lambda: (main(["plot", str(folder)]), "".join(capsys.readouterr()))


def only_draw(monkeypatch, wanted):
    """Build the one figure that matters, and leave its pixels out."""
    draw = Pictures.draw
    monkeypatch.setattr(Pictures, "draw", lambda self, file: file == wanted and draw(self, file))
    monkeypatch.setattr(_figures, "save", lambda _, path: path.write_text("drawn"))


@pytest.mark.parametrize("key", KEYS)
def test_any_key_may_be_missing_or_of_any_type(folder, plot, monkeypatch, key):
    only_draw(monkeypatch, "convergence.png" if key == "target" else None)
    path = folder / "summary.json"
    others = {name: value for name, value in json.loads(path.read_text()).items() if name != key}
    for summary in [others, *(others | {key: value} for value in WRONG)]:
        path.write_text(json.dumps(summary))
        status, printed = plot()
        assert printed.count("\n") == 1 and "unexpected" not in printed
        if status == 0:
            assert printed.startswith("Report:")
        else:
            assert status == 2 and (key in printed or key == "fields")


def test_a_stripped_summary_gives_the_pictures_and_no_verdict(folder, plot):
    (folder / "summary.json").write_text('{"format_version": 1}')
    status, printed = plot()
    assert status == 2 and 'lacks "unknowns"' in printed and "c_truth" in printed
    assert (folder / "state.png").read_text() == "earlier"

    (folder / "summary.json").write_text('{"format_version": 1, "unknowns": ["c"]}')
    assert plot() == (0, f"Report: {folder / 'report.html'}\n")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4 and "No verdict" in page and "onverged" not in page


@pytest.mark.parametrize(
    ("file", "text", "note"),
    [
        ("history.csv", "iteration,residual\n0,1.0\n1,0.5\n", None),
        ("history.csv", "iteration,error\n0,1.0\n", "history.csv has no column 'residual'"),
        ("history.csv", "iteration,residual\n", "history.csv has no rows"),
        ("history.csv", "", "history.csv has no column 'iteration'"),
        ("fit.csv", "measured,predicted\n1.0,1.1\n2.0,nan\n", None),
        ("fit.csv", "experiment,measured\n1,1.0\n", "fit.csv has no column 'predicted'"),
        ("fit.csv", "", "fit.csv has no column 'measured'"),
    ],
)
def test_a_missing_column_costs_at_most_its_picture(folder, plot, monkeypatch, file, text, note):
    picture = "fit.png" if file == "fit.csv" else "convergence.png"
    only_draw(monkeypatch, picture)
    (folder / file).write_text(text)
    status, printed = plot()
    assert status == 0 and (folder / picture).exists() == (note is None)
    assert printed.splitlines()[:-1] == ([f"Note: There is no {picture}: {note}"] if note else [])


def refusal(number):
    def refuse(*_, **__):
        raise OSError(number, os.strerror(number))

    return refuse


def test_a_read_only_folder_is_an_error_and_keeps_its_pictures(folder, plot, monkeypatch):
    """Permissions do not bind root, for whom the system's answer is made up."""
    folder.chmod(0o555)
    if os.access(folder, os.W_OK):
        monkeypatch.setattr(tempfile, "TemporaryFile", refusal(errno.EACCES))
    status, printed = plot()
    folder.chmod(0o755)
    assert (status, printed) == (
        2,
        f"femsesop: error: cannot write in {folder}: Permission denied\n",
    )
    assert (folder / "state.png").read_text() == "earlier"


@pytest.mark.parametrize("name", ["report.html", ".report.html.partial", ".fit.png.partial"])
def test_any_file_that_cannot_be_written_is_an_error(folder, plot, monkeypatch, name):
    """Not even root can write a file where a folder is."""
    monkeypatch.setattr(Pictures, "draw", lambda _, file: write_nothing(folder / file))
    (folder / name).mkdir()
    status, printed = plot()
    assert status == 2 and name.strip(".").removesuffix(".partial") in printed
    # After a solve the numbers are what counts, and the same fault is a note.
    assert any("cannot" in note for note in _render.render(folder))


def write_nothing(path):
    with writing(path):
        pass


def test_a_scene_that_cannot_be_written_is_an_error(folder, plot, monkeypatch):
    only_draw(monkeypatch, None)
    write_record(folder, made_up(cells=1))
    python = folder / "python"
    python.write_text(f"#!/bin/sh\necho disk full >&2\nexit {_scene_process.CANNOT_WRITE}\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    assert plot() == (2, "femsesop: error: disk full\n")
