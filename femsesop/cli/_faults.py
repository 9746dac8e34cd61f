"""Ending a command with one message and an exit status, on any number of ranks."""

import os
import signal
import sys
import time
import traceback
from collections.abc import Callable
from pathlib import Path

_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
# How long a rank that has failed waits to learn whether all have.
_PATIENCE = 3.0


def is_first_process() -> bool:
    """Whether the launcher made this process rank 0, found out without loading MPI."""
    return all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def run_alone(command: Callable[[], int]) -> int:
    """Run a command that needs no MPI, in the first process only."""
    try:
        return command() if is_first_process() else 0
    except (Exception, KeyboardInterrupt) as fault:
        return _report(fault)


def run_together(command: Callable[[], int]) -> int:
    """Run a collective command. A fault on some of the ranks ends them all."""
    from femsesop._install import check_installation

    try:
        check_installation()
    except Exception as fault:
        # A launcher may kill rank 0 before it has spoken, if another rank fails first.
        return _report(fault) if is_first_process() else 0

    from mpi4py import MPI

    from petsc4py import PETSc

    PETSc.Sys.popSignalHandler()  # It would answer SIGTERM with a crash report.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # That has made a closed pipe fatal.
    # A communicator of its own, because the others may be left inside any collective call.
    comm = MPI.COMM_WORLD.Dup()
    try:
        return command()
    except (Exception, KeyboardInterrupt) as fault:
        everyone = comm.Ibarrier()
        deadline = time.monotonic() + _PATIENCE
        while not (agreed := everyone.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        if agreed:
            return comm.bcast(_report(fault) if comm.rank == 0 else None)
        # Of several failed ranks, the first ends the job before the next one speaks.
        time.sleep(_PATIENCE * comm.rank / comm.size)
        status = _report(fault, f" on rank {comm.rank}")
        time.sleep(0.2)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI would add messages of its own
        MPI.COMM_WORLD.Abort(status)
    finally:
        comm.Free()


def _report(fault: BaseException, where: str = "") -> int:
    from femsesop.core._errors import EvaluationError, InputError

    if isinstance(fault, KeyboardInterrupt):
        print("femsesop: interrupted", file=sys.stderr, flush=True)
        return 1
    if isinstance(fault, InputError):
        cause = str(fault)
    elif isinstance(fault, EvaluationError):
        cause = f"the model cannot be solved: {fault}"
    elif isinstance(fault, OSError) and fault.filename:
        cause = f"{fault.filename}: {fault.strerror}"
    elif isinstance(fault, MemoryError):
        cause = "out of memory. Use a coarser mesh, or fewer experiments"
    else:
        frame = traceback.extract_tb(fault.__traceback__)[-1]
        origin = f"{Path(frame.filename).name}, line {frame.lineno}"
        cause = f"unexpected {type(fault).__name__} in {origin}: {fault}"
    print(f"femsesop: error{where}: {cause}", file=sys.stderr, flush=True)
    return 2
