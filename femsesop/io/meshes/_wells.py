"""Wells as parts of a mesh: the water inside each, and a thin ring that stands for its skin."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._figures import COINCIDENT, Circle, depth
from femsesop.io.meshes._outlines import Box
from femsesop.io.meshes._request import finite_numbers
from femsesop.io.meshes._triangulation import Drawing

# The ring lies between this share of the radius and the radius itself.
INNER = 0.88
# The cell tag of all that belongs to no well.
GROUND = "outside wells"


@dataclass(frozen=True, eq=False)
class Well:
    """A well with one water level along its screen. Give it to the mesh and to the equation.

    A pump is a ``PointSource`` at the well's centre, and a sensor there reads the level.

    Attributes:
        name: The cell tag of its inside.
        radius: The radius of its screen.
        at: Its centre in a plan view. Without it, the well is the axis of an axisymmetric section.
        screen: The two ends of the screen in a 2D section. The default is the whole height.
        casing_radius: The radius where the level moves, which gives the storage π r². This and
            the next two are numbers or UFL expressions, and may hold unknown Constants.
        skin: The skin factor s ≥ 0. A flow Q loses the head s Q / (2π T) in the screen.
        slug: How far the level is raised at the start.
    """

    name: str
    radius: float
    _: KW_ONLY
    at: ArrayLike | None = None
    screen: ArrayLike | None = None
    casing_radius: Any = 0.0
    skin: Any = 0.0
    slug: Any = 0.0

    def __post_init__(self) -> None:
        radius = finite_numbers(self.radius, f"{self.key}: radius")
        if radius.shape != (1,) or radius[0] <= 0:
            raise InputError(f"{self.key}: radius must be a positive number, not {self.radius}")
        if self.at is not None and finite_numbers(self.at, f"{self.key}: at").shape != (2,):
            raise InputError(f"{self.key}: at must be the centre, [x, y]")
        if self.at is not None and self.screen is not None:
            raise InputError(f"{self.key}: a plan view has no depth, so remove screen")

    @property
    def key(self) -> str:
        """What messages call it."""
        return f"wells.{self.name}"

    @property
    def ring(self) -> str:
        """The cell tag of its skin."""
        return f"{self.name} skin"


def screens_of(wells: Sequence[Well], box: Box) -> list[np.ndarray]:
    """The two ends of each screen on the axis of a section. A 1D section has none."""
    for well in wells:
        if well.at is not None or len(box.lower) == 3:
            raise InputError(
                f"{well.key}: a well lies on the axis of an interval or a rectangle, or has the "
                "centre `at` in a 2D polygon_mesh"
            )
        if box.lower[0] != 0 or box.upper[0] <= 2 * well.radius:
            raise InputError(f"{well.key}: the section must run from x = 0 to well beyond the well")
        if well.radius != wells[0].radius:
            raise InputError(f"{well.key}: the wells on one axis need the same radius")
        if len(box.lower) == 1 and (well.screen is not None or well is not wells[0]):
            raise InputError(f"{well.key}: an interval has one well, which is screened throughout")
    if len(box.lower) == 1:
        return []
    screens, whole = [], [box.lower[1], box.upper[1]]
    for well in wells:
        given = whole if well.screen is None else well.screen
        ends = np.sort(finite_numbers(given, f"{well.key}: screen"))
        margin = COINCIDENT * box.extent[1]
        if ends.shape != (2,) or not whole[0] - margin < ends[0] < ends[1] < whole[1] + margin:
            raise InputError(
                f"{well.key}: screen must be two heights between {whole[0]:g} and {whole[1]:g}"
            )
        screens.append(ends)
    for (_, some), (well, other) in combinations(zip(wells, screens, strict=True), 2):
        if max(some[0], other[0]) <= min(some[1], other[1]):
            raise InputError(f"{well.key}: its screen meets another. Leave room for a packer")
    return screens


def cased(grid: MeshArrays, radius: float, screens: list[np.ndarray]) -> MeshArrays:
    """A section without the cells inside the casing, above and below the screens."""
    if not screens:
        return grid
    r, z = grid.points[grid.cells].mean(axis=1).T
    is_screened = np.any([(low < z) & (z < high) for low, high in screens], axis=0)
    return replace(grid, cells=grid.cells[(r > radius) | is_screened])


def with_axial_wells(
    mesh: MeshArrays, wells: Sequence[Well], screens: list[np.ndarray]
) -> MeshArrays:
    """Tag the wells of a section. The top and the bottom of the ground begin at their wall."""
    middles, radius = mesh.points[mesh.cells].mean(axis=1), wells[0].radius
    groups = []
    for group in mesh.groups:
        if group.dimension < mesh.dimension and group.name != "left":
            outside = mesh.points[group.members, 0].max(axis=1) > radius
            group = group._replace(members=group.members[outside])
        groups.append(group)
    r, z = middles[:, 0], middles[:, -1]
    for well, (low, high) in zip(wells, screens or [np.array([-np.inf, np.inf])], strict=True):
        inside = (r < radius) & (low < z) & (z < high)
        for name, part in ((well.name, r < INNER * radius), (well.ring, r > INNER * radius)):
            groups.append(Group(mesh.dimension, None, name, np.flatnonzero(inside & part)))
    return with_ground(replace(mesh, groups=groups), wells)


def drawn_wells(drawing: Drawing, wells: Sequence[Well]) -> Drawing:
    """A plan view with the two circles of each well as regions."""
    regions, walls = dict(drawing.regions), list(drawing.holes.values())
    for well in wells:
        if well.at is None:
            raise InputError(f"{well.key}: in a plan view it needs at, its centre")
        center = np.asarray(well.at, dtype=float)
        room = min([depth(drawing.outline, center), *(-depth(each, center) for each in walls)])
        if room <= well.radius:
            raise InputError(f"{well.key}: it must lie inside the body, clear of other wells")
        walls.append(Circle(center, well.radius))
        regions[well.key] = Circle(center, INNER * well.radius)
        regions[f"wells.{well.ring}"] = walls[-1]
    return replace(drawing, regions=regions)


def with_ground(mesh: MeshArrays, wells: Sequence[Well]) -> MeshArrays:
    """Take each well's inside out of its ring, and tag the cells that belong to neither."""
    if not wells:
        return mesh
    cells = {g.name: g.members for g in mesh.groups if g.dimension == mesh.dimension}
    rings = {each.ring: np.setdiff1d(cells[each.ring], cells[each.name]) for each in wells}
    taken = np.concatenate([*rings.values(), *(cells[each.name] for each in wells)])
    ground = Group(mesh.dimension, None, GROUND, np.setdiff1d(np.arange(len(mesh.cells)), taken))
    groups = [g._replace(members=rings.get(str(g.name), g.members)) for g in mesh.groups]
    return replace(mesh, groups=[*groups, ground])
