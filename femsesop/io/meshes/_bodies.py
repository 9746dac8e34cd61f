"""Meshes of several bodies: the ties that join them, and the contacts that nothing joins."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femsesop.core._errors import InputError
from femsesop.io._text import listing
from femsesop.io.meshes._arrays import MeshArrays

# Nodes and facets touch within this fraction of a cell's size. That covers coordinates which
# were written with six or seven digits, and leaves a thin gap open.
_TOUCHING = 1e-3
_REMEDY = "Mesh the bodies together, so that they share their nodes where they meet"


class Tie(NamedTuple):
    """Two sets of nodes that the file joins, and what it calls the joint."""

    name: str
    first: np.ndarray
    second: np.ndarray


def welded(mesh: MeshArrays, ties: list[Tie]) -> np.ndarray:
    """For each point the one that replaces it, so that tied nodes become one."""
    count = len(mesh.points)
    reach = np.zeros(count)
    corners = mesh.points[mesh.corners]
    shortest = np.linalg.norm(corners[:, 1:] - corners[:, :1], axis=2).min(axis=1)
    reach[mesh.cells] = _TOUCHING * shortest[:, None]
    pairs = np.vstack([_partners(mesh.points, reach, tie) for tie in ties])
    labels = _components(count, pairs[:, 0], pairs[:, 1])
    return np.unique(labels, return_index=True)[1][labels]


def check_ties(mesh: MeshArrays, ties: list[Tie]) -> None:
    """Refuse a tie that is open after welding: one side is finer, or is cut up otherwise."""
    boundary = mesh.boundary()
    for tie in ties:
        tied = np.isin(boundary, np.concatenate([tie.first, tie.second])).all(axis=1)
        if tied.any() and len(_contacts(mesh.points, boundary[tied])):
            raise InputError(f"{tie.name} joins meshes that do not match. {_REMEDY}")


def check_links(mesh: MeshArrays, links: list[str]) -> str:
    """Refuse connections that we cannot make between bodies. In one body they get a note."""
    if (count := _bodies(mesh).max() + 1) > 1:
        raise InputError(
            f"it has {count} separate bodies, and {listing(links)} cannot join them here. {_REMEDY}"
        )
    return f"the mesh is read without its {listing(links)}, which the equation will not feel"


def loose_contact(mesh: MeshArrays) -> str | None:
    """A note if bodies touch without sharing their nodes."""
    body = _bodies(mesh)
    if not body.any():
        return None
    rows, sharing = mesh.facets()
    owners = np.repeat(body, len(rows) // len(body))[sharing == 1]
    boundary = rows[sharing == 1]
    pairs = _contacts(mesh.points, boundary)
    pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
    if not len(pairs):
        return None
    place = ", ".join(f"{x:.6g}" for x in mesh.points[boundary[pairs[0, 0]]].mean(axis=0))
    return (
        f"the mesh is in {body.max() + 1} pieces, and some touch without being joined, as at "
        f"({place}). Nothing flows between them. Unless that is meant: {_REMEDY.lower()}"
    )


def _partners(points: np.ndarray, reach: np.ndarray, tie: Tie) -> np.ndarray:
    """Pairs of coincident nodes. One side may be the larger, but the other must match wholly."""
    for own, other in ((tie.first, tie.second), (tie.second, tie.first)):
        if len(own) and len(other):
            distance, nearest = KDTree(points[other]).query(points[own])
            if (distance <= reach[own]).all():
                return np.column_stack([own, other[nearest]])
    raise InputError(f"{tie.name} joins nodes that do not coincide. {_REMEDY}")


def _components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def _bodies(mesh: MeshArrays) -> np.ndarray:
    """The body of each cell, counted from 0. The cells of a body are linked through facets."""
    count, facets = len(mesh.cells), mesh.facet_numbers
    cells = np.repeat(np.arange(count), len(facets) // count)
    return _components(count + facets.max() + 1, cells, count + facets)[:count]


def _contacts(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The pairs of facets of which the first has its middle on the second."""
    if facets.shape[1] == 1:
        reach = np.finfo(np.float32).eps * np.ptp(points, axis=0).max()
        return KDTree(points[facets[:, 0]]).query_pairs(reach, output_type="ndarray")
    corners = points[facets]
    middles = corners.mean(axis=1)
    radii = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
    near = KDTree(middles).query_ball_point(middles, radii)
    pairs = np.column_stack(
        [np.concatenate(near), np.repeat(np.arange(len(near)), [len(each) for each in near])]
    )
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    touch = np.zeros(len(pairs), dtype=bool)
    for simplex in [[0, 1, 2], [3, 1, 2]] if facets.shape[1] == 4 else [range(facets.shape[1])]:
        x = corners[pairs[:, 1]][:, list(simplex)]
        edges, offset = x[:, 1:] - x[:, :1], (middles[pairs[:, 0]] - x[:, 0])[:, None]
        weights = offset @ np.linalg.pinv(edges)
        gap = np.linalg.norm(offset - weights @ edges, axis=(1, 2))
        inside = (weights.min(axis=(1, 2)) > -_TOUCHING) & (
            weights.sum(axis=(1, 2)) < 1 + _TOUCHING
        )
        touch |= inside & (gap <= _TOUCHING * radii[pairs].min(axis=1))
    return pairs[touch]
