"""PyVista in a child process, which cannot take the caller down.

A command starts it before anything else, so this module imports the standard library alone.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

# The child's exit status if it has drawn the picture but the folder did not take it.
CANNOT_WRITE = 73
# With these, an MPI library in the child would take it for one of the job's ranks.
_LAUNCHER_VARIABLES = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_")


class Failure(NamedTuple):
    """What went wrong in the child, and whether it was only the writing."""

    cause: str
    in_writing: bool = False


class Job(NamedTuple):
    """A result folder to draw, and a temporary one with a file for each picture that is taken."""

    folder: str
    taken: str | None

    def take(self, picture: str) -> bool:
        """Whether this process is the first to ask for the picture, and so is to draw it."""
        try:
            if self.taken:
                Path(self.taken, picture).touch(exist_ok=False)
        except OSError:
            return False
        return True


def receive_job() -> Job | None:
    """In the child: wait for the job. There is none if the parent has ended."""
    message = sys.stdin.readline()
    return Job(*json.loads(message)) if message else None


class SceneProcess:
    """One run of ``_child.py``, which loads its libraries at once and then waits for a folder."""

    def __init__(self, action: str) -> None:
        # -P keeps a user's own numpy.py or the like, in the working directory, from being imported.
        command = [sys.executable, "-P", "-m", "femsesop.viz._child", action]
        variables = {k: v for k, v in os.environ.items() if not k.startswith(_LAUNCHER_VARIABLES)}
        self._files = ExitStack()
        self._child: subprocess.Popen | None = None
        try:
            # Nobody reads while the child works, so a pipe might fill up and stop it.
            self._messages = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            # The reading end stays open here too. Otherwise writing to a child that has crashed
            # would raise SIGPIPE, which PETSc makes fatal.
            reading, writing = os.pipe()
            self._files.callback(os.close, reading)
            self._pipe = self._files.enter_context(os.fdopen(writing, "w"))
            self._child = subprocess.Popen(
                command,
                stdin=reading,
                stdout=subprocess.DEVNULL,
                stderr=self._messages,
                env=variables,
            )
        except OSError as error:
            self._refusal = error

    @property
    def is_running(self) -> bool:
        """Whether the child has started and has not ended."""
        return self._child is not None and self._child.poll() is None

    def begin(self, folder: Path) -> Job:
        """Hand over the folder, and return at once."""
        if self._child is None:
            return Job(str(folder), None)
        job = Job(str(folder.absolute()), self._files.enter_context(tempfile.TemporaryDirectory()))
        print(json.dumps(job), file=self._pipe, flush=True)
        return job

    def wait(self, timeout: float | None) -> Failure | None:
        """Wait for the end, and return what went wrong, if anything."""
        if self._child is None:
            return Failure(f"could not be started ({self._refusal})")
        try:
            status = self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            self._child.kill()
            return Failure(f"did not finish within {timeout:.0f} s")
        if status < 0:
            return Failure(f"crashed (signal {-status})")
        self._messages.seek(0)
        last_line = self._messages.read().decode(errors="replace").strip().rpartition("\n")[2]
        if status == CANNOT_WRITE:
            return Failure(last_line, in_writing=True)
        return Failure(f"failed ({last_line})") if status else None

    def close(self) -> None:
        """End the child, if it still runs."""
        if self._child:
            self._child.kill()
            self._child.wait()
        self._files.close()


_standing_by: list[SceneProcess] = []


@contextmanager
def standing_by() -> Iterator[None]:
    """Have PyVista load on another core meanwhile, for the next ``drawing_process``."""
    _standing_by.append(SceneProcess("draw"))
    try:
        yield
    finally:
        while _standing_by:
            _standing_by.pop().close()


def drawing_process() -> SceneProcess:
    """The process that stands by, unless a signal to the job has ended it, or else a new one."""
    if _standing_by and _standing_by[-1].is_running:
        return _standing_by.pop()
    return SceneProcess("draw")
