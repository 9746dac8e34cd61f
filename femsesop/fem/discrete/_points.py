"""Evaluating finite-element functions at arbitrary points, as a sparse matrix."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix, owned, owned_size
from femsesop.fem.discrete._nodes import check_nodal
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._walk import extremes, walk_to

_CHUNK = 50_000
_GENERIC_DIRECTION = np.array([1.0, np.sqrt(2.0), np.pi])
# A basis function that is smaller at another mesh's node is zero there.
_ROUNDING = 1e-12


class _Hits(NamedTuple):
    """Points, each with a cell nearby. Among cells at equal distance the least key wins."""

    point: NDArray[np.intp]
    distance: Array
    key: Array
    nodes: NDArray[np.int64]
    basis: Array
    diameter: Array


class Located(NamedTuple):
    """The ``evaluation_matrix`` of this rank's points, the cells' sizes, and how far they move."""

    matrix: Matrix
    diameters: Array
    distances: Array


def evaluation_matrix(
    space: dolfinx.fem.FunctionSpace,
    points: Array,
    complain: Callable[[int], str],
    snap: float | None = None,
) -> Matrix:
    """The matrix from a function's entries to its components at this rank's points.

    Each point is evaluated in exactly one cell, and in the same one on any partition.

    Args:
        space: A Lagrange or DG space.
        points: This rank's points, one a row with three columns. They may lie on other ranks.
        complain: The message for the point with this local index, if it is outside the mesh.
        snap: How far outside a point may be, to be moved onto the mesh. The default is a quarter
            of the nearest cell's diameter, which covers a curved boundary's polygon.
    """
    return locate(space, points, complain, snap).matrix


def locate(
    space: dolfinx.fem.FunctionSpace,
    points: Array,
    complain: Callable[[int], str],
    snap: float | None = None,
) -> Located:
    """``evaluation_matrix``, with the sizes of the cells."""
    hits = _hits(_Cells(space, snap), points, complain)
    matrix = _matrix(space, _rows(space, hits.nodes, hits.basis))
    return Located(matrix, hits.diameter, hits.distance)


class Probe:
    """The basis functions at a few points, which all ranks know and which may move."""

    def __init__(self, space: dolfinx.fem.FunctionSpace) -> None:
        self._space, self._cells = space, _Cells(space, None, with_gradients=True)

    def at(self, points: Array, complain: Callable[[int], str]) -> list[sparse.csr_array]:
        """Their values, and then their derivative along each axis. Collective.

        Each matrix has a row for each point, and a column for each node that this rank owns.
        """
        space, comm = self._space, self._space.mesh.comm
        hits = comm.bcast(_hits(self._cells, points[: None if comm.rank == 0 else 0], complain))
        mine = slice(*space.dofmap.index_map.local_range)
        return [_rows(space, hits.nodes, each)[:, mine] for each in hits.basis.swapaxes(0, 1)]


def _hits(cells: "_Cells", points: Array, complain: Callable[[int], str]) -> _Hits:
    """One for each point, in their order."""
    comm = cells.mesh.comm
    low, high = extremes(cells.mesh.geometry.x)
    boxes = comm.allgather((low - cells.padding, high + cells.padding))

    def ask(indices: NDArray[np.intp], padded: bool) -> list[_Hits]:
        chosen = points[indices]
        asked = [indices[((low <= chosen) & (chosen <= high)).all(axis=1)] for low, high in boxes]
        questions = comm.alltoall([points[i] for i in asked])
        answers = comm.alltoall([cells.locate(each, padded) for each in questions])
        return [hit._replace(point=i[hit.point]) for i, hit in zip(asked, answers, strict=True)]

    # Padded boxes give many more candidates, so they get only the points that no rank holds.
    inside = _nearest(ask(np.arange(len(points)), padded=False))
    stray = np.setdiff1d(np.arange(len(points)), inside.point, assume_unique=True)
    hits = _nearest([inside, *ask(stray, padded=True)])

    outside = np.setdiff1d(np.arange(len(points)), hits.point, assume_unique=True)
    complaints = comm.allgather(complain(int(outside[0])) if outside.size else None)
    if count := comm.allreduce(outside.size):
        more = f" (and so do {count - 1} more)" if count > 1 else ""
        raise InputError(next(filter(None, complaints)) + more)
    return hits


def _rows(space: dolfinx.fem.FunctionSpace, nodes: np.ndarray, basis: Array) -> sparse.csr_array:
    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    shape = len(nodes), space.dofmap.index_map.size_global
    return sparse.csr_array((basis.ravel(), nodes.ravel(), starts), shape=shape)


def _matrix(space: dolfinx.fem.FunctionSpace, rows: sparse.csr_array) -> Matrix:
    if (components := space.dofmap.index_map_bs) > 1:
        rows = sparse.kron(rows, sparse.eye_array(components), format="csr")
    return Matrix.from_rows(space.mesh.comm, rows, owned_size(space))


def transfer_matrix(space: dolfinx.fem.FunctionSpace, points: Array, role: str) -> Matrix:
    """``evaluation_matrix`` at the nodes of another mesh of the same region."""
    check_nodal(space, role)
    mesh = space.mesh
    found, nodes, basis = walk_to(space, points, bounding_box(mesh))
    rest = np.flatnonzero(~found)

    def complain(index: int) -> str:
        place = format_point(mesh, points[rest[index]])
        return f"the mesh of {role} is too small: the node at {place} lies outside it"

    if anywhere(mesh.comm, rest.size):
        size = mesh.comm.allreduce(_diameters(mesh).max(initial=0.0), MPI.MAX)
        hits = _hits(_Cells(space, snap=0.5 * size), points[rest], complain)
        nodes[rest], basis[rest] = hits.nodes, hits.basis
    basis[np.abs(basis) < _ROUNDING] = 0.0
    rows = _rows(space, nodes, basis)
    rows.eliminate_zeros()
    return _matrix(space, rows)


def evaluate(function: dolfinx.fem.Function, points: Array, role: str) -> Array:
    """A function's components at the nodes of another mesh. NaN spreads only where it counts."""
    matrix = transfer_matrix(function.function_space, points, role)
    gaps = np.isnan(owned(function))
    values = matrix.apply(np.where(gaps, 0.0, owned(function)))
    return np.where(np.abs(matrix.apply(gaps.astype(float))) > 1e-8, np.nan, values)


