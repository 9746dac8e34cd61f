"""Medit's text files. meshio reads no second-order cells from them."""

import re
from pathlib import Path

from femsesop.core._errors import InputError
from femsesop.io.containers._parsing import contents, numbers, plain_text
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._gmsh import NODE_ORDER

# Each keyword's shape and number of nodes.
_ELEMENTS = {
    "edges": ("interval", 2),
    "edgesp2": ("interval", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quadrilateral", 4),
    "quadrangles": ("quadrilateral", 4),
    "quadrilateralsq2": ("quadrilateral", 9),
    "tetrahedra": ("tetrahedron", 4),
    "tetrahedrap2": ("tetrahedron", 10),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "prisms": ("prism", 6),
    "pyramids": ("pyramid", 5),
}
# Gmsh writes second-order boxes under the first-order keywords, with their nodes in its own order.
_GMSH_NODES = {"quadrilaterals": [8, 9], "hexahedra": [20, 27]}


def read(path: Path) -> Draft:
    """Read the elements, with their references as groups."""
    _, *parts = re.split(r"(?<!\S)([A-Za-z]\w*)", re.sub("#.*", "", plain_text(contents(path))))
    if not parts or parts[0].lower() != "meshversionformatted":
        raise ValueError("it does not start with MeshVersionFormatted")
    draft = Draft({"hexahedron": NODE_ORDER["hexahedron"]}, first_node=1)
    for keyword, body in zip(map(str.lower, parts[::2]), parts[1::2], strict=True):
        if keyword != "vertices" and keyword not in _ELEMENTS:
            if re.fullmatch(r"(tri|quad|tet|hex)[a-z]*[pq]\d(ordering)?", keyword):
                raise InputError(f"its section {keyword} is not supported")
            continue
        values = numbers(body)
        count, values = int(values[0]), values[1:]
        # Some writers give three coordinates whatever dimension they state.
        widths = [3, 4] if keyword == "vertices" else [_ELEMENTS[keyword][1] + 1]
        widths += [nodes + 1 for nodes in _GMSH_NODES.get(keyword, [])]
        if len(values) not in [count * width for width in widths]:
            raise ValueError(f"the section {keyword} does not hold the {count} rows it announces")
        if not count:
            continue
        rows = values.reshape(count, -1)
        if keyword == "vertices":
            draft.points = rows[:, :-1]
        else:
            draft.label(draft.add(_ELEMENTS[keyword][0], rows[:, :-1]), rows[:, -1])
    return draft
