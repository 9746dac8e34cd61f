"""What the commands print. Only rank 0 does."""

import math
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from rich.console import Console
from rich.status import Status

from femsesop.core._solve import Iteration

# Without a terminal, lines are at least this many seconds apart after the first few.
_LOG_INTERVAL = 2.0
_FIRST_LINES = 20
# A pass through time gets a line of its own after this many seconds without any.
_LONGEST_SILENCE = 10.0
_REFRESH_RATE = 4


def say(*things: Any) -> None:
    """Print text as it is, or a table of rich's."""
    _Console().print(*things, soft_wrap=all(isinstance(thing, str) for thing in things))


class Notes(list[str]):
    """What the user has been told besides the outcome."""

    def add(self, notes: Iterable[str]) -> None:
        """Print those that are new."""
        for note in notes:
            if note not in self:
                self.append(note)
                say(f"Note: {note}")


@contextmanager
def noting() -> Iterator[Notes]:
    """Warnings become notes: on rank 0 alone, and without the line of code that issued them."""
    notes = Notes()
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: notes.add([str(message)])
        yield notes


class Display:
    """A callback for ``solve``: a live line on a terminal, and if ``log``, lines that stay."""

    def __init__(self, console: Console, status: Status, label: str, log: bool) -> None:
        self._console, self._status, self._label, self._log = console, status, label, log
        self._line, self._last_row = f"{label}starting", -math.inf
        self._updated = self._printed = time.monotonic()

    def __call__(self, row: Iteration, _: Any) -> None:
        if row.iteration == 0 and self._last_row > -math.inf:
            self._print(f"{self._label}starting again, with finer time steps or other weights")
        error = "" if math.isnan(row.error) else f"  error {100 * row.error:6.2f} %"
        self._line = (
            f"{self._label}iteration {row.iteration:3d}  residual {row.residual:.3e}{error}"
            f"  solves {row.solves:4d}  {row.seconds:6.1f} s"
        )
        self._status.update(self._line)
        if row.iteration < _FIRST_LINES or row.seconds - self._last_row >= _LOG_INTERVAL:
            self._last_row = row.seconds
            self._print(self._line)

    def sweep(self, task: str, stage: int, stages: int) -> None:
        """Show how far a pass through time has come."""
        if (now := time.monotonic()) - self._updated < 1 / _REFRESH_RATE:
            return
        self._updated, doing = now, f"{task}: {stage / stages:.0%}"
        self._status.update(f"{self._line}  {doing}")
        if now - self._printed >= _LONGEST_SILENCE and not self._console.is_terminal:
            self._print(f"  {doing}")

    def _print(self, line: str) -> None:
        self._printed = time.monotonic()
        if self._log:
            self._console.print(line, soft_wrap=True)


@contextmanager
def progress(label: str = "", *, log: bool = True) -> Iterator[Display]:
    """Show a run's progress while this block lasts."""
    console = _Console()
    with console.status(f"{label}starting", refresh_per_second=_REFRESH_RATE) as status:
        yield Display(console, status, label, log)


class _Console(Console):
    def __init__(self) -> None:
        super().__init__(quiet=MPI.COMM_WORLD.rank != 0, markup=False, highlight=False, emoji=False)

    def on_broken_pipe(self) -> None:
        """A run goes on when its reader has left, as ``head`` does."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
