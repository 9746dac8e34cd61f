"""Repairs and checks that every mesh passes before DOLFINx sees it."""

from dataclasses import replace
from itertools import combinations

import basix
import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._embedded import missing_body
from femsesop.io.meshes._reference import entities, lagrange

# A cell, or the whole mesh, is flat if it is thinner than this times its size.
FLATNESS = 1e-12
_CHUNK = 20_000


def clean(mesh: MeshArrays) -> MeshArrays:
    """Drop repeated cells, unused points and constant coordinates, and refuse broken cells."""
    if mesh.numbers is None:
        mesh = replace(mesh, numbers=np.arange(len(mesh.cells)))
    mesh = _without_unused_points(_without_repeated_cells(mesh))
    finite = np.isfinite(mesh.points).all(axis=1)
    _refuse(mesh, ~finite[mesh.cells].all(axis=1), "a coordinate that is not a finite number")
    mesh = replace(mesh, points=_flattened(mesh.points, mesh.dimension))
    chunks = [mesh.cells[i : i + _CHUNK] for i in range(0, len(mesh.cells), _CHUNK)]
    degenerate = np.concatenate([_degenerate(replace(mesh, cells=cells)) for cells in chunks])
    _refuse(mesh, degenerate, "a degenerate shape (flat, folded, or with a repeated node)")
    branching = mesh.facets()[1].reshape(len(mesh.cells), -1).max(axis=1) > 2
    advice = f". {missing_body(mesh.dimension)}" if mesh.dimension < mesh.points.shape[1] else ""
    _refuse(mesh, branching, f"a facet that more than two cells share{advice}")
    return mesh


def _refuse(mesh: MeshArrays, faulty: np.ndarray, fault: str) -> None:
    numbers = np.unique(np.asarray(mesh.numbers)[faulty])
    if len(numbers) == 1:
        raise InputError(f"cell {numbers[0]} has {fault}")
    if len(numbers):
        more = f" and {len(numbers) - 10} more" if len(numbers) > 10 else ""
        raise InputError(f"cells {', '.join(map(str, numbers[:10]))}{more} have {fault}")


def _without_repeated_cells(mesh: MeshArrays) -> MeshArrays:
    """Keep the first copy of each cell, as a member of the groups of all its copies."""
    ids = entity_ids(mesh.corners)
    first = np.unique(ids, return_index=True)[1]
    kept = np.sort(first)
    new = np.searchsorted(kept, first)[ids]
    groups = [
        g._replace(members=np.unique(new[g.members])) if g.dimension == mesh.dimension else g
        for g in mesh.groups
    ]
    numbers = np.asarray(mesh.numbers)[kept]
    return replace(mesh, cells=mesh.cells[kept], groups=groups, numbers=numbers)


def _without_unused_points(mesh: MeshArrays) -> MeshArrays:
    used = np.zeros(len(mesh.points), dtype=bool)
    used[mesh.cells] = True
    new = np.cumsum(used) - 1
    groups = [
        g._replace(members=new[g.members[used[g.members].all(axis=1)]])
        if g.dimension < mesh.dimension
        else g
        for g in mesh.groups
    ]
    points = np.asarray(mesh.points[used], dtype=float)
    return replace(mesh, points=points, cells=new[mesh.cells], groups=groups)


def _flattened(points: np.ndarray, dimension: int) -> np.ndarray:
    if points.shape[1] < dimension:
        raise InputError(f"its cells are {dimension}D, but its points are {points.shape[1]}D")
    extent = np.ptp(points, axis=0)
    width = len(extent)
    while width > dimension and extent[width - 1] <= FLATNESS * extent.max():
        width -= 1
    return points[:, :width]


@np.errstate(over="ignore", invalid="ignore")
def _degenerate(mesh: MeshArrays) -> np.ndarray:
    """Whether each cell's Jacobian vanishes or changes sign at its Gauss points."""
    element = lagrange(mesh.cell_type, mesh.degree)
    affine = mesh.cells.shape[1] == mesh.dimension + 1
    samples = np.asarray(basix.make_quadrature(element.cell_type, 1 if affine else 3)[0])
    gradients = np.asarray(element.tabulate(1, samples))[1:, :, :, 0].transpose(1, 0, 2)
    nodes = mesh.points[mesh.cells] - mesh.points[mesh.cells[:, :1]]
    jacobians = gradients @ nodes[:, None]
    # The minors are the determinant or, for a surface or a curve, its normal or tangent.
    axes = combinations(range(nodes.shape[2]), mesh.dimension)
    minors = np.stack([np.linalg.det(jacobians[..., list(kept)]) for kept in axes], axis=-1)
    least = (minors * minors[:, :1]).sum(axis=2).min(axis=1)
    size = np.abs(nodes).max(axis=(1, 2))
    ends = mesh.cells[:, entities(mesh.cell_type, 1)]
    collapsed = (ends[..., 0] == ends[..., 1]).any(axis=1)
    return collapsed | (least <= (FLATNESS * size**mesh.dimension) ** 2)
