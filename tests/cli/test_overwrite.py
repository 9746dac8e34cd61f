"""Failed writes, kills and signals never cost an earlier result.

Run as a script, this file is the command line with one real fault added.
"""

import os
import resource
import signal
import sys
from pathlib import Path

from mpi4py import MPI  # noqa: F401

import pytest

from femsesop.cli._main import main
from femsesop.io.records._record import read_record

CASE = """
title = "{title}"
mesh = {{ shape = "interval", cells = 24 }}
pde = {{ boundary = [{{ on = "all", dirichlet = 1 }}] }}
data = {{ noise = 1e-5 }}
unknown = {{ name = "c", initial = 2, truth = "{truth} + x" }}
"""
SOLVE = ["solve", "new.toml", "--out", ".", "--no-plots"]


def contents():
    return {path: path.read_bytes() for path in Path().glob("[!.]*") if path.is_file()} | {
        path: path.read_bytes() for path in Path().glob("iterates/*")
    }


@pytest.fixture
def earlier(femsesop):
    """A result in the working directory, among the user's own files."""
    Path("old.toml").write_text(CASE.format(title="old", truth=3))
    Path("new.toml").write_text(CASE.format(title="new", truth=5))
    assert femsesop("solve", "old.toml", "--out", ".", "--no-plots", "--iterates").status == 0
    for name in ("report.html", "state.png", "notes.txt"):
        Path(name).write_text("earlier")
    return contents()


def assert_replaced():
    assert read_record(".").summary["title"] == "new"
    numbers = {"summary.json", "fields.vtu", "history.csv", "checkpoint.h5"}
    assert {path.name for path in Path().iterdir()} == numbers | {
        "old.toml",
        "new.toml",
        "notes.txt",
    }


@pytest.mark.parametrize(
    ("fault", "status"),
    [("full_while_saving", 2), ("killed_while_solving", -9), ("terminated_while_solving", 1)],
)
def test_the_earlier_result_stays_whole_and_the_new_run_resumes(
    earlier, femsesop, mpirun, fault, status
):
    done = mpirun(1, __file__, fault, *SOLVE, "--overwrite")
    assert done.returncode == status, done.stdout + done.stderr
    assert contents() == earlier
    resumed = femsesop(*SOLVE, "--resume")
    assert resumed.status == 0 and "afresh" not in resumed.out
    assert_replaced()


def test_a_full_disk_while_drawing_keeps_the_numbers_and_the_pictures(earlier, mpirun):
    for command in ([*SOLVE[:-1], "--overwrite"], ["plot", "."]):
        done = mpirun(1, __file__, "full_while_drawing", *command)
        assert done.returncode == 2 and "File too large" in done.stderr
        assert contents() == earlier


def test_a_kill_while_the_files_change_places_leaves_the_new_result(earlier, femsesop, mpirun):
    assert mpirun(1, __file__, "killed_while_moving", *SOLVE, "--overwrite").returncode == -9
    assert not Path("summary.json").exists() and read_record(".").summary["title"] == "new"
    assert "earlier run" in femsesop(*SOLVE).err
    assert read_record(".").summary["title"] == "new" and Path("summary.json").exists()
    assert femsesop(*SOLVE, "--overwrite").status == 0
    assert_replaced()


def add_fault(fault):
    from femsesop.cli import _console
    from femsesop.driver import _folder
    from femsesop.io.records import _replacement
    from femsesop.viz import _render

    def fill_disk(*_):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    def send(number, when):
        return lambda *arguments: when(*arguments) and os.kill(os.getpid(), number)

    def is_second(display, row, unknowns):
        return row.iteration == 1

    def is_history(source, target):
        return target.name == "history.csv"

    owner, name, action = {
        "full_while_saving": (_folder, "write_record", fill_disk),
        "full_while_drawing": (_render, "render", fill_disk),
        "killed_while_solving": (_console.Display, "__call__", send(signal.SIGKILL, is_second)),
        "terminated_while_solving": (_console.Display, "__call__", send(signal.SIGTERM, is_second)),
        "killed_while_moving": (_replacement, "link", send(signal.SIGKILL, is_history)),
    }[fault]
    original = getattr(owner, name)
    setattr(owner, name, lambda *a, **k: (action(*a), original(*a, **k))[1])


if __name__ == "__main__":
    add_fault(sys.argv[1])
    sys.exit(main(sys.argv[2:]))
