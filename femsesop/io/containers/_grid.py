"""An unstructured grid with arrays, as the libraries that read such files hand it over."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    """What a file holds.

    Attributes:
        points: Coordinates, one point a row.
        blocks: Each is a shape, its cells' nodes in VTK's order, and their positions in the file.
        point_data: Arrays with a row for each point.
        cell_data: Arrays with a row for each cell of the file.
    """

    points: np.ndarray
    blocks: list[tuple[str, np.ndarray, np.ndarray]]
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]


class VtkArrays(NamedTuple):
    """One piece of a grid, as VTK stores it.

    Attributes:
        points: Coordinates, one point a row.
        nodes: Those of all cells, one cell after the other.
        sizes: Each cell's number of nodes.
        types: Each cell's type, by VTK's numbers.
        point_data: Arrays with a row for each point.
        cell_data: Arrays with a row for each cell.
    """

    points: np.ndarray
    nodes: np.ndarray
    sizes: np.ndarray
    types: np.ndarray
    point_data: dict[str, np.ndarray]
    cell_data: dict[str, np.ndarray]
