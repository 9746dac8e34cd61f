"""Killed runs and killed compilations.

FEMSESOP_KILLS=20 runs the long form: that many kills for each of four cases, in place of three
kills for the first.
"""

import json
import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from femsesop.io.records._record import read_record

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the ranks in /proc")

KILLS = int(os.environ.get("FEMSESOP_KILLS", "0"))
CASE = """
mesh = { shape = "square", cells = 24 }
pde = { boundary = [{ on = "all", dirichlet = 1 }] }
data = { noise = 2e-5 }
[unknown]
name = "c"
initial = 2
truth = "2 + 40*exp(-30*((x - 0.6)^2 + (y - 0.4)^2))"
"""
CASES = {
    "default": CASE,
    "tv": CASE + 'penalty = "tv"',
    "bounds": CASE + "norm = 1.5\nbounds = [1, 100]",
    "sesop": CASE.replace("2e-5", "1e-3") + '[method]\nname = "sesop"\nctc = 0.1',
}


def start(folder, out, ranks):
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    program = Path(sys.executable).with_name("femsesop")
    command = [*launcher, program, "solve", "case.toml", "--out", out, "--resume", "--no-plots"]
    environment = os.environ | {"MPIEXEC_TIMEOUT": "200"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, cwd=folder, env=environment, text=True, **pipes)


def family(pid):
    """A process and its descendants. Ranks are not in the launcher's process group."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(path.parent.name)] = int(path.read_text().rpartition(")")[2].split()[1])
    members = [pid]
    for member in members:
        members += [child for child, parent in parents.items() if parent == member]
    return members


def wait_for_a_checkpoint(process, path):
    def stamp():
        return path.stat().st_mtime_ns if path.exists() else None

    before = stamp()
    while process.poll() is None and stamp() == before:
        time.sleep(0.002)


def finish(process):
    output, _ = process.communicate(timeout=200)
    assert process.returncode == 0, output


def assert_same(found, expected):
    records = read_record(found), read_record(expected)
    a, b = (r.fields.arrays["c"][np.lexsort(r.fields.points.round(9).T)] for r in records)
    np.testing.assert_allclose(a, b, rtol=1e-6)
    np.testing.assert_allclose(*(r.history["residual"] for r in records), rtol=1e-6)
    print(f"{records[0].summary['iterations']} iterations, {np.abs(a / b - 1).max():.1e} apart")


@pytest.mark.timeout(300 + 60 * KILLS)
@pytest.mark.parametrize("case", CASES if KILLS else ["default"])
@pytest.mark.slow
def test_killed_at_random_moments_on_one_and_two_ranks(tmp_path, case):
    (tmp_path / "case.toml").write_text(CASES[case])
    started, generator = time.monotonic(), random.Random(case)
    finish(start(tmp_path, "whole", 1))
    whole = time.monotonic() - started
    summary = json.loads((tmp_path / "whole" / "summary.json").read_text())
    kills = runs = 0
    while kills < (KILLS or 3):
        out = tmp_path / f"run{runs}"
        process = start(tmp_path, out, 1 + kills % 2)
        if kills % 5 == 4:
            time.sleep(generator.uniform(0, whole))
        else:
            # Most of a short run is start-up, so most kills are aimed at the iterations.
            wait_for_a_checkpoint(process, out / "checkpoint.h5")
            time.sleep(generator.uniform(0, summary["seconds"]["solve"] / 4))
        if process.poll() is None:
            for pid in family(process.pid):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            process.communicate()
            kills += 1
        else:
            finish(process)
        if (out / "summary.json").exists():
            assert_same(out, tmp_path / "whole")
            runs += 1
    finish(start(tmp_path, out, 1 + kills % 2))
    assert_same(out, tmp_path / "whole")


@pytest.mark.parametrize("number", [signal.SIGTERM, *[signal.SIGINT] * bool(KILLS)])
def test_a_signal_to_mpiexec_saves_and_stops(tmp_path, number):
    endless = '[method]\nname = "landweber"\nctc = 0.3\nmax_iterations = 1000000'
    (tmp_path / "case.toml").write_text(CASE.replace("2e-5", "1e-9") + endless)
    process = start(tmp_path, "out", 2)
    wait_for_a_checkpoint(process, tmp_path / "out" / "checkpoint.h5")
    process.send_signal(number)
    output, _ = process.communicate(timeout=200)
    assert output.count("Interrupted") == 1, output
    assert read_record(tmp_path / "out").summary["status"] == "interrupted"


COMPILE = """
import os, sys
from mpi4py import MPI
import dolfinx, ffcx.compiler, ufl
from femsesop.fem.discrete._assembly import compile_form

if sys.argv[1] == "die":
    ffcx.compiler.compile_ufl_objects = lambda *args, **kwargs: os.kill(os.getpid(), 9)
compile_form(1 * ufl.dx(dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 2, 2)))
"""


def test_the_run_after_a_killed_compilation_works(mpirun, tmp_path):
    options = {"cache_dir": str(tmp_path / "cache"), "timeout": 1}
    (tmp_path / "dolfinx_jit_options.json").write_text(json.dumps(options))
    assert mpirun(1, "-c", COMPILE, "die", cwd=tmp_path).returncode == -signal.SIGKILL
    assert [path.suffix for path in (tmp_path / "cache").iterdir()] == [".c"]
    done = mpirun(2, "-c", COMPILE, "live", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
