"""Work that one rank does on behalf of all."""

from collections.abc import Callable

from mpi4py import MPI

from femsesop.core._errors import InputError


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Run ``work`` on rank 0 and return its value there, and None on the other ranks.

    An ``InputError`` or ``OSError`` becomes an ``InputError`` on every rank, so none is left
    waiting for the one that failed.
    """
    value, fault = None, None
    if comm.rank == 0:
        try:
            value = work()
        except InputError as error:
            fault = str(error)
        except OSError as error:
            fault = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    fault = comm.bcast(fault)
    if fault is not None:
        raise InputError(fault)
    return value


def from_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Like ``on_root``, but every rank receives the value."""
    return comm.bcast(on_root(comm, work))
