"""Ctrl-C and SIGTERM as requests to stop after the current iteration."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Launchers may pass on a signal that the process has also received directly.
_ECHO_SECONDS = 1.0


@contextmanager
def deferred_interrupts(alone: bool) -> Iterator[Callable[[], int]]:
    """Note both signals instead of acting on them. Yields a function: which came, or 0.

    Args:
        alone: Whether there are no other ranks. Only then can a second Ctrl-C stop at once,
            leaving none of them waiting; under MPI the launcher does that.
    """
    arrivals: list[tuple[int, float]] = []

    def note(number: int, frame: object) -> None:
        arrivals.append((number, time.monotonic()))
        if alone and number == signal.SIGINT and arrivals[-1][1] > arrivals[0][1] + _ECHO_SECONDS:
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, note) for number in numbers}
    try:
        yield lambda: arrivals[0][0] if arrivals else 0
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
