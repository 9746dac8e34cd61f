import os
import shutil
import subprocess
import sys
from pathlib import Path

# The DOLFINx wheel finds the MPI library only if mpi4py has loaded it first.
from mpi4py import MPI  # noqa: F401

import pytest

from femsesop.cli._cores import PATIENT_RANKS

# Tests run side by side, and some on more ranks than there are cores.
os.environ.update(PATIENT_RANKS)


@pytest.fixture(scope="session")
def test_data():
    """The folder of measured data and third-party meshes, which the project does not ship."""
    folder = os.environ.get("FEMSESOP_TEST_DATA")
    if not folder:
        pytest.skip("set FEMSESOP_TEST_DATA to the folder of third-party data to run this")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def mpirun():
    """``mpirun(ranks, *arguments)`` runs Python with these arguments, under a time-out."""

    def run(ranks, *arguments, timeout=120, cwd=None):
        launcher = [shutil.which("mpiexec"), "-n", str(ranks)] if ranks > 1 else []
        # mpiexec's own time-out takes the ranks down with it, which killing mpiexec may not.
        env = os.environ | {"MPIEXEC_TIMEOUT": str(timeout)}
        # Scripts find the tests' own helpers, as they do under pytest.
        folders = [str(Path(__file__).parent), *filter(None, [env.get("PYTHONPATH")])]
        env["PYTHONPATH"] = os.pathsep.join(folders)
        command = [*launcher, sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, timeout=timeout + 10, cwd=cwd, env=env
        )

    return run
