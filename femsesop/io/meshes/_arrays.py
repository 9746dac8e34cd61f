"""A whole mesh as NumPy arrays."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._reference import DIMENSION, corner_count, entities


@dataclass(frozen=True)
class MeshArrays:
    """A mesh of one cell type, of first or second order.

    Attributes:
        cell_type: "interval", "triangle", "quadrilateral", "tetrahedron" or "hexahedron".
        points: Coordinates, one point a row.
        cells: Indices into ``points``, one cell a row, in the node order of Basix.
        groups: A group of cells has indices into ``cells`` as its members. Any other has one
            row for each entity, with the indices of its corner points in any order.
        numbers: What messages call each cell; by default its index.
        notes: What the user should know about the file.
    """

    cell_type: str
    points: np.ndarray
    cells: np.ndarray
    groups: list[Group] = field(default_factory=list)
    numbers: np.ndarray | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return DIMENSION[self.cell_type]

    @property
    def corners(self) -> np.ndarray:
        """The cells without their second-order nodes."""
        return self.cells[:, : corner_count(self.cell_type)]

    @property
    def degree(self) -> int:
        """The order of the geometry."""
        return 1 if self.cells.shape == self.corners.shape else 2

    @cached_property
    def facet_numbers(self) -> np.ndarray:
        """A number for every cell's facets, cell by cell, which is the same for a shared one."""
        return entity_ids(self._facet_corners())

    def facets(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of every cell's facets, cell by cell, and how many cells share each."""
        return self._facet_corners(), np.bincount(self.facet_numbers)[self.facet_numbers]

    def _facet_corners(self) -> np.ndarray:
        local = entities(self.cell_type, self.dimension - 1)
        return self.cells[:, local].reshape(-1, local.shape[1])

    def boundary(self) -> np.ndarray:
        """The corners of the exterior facets."""
        rows, sharing = self.facets()
        return rows[sharing == 1]

    def locate(self, group: Group) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find a lower-dimensional group's members in the cells.

        Returns:
            A (cell, local entity) pair for every cell around a member, as two arrays, and the
            positions in these of one pair for each distinct member.
        """
        local = entities(self.cell_type, group.dimension)
        touched = np.zeros(len(self.points), dtype=bool)
        touched[group.members] = True
        cell, entity = np.nonzero(touched[self.corners][:, local].all(axis=2))
        ids = entity_ids(np.vstack([self.cells[cell[:, None], local[entity]], group.members]))
        found = np.flatnonzero(np.isin(ids[: len(cell)], ids[len(cell) :]))
        return cell[found], entity[found], np.unique(ids[found], return_index=True)[1]


def entity_ids(rows: np.ndarray) -> np.ndarray:
    """Number rows from 0 so that those with the same entries, in any order, share a number."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    # Packing a row into one integer sorts many times faster than np.unique(axis=0).
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]
