"""Signs of life from a long computation in a script or a notebook."""

import sys
import time

from mpi4py import MPI

from femsesop.fem.algebra._context import Report

_LONGEST_SILENCE = 10.0


def occasional_lines(comm: MPI.Comm, label: str) -> Report:
    """A report that prints on rank 0, and only after some seconds of silence."""
    last = time.monotonic()

    def report(task: str, stage: int, stages: int) -> None:
        nonlocal last
        if comm.rank == 0 and time.monotonic() - last >= _LONGEST_SILENCE:
            last = time.monotonic()
            print(f"{label}: {task}, {stage:,} of {stages:,}", file=sys.stderr, flush=True)

    return report
