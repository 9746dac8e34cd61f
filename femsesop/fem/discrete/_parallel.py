"""Collective helpers: reductions, and work that one rank does on behalf of all."""

import itertools
import pickle
import warnings
from collections.abc import Callable
from contextlib import suppress

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, GlobalSum
from femsesop.fem.discrete._interruption import interruption_point

# The core's long loops, which need not solve anything, can be left after this many sums.
_SUMS_BETWEEN_CHECKS = 32


def on_root[T](comm: MPI.Comm, context: Callable[[], T]) -> T | None:
    """Run ``context`` on rank 0 and return its value there, and None on the other ranks.

    Whatever it raises is raised on every rank, so that none is left waiting for the one that
    failed. An ``OSError`` becomes an ``InputError``.
    """
    value = None
    if comm.rank == 0:
        try:
            value = _with_file_errors_as_input_errors(context)
        except BaseException as error:
            comm.bcast(_pickled_copies(error))
            raise
    for copy in comm.bcast([]):
        try:
            fault = pickle.loads(copy)
        except Exception:
            continue
        raise fault
    return value


def from_root[T](comm: MPI.Comm, context: Callable[[], T]) -> T:
    """Like ``on_root``, but every rank receives the value."""
    if comm.size == 1:
        return _with_file_errors_as_input_errors(context)
    return pickle.loads(comm.bcast(on_root(comm, lambda: pickle.dumps(context()))))


def warn_on_root(comm: MPI.Comm, message: str | Warning, stacklevel: int = 1) -> None:
    """Warn once for all ranks. If a filter makes the warning an error, all of them raise it."""
    on_root(comm, lambda: warnings.warn(message, stacklevel=stacklevel + 4))


def _with_file_errors_as_input_errors[T](context: Callable[[], T]) -> T:
    try:
        return context()
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
        raise InputError(cause) from error


def _pickled_copies(error: BaseException) -> list[bytes]:
    """The exception and, in case that cannot be sent, its message in each of its base classes.

    The nearest class that arrives takes the other ranks into the same ``except`` clause.
    """
    copies, message = [], type(error).__name__
    with suppress(Exception):
        copies.append(pickle.dumps(error))
    with suppress(Exception):
        message = f"{message} on rank 0: {error}"
    for kind in type(error).__mro__:
        if issubclass(kind, BaseException):
            with suppress(Exception):
                copies.append(pickle.dumps(kind(message)))
    return copies


def global_sum(comm: MPI.Comm) -> GlobalSum:
    """The one reduction that the core needs."""
    calls = itertools.count(1)

    def add(local: Array) -> Array:
        if next(calls) % _SUMS_BETWEEN_CHECKS == 0:
            interruption_point(comm)
        if comm.size == 1:
            return local
        total = np.empty(local.shape)
        comm.Allreduce(np.ascontiguousarray(local), total)
        return total

    return add


def anywhere(comm: MPI.Comm, flags: ArrayLike) -> bool:
    """Whether any flag is set on any rank."""
    return comm.allreduce(bool(np.any(flags)), MPI.LOR)


def share(comm: MPI.Comm, count: int) -> slice:
    """This rank's part of ``count`` items that are dealt out evenly, in order."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