def bounding_box(mesh: dolfinx.mesh.Mesh) -> tuple[Array, Array]:
    """The least and the greatest coordinates of the whole mesh."""
    own = extremes(mesh.geometry.x[:, : mesh.geometry.dim])
    lows, highs = zip(*mesh.comm.allgather(own), strict=True)
    return np.min(lows, axis=0), np.max(highs, axis=0)


def format_point(mesh: dolfinx.mesh.Mesh, point: Array) -> str:
    """A point for a message."""
    exact = np.where(np.abs(point) > 1e-13 * np.abs(point).max(), point, 0.0)
    return "(" + ", ".join(f"{value:.6g}" for value in exact[: mesh.geometry.dim]) + ")"


def _diameters(mesh: dolfinx.mesh.Mesh) -> Array:
    dim = mesh.topology.dim
    return mesh.h(dim, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))


def _nearest(groups: list[_Hits]) -> _Hits:
    hits = _Hits(*(np.concatenate(column) for column in zip(*groups, strict=True)))
    chosen = _first_of_each(hits.point, hits.distance, hits.key)
    return _Hits._make(column[chosen] for column in hits)


def _first_of_each(point: NDArray[np.intp], distance: Array, key: Array) -> NDArray[np.intp]:
    order = np.lexsort((key, distance, point))
    return order[np.diff(point[order], prepend=-1) > 0]


