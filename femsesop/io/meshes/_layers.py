"""Layers, and the grids whose lines follow them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._figures import COINCIDENT
from femsesop.io.meshes._outlines import Box
from femsesop.io.meshes._request import finite_numbers

# Along an axis, the sizes are sampled at distances from the stops that grow by this factor.
_SAMPLING = 1.05


def check_names(keys: Iterable[str], taken: Iterable[str]) -> None:
    """Refuse a part, given by its key such as ``holes.bore``, whose name cannot be its tag."""
    names = {"all", *taken}
    for key in keys:
        name = key.partition(".")[2]
        if name in names or not name.strip() or name.strip().isdigit():
            raise InputError(f'{key}: give it another name, which is no number, "all" or other tag')
        names.add(name)


def checked_layers(layers: Mapping[str, ArrayLike] | None, box: Box) -> dict[str, np.ndarray]:
    """Each layer's lower and upper end on the last axis, within the box."""
    result, low, high = {}, box.lower[-1], box.upper[-1]
    for name, given in (layers or {}).items():
        ends = np.sort(finite_numbers(given, f"layers.{name}: it"))
        if ends.shape != (2,) or ends[0] == ends[1]:
            raise InputError(f"layers.{name}: give its two ends, as in [-12.5, -10]")
        result[name] = np.clip(ends, low, high)
        if np.ptp(result[name]) <= COINCIDENT * (high - low):
            raise InputError(
                f"layers.{name}: it lies outside the body, in which {'xyz'[len(box.lower) - 1]} "
                f"runs from {low:g} to {high:g}"
            )
    return result


def with_layers(mesh: MeshArrays, layers: Mapping[str, np.ndarray]) -> MeshArrays:
    """Tag the layers of a mesh whose cells follow them."""
    heights = mesh.points[mesh.cells, -1].mean(axis=1)
    groups = [
        Group(mesh.dimension, None, name, np.flatnonzero((low < heights) & (heights < high)))
        for name, (low, high) in layers.items()
    ]
    return replace(mesh, groups=mesh.groups + groups)


def grid_lines(
    ends: tuple[float, float],
    largest: float,
    stops: ArrayLike = (),
    towards: ArrayLike = (),
    finest: ArrayLike = (),
    growth: float = 1.0,
) -> np.ndarray:
    """Coordinates between two ends that include the ``stops`` and the points in ``towards``.

    A step is at most ``largest``. At the distance d from one of those points it is also at most
    the larger of that point's ``finest`` and ``growth`` times d.
    """
    (low, high), centers, sizes = ends, np.asarray(towards, float), np.asarray(finest, float)
    tolerance = COINCIDENT * (high - low)
    inner = np.unique(np.concatenate([np.ravel(stops), centers]))
    inner = inner[(inner > low + tolerance) & (inner < high - tolerance)]
    inner = inner[np.diff(inner, prepend=low) > tolerance]
    parts, nearest = [np.array([low])], sizes.min(initial=largest) / 2
    for start, end in pairwise([low, *inner, high]):
        count = np.log((end - start) / nearest) / np.log(_SAMPLING)
        offsets = nearest * _SAMPLING ** np.arange(count)
        x = np.unique(np.clip([start, end, *(start + offsets), *(end - offsets)], start, end))
        allowed = np.maximum(sizes, growth * np.abs(x[:, None] - centers))
        steps = cumulative_trapezoid(1 / allowed.min(axis=1, initial=largest), x, initial=0)
        cells = max(int(np.ceil(steps[-1] - 1e-6)), 1)
        parts.append(np.interp(np.linspace(0, steps[-1], cells + 1)[1:], steps, x))
    return np.concatenate(parts)


def flat_sides(mesh: MeshArrays, box: Box) -> list[Group]:
    """The boundary facets on each wall of the box around a mesh, where there are any."""
    facets = mesh.boundary()
    on = np.abs(box.depths(mesh.points)) <= COINCIDENT * box.extent.repeat(2)
    sides = [facets[on[facets, k].all(axis=1)] for k in range(len(box.walls))]
    named = enumerate(zip(box.walls, sides, strict=True), 1)
    return [Group(mesh.dimension - 1, k, name, side) for k, (name, side) in named if len(side)]
