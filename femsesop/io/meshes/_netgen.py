"""Netgen's .vol files."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import contents, numbers, plain_text
from femsesop.io.meshes._draft import Draft

_NODE_ORDER = {
    "triangle": "12 02 01",
    "quadrilateral": "01 23 30 12 0123",
    "tetrahedron": "01 02 03 12 13 23",
    "hexahedron": "01 23 30 12 45 67 74 56 04 15 26 37",
}
_SURFACES = {3: "triangle", 6: "triangle", 4: "quadrilateral", 8: "quadrilateral"}
_VOLUMES = {
    **dict.fromkeys([4, 10], "tetrahedron"),
    **dict.fromkeys([8, 20], "hexahedron"),
    **dict.fromkeys([6, 12, 15], "prism"),
    **dict.fromkeys([5, 13], "pyramid"),
}


def read(path: Path) -> Draft:
    """Read the elements, with materials and boundary conditions as groups."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", plain_text(contents(path)))
    text = re.split(r"(?m)^\s*endmesh", text, maxsplit=1)[0]
    _, *parts = re.split(r"(?m)^[ \t]*([a-z]\w*)[ \t]*$", text)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    if "points" not in sections:
        raise ValueError("it has no section of points")

    def lines(*keywords: str) -> list[str]:
        body = next((sections[keyword] for keyword in keywords if keyword in sections), "0")
        count, *rows = filter(str.strip, body.split("\n"))
        if len(rows) != int(count):
            raise ValueError(f"{keywords[0]} does not hold the {int(count)} rows it announces")
        return rows

    draft, dimension = Draft(_NODE_ORDER, first_node=1), int(sections.get("dimension", 3))
    points = lines("points")
    draft.points = numbers(" ".join(points)).reshape(len(points), -1)
    _add(draft, lines("volumeelements"), _VOLUMES, label=0, count=1)
    faces = lines("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")
    _add(draft, faces, _SURFACES, label=1, count=4)
    if dimension < 3:
        if rows := lines("edgesegmentsgi2", "edgesegmentsgi", "edgesegments"):
            table = np.loadtxt(rows, usecols=(0, 2, 3), ndmin=2)
            draft.label(draft.add("interval", table[:, 1:]), table[:, 0])
        if rows := lines("edgesegmentsgi3"):
            table = np.loadtxt(rows, usecols=(0, 1, 6), ndmin=2)
            draft.label(draft.add("interval", table[:, :2]), table[:, 2] + 1)
    for keyword, dim in (("materials", dimension), ("bcnames", dimension - 1)):
        for line in lines(keyword):
            number, *name = line.strip().split(maxsplit=1)
            if name and name[0] != "default":
                draft.names[dim, int(number)] = name[0]
    return draft


def _add(draft: Draft, lines: list[str], shapes: dict[int, str], label: int, count: int) -> None:
    """Add elements whose label and number of nodes stand in these columns; the nodes follow."""
    tables: dict[int, list[list[int]]] = defaultdict(list)
    for number, line in enumerate(lines, 1):
        words = line.split()
        size = int(words[count])
        if size not in shapes:
            raise InputError(f"element {number} has {size} nodes, which is not supported")
        nodes = map(int, words[count + 1 : count + 1 + size])
        tables[size].append([number, int(words[label]), *nodes])
    for size, rows in tables.items():
        table = np.array(rows)
        draft.label(draft.add(shapes[size], table[:, 2:], table[:, 0]), table[:, 1])
