"""Saving a result: claiming its folder, then the numbers, then the pictures."""

import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from femsesop.core._errors import InputError
from femsesop.driver._record import make_record
from femsesop.driver._run import Run
from femsesop.driver._validation import Validation
from femsesop.driver.forecasts._forecast import Forecast, add_forecasts, check_forecasts
from femsesop.fem.discrete._parallel import from_root
from femsesop.io._files import make_writable
from femsesop.io.records._record import (
    Record,
    iterate_files,
    list_iterates,
    result_files,
    write_record,
    write_summary,
)
from femsesop.io.records._replacement import finish_replacement, link_files, replacing_result

CHECKPOINT = "checkpoint.h5"
# A run that is to replace an earlier one keeps its checkpoint and iterates in this subfolder.
UNFINISHED = ".unfinished"


def prepare_folder(comm: MPI.Comm, folder: Path, *, resume: bool, overwrite: bool) -> Path:
    """Make sure, before any computing, that a command can leave its run in this folder.

    Returns:
        The folder for the run's checkpoint and iterates.
    """

    def prepare() -> Path:
        if resume and overwrite:
            raise InputError("choose either --resume or --overwrite")
        make_writable(folder)
        finish_replacement(folder)
        checkpoints = [*folder.glob(f"{UNFINISHED}/{CHECKPOINT}"), *folder.glob(CHECKPOINT)]
        if resume and checkpoints:
            return checkpoints[0].parent
        earlier = [*result_files(folder), *checkpoints]
        if resume and earlier == iterate_files(folder):
            return folder  # The run was killed between its first iterate and its first checkpoint.
        if not overwrite:
            how = "--resume to continue that run, or " if checkpoints else ""
            refuse_earlier(folder, earlier, f"{how}--overwrite")
        return folder / UNFINISHED if earlier else folder

    return from_root(comm, prepare)


def discard_unfinished(folder: Path) -> None:
    """Remove what a run that was to replace this folder's result has left."""
    shutil.rmtree(folder / UNFINISHED, ignore_errors=True)


def refuse_earlier(folder: Path, earlier: Iterable[Path], remedy: str) -> None:
    """Refuse a folder that has any of these files of an earlier run, or cannot be written."""
    make_writable(folder)
    for path in earlier:
        raise InputError(
            f"{folder} holds an earlier run ({path.name}). Choose another folder, or add {remedy}"
        )


def save_run(run: Run, folder: Path, **how: Any) -> list[str]:
    """``save_record`` for a run."""
    return save_record(run.inversion.comm, partial(make_record, run), folder, **how)


def save_record(
    comm: MPI.Comm,
    gather: Callable[[], Record | None],
    folder: Path,
    *,
    run_folder: Path | None = None,
    plots: bool = True,
    title: str | None = None,
    settings: Mapping[str, Any] | None = None,
    setup_seconds: float = 0.0,
    warnings: Sequence[str] = (),
    forecasts: Mapping[str, Forecast] | None = None,
    validation: Validation | None = None,
) -> list[str]:
    """Write a result folder, in place of any earlier result. Collective.

    Args:
        comm: The run's ranks.
        gather: Gives what to write, on rank 0.
        folder: Where.
        run_folder: The folder that has this run's iterates and checkpoint, if any.
        plots: Whether to draw the pictures and the report too.
        title: The report's heading.
        settings: Those to record, in place of the arguments of ``solve``.
        setup_seconds: The time spent before ``solve``.
        warnings: Further ones to record.
        forecasts: Those to store, by name.
        validation: One to store.

    Returns:
        Notes on whatever could not be drawn.
    """
    started = time.perf_counter()
    check_forecasts(forecasts or {})
    if not isinstance(validation, Validation | None):
        raise InputError("validation must be what cross_validate returns")
    record = gather()

    def write() -> list[str]:
        assert record is not None
        summary, seconds = record.summary, record.summary["seconds"]
        summary |= {"title": title, "warnings": [*warnings, *summary["warnings"]]}
        add_forecasts(record, forecasts or {})
        if validation:
            record.validation, summary["validation"] = validation.table, validation.summary()
        summary["settings"] = settings or summary["settings"]
        seconds["setup"] += setup_seconds
        seconds["output"] = time.perf_counter() - started
        # Pictures take a while. The numbers wait for them only if there is something to lose.
        replaces = not set(result_files(folder)) <= set(iterate_files(folder))
        with replacing_result(folder) as new:
            if run_folder:
                own = [*iterate_files(run_folder), *run_folder.glob(CHECKPOINT)]
                link_files(own, run_folder, new)
            write_record(new, record)
            notes = draw(new, must_write=True) if plots and replaces else []
        return draw(folder, must_write=False) if plots and not replaces else notes

    def draw(target: Path, must_write: bool) -> list[str]:
        from femsesop.viz._render import render  # Matplotlib takes a while to load.

        assert record is not None
        notes = render(target, animate=bool(list_iterates(target)), must_write=must_write)
        record.summary["seconds"]["output"] = time.perf_counter() - started
        write_summary(target, record)
        return notes

    return _while_others_sleep(comm, write)


def _while_others_sleep[T](comm: MPI.Comm, context: Callable[[], T]) -> T:
    """``from_root``, but the waiting ranks leave their cores to the renderer."""

    def then_wake() -> T:
        try:
            return context()
        finally:
            comm.Ibarrier().Wait()

    if comm.rank > 0:
        waking = comm.Ibarrier()
        while not waking.Test():
            time.sleep(0.005)
    return from_root(comm, then_wake)
