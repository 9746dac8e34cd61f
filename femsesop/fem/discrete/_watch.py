"""Noticing that Functions and Constants have changed."""

from collections.abc import Iterable

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import Input, storage
from femsesop.fem.discrete._parallel import anywhere


class Watch:
    """Keeps a copy of some inputs."""

    def __init__(self, items: Iterable[Input], comm: MPI.Comm) -> None:
        self._items, self._comm = list(items), comm
        self._seen: list[Array] | None = None

    def has_changed(self) -> bool:
        """Whether any differs from the last time; true the first time. Collective."""
        now = [storage(item) for item in self._items]
        is_new = self._seen is None or not all(map(np.array_equal, now, self._seen))
        if is_new:
            self._seen = [each.copy() for each in now]
        return anywhere(self._comm, is_new)
