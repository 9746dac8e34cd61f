"""Many adjoints of a model with few unknown values, from the tangent of each value."""

from dataclasses import replace
from functools import cache

from mpi4py import MPI

import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import global_sum


def with_direct_sensitivities(local: Linearization, comm: MPI.Comm, size: int) -> Linearization:
    """The same, but more adjoints than there are unknown values come from the whole Jacobian.

    It takes less memory than the rows whose adjoints were asked for, and then serves all later
    adjoints. Collective.

    Args:
        local: A linearisation whose adjoint is the plain transpose.
        comm: The ranks that share it.
        size: The number of unknown values that this rank owns.
    """
    sizes = comm.allgather(size)
    first, total = sum(sizes[: comm.rank]), sum(sizes)

    @cache
    def columns() -> Array:
        return local.tangents(np.eye(total, size, -first))

    def adjoints(rows: Array) -> Array:
        if len(rows) <= total and not columns.cache_info().currsize:
            return local.adjoints(rows)
        gradients = global_sum(comm)((rows @ columns().T).ravel()).reshape(len(rows), total)
        return gradients[:, first : first + size]

    return replace(local, adjoint=lambda w: adjoints(w[None])[0], row_adjoints=adjoints)
