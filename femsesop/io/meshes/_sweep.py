"""Meshes that grow by moving simplices: extrusion, and the cells beyond an open side."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.fem.discrete._padding import FAR, NEAR
from femsesop.io._text import listing
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._figures import COINCIDENT
from femsesop.io.meshes._outlines import Box
from femsesop.io.meshes._reference import entities

# By default an open side moves away by so many times the body's length. Diffusion that crosses
# the body in a second takes years to get there.
REACH = 1e4
_RIMS = ("outline", "boundary")


def extruded(plan: MeshArrays, levels: np.ndarray) -> MeshArrays:
    """Tetrahedra between copies of a mesh of triangles at these heights. Groups follow."""
    copies = np.arange(len(levels) * len(plan.points)).reshape(len(levels), -1)
    points = np.column_stack(
        [np.tile(plan.points, (len(levels), 1)), levels.repeat(len(plan.points))]
    )
    cells = _swept(plan.cells, copies)
    parents = np.arange(len(cells)) % len(plan.cells)
    groups = [
        Group(3, g.number, g.name, np.flatnonzero(np.isin(parents, g.members)))
        if g.dimension == 2
        else Group(2, g.number, g.name, _swept(g.members, copies))
        for g in plan.groups
    ]
    return MeshArrays("tetrahedron", points, cells, groups)


def _swept(simplices: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Fill the prisms between successive copies of simplices, whose vertices ``copies`` numbers.

    Splitting each prism in the order of its vertices' numbers makes neighbours match. Row k of the
    result comes from simplex k modulo their count.
    """
    ordered = np.sort(simplices, axis=1)
    below, above, width = copies[:-1, ordered], copies[1:, ordered], ordered.shape[1]
    parts = [np.concatenate([below[..., : k + 1], above[..., k:]], axis=-1) for k in range(width)]
    return np.concatenate(parts).reshape(-1, width + 1)


def opened(
    mesh: MeshArrays, sides: str | Sequence[str], growth: float, reach: float | None
) -> MeshArrays:
    """Continue a body beyond some of its sides, in cells that grow geometrically.

    Regions and the adjoining sides continue too, and the open sides' tags move to the far end.
    """
    sides = [sides] if isinstance(sides, str) else list(dict.fromkeys(sides))
    if not sides:
        if reach is not None:
            raise InputError("reach: it needs open, the sides beyond which the body goes on")
        return mesh
    if mesh.cells.shape[1] != mesh.dimension + 1:
        raise InputError("open: an open side needs triangles or tetrahedra; remove cell_type")
    used = mesh.points[mesh.cells.ravel()]
    box = Box(used.min(axis=0), used.max(axis=0))
    reach = REACH * box.extent.max() if reach is None else reach
    if not 0 < reach < math.inf:
        raise InputError(f"reach: it must be a positive distance, not {reach}")
    tags = [g.name for g in mesh.groups if g.dimension < mesh.dimension]
    known = [name for name in (*box.walls, *_RIMS) if name in tags]
    for side in sides:
        if side not in known:
            choice = listing((f'"{name}"' for name in known), "or")
            raise InputError(f'open: "{side}" is no side that can be open; choose from {choice}')
    if any(side in _RIMS for side in sides):
        upright = box.walls[:4]
        sides = sorted(set(sides) - set(upright), key=lambda side: (side not in _RIMS, side))
    count = len(mesh.cells)
    for side in sides:
        facets = next(g.members for g in mesh.groups if g.name == side and g.members.ndim == 2)
        if side in _RIMS:
            velocity, length = _from_the_middle(mesh, facets, box)
        else:
            axis, is_upper = divmod(box.walls.index(side), 2)
            velocity, length = np.zeros_like(mesh.points), box.extent[axis]
            velocity[:, axis] = 1 if is_upper else -1
        mesh = _continued(mesh, facets, velocity, growth * length, growth, reach)
    cells = np.split(np.arange(len(mesh.cells)), [count])
    parts = [Group(mesh.dimension, None, *each) for each in zip((NEAR, FAR), cells, strict=True)]
    return replace(mesh, groups=mesh.groups + parts)


def _from_the_middle(mesh: MeshArrays, facets: np.ndarray, box: Box) -> tuple[np.ndarray, float]:
    """The velocity of a horizontal expansion that is 1 at the mean radius, and that radius."""
    offsets = mesh.points - (box.lower + box.upper) / 2
    offsets[:, 2:] = 0
    # An outline that can be seen whole from the middle covers each direction once.
    sides = offsets[facets, 0] + 1j * offsets[facets, 1]
    lengths = np.abs(sides)
    turns = np.ptp(np.angle(sides * sides[:, :1].conj()), axis=1)
    rings = 1 if mesh.dimension == 2 else 2 * (len(np.unique(mesh.points[facets, 2])) - 1)
    if turns.min() <= COINCIDENT or not np.isclose(turns.sum(), 2 * np.pi * rings):
        raise InputError(
            "open: all of an open outline must be visible from its middle, and no hole may cross "
            "it. Draw a convex outline, or open its straight sides by name"
        )
    return offsets / lengths.mean(), float(lengths.mean())


def _continued(
    mesh: MeshArrays,
    facets: np.ndarray,
    velocity: np.ndarray,
    widest: float,
    growth: float,
    reach: float,
) -> MeshArrays:
    """Move boundary facets along a velocity, in steps that start at their cells' thickness."""
    dim, moving = mesh.dimension, np.unique(facets)
    owners, local, _ = mesh.locate(Group(dim - 1, None, None, facets))
    facets = mesh.cells[owners[:, None], entities(mesh.cell_type, dim - 1)[local]]
    heights = np.einsum("cvx,cx->cv", mesh.points[mesh.cells[owners]], velocity[facets[:, 0]])
    first = min(widest, (1 + growth) * float(np.median(np.ptp(heights, axis=1))))
    count = math.ceil(math.log1p(growth * reach / first) / math.log1p(growth))
    distances = np.cumsum(first * (1 + growth) ** np.arange(count))
    added = mesh.points[moving] + distances[:, None, None] * velocity[moving]
    copies = np.tile(np.arange(len(mesh.points)), (count + 1, 1))
    copies[1:, moving] = len(mesh.points) + np.arange(count * len(moving)).reshape(count, -1)
    cells = _swept(facets, copies)
    parents = owners[np.arange(len(cells)) % len(owners)]

    def follow(group: Group) -> np.ndarray:
        if group.dimension == dim:
            beyond = len(mesh.cells) + np.flatnonzero(np.isin(parents, group.members))
            return np.concatenate([group.members, beyond])
        moves = _among(group.members, facets)
        parts = [group.members[~moves], copies[-1, group.members[moves]]]
        if dim > 1:
            ridges = _ridges(parts[0])
            parts.append(_swept(ridges[_among(ridges, _ridges(facets))], copies))
        return np.vstack(parts)

    points = np.vstack([mesh.points, added.reshape(-1, dim)])
    groups = [group._replace(members=follow(group)) for group in mesh.groups]
    return MeshArrays(mesh.cell_type, points, np.vstack([mesh.cells, cells]), groups)


def _ridges(facets: np.ndarray) -> np.ndarray:
    """The ends of segments, or the edges of triangles."""
    width = facets.shape[1] - 1
    return facets[:, list(combinations(range(width + 1), width))].reshape(-1, width)


def _among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each entity is one of the others."""
    ids = entity_ids(np.vstack([rows, others]))
    return np.isin(ids[: len(rows)], ids[len(rows) :])
