"""Collective helpers: reductions, and work that one rank does on behalf of all."""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, GlobalSum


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


def global_sum(comm: MPI.Comm) -> GlobalSum:
    """The one reduction that the core needs."""

    def add(local: Array) -> Array:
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
