"""Saving a result: claiming its folder, then the numbers, then the pictures."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from femsesop.core._errors import InputError
from femsesop.driver._record import make_record
from femsesop.driver._run import Run
from femsesop.fem.discrete._parallel import from_root, on_root
from femsesop.io._files import make_writable
from femsesop.io.records._record import (
    Record,
    drawn_files,
    iterate_files,
    list_iterates,
    record_files,
    write_record,
    write_summary,
)

CHECKPOINT = "checkpoint.h5"


def prepare_folder(comm: MPI.Comm, folder: Path, *, resume: bool, overwrite: bool) -> None:
    """Make sure, before any computing, that a command can leave its run in this folder."""

    def prepare() -> None:
        if resume and overwrite:
            raise InputError("choose either --resume or --overwrite")
        checkpoint = list(folder.glob(CHECKPOINT))
        if resume and checkpoint:
            return
        earlier = [*record_files(folder), *drawn_files(folder), *checkpoint, *iterate_files(folder)]
        if resume and earlier == iterate_files(folder):
            return  # The run was killed between its first iterate and its first checkpoint.
        how = "--resume to continue that run, or " if checkpoint else ""
        claim(folder, earlier, overwrite, f"{how}--overwrite")

    on_root(comm, lambda: make_writable(folder))
    on_root(comm, prepare)


def claim(folder: Path, earlier: Iterable[Path], overwrite: bool, remedy: str) -> None:
    """Remove these files of an earlier run if that is allowed, and otherwise refuse."""
    make_writable(folder)
    for path in earlier:
        if not overwrite:
            raise InputError(
                f"{folder} holds an earlier run ({path.name}). "
                f"Choose another folder, or add {remedy}"
            )
        path.unlink()


def save_run(run: Run, folder: Path, **how: Any) -> list[str]:
    """``save_record`` for a run."""
    return save_record(run.inversion.comm, partial(make_record, run), folder, **how)


def save_record(
    comm: MPI.Comm,
    gather: Callable[[], Record | None],
    folder: Path,
    *,
    plots: bool = True,
    title: str | None = None,
    settings: Mapping[str, Any] | None = None,
    setup_seconds: float = 0.0,
    warnings: Sequence[str] = (),
) -> list[str]:
    """Write a result folder, over whatever it holds. Collective.

    Args:
        comm: The run's ranks.
        gather: Gives what to write, on rank 0.
        folder: Where.
        plots: Whether to draw the pictures and the report too.
        title: The report's heading.
        settings: Those to record, in place of the arguments of ``solve``.
        setup_seconds: The time spent before ``solve``.
        warnings: Further ones to record.

    Returns:
        Notes on whatever could not be drawn.
    """
    started = time.perf_counter()
    record = gather()

    def write() -> list[str]:
        assert record is not None
        summary, seconds = record.summary, record.summary["seconds"]
        summary |= {"title": title, "warnings": [*warnings, *summary["warnings"]]}
        summary["settings"] = settings or summary["settings"]
        seconds["setup"] += setup_seconds
        seconds["output"] = time.perf_counter() - started
        write_record(folder, record)
        if not plots:
            return []
        from femsesop.viz._render import render  # Matplotlib takes a while to load.

        notes = render(folder, animate=bool(list_iterates(folder)))
        seconds["output"] = time.perf_counter() - started
        write_summary(folder, record)
        return notes

    return _while_others_sleep(comm, write)


def _while_others_sleep[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """``from_root``, but the waiting ranks leave their cores to the renderer."""

    def then_wake() -> T:
        try:
            return work()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank > 0:
        waking = comm.Ibarrier()
        while not waking.Test():
            time.sleep(0.005)
    return from_root(comm, then_wake)
