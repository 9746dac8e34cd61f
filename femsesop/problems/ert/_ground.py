"""The shape of the ground, as far as the electrodes' positions show it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from scipy import interpolate, spatial

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE

type Geometry = Literal["line", "body", "3d"]

# Electrodes make a line if they stray from it by less than this share of its length.
_STRAIGHT = 0.02
# Around a body, no two neighbours are further apart than this angle.
_WIDEST_GAP = np.pi / 2
# Ground is nowhere steeper than this, so such electrodes lie in a borehole.
_STEEPEST = 5.0
# A reading feels the ground to about this share of the distance between its outer electrodes.
_DEPTH = 0.35


@dataclass(frozen=True, eq=False)
class Ground:
    """Electrodes and the surface, in the mesh's coordinates. The last axis points up.

    Attributes:
        geometry: A "line" has the axes x and z, a closed "body" x and y, and "3d" all three.
        electrodes: One a row.
        surface: Points on the surface. Beyond them it goes on level.
        span: The greatest distance between the electrodes of one reading.
        notes: What was assumed.
        is_meshed: Whether the user's own mesh gives the shape.
    """

    geometry: Geometry
    electrodes: Array
    surface: Array
    span: float
    notes: tuple[str, ...] = ()
    is_meshed: bool = False

    @cached_property
    def gaps(self) -> Array:
        """The distance from each electrode to the nearest other."""
        return spatial.KDTree(self.electrodes).query(self.electrodes, k=2)[0][:, 1]

    @property
    def spacing(self) -> float:
        """The usual one of those."""
        return float(np.median(self.gaps))

    @property
    def length(self) -> float:
        """The diagonal of the box around the electrodes."""
        return float(np.linalg.norm(np.ptp(self.electrodes, axis=0)))

    @property
    def is_level(self) -> bool:
        """Whether the surface is."""
        return self.geometry != "body" and bool(np.ptp(self.surface[:, -1]) <= 1e-9 * self.length)

    @cached_property
    def depth(self) -> float:
        """That to which the readings may tell something."""
        deepest = float(self.depths(self.electrodes).max())
        return max(_DEPTH * self.span, 1.3 * deepest, deepest + 2 * self.spacing)

    @property
    def plan(self) -> tuple[Array, Array]:
        """The least and the greatest horizontal coordinates of the region that is shown."""
        places = self.electrodes[:, :-1]
        margin = max(2 * self.spacing, 0.3 * self.depths(self.electrodes).max())
        return places.min(axis=0) - margin, places.max(axis=0) + margin

    def heights(self, places: Array) -> Array:
        """That of the surface at each row of horizontal coordinates."""
        known, heights = self.surface[:, :-1], self.surface[:, -1]
        if self.is_level:
            return np.full(len(places), heights[0])
        if known.shape[1] == 1:
            return np.interp(places[:, 0], known[:, 0], heights)
        # Linear between the points, and beyond them a mean that favours the nearest.
        inside = interpolate.LinearNDInterpolator(known, heights)(places)
        distances, nearest = spatial.KDTree(known).query(places, k=min(len(known), 8))
        weights = (distances + 1e-9 * self.length) ** -4.0
        beyond = np.average(heights[nearest], axis=1, weights=weights)
        return np.where(np.isnan(inside), beyond, inside)

    def level_in(self, data: ResistivityData) -> float | None:
        """The file's z of level ground above buried electrodes, for its geometric factors."""
        is_z_up = np.array_equal(self.electrodes[:, -1], data.electrodes[:, 2])
        return float(self.surface[:, -1].max()) if self.is_level and is_z_up else None

    def depths(self, points: Array) -> Array:
        """That of each point below the surface."""
        return self.heights(points[:, :-1]) - points[:, -1]


def ground_of(
    data: ResistivityData, geometry: Geometry | None, surface: float | None, mesh: int | None
) -> Ground:
    """The ground of a survey. What is not stated is guessed, and the notes say so.

    ``mesh`` is the dimension of the user's own mesh, if there is one.
    """
    if mesh == 3 and geometry in (None, "3d"):
        top = data.electrodes[[data.electrodes[:, 2].argmax()]]
        return Ground("3d", data.electrodes, top, _span(data), is_meshed=True)
    ground = _from_electrodes(data, geometry, surface)
    if mesh and mesh != (needed := ground.electrodes.shape[1]):
        raise InputError(f'the geometry "{ground.geometry}" needs a {needed}D mesh, not {mesh}D')
    return replace(ground, is_meshed=bool(mesh))


