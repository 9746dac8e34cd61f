"""Triangles that follow every line of a drawing, by Gmsh."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._draft import look_up
from femsesop.io.meshes._figures import COINCIDENT, Circle, Figure, bounds

# The length of the drawing in Gmsh, whose geometry kernel merges what is closer than 1e-7.
GMSH_LENGTH = 1000.0
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,
    "Mesh.ElementOrder": 1,
    "Mesh.RecombineAll": 0,
    "Mesh.LcIntegrationPrecision": 1e-4,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.MeshSizeFactor": 1,
    "Mesh.MeshSizeMin": 0,
    "Mesh.MeshSizeMax": 1e22,
}
# Gmsh's numbers for the types of second-order elements.
_LINE, _TRIANGLE = 8, 9

type _Entities = set[tuple[int, int]]


@dataclass(frozen=True)
class Drawing:
    """A plane body. Each part has the key that messages call it, such as ``holes.bore``.

    Attributes:
        outline: The body's outer boundary.
        holes: What is cut out of it. A hole may cross the outline.
        regions: Parts of the body. Whatever lies outside it is ignored.
        lines: Broken lines on its boundary or inside it.
        points: Further vertices, one a row.
    """

    outline: Figure
    holes: Mapping[str, Figure] = field(default_factory=dict)
    regions: Mapping[str, Figure] = field(default_factory=dict)
    lines: Mapping[str, np.ndarray] = field(default_factory=dict)
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @property
    def figures(self) -> dict[str, Figure]:
        """All closed figures, by key."""
        return {"outline": self.outline, **self.holes, **self.regions}

    @property
    def polygons(self) -> list[np.ndarray]:
        """The corners along each polygon, back to the first, and along each line."""
        closed = (each for each in self.figures.values() if not isinstance(each, Circle))
        return [*(np.vstack([each, each[:1]]) for each in closed), *self.lines.values()]


def triangulate(
    drawing: Drawing, size: Callable[[np.ndarray], float]
) -> tuple[MeshArrays, np.ndarray]:
    """Mesh a drawing with edges of about the given size at each place.

    Returns:
        Straight triangles, with a group for the outline and for each hole, region and line, named
        by its key. Also, for each edge that stands for an arc, its two ends and the arc's middle.
    """
    lower, upper = bounds(drawing.outline)
    scale = GMSH_LENGTH / (upper - lower).max()
    with new_model() as model:
        pieces = _draw(model.occ, drawing, lambda x: scale * (x - lower))
        members = _cut_out(model, drawing, pieces)
        model.mesh.setSizeCallback(
            lambda _dim, _tag, x, y, *_: scale * size(lower + np.array([x, y]) / scale)
        )
        model.mesh.generate(2)
        model.mesh.setOrder(2)
        mesh, arcs = _collect(model, members)
    points = lower + mesh.points / scale
    # The change of scale must not move a stated point by rounding.
    stated = np.vstack([drawing.points, *drawing.polygons])
    distances, nearest = KDTree(points).query(stated)
    is_vertex = distances <= COINCIDENT * GMSH_LENGTH / scale
    points[nearest[is_vertex]] = stated[is_vertex]
    return replace(mesh, points=points), points[arcs]


@contextmanager
def new_model() -> Iterator[Any]:
    """An empty model. A program that uses Gmsh itself keeps its own models and options."""
    try:
        import gmsh

        was_running = gmsh.isInitialized()
    except (ImportError, OSError, AttributeError) as error:
        raise InputError(
            f"this geometry needs Gmsh, which does not load ({error}). Install it with pip install "
            "gmsh, and its system libraries with apt install libglu1-mesa libgl1 libopengl0 "
            "libgomp1 libxcursor1 libxft2 libxinerama1; or conda install -c conda-forge python-gmsh"
        ) from error
    if not was_running:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    current, options = gmsh.model.getCurrent(), {k: gmsh.option.getNumber(k) for k in _OPTIONS}
    try:
        for key, value in _OPTIONS.items():
            gmsh.option.setNumber(key, value)
        gmsh.model.add("femsesop")
        yield gmsh.model
    except Exception as error:
        if type(error) is not Exception:  # Gmsh raises no other kind.
            raise
        raise InputError(
            f"Gmsh cannot mesh this geometry ({error}). Look for lines that nearly coincide"
        ) from error
    finally:
        gmsh.model.mesh.removeSizeCallback()
        if was_running:
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            for key, value in options.items():
                gmsh.option.setNumber(key, value)
        else:
            gmsh.finalize()


def _draw(occ: Any, drawing: Drawing, scaled: Callable[[Any], np.ndarray]) -> dict[str, _Entities]:
    """Cut all parts along one another, and return the pieces of each."""

    def points(places: np.ndarray) -> list[int]:
        return [occ.addPoint(x, y, 0) for x, y in scaled(places)]

    def surface(figure: Figure) -> int:
        if isinstance(figure, Circle):
            (x, y), (right, _) = scaled(figure.center), scaled(bounds(figure)[1])
            return occ.addDisk(x, y, 0, right - x, right - x)
        corners = points(figure)
        sides = [occ.addLine(*ends) for ends in pairwise([*corners, corners[0]])]
        return occ.addPlaneSurface([occ.addCurveLoop(sides)])

    parts = [(key, (2, surface(figure))) for key, figure in drawing.figures.items()]
    for key, line in drawing.lines.items():
        parts += [(key, (1, occ.addLine(*ends))) for ends in pairwise(points(line))]
    parts += [("points", (0, tag)) for tag in points(drawing.points)]
    entities = [entity for _, entity in parts]
    children = occ.fragment(entities[:1], entities[1:])[1] if entities[1:] else [entities]
    occ.synchronize()
    pieces: dict[str, _Entities] = {key: set() for key, _ in parts}
    for (key, _), some in zip(parts, children, strict=True):
        pieces[key].update(some)
    return pieces


def _cut_out(model: Any, drawing: Drawing, pieces: dict[str, _Entities]) -> dict[str, _Entities]:
    """Remove all but the body, and return the surfaces or the curves of each group."""

    def rim(surfaces: _Entities) -> _Entities:
        return set(model.getBoundary(sorted(surfaces), combined=True, oriented=False))

    body = pieces["outline"].difference(*(pieces[key] for key in drawing.holes))
    for key in drawing.holes:
        if pieces[key] >= pieces["outline"]:
            raise InputError(f"{key}: this hole covers the whole outline")
        if pieces[key].isdisjoint(pieces["outline"]):
            raise InputError(f"{key}: this hole lies outside the outline. Check its coordinates")
    if not body:
        raise InputError("holes: they leave nothing of the body")
    curves = {each for surface in body for each in rim({surface})}
    curves.update(each for surface in body for each in model.mesh.getEmbedded(*surface))
    members = {key: rim(pieces[key]) & rim(body) for key in ("outline", *drawing.holes)}
    for key in drawing.holes:
        if not members[key]:
            raise InputError(f"{key}: this hole lies inside another hole")
    for key in drawing.regions:
        members[key] = pieces[key] & body
        if not members[key]:
            raise InputError(f"{key}: it lies outside the body. Check its coordinates")
    for key in drawing.lines:
        members[key] = pieces[key]
        if not pieces[key] <= curves:
            raise InputError(f"{key}: this line leaves the body. Check its coordinates")
    model.removeEntities(sorted(set(model.getEntities(2)) - body))
    model.removeEntities(sorted(set(model.getEntities(1)) - curves))
    return {key: entities for key, entities in members.items() if entities}


def _collect(model: Any, members: dict[str, _Entities]) -> tuple[MeshArrays, np.ndarray]:
    """The mesh, and the three nodes of each edge on a circle."""
    numbers, coordinates, _ = model.mesh.getNodes()

    def elements(entities: Any) -> np.ndarray:
        blocks = [np.empty((0, 3), dtype=np.int64)]
        for dim, tag in sorted(entities):
            nodes = model.mesh.getElementsByType(_LINE if dim == 1 else _TRIANGLE, tag)[1]
            if not len(nodes):
                raise InputError("Gmsh left a part empty. Look for lines that nearly coincide")
            blocks.append(nodes.astype(np.int64).reshape(-1, 3 * dim)[:, :3])
        return look_up(numbers.astype(np.int64), np.vstack(blocks), "node")

    cells, groups = elements(model.getEntities(2)), []
    for key, entities in members.items():
        dim, rows = min(entities)[0], elements(entities)
        if dim == 2:
            ids = entity_ids(np.vstack([cells, rows]))
            rows = np.flatnonzero(np.isin(ids[: len(cells)], ids[len(cells) :]))
        groups.append(Group(dim, None, key, rows if dim == 2 else rows[:, :2]))
    arcs = elements(each for each in model.getEntities(1) if model.getType(*each) != "Line")
    return MeshArrays("triangle", coordinates.reshape(-1, 3)[:, :2], cells, groups), arcs
