"""The mesh of a survey: small cells at the electrodes, and padding that reaches far out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mpi4py import MPI

import numpy as np
from scipy import interpolate, spatial

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import Domain, Group
from femsesop.fem.discrete._padding import FAR, NEAR, as_padded
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._distribute import distribute
from femsesop.io.meshes._figures import checked_figure, rectangle
from femsesop.io.meshes._layers import check_names
from femsesop.io.meshes._tetrahedra import fill_box
from femsesop.io.meshes._triangulation import Drawing, triangulate
from femsesop.problems.ert._ground import Ground

OPEN = "open"
"""The tag of the boundary beyond which the ground goes on."""

# By dimension: a cell's size at an electrode, over the distance to the next; and its growth with
# the distance from there, within the region that is shown and beyond it.
_FINEST, _GROWTH, _FAR_GROWTH = {2: 0.51, 3: 0.3}, {2: 0.15, 3: 0.5}, {2: 0.4, 3: 0.4}
# In 3D, more electrodes get larger cells. For this many, the cells are as large as the gaps.
_MANY = 500
# By dimension, the mesh ends this many lengths of the survey away.
_REACH = {2: 20.0, 3: 5.0}


def survey_mesh(
    ground: Ground,
    layers: Mapping[str, Any],
    regions: Mapping[str, Any],
    refine: int,
    comm: MPI.Comm,
) -> Domain:
    """The cells follow the layers, which are ranges of depth, and the regions, which are drawn."""
    check_names([f"layers.{k}" for k in layers] + [f"regions.{k}" for k in regions], [NEAR, FAR])
    figures = {f"regions.{k}": checked_figure(v, f"regions.{k}") for k, v in regions.items()}
    bands = {name: _checked_depths(name, ends) for name, ends in layers.items()}
    if bands and ground.geometry == "body":
        raise InputError("layers: a closed body has no depth. Draw regions instead")
    if figures and ground.geometry == "3d":
        raise InputError("regions: they are drawn in a section. In 3D, give layers or a mesh")

    def build() -> MeshArrays:
        if ground.geometry == "body":
            return _body(ground, figures)
        return _volume(ground, bands) if ground.geometry == "3d" else _line(ground, bands, figures)

    domain = distribute(build, refine=refine, comm=comm, name="the survey's mesh")
    return domain if ground.geometry == "body" else as_padded(domain)


def coarseness(ground: Ground) -> float:
    """The size of the cells at an electrode, over the distance to the next."""
    count, dim = ground.electrodes.shape
    return max(_FINEST[dim], min(np.sqrt(count / _MANY), 1.0) if dim == 3 else 0.0)


def _checked_depths(name: str, ends: Any) -> tuple[float, float]:
    if np.shape(ends) != (2,) or not 0 <= ends[0] < ends[1]:
        raise InputError(f"layers.{name}: give the depths of its top and its base, as in [0, 2.5]")
    return float(ends[0]), float(ends[1])


def _sizes(ground: Ground, electrodes: Array) -> Callable[[Array], float]:
    dim = electrodes.shape[1]
    finest = coarseness(ground) * np.clip(ground.gaps, 0.2 * ground.spacing, 2 * ground.spacing)
    depth = np.inf if ground.geometry == "body" else ground.depth
    lower, upper = ground.plan

    def size(place: Array) -> float:
        distances = np.sqrt(((electrodes - place) ** 2).sum(axis=1))
        beside = np.maximum(lower - place[:-1], place[:-1] - upper).max()
        beyond = max(beside, distances.min() - depth, 0.0)
        return float((finest + _GROWTH[dim] * distances).min() + _FAR_GROWTH[dim] * beyond)

    return size


def _line(
    ground: Ground, layers: Mapping[str, tuple[float, float]], regions: Mapping[str, Any]
) -> MeshArrays:
    (left,), (right,), reach = *ground.plan, _REACH[2] * ground.length
    first, last, top = left - reach, right + reach, ground.surface[:, 1].max()
    bottom = ground.surface[:, 1].min() - reach

    def below(start: float, end: float, depth: float) -> Array:
        """The line at a depth, from left to right."""
        x = np.empty(0) if ground.is_level else ground.surface[:, 0]
        x = np.r_[start, x[(start < x) & (x < end)], end]
        return np.column_stack([x, ground.heights(x[:, None]) - depth])

    figures = dict(regions)
    for name, (upper, lower) in layers.items():
        ends = first - reach, last + reach
        roof = below(*ends, upper) if upper else rectangle(*np.c_[ends, [top + reach] * 2])[:2]
        floor = below(*ends, min(lower, 3 * reach))
        figures[f"layers.{name}"] = np.vstack([roof, floor[::-1]])
    # The region that is shown has a base of few corners, because each becomes a vertex.
    x = np.linspace(left, right, 7)
    base = np.column_stack([x, ground.heights(x[:, None]) - ground.depth])
    figures[f"regions.{NEAR}"] = np.vstack([base, [[right, top + reach], [left, top + reach]]])
    outline = np.vstack([below(first, last, 0.0), [[last, bottom], [first, bottom]]])
    drawing = Drawing(outline, regions=figures, points=ground.electrodes)
    mesh = _with_names(triangulate(drawing, _sizes(ground, ground.electrodes))[0])
    return _with_outside(mesh, ground.depths(mesh.points), ground.length)


def _body(ground: Ground, regions: Mapping[str, Any]) -> MeshArrays:
    """Between the electrodes, the outline follows a spline."""
    offsets = ground.electrodes - ground.electrodes.mean(axis=0)
    ring = ground.electrodes[np.argsort(np.arctan2(offsets[:, 1], offsets[:, 0]))]
    closed = np.vstack([ring, ring[:1]])
    stations = np.r_[0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1))]
    thirds = np.interp(np.arange(3 * len(ring)) / 3, np.arange(len(closed)), stations)
    outline = interpolate.CubicSpline(stations, closed, bc_type="periodic")(thirds)
    tree, finest = spatial.KDTree(ring), 0.4 * ground.spacing
    drawing = Drawing(outline, regions=regions)
    return _with_names(triangulate(drawing, lambda x: finest + 0.1 * tree.query(x)[0])[0])


def _volume(ground: Ground, layers: Mapping[str, tuple[float, float]]) -> MeshArrays:
    """A mesh of level ground, whose vertices are then raised by the surface's height."""
    (lower, upper), reach = ground.plan, _REACH[3] * ground.length
    depths = ground.depths(ground.electrodes)
    depths[abs(depths) < 1e-6 * ground.spacing] = 0.0
    electrodes = np.column_stack([ground.electrodes[:, :2], -depths])
    boxes = {NEAR: (np.r_[lower, -ground.depth], np.r_[upper, 0.0])}
    whole = np.r_[lower - reach, -reach], np.r_[upper + reach, 0.0]
    for name, (top, base) in layers.items():
        boxes[name] = np.r_[whole[0][:2], -min(base, reach)], np.r_[whole[1][:2], -top]
    mesh = fill_box(whole, boxes, electrodes, _sizes(ground, electrodes))
    mesh = _with_outside(mesh, -mesh.points[:, 2], ground.length)
    return replace(
        mesh, points=mesh.points + np.outer(ground.heights(mesh.points[:, :2]), [0, 0, 1])
    )


def _with_names(mesh: MeshArrays) -> MeshArrays:
    cells = [each for each in mesh.groups if each.dimension == mesh.dimension]
    return replace(mesh, groups=[g._replace(name=str(g.name).partition(".")[2]) for g in cells])


def _with_outside(mesh: MeshArrays, depths: Array, length: float) -> MeshArrays:
    """Tag the padding, and the boundary that is not the surface."""
    dim, facets = mesh.dimension, mesh.boundary()
    (near,) = (each.members for each in mesh.groups if each.name == NEAR)
    far = Group(dim, None, FAR, np.setdiff1d(np.arange(len(mesh.cells)), near))
    outer = Group(dim - 1, None, OPEN, facets[depths[facets].max(axis=1) > 1e-3 * length])
    return replace(mesh, groups=[*mesh.groups, far, outer])
