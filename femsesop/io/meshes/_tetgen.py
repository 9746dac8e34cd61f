"""The files of TetGen and Triangle. meshio reads neither their boundary markers nor 2D."""

import re
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import contents, numbers, plain_text, whole
from femsesop.io.meshes._draft import Draft

_NODE_ORDER = {"triangle": "12 02 01", "tetrahedron": "23 03 01 12 13 02"}
# By dimension: the shape of the cells, the shape of the facets, and the suffix of their file.
_PARTS = {2: ("triangle", "interval", ".edge"), 3: ("tetrahedron", "triangle", ".face")}


def read(path: Path) -> Draft:
    """Read NAME.node and NAME.ele, with regions and the markers of NAME.face or NAME.edge."""
    draft = Draft(_NODE_ORDER)
    (_, dim, *_), nodes = _table(_beside(path, ".node"))
    if dim not in _PARTS:
        raise InputError(f"its points have {dim} coordinates")
    shape, side, suffix = _PARTS[dim]
    draft.node_numbers, draft.points = whole(nodes[:, 0]), nodes[:, 1 : 1 + dim]
    (_, width, *attributes), cells = _table(_beside(path, ".ele"))
    block = draft.add(shape, cells[:, 1 : 1 + width], cells[:, 0])
    # The region is the last attribute. One that is no whole number is a material's value.
    if any(attributes) and np.array_equal(cells[:, -1], np.round(cells[:, -1])):
        draft.label(block, cells[:, -1])
    if _beside(path, suffix).exists():
        (_, *markers), facets = _table(_beside(path, suffix))
        if any(markers) and len(facets):
            column = 7 if width == 10 else 1 + dim
            marked = facets[facets[:, column] != 0]
            draft.label(draft.add(side, marked[:, 1 : 1 + dim]), marked[:, column])
    return draft


def _beside(path: Path, suffix: str) -> Path:
    shouted = path.with_suffix(suffix.upper())
    return shouted if shouted.exists() else path.with_suffix(suffix)


def _table(path: Path) -> tuple[list[int], np.ndarray]:
    """The numbers of the first line, which start with the count of rows, and the rows."""
    text = re.sub("#.*", "", plain_text(contents(path))).replace(",", " ")
    head, *rows = [line for line in text.split("\n") if line.strip()] or [""]
    header = whole(numbers(head)).tolist()
    if header[:1] != [len(rows)]:
        raise ValueError(f"{path.name} does not hold as many rows as it announces")
    return header, np.loadtxt(rows, ndmin=2) if rows else np.empty((0, 0))
