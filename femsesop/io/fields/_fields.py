"""Named arrays on a grid: fields as files and pictures see them, without DOLFINx or MPI."""

from dataclasses import dataclass, field

import numpy as np

type Arrays = dict[str, np.ndarray]

# The cell array that is 1 beyond the open sides of a mesh.
PADDING = "beyond_open_sides"

# For each shape, the number of nodes at degrees 1 and 2, and VTK's code for that cell.
VTK_TYPES = {
    "interval": {2: 3, 3: 21},
    "triangle": {3: 5, 6: 22},
    "quadrilateral": {4: 9, 9: 28},
    "tetrahedron": {4: 10, 10: 24},
    "hexahedron": {8: 12, 27: 29},
}


@dataclass
class Fields:
    """Named arrays on one unstructured grid. Vectors have one column for each component.

    Attributes:
        points: Coordinates, of shape (points, dimension).
        cells: The nodes of each cell, in VTK's order.
        shape: The cells' shape, as DOLFINx names it.
        point_data: Arrays with a row for each point.
        cell_data: Arrays with a row for each cell.
    """

    points: np.ndarray
    cells: np.ndarray
    shape: str
    point_data: Arrays = field(default_factory=dict)
    cell_data: Arrays = field(default_factory=dict)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self.points.shape[1]

    @property
    def degree(self) -> int:
        """The polynomial degree of the geometry and the point data."""
        return list(VTK_TYPES[self.shape]).index(self.cells.shape[1]) + 1

    @property
    def vtk_type(self) -> int:
        """VTK's code for the cells."""
        return VTK_TYPES[self.shape][self.cells.shape[1]]

    @property
    def arrays(self) -> Arrays:
        """The point data and the cell data together."""
        return self.cell_data | self.point_data

    def without_padding(self) -> "Fields":
        """The grid of the stated body, which pictures show."""
        if PADDING not in self.cell_data:
            return self
        kept = self.cell_data[PADDING] == 0
        used, cells = np.unique(self.cells[kept], return_inverse=True)
        point_data = {name: each[used] for name, each in self.point_data.items()}
        cell_data = {name: each[kept] for name, each in self.cell_data.items() if name != PADDING}
        return Fields(self.points[used], cells, self.shape, point_data, cell_data)


def squeeze(values: np.ndarray) -> np.ndarray:
    """A row for each entity, and no second axis for scalars."""
    values = values.reshape(len(values), -1)
    return values[:, 0] if values.shape[1] == 1 else values
