"""Leaving a long computation early, on all ranks at the same place."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from mpi4py import MPI


class Interrupted(KeyboardInterrupt):
    """Raised on every rank, at an ``interruption_point``."""


# The number of ranks that compute together, and whether this one wants to stop.
_request: ContextVar[tuple[int, Callable[[], bool]] | None] = ContextVar("request", default=None)


@contextmanager
def interruptible(comm: MPI.Comm, should_stop: Callable[[], bool] | None) -> Iterator[None]:
    """End this block with ``Interrupted`` once any rank should stop. With None it runs on."""
    token = _request.set(None if should_stop is None else (comm.size, should_stop))
    try:
        yield
    finally:
        _request.reset(token)


def interruption_point(comm: MPI.Comm) -> None:
    """A place that every long loop passes often, such as a linear solve. Collective."""
    if request := _request.get():
        ranks, should_stop = request
        # Work on fewer ranks goes on, or the others would wait for them.
        if comm.size == ranks and comm.allreduce(should_stop(), MPI.LOR):
            raise Interrupted
