"""Meshes in VTK's legacy format, and in its XML format for unstructured grids."""

from pathlib import Path

from femsesop.io.containers._vtu_file import joined, read_pieces
from femsesop.io.meshes._copies import originals
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._labels import add_labels


def read(path: Path) -> Draft:
    """Read the cells, with integer cell data as groups."""
    pieces = read_pieces(path)
    grid, draft = joined(pieces), Draft()
    draft.points = grid.points
    rows = {draft.add(shape, nodes, cells): cells for shape, nodes, cells in grid.blocks}
    if rows:
        draft.renumber(originals(grid, [len(each.points) for each in pieces]))
    add_labels(draft, rows, grid.cell_data)
    return draft
