"""Meshes of round tanks, graded towards the electrodes."""

from collections.abc import Sequence
from itertools import pairwise

from mpi4py import MPI

import numpy as np
from scipy.spatial import Delaunay

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._domain import Domain, Group
from femsesop.io.meshes import MeshArrays, distribute
from femsesop.io.meshes._memory import check_size, total_memory

_GROWTH = 1.35  # of the cells' size, from one ring of points to the next


def tank_mesh(
    radius: float,
    electrodes: int,
    width: float,
    *,
    angle: float = 90.0,
    clockwise: bool = False,
    height: float | None = None,
    rings: Sequence[tuple[float, float]] | None = None,
    cells: int | None = None,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Mesh a disk or a cylinder about the origin, with evenly spaced electrodes tagged 1, 2, ...

    Args:
        radius: That of the tank.
        electrodes: Their number in one ring.
        width: That of an electrode, along the wall.
        angle: The centre of electrode 1, in degrees counter-clockwise from the x axis.
        clockwise: Whether the numbers run clockwise, seen from above.
        height: That of the water, above z = 0. Without it the tank is two-dimensional.
        rings: The lower and upper edge of each ring of electrodes, in the order of their numbers.
            The default is one ring over the whole height.
        cells: The number of cells across the tank, before grading: 48 in 2D and 16 in 3D.
        comm: The ranks that share the mesh.
    """
    across = cells if cells is not None else 48 if height is None else 16
    for name, value in (("radius", radius), ("electrodes' width", width), ("height", height)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"the tank's {name} must be positive, not {value:g}")
    if electrodes < 2 or across < 4 or not np.isfinite(angle):
        raise InputError("a tank needs at least 2 electrodes, 4 cells across and a finite angle")
    if electrodes * width >= 2 * np.pi * radius:
        raise InputError(
            f"{electrodes} electrodes of width {width:g} do not fit around a tank of radius "
            f"{radius:g}. Give both lengths in the same unit"
        )
    if height is None and rings is not None:
        raise InputError("rings of electrodes need a tank with a height")
    size = 2 * radius / across
    # Each electrode and each gap has cells of its own.
    in_plane, keys = 2 * across**2 + 4 * electrodes, "cells or electrodes"
    if height is None:
        check_size("triangle", in_plane, 0, total_memory(comm), comm.size, keys)
    else:
        rings = _checked([(0.0, height)] if rings is None else rings, height)
        count = 3 * in_plane * (int(height / size) + 1)
        check_size("tetrahedron", count, 0, total_memory(comm), comm.size, f"height, {keys}")

    def build() -> MeshArrays:
        turn = -1 if clockwise else 1
        angles, owners = _rim(electrodes, width / radius, size / radius)
        points = radius * _disk_points(np.radians(angle) + turn * angles, size / radius)
        triangles = Delaunay(points).simplices
        rim = np.column_stack([np.arange(len(angles)), np.roll(np.arange(len(angles)), -1)])
        patches = [rim[owners == k] for k in range(electrodes)]
        if height is None or rings is None:
            groups = [Group(1, k + 1, None, patch) for k, patch in enumerate(patches)]
            return MeshArrays("triangle", points, triangles, groups)
        return _extruded(points, triangles, patches, _layers(height, rings, size), rings)

    return distribute(build, comm=comm, name="tank")


def _checked(rings: Sequence[tuple[float, float]], height: float) -> list[tuple[float, float]]:
    edges = [edge for ring in sorted(map(tuple, rings)) for edge in ring]
    paired = len(rings) > 0 and all(len(ring) == 2 for ring in rings)
    if not (paired and edges[0] >= 0 and edges[-1] <= height and (np.diff(edges) > 0).all()):
        raise InputError(
            f"each ring is a pair (lower, upper) between 0 and the height of {height:g}, and "
            f"clear of the others; these are not: {list(rings)}"
        )
    return list(rings)


def _rim(electrodes: int, width: float, size: float) -> tuple[Array, np.ndarray]:
    """The angles of the points on the wall, and the electrode that follows each, or -1."""
    pitch = 2 * np.pi / electrodes

    def divide(start: float, length: float) -> Array:
        even = np.linspace(0, 1, max(2, int(np.ceil(2 * length / size))), endpoint=False)
        # The current density is singular at the electrodes' edges.
        return start + length * (even - 0.5 * np.sin(2 * np.pi * even) / (2 * np.pi))

    metal, gap = divide(-width / 2, width), divide(width / 2, pitch - width)
    numbers = np.arange(electrodes)[:, None]
    owners = np.where(np.arange(len(metal) + len(gap)) < len(metal), numbers, -1)
    return (pitch * numbers + np.append(metal, gap)).ravel(), owners.ravel()


def _disk_points(rim: Array, size: float) -> Array:
    """Points in the unit disk: first the rim, then circles whose spacing grows to ``size``."""
    circles, radius, spacing = [np.exp(1j * rim)], 1.0, 2 * np.pi / len(rim)
    while (radius := radius - 0.87 * spacing) > 0.6 * size:
        spacing = min(_GROWTH * spacing, size)
        count = round(2 * np.pi * radius / spacing)
        # Turning each circle by an odd amount leaves no four points on a common circle.
        turns = (np.arange(count) + 0.382 * len(circles)) / count
        circles.append(radius * np.exp(2j * np.pi * turns))
    points = np.concatenate([*circles, [0]])
    return np.column_stack([points.real, points.imag])


def _layers(height: float, rings: Sequence[tuple[float, float]], size: float) -> Array:
    edges = np.unique([0, height, *np.ravel(rings)])
    parts = [
        np.linspace(low, high, max(2, int(np.ceil((high - low) / size))), endpoint=False)
        for low, high in pairwise(edges)
    ]
    return np.concatenate([*parts, [height]])


def _extruded(
    points: Array,
    triangles: np.ndarray,
    patches: list[np.ndarray],
    layers: Array,
    rings: Sequence[tuple[float, float]],
) -> MeshArrays:
    count = len(points)

    def sweep(simplices: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Split the prisms over simplices. Sorted corners make the neighbours' splits agree."""
        ordered = np.sort(simplices, axis=1)
        prisms, corners = np.hstack([ordered, ordered + count]), ordered.shape[1]
        pieces = np.vstack([prisms[:, k : k + corners + 1] for k in range(corners)])
        return np.vstack([pieces + count * floor for floor in floors])

    middles = (layers[:-1] + layers[1:]) / 2
    facets = [
        sweep(patch, np.flatnonzero((low < middles) & (middles < high)))
        for low, high in rings
        for patch in patches
    ]
    return MeshArrays(
        "tetrahedron",
        np.column_stack([np.tile(points, (len(layers), 1)), np.repeat(layers, count)]),
        sweep(triangles, np.arange(len(middles))),
        [Group(2, k + 1, None, members) for k, members in enumerate(facets)],
    )
