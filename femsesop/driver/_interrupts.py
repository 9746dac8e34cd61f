"""Ctrl-C and SIGTERM as requests to stop, and the outcome of a run that they cut short."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from femsesop import core
from femsesop.core._solve import Progress

# Launchers may pass on a signal that the process has also received directly.
_ECHO_SECONDS = 1.0
# An iteration that is under way gets this long to finish.
_GRACE_SECONDS = 1.0


class Signals:
    """Notes both signals instead of acting on them.

    Attributes:
        number: The first signal that came, or 0.
    """

    def __init__(self) -> None:
        self.number, self._arrival = 0, math.inf

    def is_overdue(self) -> bool:
        """Whether the current iteration should be abandoned."""
        return time.monotonic() > self._arrival + _GRACE_SECONDS

    @contextmanager
    def deferred(self, alone: bool) -> Iterator[None]:
        """Take over the signals while this block lasts.

        Args:
            alone: Whether there are no other ranks. Only then can a second Ctrl-C stop at once,
                leaving none of them waiting; under MPI the launcher does that.
        """

        def note(number: int, frame: object) -> None:
            now = time.monotonic()
            self.number, self._arrival = self.number or number, min(self._arrival, now)
            if alone and number == signal.SIGINT and now > self._arrival + _ECHO_SECONDS:
                raise KeyboardInterrupt

        is_main = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)


def cut_short(progress: Progress) -> core.Result:
    """The outcome of a run whose last complete iteration is this one."""
    state, row = progress.state, progress.history[-1]
    return core.Result(
        x=state.x,
        status="interrupted",
        message=f"Stopped on request at iteration {state.iteration}.",
        iterations=state.iteration,
        residual=row.residual,
        error=row.error,
        noise=state.noise,
        target=state.target,
        linearizations=row.linearizations,
        solves=row.solves,
        history=progress.history,
    )