class _Cells:
    """This rank's cells, searched through their bounding boxes."""

    def __init__(
        self, space: dolfinx.fem.FunctionSpace, snap: float | None, with_gradients: bool = False
    ) -> None:
        self.space, self.mesh, self._with_gradients = space, space.mesh, with_gradients
        self.diameters = _diameters(self.mesh)
        self.reach = 0.25 * self.diameters if snap is None else np.full_like(self.diameters, snap)
        self.padding = float(np.max(self.reach + 0.05 * self.diameters, initial=0.0))
        self._trees: dict[float, dolfinx.geometry.BoundingBoxTree] = {}
        self._geometry = self.mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._simplex = self.mesh.ufl_cell().is_simplex

    def locate(self, points: Array, padded: bool) -> _Hits:
        """The cell of each point that lies in one or, if ``padded``, has one within reach."""
        groups = []
        for start in range(0, max(len(points), 1), _CHUNK):
            indices = np.arange(start, min(start + _CHUNK, len(points)))
            groups.append(self._search(points, indices, self.padding if padded else 0.0))
        return _Hits(*(np.concatenate(column) for column in zip(*groups, strict=True)))

    def _search(self, points: Array, indices: NDArray[np.intp], padding: float) -> _Hits:
        mesh = self.mesh
        if padding not in self._trees:
            self._trees[padding] = dolfinx.geometry.bb_tree(
                mesh,
                mesh.topology.dim,
                padding=padding or 1e-9 * self.padding,
                entities=np.arange(self.diameters.size, dtype=np.int32),
            )
        boxes = dolfinx.geometry.compute_collisions_points(self._trees[padding], points[indices])
        point, cell = np.repeat(indices, np.diff(boxes.offsets)), boxes.array
        reference, distance, key = self._pull_back(points[point], cell)
        distance[distance < 1e-9 * self.diameters[cell]] = 0.0
        near = np.flatnonzero(distance <= (self.reach[cell] if padding else 0.0))
        best = near[_first_of_each(point[near], distance[near], key[near])]
        nodes = self.space.dofmap.list[cell[best]]
        basis = self._basis(reference[best], cell[best])
        numbers = self.space.dofmap.index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
        return _Hits(
            point[best], distance[best], key[best], numbers, basis, self.diameters[cell[best]]
        )

    def _basis(self, reference: Array, cells: NDArray[np.int32]) -> Array:
        """A row of basis functions for each point; with gradients, also one for each axis."""
        element = self.space.element.basix_element
        if not self._with_gradients:
            return element.tabulate(0, reference)[0, :, :, 0]
        table, geometry = (
            each.tabulate(1, reference)[..., 0] for each in (element, self._geometry)
        )
        edges = np.einsum("dpn,png->pdg", geometry[1:], self._nodes(cells))
        gradients = np.einsum("pgd,dpn->pgn", _inverse(edges), table[1:])
        return np.concatenate([table[0][:, None], gradients], axis=1)

    def _pull_back(self, points: Array, cells: NDArray[np.int32]) -> tuple[Array, Array, Array]:
        """Reference coordinates moved into the cell, the distance moved, and the cell's key."""
        dim, gdim = self.mesh.topology.dim, self.mesh.geometry.dim
        target = points[:, :gdim]
        if self._simplex and self._geometry.degree == 1:
            distinct, which = np.unique(cells, return_inverse=True)
            nodes = self._nodes(distinct)
            edges = nodes[:, 1:] - nodes[:, :1]
            offset = target - nodes[which, 0]
            reference = self._clamp(np.einsum("pg,pgd->pd", offset, _inverse(edges)[which]))
            miss = np.einsum("pd,pdg->pg", reference, edges[which]) - offset
            key = (nodes.mean(axis=1) @ _GENERIC_DIRECTION[:gdim])[which]
            return reference, np.sqrt(np.einsum("pg,pg->p", miss, miss)), key
        nodes = self._nodes(cells)
        reference = np.full((len(cells), dim), 1 / (dim + 1) if self._simplex else 0.5)
        for _ in range(12):
            table = self._geometry.tabulate(1, reference)[..., 0]
            miss = target - np.einsum("pn,png->pg", table[0], nodes)
            edges = np.einsum("dpn,png->pdg", table[1:], nodes)
            moved = np.clip(reference + np.einsum("pg,pgd->pd", miss, _inverse(edges)), -0.2, 1.2)
            reference, change = moved, np.abs(moved - reference).max(initial=0.0)
            if change < 1e-12:
                break
        reference = self._clamp(reference)
        miss = target - np.einsum(
            "pn,png->pg", self._geometry.tabulate(0, reference)[0, ..., 0], nodes
        )
        return reference, np.linalg.norm(miss, axis=1), nodes.mean(1) @ _GENERIC_DIRECTION[:gdim]

    def _nodes(self, cells: NDArray[np.int32]) -> Array:
        geometry = self.mesh.geometry
        return geometry.x[geometry.dofmaps[0][cells], : geometry.dim]

    def _clamp(self, reference: Array) -> Array:
        if not self._simplex:
            return np.clip(reference, 0.0, 1.0)
        rest = np.maximum(1 - reference.sum(axis=1, keepdims=True), 0.0)
        reference = np.maximum(reference, 0.0)
        return reference / (reference.sum(axis=1, keepdims=True) + rest)


def _inverse(edges: Array) -> Array:
    try:
        return np.linalg.inv(edges)
    except np.linalg.LinAlgError:  # a surface in space, or a map that folds outside its cell
        return np.linalg.pinv(edges)
