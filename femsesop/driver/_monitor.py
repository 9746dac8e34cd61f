"""What happens between iterations: callback, iterates, checkpoint, signals and warnings."""

import os
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from femsesop.core._errors import InputError
from femsesop.core._infer import Inference
from femsesop.core._solve import Iteration, Progress
from femsesop.driver._checkpoint import Checkpointer
from femsesop.driver._folder import refuse_earlier
from femsesop.driver._interrupts import Signals, cut_short
from femsesop.driver._record import boundary_masks, named_unknowns, only_fields
from femsesop.driver._sampling import Journal
from femsesop.driver._step_check import StepCheck
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.discrete._interruption import Interrupted, interruptible
from femsesop.fem.discrete._parallel import on_root, warn_on_root
from femsesop.io.fields._functions import gather_grids
from femsesop.io.records._record import iterate_files, write_iterate

type Callback = Callable[[Iteration, list[Any]], bool | None]


class Monitor:
    """Follows one run, with the arguments of ``solve``. Every method is collective.

    Attributes:
        settings: From ``run_settings``.
        iterates: The folder of the time series, if there is one.
        notes: The warnings that belong to the result.
        seconds: The time for "setup" and "solve".
    """

    def __init__(
        self,
        inversion: Inversion,
        settings: dict[str, Any],
        callback: Callback | None,
        checkpoint: str | os.PathLike | None,
        iterates: str | os.PathLike | None,
    ) -> None:
        self._inversion, self._comm, self._callback = inversion, inversion.comm, callback
        self.settings = settings
        self.iterates = None if iterates is None else Path(iterates).resolve()
        self.notes: list[str] = []
        self.seconds = {"setup": 0.0, "solve": 0.0}
        self._checkpointer = None
        if checkpoint is not None:
            self._checkpointer = Checkpointer(checkpoint, inversion, settings, self.notes)
        self._signals = Signals()
        # The last complete iteration, with the time steps that it took.
        self._latest: tuple[Progress, Any] | None = None

    @property
    def factorizations(self) -> int:
        """Those so far, before any restart too."""
        earlier = self._checkpointer.earlier_factorizations if self._checkpointer else 0
        return earlier + self._inversion.context.factorizations

    def open(self, resume: bool) -> Progress | None:
        """Check the places to write in, and return the run to continue, if there is one."""
        if resume and not self._checkpointer:
            raise InputError("resume=True needs the checkpoint to resume from")
        if folder := self.iterates:
            earlier = [] if resume else iterate_files(folder)
            on_root(self._comm, lambda: refuse_earlier(folder, earlier, "a checkpoint to resume"))
        progress = self._checkpointer.open(resume) if self._checkpointer else None
        for note in self._inversion.compiled.notes:
            self.tell(note)
        if progress:
            self._latest = progress, self._inversion.context.steps
            self.seconds["solve"] = progress.history[-1].seconds
        elif resume:
            self.tell("there was no checkpoint yet, so the run started afresh")
        return progress

    def tell(self, note: str) -> None:
        """Warn at once, and record the warning for the result."""
        if note not in self.notes:
            self.notes.append(note)
        warn_on_root(self._comm, note, stacklevel=5)

    def run(
        self, iterate: Callable[[], tuple[Inference, StepCheck]], method: str, started: float
    ) -> tuple[Inference, StepCheck]:
        """Iterate until the end or, if there is a checkpoint, until a signal comes."""
        should_stop = self._signals.is_overdue if self._checkpointer else None
        ending = None
        with self._running(started):
            try:
                with interruptible(self._comm, should_stop):
                    ending = iterate()
            except Interrupted:
                if self._latest:
                    progress, steps = self._latest
                    self._inversion.context.steps = steps
                    why_not = "the run was interrupted"
                    inference = Inference(cut_short(progress), method, why_not=why_not)
                    ending = inference, StepCheck(0 if steps is None else steps.size - 1)
        # A signal that no status reports takes its usual course, or a loop of runs would go on.
        is_reported = ending and ending[0].result.status == "interrupted"
        if not is_reported and (number := max(self._comm.allgather(self._signals.number))):
            signal.raise_signal(number)
        if ending is None:
            raise Interrupted
        return ending

    @contextmanager
    def _running(self, started: float) -> Iterator[None]:
        """Surrounds the iterations. Their warnings are issued afterwards, on rank 0 alone."""
        self.seconds["setup"] = time.perf_counter() - started
        caught: dict[str, Warning] = {}

        def note(message: Any, *details: Any, **more: Any) -> None:
            caught.setdefault(str(message), message)
            if isinstance(message, UserWarning) and str(message) not in self.notes:
                self.notes.append(str(message))

        with warnings.catch_warnings(), ExitStack() as stack:
            # The user's filters decide what is shown, but not what the result records.
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = note
            if self._checkpointer:
                stack.enter_context(self._signals.deferred(alone=self._comm.size == 1))
            yield
            if self._checkpointer:
                self._checkpointer.save()
        self.seconds["solve"] += time.perf_counter() - started - self.seconds["setup"]
        on_root(self._comm, lambda: [warnings.warn(each, stacklevel=9) for each in caught.values()])

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        """Record the seconds of a further stage."""
        started = time.perf_counter()
        yield
        self.seconds[name] = time.perf_counter() - started

    def journal(self) -> Journal:
        """Where a sampler keeps its record, once the iteration has ended."""
        checkpointer = self._checkpointer
        if not (checkpointer and self._latest):
            return [], lambda: None
        checkpointer.offer(self._latest[0])

        def notify() -> None:
            with interruptible(self._comm, None):
                checkpointer.note_change()
            if any(self._comm.allgather(self._signals.number)):
                raise Interrupted

        return checkpointer.likelihoods, notify

    def observe(self, progress: Progress) -> bool:
        """Record an iteration, and say whether any rank wants to stop."""
        self._latest = progress, self._inversion.context.steps
        with interruptible(self._comm, None):
            return self._observe(progress)

    def _observe(self, progress: Progress) -> bool:
        row = progress.history[-1]
        unknowns = (
            self._inversion.unknowns(progress.state.x) if self.iterates or self._callback else []
        )
        # The iterate comes first, so that the series has no gap wherever a run resumes.
        if folder := self.iterates:
            named = named_unknowns(self._inversion, unknowns)
            named |= boundary_masks(self._inversion, named)
            grids = gather_grids(only_fields(named))
            on_root(
                self._comm,
                lambda: write_iterate(folder, row.iteration, grids[0]) if grids else None,
            )
        if self._checkpointer:
            self._checkpointer.offer(progress)
        try:
            stop = bool(self._callback and self._callback(row, unknowns))
        except Exception as error:
            self._comm.allgather(f"on rank {self._comm.rank}: {error!r}")
            raise
        answers = self._comm.allgather(stop or bool(self._signals.number))
        if faults := [each for each in answers if isinstance(each, str)]:
            raise RuntimeError(f"the callback failed {faults[0]}")
        return any(answers)
