"""What can be seen of a body from outside: its surface as triangles, and its edges."""

import numpy as np

from femsesop.io.fields._fields import Fields
from femsesop.viz._raster import LATTICES, simplices

# The direction of the camera, and the screen's right and up in space.
EYE = np.array([-0.53, -0.72, 0.45])
SCREEN = np.array([np.cross([0, 0, 1], EYE), np.cross(EYE, np.cross([0, 0, 1], EYE))])
SCREEN /= np.linalg.norm(SCREEN, axis=1, keepdims=True)

# Faces that meet at a larger angle than this form an edge.
_CREASE = np.radians(40)
# A tetrahedron's faces, each as its corners and then the midpoints of its sides.
_TETRAHEDRON = np.array(
    [[0, 1, 2, 4, 5, 6], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 2, 3, 6, 9, 7]]
)


class Skin:
    """The surface of a volume, or all of any other grid.

    Attributes:
        triangles: The points of each. On a volume they run anticlockwise, seen from outside.
        outline: The two points of each segment of the rim, or of a volume's sharp edges.
    """

    def __init__(self, fields: Fields) -> None:
        if fields.shape == "interval":
            self.triangles, self.outline = np.empty((0, 3), dtype=int), fields.cells[:, :2]
            return
        if fields.shape in ("triangle", "quadrilateral"):
            split = simplices(fields.shape, fields.cells.shape[1])
            self.triangles = fields.cells[:, split].reshape(-1, 3)
            sides = _sides(self.triangles)
            self.outline = sides[_are_single(sides)]
            return
        self.triangles, normals = _surface(fields)
        sides = _sides(self.triangles)
        order = np.lexsort(sides.T)
        sides, normals = sides[order], normals[order // 3]
        is_shared = (sides[1:] == sides[:-1]).all(axis=1)
        is_sharp = (normals[1:] * normals[:-1]).sum(axis=1) < np.cos(_CREASE)
        self.outline = sides[1:][is_shared & is_sharp]


def _surface(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """The triangles on a volume's boundary, and their outward unit normals."""
    shape, corners, table = _faces(fields)
    is_outer = _are_single(np.sort(fields.cells[:, table[:, :corners]]).reshape(-1, corners))
    cells, faces = np.divmod(np.flatnonzero(is_outer), len(table))
    split = simplices(shape, table.shape[1])
    triangles = fields.cells[cells[:, None], table[faces]][:, split].reshape(-1, 3)
    a, b, c = fields.points[triangles.T]
    centres = fields.points[fields.cells[cells]].mean(axis=1).repeat(len(split), axis=0)
    normals = np.cross(b - a, c - a)
    is_inward = (normals * (a - centres)).sum(axis=1) < 0
    triangles[is_inward], normals[is_inward] = triangles[is_inward, ::-1], -normals[is_inward]
    return triangles, normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _faces(fields: Fields) -> tuple[str, int, np.ndarray]:
    """The shape of a cell's faces, their number of corners, and their nodes in VTK's order."""
    if fields.shape == "tetrahedron":
        return "triangle", 3, _TETRAHEDRON[:, : 3 * fields.degree]
    lattice = np.array(LATTICES[fields.cells.shape[1]])
    faces = np.array([lattice.take(end, axis).ravel() for axis in range(3) for end in (0, -1)])
    return "quadrilateral", 4, faces[:, np.array(LATTICES[faces.shape[1]]).argsort(axis=None)]


def _sides(triangles: np.ndarray) -> np.ndarray:
    return np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]]).reshape(-1, 2)


def _are_single(rows: np.ndarray) -> np.ndarray:
    """Which rows occur only once."""
    # Numbers sort much faster than rows do, and two hashes of 64 bits all but never agree.
    factors = np.random.default_rng(0).integers(2**64, size=rows.shape[1], dtype=np.uint64)
    hashes = rows.astype(np.uint64) @ factors
    _, which, counts = np.unique(hashes, return_inverse=True, return_counts=True)
    return counts[which] == 1
