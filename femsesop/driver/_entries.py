"""Moving a space's entries between the ranks and whole arrays on rank 0."""

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Labels


class Entries:
    """Gathers and scatters arrays along their last axis. Every method is collective.

    Attributes:
        labels: On rank 0, the labels of all entries, in the order of ``gather``.
    """

    def __init__(self, comm: MPI.Comm, labels: Labels) -> None:
        self._comm, self._counts = comm, comm.allgather(labels.size)
        self.labels = self.gather(labels)

    def gather(self, local: np.ndarray) -> np.ndarray:
        """The whole array on rank 0, and one without entries elsewhere."""
        if self._comm.size == 1:
            return local
        size = sum(self._counts) if self._comm.rank == 0 else 0
        whole = np.empty((*local.shape[:-1], size), local.dtype)
        # Row by row, no message comes near MPI's limit of 2³¹ items.
        for row in np.ndindex(local.shape[:-1]):
            self._comm.Gatherv(np.ascontiguousarray(local[row]), (whole[row], self._counts))
        return whole

    def scatter(self, whole: np.ndarray | None) -> np.ndarray:
        """The inverse of ``gather``, for floats. Only the argument of rank 0 is used."""
        rows = self._comm.bcast(None if whole is None else whole.shape[:-1])
        local = np.empty((*rows, self._counts[self._comm.rank]))
        for row in np.ndindex(rows):
            source = None if whole is None else (np.ascontiguousarray(whole[row]), self._counts)
            self._comm.Scatterv(source, local[row])
        return local
