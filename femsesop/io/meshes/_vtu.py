"""Meshes in VTK's XML format for unstructured grids."""

from pathlib import Path

import numpy as np

from femsesop.io.containers._vtu_file import read_grid
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._labels import add_labels


def read(path: Path) -> Draft:
    """Read the cells, with integer cell data as groups."""
    grid, draft = read_grid(path), Draft()
    # Parallel and discontinuous output repeats points, which would tear the mesh apart.
    _, first, copy = np.unique(grid.points, axis=0, return_index=True, return_inverse=True)
    draft.points, merged = grid.points, first[copy]
    rows = {draft.add(shape, merged[nodes], cells): cells for shape, nodes, cells in grid.blocks}
    add_labels(draft, rows, grid.cell_data)
    return draft
