"""Ctrl-C and SIGTERM as requests to stop after the current iteration."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Launchers may pass on a signal that the process has also received directly.
_ECHO_SECONDS = 1.0


@contextmanager
def deferred_interrupts(alone: bool) -> Iterator[Callable[[], bool]]:
    """Note both signals instead of acting on them. Yields a function that says if one came.

    Args:
        alone: Whether there are no other ranks. Only then can a second Ctrl-C stop at once,
            leaving none of them waiting; under MPI the launcher does that.
    """
    arrivals: list[float] = []

    def note(number: int, frame: object) -> None:
        arrivals.append(time.monotonic())
        if alone and number == signal.SIGINT and arrivals[-1] > arrivals[0] + _ECHO_SECONDS:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield lambda: bool(arrivals)
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
