"""What a reader finds in a file, and how that becomes a mesh of one cell type."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.io.containers._parsing import whole
from femsesop.io.meshes._arrays import MeshArrays, entity_ids
from femsesop.io.meshes._blocks import Block, join_blocks
from femsesop.io.meshes._bodies import Tie, check_links, check_ties, welded
from femsesop.io.meshes._embedded import missing_body
from femsesop.io.meshes._reference import (
    DIMENSION,
    VTK_ORDER,
    corner_count,
    entities,
    entity_shape,
)


class Draft:
    """Points, elements of any shapes, and sets of them, as a reader collects them.

    Args:
        node_order: Where the format's second-order nodes differ from ``VTK_ORDER``.
        first_node: The number from which the format counts nodes.

    Attributes:
        points: Coordinates, one node a row.
        node_numbers: What elements call each node, if nodes are not simply counted.
        names: The name of each (dimension, number) that has one.
        exterior: The names of facet groups of which only the part on the boundary counts.
        ties: Nodes that are to be merged. Only formats that count nodes from 0 have any.
        links: The names of the file's other connections, which are not made.
        lacks_body: Whether the file's geometry has a higher dimension than its elements.
    """

    def __init__(self, node_order: Mapping[str, str] | None = None, first_node: int = 0) -> None:
        self._first_node = first_node
        self.points = np.empty((0, 3))
        self.node_numbers: np.ndarray | None = None
        self.names: dict[tuple[int, int], str] = {}
        self.exterior: set[str] = set()
        self.blocks: list[Block] = []
        self.ties: list[Tie] = []
        self.links: list[str] = []
        self.lacks_body = False
        self._order = VTK_ORDER | dict(node_order or {})
        self._sets: dict[tuple[int, int | str], list[tuple[int, np.ndarray]]] = defaultdict(list)
        self._node_sets: list[tuple[int | None, str | None, np.ndarray]] = []

    def add(self, shape: str, nodes: np.ndarray, numbers: np.ndarray | None = None) -> int:
        """Add a block of elements and return its index. By default they are numbered from 1."""
        if numbers is None:
            numbers = np.arange(1, len(nodes) + 1)
        self.blocks.append(Block(shape, whole(nodes), whole(numbers)))
        return len(self.blocks) - 1

    def mark(self, block: int, key: int | str, rows: np.ndarray | None = None) -> None:
        """Put a block's elements, or these rows of it, in the group with this number or name."""
        shape, nodes, _ = self.blocks[block]
        rows = np.arange(len(nodes)) if rows is None else rows
        self._sets[DIMENSION[shape], key].append((block, rows))

    def label(self, block: int, labels: np.ndarray) -> None:
        """Put each element of a block in the group that its label numbers."""
        for value, rows in rows_by_value(whole(labels)):
            self.mark(block, value, rows)

    def mark_side(self, block: int, key: int | str, rows: np.ndarray, corners: str) -> None:
        """Put the side with these corners (digits) of some of a block's elements in a group."""
        shape, nodes, _ = self.blocks[block]
        side = entity_shape(shape, DIMENSION[shape] - 1)
        self.mark(self.add(side, nodes[rows][:, list(map(int, corners))]), key)

    def is_numbered(self, dimension: int) -> bool:
        """Whether a group of this dimension has a number."""
        return any(dim == dimension and not isinstance(key, str) for dim, key in self._sets)

    def by_block(self, positions: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Turn positions among all elements, in the order added, into blocks and their rows."""
        starts = np.cumsum([0, *(len(block.nodes) for block in self.blocks)])
        for block, chosen in rows_by_value(np.searchsorted(starts, positions, "right") - 1):
            yield block, positions[chosen] - starts[block]

    def mark_nodes(self, number: int | None, name: str | None, nodes: np.ndarray) -> None:
        """Make a group of the boundary facets that these nodes cover, or else of the nodes."""
        self._node_sets.append((number, name, whole(nodes)))

    def renumber(self, new: np.ndarray) -> None:
        """Replace node k by ``new[k]`` throughout, in a format that counts nodes from 0."""
        self.blocks = [b._replace(nodes=new[self._index(b.nodes)]) for b in self.blocks]
        self._node_sets = [(number, name, new[nodes]) for number, name, nodes in self._node_sets]
        self.ties = [Tie(name, new[first], new[second]) for name, first, second in self.ties]

    def assemble(self) -> MeshArrays:
        """The elements of the highest dimension as cells, and the sets as groups."""
        mesh = self._assemble()
        if self.ties:
            self.renumber(welded(mesh, self.ties))
            mesh = self._assemble()
            check_ties(mesh, self.ties)
        notes = [check_links(mesh, self.links)] if self.links else []
        # A closed shell is refused if its boundary is asked for, and may otherwise be meant.
        if self.lacks_body and len(mesh.boundary()):
            notes.append(f"a part of the geometry has no cells. {missing_body(mesh.dimension)}")
        return replace(mesh, notes=notes)

    def _assemble(self) -> MeshArrays:
        present = {i: block for i, block in enumerate(self.blocks) if len(block.nodes)}
        dim = max((DIMENSION[block.shape] for block in present.values()), default=0)
        if dim == 0:
            raise InputError("it holds no cells")
        top = {i: block for i, block in present.items() if DIMENSION[block.shape] == dim}
        mesh, origin = join_blocks(self.points, list(top.values()), self._order, self._index)
        starts = dict(zip(top, np.cumsum([0, *(len(b.nodes) for b in top.values())]), strict=False))
        groups = []
        keys = dict.fromkeys([*self._sets, *self.names])
        for dimension, key in sorted(keys, key=lambda k: (-k[0], isinstance(k[1], str), k[1])):
            parts = [(i, rows) for i, rows in self._sets[dimension, key] if i in present]
            if dimension == dim:
                chosen = np.zeros(len(mesh.cells), dtype=bool)
                for i, rows in parts:
                    chosen[starts[i] + rows] = True
                members = np.flatnonzero(chosen[origin])
            elif 0 <= dimension < dim:
                members = self._corners(parts, entities(mesh.cell_type, dimension).shape[1])
            else:
                continue
            if dimension == dim - 1 and key in self.exterior:
                boundary = mesh.boundary()
                ids = entity_ids(np.vstack([members, boundary]))
                members = boundary[np.isin(ids[len(members) :], ids[: len(members)])]
            if isinstance(key, str):
                groups.append(Group(dimension, None, key, members))
            else:
                groups.append(Group(dimension, key, self.names.get((dimension, key)), members))
        return replace(mesh, groups=groups + self._covered(mesh, groups))

    def _corners(self, parts: list[tuple[int, np.ndarray]], width: int) -> np.ndarray:
        fitting = [
            self.blocks[i].nodes[rows, :width]
            for i, rows in parts
            if corner_count(self.blocks[i].shape) == width
        ]
        return self._index(np.vstack([np.empty((0, width), dtype=np.int64), *fitting]))

    def _covered(self, mesh: MeshArrays, taken: list[Group]) -> list[Group]:
        """The node sets as groups. One gives up a number or name that is ``taken``."""
        if not self._node_sets:
            return []
        boundary, groups = mesh.boundary(), []
        for number, name, nodes in self._node_sets:
            nodes = self._index(nodes)
            dim, members = mesh.dimension - 1, boundary[np.isin(boundary, nodes).all(axis=1)]
            if not len(members):
                dim, members = 0, nodes[:, None]
            if name and any((g.dimension, g.name) == (dim, name) for g in taken):
                name = f"nodes:{name}"
            if number is not None and any(g[:2] == (dim, number) for g in taken):
                number, name = None, name or f"nodes:{number}"
            groups.append(Group(dim, number, name, members))
        return groups

    def _index(self, nodes: np.ndarray) -> np.ndarray:
        if self.node_numbers is None:
            self.node_numbers = self._first_node + np.arange(len(self.points))
        return look_up(self.node_numbers, nodes, "node")


def look_up(known: np.ndarray, wanted: np.ndarray, what: str) -> np.ndarray:
    """The position in ``known`` of each number in ``wanted``."""
    order = np.argsort(known, kind="stable")
    ordered = known[order]
    if (twice := ordered[1:][np.diff(ordered) == 0]).size:
        raise InputError(f"it defines {what} {twice[0]} twice")
    if (missing := wanted[~np.isin(wanted, ordered)]).size:
        raise InputError(f"it refers to {what} {missing[0]}, which it does not define")
    return order[np.searchsorted(ordered, wanted)]


def rows_by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct value, with the positions at which it occurs."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(distinct.tolist(), np.split(order, starts[1:]), strict=False)
