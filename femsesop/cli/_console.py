"""What the commands print. Only rank 0 does."""

import math
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI

from rich.console import Console

from femsesop.core._solve import Iteration

# Without a terminal, lines are at least this many seconds apart after the first few.
_LOG_INTERVAL = 2.0
_FIRST_LINES = 20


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


@contextmanager
def progress(label: str = "", *, log: bool = True) -> Iterator[Callable[[Iteration, Any], None]]:
    """A callback for ``solve``: a live line on a terminal, and if ``log``, lines that stay."""
    console, last = _Console(), -math.inf

    def show(row: Iteration, _: Any) -> None:
        nonlocal last
        error = "" if math.isnan(row.error) else f"  error {100 * row.error:6.2f} %"
        line = (
            f"{label}iteration {row.iteration:3d}  residual {row.residual:.3e}{error}"
            f"  solves {row.solves:4d}  {row.seconds:6.1f} s"
        )
        status.update(line)
        if log and (row.iteration < _FIRST_LINES or row.seconds - last >= _LOG_INTERVAL):
            last = row.seconds
            console.print(line, soft_wrap=True)

    with console.status(f"{label}starting", refresh_per_second=4) as status:
        yield show


class _Console(Console):
    def __init__(self) -> None:
        super().__init__(quiet=MPI.COMM_WORLD.rank != 0, markup=False, highlight=False, emoji=False)

    def on_broken_pipe(self) -> None:
        """A run goes on when its reader has left, as ``head`` does."""
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
