"""The one call that reconstructs."""

import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from mpi4py import MPI

from femsesop.core._adaptive import AdaptiveSesop
from femsesop.core._errors import ConeConditionWarning, InputError
from femsesop.core._method import Method
from femsesop.core._solve import Iteration, Progress, drive
from femsesop.core._stopping import Rule, Stopping
from femsesop.driver._checkpoint import Checkpointer
from femsesop.driver._fingerprint import run_settings
from femsesop.driver._folder import claim
from femsesop.driver._interrupts import deferred_interrupts
from femsesop.driver._record import named_unknowns
from femsesop.driver._result import Result
from femsesop.fem._custom import is_array
from femsesop.fem._parallel import on_root
from femsesop.fem._problem import Problem
from femsesop.fem._setup import Setup
from femsesop.fem._values import FieldLike
from femsesop.io._functions import gather_grids
from femsesop.io._record import iterate_files, write_iterate


def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    stopping: Rule = "discrepancy",
    tau: float | None = None,
    tolerance: float | None = None,
    max_iterations: int = 500,
    truth: FieldLike | Sequence[FieldLike | None] | None = None,
    callback: Callable[[Iteration, list[Any]], bool | None] | None = None,
    checkpoint: str | os.PathLike | None = None,
    resume: bool = False,
    iterates: str | os.PathLike | None = None,
) -> Result:
    """Reconstruct the unknowns, starting from the values they hold. Those are left unchanged.

    Args:
        problem: What to solve.
        method: The default is ``AdaptiveSesop()``. ``Landweber`` and ``Sesop`` are the paper's.
        stopping: "discrepancy" stops at a residual of τδ. "statistical" takes the noise to be
            white and stops where the estimated prediction error is least, usually later.
        tau: τ. The default is 1.1, times (1 + c_tc)/(1 - c_tc) for the paper's methods.
        tolerance: The residual to stop at with exact data. The default is a thousandth of the
            first residual.
        max_iterations: The most steps to take.
        truth: The true field, or a list with one for each unknown. It fills the error columns
            of the history, and has no other effect.
        callback: Called on every rank with each history row and the unknowns' values. A true
            return value on any rank stops the run.
        checkpoint: A file to save the run in as it goes. Ctrl-C and SIGTERM then end the run
            after the current iteration, with the status "interrupted".
        resume: Continue from the checkpoint, if it exists, on any number of ranks. Only
            ``max_iterations`` may have changed.
        iterates: A folder to store every iterate in, as the time series ``iterates.pvd``.
    """
    started = time.perf_counter()
    method = method or AdaptiveSesop()
    rule = Stopping(stopping, method.default_tau(tau), tolerance, max_iterations)
    if resume and checkpoint is None:
        raise InputError("resume=True needs the checkpoint to resume from")
    setup = Setup(problem)
    comm, truths, settings = setup.comm, setup.truths(truth), run_settings(setup, method, rule)
    series = None if iterates is None else Path(iterates)
    if series:
        remedy = "resume=True, with its checkpoint"
        on_root(comm, lambda: claim(series, [] if resume else iterate_files(series), False, remedy))
    notes: list[str] = []
    keeper = None if checkpoint is None else Checkpointer(checkpoint, setup, settings, notes)

    def observe(progress: Progress) -> bool:
        row = progress.history[-1]
        unknowns = setup.unknowns(progress.state.x) if series or callback else []
        if series:
            _store_iterate(comm, series, row.iteration, unknowns)
        if keeper:
            keeper.offer(progress)
        return _anyone_stops(comm, lambda: (callback and callback(row, unknowns)) or interrupted())

    signals = deferred_interrupts(comm.size == 1) if keeper else nullcontext(lambda: False)
    with setup.preserving():
        progress = keeper.open(resume) if keeper else None
    with setup.preserving(), _noting_warnings(comm, notes), signals as interrupted:
        whole = setup.with_penalty()
        setup_seconds = time.perf_counter() - started
        outcome = drive(
            whole,
            method,
            rule,
            setup.encode(truths),
            lambda x: setup.error(x, truths),
            observe,
            progress,
        )
        if keeper:
            keeper.save()
    earlier = progress.history[-1].seconds if progress else 0.0
    solve_seconds = earlier + time.perf_counter() - started - setup_seconds
    seconds = {"setup": setup_seconds, "solve": solve_seconds}
    result = Result(setup, outcome, truths, notes, settings, seconds, series)
    if keeper:
        result.factorizations += keeper.earlier_factorizations
    return result


@contextmanager
def _noting_warnings(comm: MPI.Comm, notes: list[str]) -> Iterator[None]:
    """Note the method's warnings as they come, and issue all warnings afterwards, on rank 0."""
    caught: list[Warning] = []

    def note(message: Any, *details: Any, **more: Any) -> None:
        caught.append(message)
        if isinstance(message, ConeConditionWarning) and str(message) not in notes:
            notes.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", ConeConditionWarning)
        warnings.showwarning = note
        yield
    for message in caught if comm.rank == 0 else ():
        warnings.warn(message, stacklevel=4)


def _store_iterate(comm: MPI.Comm, folder: Path, iteration: int, unknowns: list[Any]) -> None:
    grids = gather_grids({n: f for n, f in named_unknowns(unknowns).items() if not is_array(f)})
    on_root(comm, lambda: write_iterate(folder, iteration, grids[0]) if grids else None)


def _anyone_stops(comm: MPI.Comm, ask: Callable[[], object]) -> bool:
    """Whether any rank's answer is true. If one rank raises instead, all do."""
    try:
        stop = bool(ask())
    except Exception as error:
        comm.allgather(f"on rank {comm.rank}: {error!r}")
        raise
    answers = comm.allgather(stop)
    if faults := [each for each in answers if isinstance(each, str)]:
        raise RuntimeError(f"the callback failed {faults[0]}")
    return any(answers)
