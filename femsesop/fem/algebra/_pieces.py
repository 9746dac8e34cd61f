"""The pieces of a mesh that an equation does not join."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import global_sum


class Pieces:
    """The connected components of a matrix's symmetric sparsity pattern. Collective.

    Args:
        matrix: The matrix.
        by_values: Whether entries that are zero are left out of the pattern.

    Attributes:
        count: Their number, on all ranks together.
        labels: The piece of each owned row.
    """

    def __init__(self, matrix: Matrix, by_values: bool = False) -> None:
        self._comm = comm = matrix.petsc.comm.tompi4py()
        rows, (first, last) = matrix.rows(), matrix.petsc.getOwnershipRange()
        own = rows if comm.size == 1 else rows[:, first:last]
        if by_values:
            own.eliminate_zeros()
        # For a symmetric pattern these are the weak components too, found without a transpose.
        self.count, self.labels = connected_components(own, connection="strong")
        if comm.size > 1:
            self._join_ranks(rows, first, last, by_values)

    def sums(self, values: Array) -> Array:
        """The sum over each piece."""
        local = [values.sum()] if self.count == 1 else np.bincount(self.labels, values, self.count)
        return global_sum(self._comm)(np.array(local, dtype=float))

    def _join_ranks(self, rows: sparse.csr_array, first: int, last: int, by_values: bool) -> None:
        comm = self._comm
        counts = comm.allgather(self.count)
        labels = self.labels + sum(counts[: comm.rank])
        outward = np.flatnonzero((rows.indices < first) | (rows.indices >= last))
        near = np.searchsorted(rows.indptr, outward, side="right") - 1
        border = np.unique(near)
        known, known_labels = np.hstack(comm.allgather(np.array([border + first, labels[border]])))
        far = known_labels[np.searchsorted(known, rows.indices[outward])]
        joins = rows.data[outward] != 0 if by_values else slice(None)
        links = np.hstack(comm.allgather(np.unique([labels[near][joins], far[joins]], axis=1)))
        graph = sparse.coo_array((np.ones(links.shape[1]), tuple(links)), (sum(counts),) * 2)
        self.count, joined = connected_components(graph, directed=False)
        self.labels = joined[labels]