def _from_electrodes(
    data: ResistivityData, geometry: Geometry | None, surface: float | None
) -> Ground:
    if geometry not in (None, *get_args(Geometry.__value__)):
        raise InputError(f'geometry must be "line", "body" or "3d", not {geometry!r}')
    points, count = np.vstack([data.electrodes, data.topography]), len(data.electrodes)
    is_plane = not np.ptp(points[:, 2]) and bool(np.ptp(points[:, :2], axis=0).all())
    notes = []
    if geometry is None:
        geometry = _guess(data.electrodes, is_plane)
        if geometry != "line":
            what = "around a long body" if geometry == "body" else "in 3D"
            notes.append(f"The electrodes are taken to lie {what}. If not, state the geometry.")
    span = _span(data)
    if geometry == "body":
        if surface is not None:
            raise InputError("a closed body takes no surface")
        axes = np.sort(np.argsort(np.ptp(data.electrodes, axis=0))[1:])
        ring = data.electrodes[:, axes]
        if np.ptp(data.electrodes, axis=0).min() > _STRAIGHT * span or not np.ptp(ring, 0).all():
            raise InputError(
                "around a body the electrodes must make one ring, in a plane of two axes. For "
                "several rings, give a mesh"
            )
        return Ground(geometry, ring, ring, span, tuple(notes))
    if geometry == "line":
        points, note = _section(points, is_plane and not points[:, 2].any())
        notes += note
    top, note = _surface(points, count, surface)
    ground = Ground(geometry, points[:count], top, span, (*notes, *note))
    if not ground.gaps.all():
        raise InputError(
            f"electrode {ground.gaps.argmin() + 1} falls on another one in the section. If the "
            'survey is no line, state geometry = "3d"'
        )
    return ground


def _guess(electrodes: Array, is_plane: bool) -> Geometry:
    if is_plane and _is_ring(electrodes[:, :2]):
        return "body"
    along, across = np.ptp(_along_and_across(electrodes[:, :2]), axis=0)
    if across <= _STRAIGHT * along:
        return "line"
    # Files of sections often call the height y. Its slopes then tell it from a zigzag in plan.
    run, rise = np.diff(electrodes[:, :2], axis=0).T
    is_profile = ((run > 0).all() or (run < 0).all()) and (abs(rise) < 2 * abs(run)).all()
    return "line" if is_plane and is_profile and not electrodes[:, 2].any() else "3d"


def _is_ring(places: Array) -> bool:
    """Whether the electrodes, in their order, go once around their centre."""
    x, y = (places - places.mean(axis=0)).T
    turns = np.angle(np.roll(x + 1j * y, -1) * (x - 1j * y))
    is_once = np.isclose(abs(turns.sum()), 2 * np.pi)
    return bool(is_once and np.all(turns * turns.sum() > 0) and abs(turns).max() < _WIDEST_GAP)


def _along_and_across(places: Array) -> Array:
    centred = places - places.mean(axis=0)
    return centred @ np.linalg.svd(centred, full_matrices=False)[2].T


def _section(points: Array, is_y_up: bool) -> tuple[Array, list[str]]:
    """The coordinates in the vertical plane of a line."""
    if not np.ptp(points[:, 1]):
        return points[:, [0, 2]], []
    if is_y_up:
        return points[:, :2], [
            "The file's y is taken for the height along a line. If it is a map coordinate, give "
            'the heights as z, or state geometry = "3d".'
        ]
    along, across = _along_and_across(points[:, :2]).T
    along *= 1 if along[-1] >= along[0] else -1
    note = (
        "The section's x is the distance along the straight line that fits the electrodes best. "
        f"They lie up to {abs(across).max():.2g} m beside it, which is neglected."
    )
    return np.column_stack([along - along.min(), points[:, 2]]), [note]


def _surface(points: Array, electrodes: int, stated: float | None) -> tuple[Array, list[str]]:
    """Points on the surface, among the electrodes and the points of topography that follow them."""
    places, heights = points[:, :-1], points[:, -1]
    level = np.append(places[0], 0.0 if stated is None else stated)[None]
    if stated is not None:
        if (above := heights[:electrodes] > stated).any():
            raise InputError(f"electrode {above.argmax() + 1} lies above the surface, {stated:g}")
        return level, []
    apart = spatial.distance.cdist(places, places)
    is_buried = (heights[None] - heights[:, None] > _STEEPEST * apart).any(axis=1)
    notes = []
    if is_buried[:electrodes].any():
        if len(points) == electrodes and -np.ptp(heights) <= heights.max() <= 0:
            return level, ["The electrodes are taken to be buried below level ground at z = 0."]
        notes.append(
            f"{is_buried[:electrodes].sum()} electrodes lie below others, and are taken to be "
            "buried. The surface passes through the rest. If it does not, state its height."
        )
    # A point of topography that all but meets an electrode would only make slivers.
    nearest = np.sort(apart[:electrodes, :electrodes], axis=1)[:, 1]
    is_on_top = ~is_buried[:electrodes]
    clearance = apart[electrodes:, :electrodes][:, is_on_top].min(axis=1, initial=np.inf)
    is_kept = np.r_[is_on_top, ~is_buried[electrodes:] & (clearance > 0.1 * np.median(nearest))]
    return np.unique(points[is_kept], axis=0), notes


def _span(data: ResistivityData) -> float:
    places = np.where(
        (data.quadrupoles == REMOTE)[..., None], np.nan, data.electrodes[data.quadrupoles]
    )
    distances = np.linalg.norm(places[:, :, None] - places[:, None], axis=-1)
    # With a remote electrode, a reading looks as deep as one of twice the span.
    return float((np.nanmax(distances, axis=(1, 2)) * (1 + np.isnan(places).any((1, 2)))).max())
