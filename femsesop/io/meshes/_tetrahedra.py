"""Tetrahedra in a box, which follow smaller boxes and have vertices at given points, by Gmsh."""

from collections.abc import Callable, Mapping

import numpy as np

from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._draft import look_up
from femsesop.io.meshes._triangulation import GMSH_LENGTH, new_model

type Corners = tuple[np.ndarray, np.ndarray]

_TETRAHEDRON = 4  # Gmsh's number for the type.


def fill_box(
    box: Corners,
    regions: Mapping[str, Corners],
    points: np.ndarray,
    size: Callable[[np.ndarray], float],
) -> MeshArrays:
    """Mesh a box with edges of about the given size at each place, and a group for each region."""
    origin, scale = box[0], GMSH_LENGTH / (box[1] - box[0]).max()
    with new_model() as model:
        occ, corners = model.occ, [box, *regions.values()]
        solids = [(3, occ.addBox(*scale * (a - origin), *scale * (b - a))) for a, b in corners]
        vertices = [(0, occ.addPoint(*each)) for each in scale * (points - origin)]
        occ.fragment(solids[:1], solids[1:] + vertices)
        occ.synchronize()
        model.mesh.setSizeCallback(
            lambda _dim, _tag, x, y, z, _size: scale * size(origin + np.array([x, y, z]) / scale)
        )
        model.mesh.generate(3)
        numbers, coordinates, _ = model.mesh.getNodes()
        nodes = model.mesh.getElementsByType(_TETRAHEDRON)[1].astype(np.int64).reshape(-1, 4)
    places = origin + coordinates.reshape(-1, 3) / scale
    cells = look_up(numbers.astype(np.int64), nodes, "node")
    middles = places[cells].mean(axis=1)
    groups = [
        Group(3, None, name, np.flatnonzero(((a < middles) & (middles < b)).all(axis=1)))
        for name, (a, b) in regions.items()
    ]
    return MeshArrays("tetrahedron", places, cells, groups)
