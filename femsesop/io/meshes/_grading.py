"""Meshes that get finer towards some points, and have those points as vertices."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial import KDTree

from femsesop.io.meshes._arrays import MeshArrays
from femsesop.io.meshes._distribute import create_mesh
from femsesop.io.meshes._outlines import Box, Outline
from femsesop.io.meshes._sizing import CLEARANCE, Sizing

# Along an interval, the sizes are sampled at distances from the ends that grow by this factor.
_SAMPLING = 1.01


def graded_interval(
    box: Box, sizing: Sizing, largest: float, check: Callable[[int], None]
) -> MeshArrays:
    """Between neighbouring points, space the vertices evenly in units of the allowed size."""
    stops = np.unique([*box.lower, *sizing.points[:, 0], *box.upper])
    parts, nearest = [stops[:1]], sizing.finest.min() / 2
    for start, end in pairwise(stops):
        offsets = nearest * _SAMPLING ** np.arange(
            np.log((end - start) / nearest) / np.log(_SAMPLING)
        )
        x = np.unique(np.clip([start, end, *(start + offsets), *(end - offsets)], start, end))
        density = 1 / np.minimum(sizing.at(x[:, None]), largest)
        steps = cumulative_trapezoid(density, x, initial=0)
        count = int(np.ceil(steps[-1]))
        check(count + sum(map(len, parts)))
        parts.append(np.interp(np.linspace(0, steps[-1], count + 1)[1:], steps, x))
    points = np.concatenate(parts)
    cells = np.arange(len(points) - 1)[:, None] + [0, 1]
    return MeshArrays("interval", points[:, None], cells)


def graded_simplices(
    base: MeshArrays, outline: Outline, sizing: Sizing, check: Callable[[int], None]
) -> MeshArrays:
    """Bisect the edges that are too long, until none is.

    DOLFINx's refinement splits a cell's longest edge first, so the angles do not decay, and it
    keeps the mesh conforming. ``check`` is given the number of cells after each pass.
    """
    mesh, dim = create_mesh(MPI.COMM_SELF, base), base.dimension
    while len(edges := _long_edges(mesh, sizing)):
        mesh = dolfinx.mesh.refine(mesh, edges, partitioner=None)[0]
        check(len(mesh.geometry.dofmaps[0]))
        if not isinstance(outline, Box):  # New vertices of a rim lie on its chords.
            arrays = as_arrays(mesh)
            mesh.geometry.x[:, :dim] = outline.project(arrays.points, _on_walls(arrays, outline))
    return _through_points(as_arrays(mesh), outline, sizing)


def as_arrays(mesh: dolfinx.mesh.Mesh) -> MeshArrays:
    """A copy of a serial mesh."""
    points = mesh.geometry.x[:, : mesh.geometry.dim].copy()
    cells = mesh.geometry.dofmaps[0].astype(np.int64)
    return MeshArrays(mesh.topology.cell_name(), points, cells)


def _long_edges(mesh: dolfinx.mesh.Mesh, sizing: Sizing) -> np.ndarray:
    mesh.topology.create_connectivity(1, mesh.topology.dim)
    edges = np.arange(mesh.topology.index_map(1).size_local, dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(mesh, 1, edges)[:, : mesh.geometry.dim]
    return edges[mesh.h(1, edges) > sizing.at(middles)]


def _on_walls(mesh: MeshArrays, outline: Outline) -> np.ndarray:
    """Whether each vertex (row) lies on each wall (column)."""
    facets = mesh.boundary()
    walls = outline.depths(mesh.points[facets].mean(axis=1)).argmin(axis=1)
    on = np.zeros((len(mesh.points), len(outline.walls)), dtype=bool)
    on[facets, walls[:, None]] = True
    return on


def _through_points(mesh: MeshArrays, outline: Outline, sizing: Sizing) -> MeshArrays:
    """Move the nearest vertex to each point. Its neighbours follow, the less the further out."""
    on, tree, moved = _on_walls(mesh, outline), KDTree(mesh.points), mesh.points.copy()
    vertices = []
    for point, size, walls in zip(sizing.points, sizing.finest, sizing.on, strict=True):
        reach = (CLEARANCE - 1) * size
        near = np.array(tree.query_ball_point(point, 2 * reach))
        fitting = near[(on[near] == walls).all(axis=1)]
        vertices.append(fitting[np.linalg.norm(mesh.points[fitting] - point, axis=1).argmin()])
        start = mesh.points[vertices[-1]]
        share = np.maximum(1 - np.linalg.norm(mesh.points[near] - start, axis=1) / reach, 0)
        moved[near] += share[:, None] * (point - start)
    moved = outline.project(moved, on)
    moved[vertices] = sizing.points
    return replace(mesh, points=moved)
