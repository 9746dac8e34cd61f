"""The element types of Abaqus, and their faces."""

import re

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.meshes._abaqus_joints import LINKING_ELEMENTS
from femsesop.io.meshes._blocks import Block
from femsesop.io.meshes._draft import Draft
from femsesop.io.meshes._reference import VTK_ORDER, corner_count

_LINES = {2: "interval", 3: "interval"}
_SURFACES = dict.fromkeys([3, 6], "triangle") | dict.fromkeys([4, 8, 9], "quadrilateral")
_SOLIDS = {
    **dict.fromkeys([4, 10], "tetrahedron"),
    **dict.fromkeys([8, 20, 27], "hexahedron"),
    **dict.fromkeys([6, 15], "prism"),
    5: "pyramid",
}
# The start of an element type, which its number of nodes follows. Beams state their order.
_FAMILIES = [
    (r"T[23]D|R2D|RB[23]D|RAX|(?:DC|DCC|AC)1D|B[23]|PIPE[23]", _LINES),
    (r"(?:C|DC|DCC|AC|EC|EMC|FC|Q|COH|GK)3D|SC|CSS", _SOLIDS),
    (r"CPEG?|CPS|(?:C|CG|DC|DCC|AC|COH)AX|(?:DC|DCC|AC|EMC|COH)2D", _SURFACES),
    (r"(?:M|R|SFM|F)3D|STRI|D?S", _SURFACES),
]
WITHOUT_EXTENT = ("MASS", "ROTARYI", "HEATCAP", *LINKING_ELEMENTS)
NODE_ORDER = {
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0154 1265 2376 0374"
}
_FACES = {
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
}


def element_type(kind: str) -> tuple[str, int]:
    """The shape of an element type, and its number of nodes."""
    for family, shapes in _FAMILIES:
        if match := re.match(rf"(?:{family})(10|15|20|27|\d)", kind):
            count = int(match[1])
            if kind.startswith(("B", "PIPE")):
                count = 3 if count == 2 else 2
            if count in shapes:
                return shapes[count], count
    raise InputError(f"the element type {kind} is not supported")


def _faces(shape: str, face: str, name: str) -> list[str]:
    """The corners of the sides that a surface's label means; none for the element itself."""
    faces = _FACES.get(shape, "").split()
    if not faces or face in ("SPOS", "SNEG"):
        return []
    if face and not re.fullmatch(rf"[SE][1-{len(faces)}]", face):
        raise InputError(f"the surface {name} has the face {face}, which its elements do not have")
    return [faces[int(face[1]) - 1]] if face else faces


def mark_face(draft: Draft, block: int, name: str, rows: np.ndarray, face: str) -> None:
    """Put a face of these elements in the named group."""
    faces = _faces(draft.blocks[block].shape, face, name)
    if not faces:
        draft.mark(block, name, rows)
    elif not face:  # The free faces of these elements.
        draft.exterior.add(name)
    for corners in faces:
        draft.mark_side(block, name, rows, corners)


def face_nodes(block: Block, rows: np.ndarray, face: str, name: str) -> np.ndarray:
    """The nodes on a face of these elements, those of second order included."""
    nodes, faces = block.nodes[rows], _faces(block.shape, face, name)
    if len(faces) != 1:
        return nodes.ravel()
    order = (VTK_ORDER | NODE_ORDER)[block.shape].split()
    between = [*map(str, range(corner_count(block.shape))), *order][: nodes.shape[1]]
    return nodes[:, [set(corners) <= set(faces[0]) for corners in between]].ravel()
