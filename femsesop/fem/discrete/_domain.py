"""A mesh with its tagged groups of cells and facets."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import IntegralType

from femsesop.core._errors import InputError
from femsesop.fem.discrete._assembly import compile_form

type Selection = str | int | Sequence[str | int]

_ENTITIES = ("points", "lines", "surfaces", "volumes")


class Group(NamedTuple):
    """Mesh entities of one dimension, known by a number, a name or both."""

    dimension: int
    number: int | None
    name: str | None
    members: np.ndarray


class Tag(NamedTuple):
    """A group's entry in ``Domain.tags``, with its number of entities on all ranks together."""

    dimension: int
    number: int | None
    name: str | None
    size: int

    def __str__(self) -> str:
        if self.name is None:
            return str(self.number)
        return f'"{self.name}"' + ("" if self.number is None else f" ({self.number})")


class Subdomains(list):
    """The (id, entities) pairs that all measures of one integral type share."""

    def ufl_id(self) -> int:
        return id(self)


class Domain:
    """A mesh whose cells and facets are selected by tag. Every method is collective.

    A selection ``on`` is ``"all"``, a group's name or number, or a list of those, meaning their
    union. ``"all"`` is always the exterior boundary or every cell; a group with that name is
    selected by its number.

    Args:
        mesh: The DOLFINx mesh.
        groups: The same groups on every rank, each with the local indices of its members,
            ghosts included. They may overlap.

    Attributes:
        mesh: The DOLFINx mesh.
        tags: One entry for each group.
    """

    def __init__(self, mesh: dolfinx.mesh.Mesh, groups: Iterable[Group] = ()) -> None:
        self.mesh = mesh
        groups = list(groups)
        owned = [np.count_nonzero(g.members < self._owned(g.dimension)) for g in groups]
        sizes = mesh.comm.allreduce(np.array(owned, dtype=np.int64))
        self.tags = [Tag(*g[:3], int(size)) for g, size in zip(groups, sizes, strict=True)]
        self._members = [g.members for g in groups]
        self._subdomains = {"dx": Subdomains(), "ds": Subdomains()}
        self._ids: dict[tuple[str, frozenset[int | None]], int] = {}

    @classmethod
    def from_meshtags(
        cls,
        mesh: dolfinx.mesh.Mesh,
        *meshtags: dolfinx.mesh.MeshTags,
        names: Mapping[str, tuple[int, int]] | None = None,
    ) -> Self:
        """Make a group of each value in ``meshtags``; ``names`` maps to (dimension, value)."""
        name_of = {(key[0], key[1]): name for name, key in (names or {}).items()}
        groups = []
        for tags in meshtags:
            values = np.concatenate(mesh.comm.allgather(np.unique(tags.values)))
            for value in np.unique(values).tolist():
                members = _with_ghosts(mesh, tags.dim, tags.find(value))
                groups.append(Group(tags.dim, value, name_of.get((tags.dim, value)), members))
        return cls(mesh, groups)

    def cells(self, on: Selection = "all") -> np.ndarray:
        """The sorted local indices of the selected cells, ghosts included."""
        return self._select(self.mesh.topology.dim, on)

    def facets(self, on: Selection = "all") -> np.ndarray:
        """The sorted local indices of the selected facets, ghosts included."""
        dim = self.mesh.topology.dim
        self.mesh.topology.create_connectivity(dim - 1, dim)
        return self._select(dim - 1, on)

    def dx(self, on: Selection = "all") -> ufl.Measure:
        """The measure over the selected cells. It combines with any other, and ``ufl.dx``."""
        return self._measure("dx", self.mesh.topology.dim, on)

    def ds(self, on: Selection = "all") -> ufl.Measure:
        """The measure over the selected boundary. It combines with any other, and ``ufl.ds``."""
        dim = self.mesh.topology.dim
        inside = np.setdiff1d(self.facets(on), self._boundary)
        count = self.mesh.comm.allreduce(np.count_nonzero(inside < self._owned(dim - 1)))
        if count:
            raise InputError(
                f"tag {on!r} holds {count} facets inside the mesh. They can carry a Dirichlet "
                "condition, but not a flux or a boundary integral"
            )
        self.mesh.topology.create_connectivity(dim, dim - 1)
        return self._measure("ds", dim - 1, on)

    def _measure(self, kind: str, dim: int, on: Selection) -> ufl.Measure:
        chosen = self._resolve(dim, on)
        if None in chosen:
            return ufl.Measure(kind, domain=self.mesh)
        subdomains = self._subdomains[kind]
        if (kind, chosen) not in self._ids:
            # Ids count up in order of first use. They are part of a form's signature, so the
            # same equation finds its compiled code again on any mesh and with any tags.
            self._ids[kind, chosen] = len(subdomains)
            integral = IntegralType.cell if kind == "dx" else IntegralType.exterior_facet
            entities = dolfinx.fem.compute_integration_domains(
                integral, self.mesh.topology, self._select(dim, on)
            )
            subdomains.append((len(subdomains), entities))
        return ufl.Measure(kind, self.mesh, self._ids[kind, chosen], subdomain_data=subdomains)

    def _select(self, dim: int, on: Selection) -> np.ndarray:
        parts = [self._all(dim) if i is None else self._members[i] for i in self._resolve(dim, on)]
        return np.unique(np.concatenate(parts)).astype(np.int32)

    def _all(self, dim: int) -> np.ndarray:
        if dim < self.mesh.topology.dim:
            return self._boundary
        return np.arange(self._owned(dim) + self.mesh.topology.index_map(dim).num_ghosts)

    def _resolve(self, dim: int, on: Selection) -> frozenset[int | None]:
        """The positions in ``tags`` of the selected groups, with None for "all"."""
        keys = [on] if isinstance(on, str | int | np.integer) else list(on)
        if not keys:
            raise InputError('the list of tags is empty; name at least one, or use "all"')
        chosen: set[int | None] = set()
        for key in map(str, keys):
            chosen.update([None] if key == "all" else self._find(dim, key))
        return frozenset(chosen)

    def _find(self, dim: int, key: str) -> list[int]:
        tags = {i: tag for i, tag in enumerate(self.tags) if tag.dimension == dim}
        found = [i for i, tag in tags.items() if tag.number is not None and str(tag.number) == key]
        found = found or [i for i, tag in tags.items() if tag.name == key]
        if any(tags[i].size for i in found):
            return found
        kind = "cell" if dim == self.mesh.topology.dim else "boundary"
        shown = key if key.isdigit() else f'"{key}"'
        if found:
            raise InputError(f"the {kind} tag {shown} is empty: the mesh puts nothing in it")
        message = f"the mesh has no {kind} tag {shown}"
        names = {tag.name.lower(): tag.name for tag in tags.values() if tag.name} | {"all": "all"}
        if other := [tag for tag in self.tags if key in (tag.name, str(tag.number))]:
            message += f" (that tag marks {_ENTITIES[other[0].dimension]})"
        elif close := difflib.get_close_matches(key.lower(), names, n=1):
            message += f' (did you mean "{names[close[0]]}"?)'
        known = ", ".join(['"all"', *map(str, tags.values())])
        raise InputError(f"{message}. Its {kind} tags are: {known}")

    def _owned(self, dim: int) -> int:
        return self.mesh.topology.index_map(dim).size_local

    @cached_property
    def _boundary(self) -> np.ndarray:
        return boundary_facets(self.mesh)


def boundary_facets(mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The sorted local indices of the exterior facets, ghosts included."""
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    return _with_ghosts(mesh, dim - 1, dolfinx.mesh.exterior_facet_indices(mesh.topology))


def subdomain_groups(
    mesh: dolfinx.mesh.Mesh, data: Any, kind: Any
) -> Iterator[tuple[int, int, np.ndarray]]:
    """The number, the dimension and the entities of each subdomain in a measure's data."""
    dim = mesh.topology.dim
    if not isinstance(data, list):  # MeshTags
        for number in np.unique(np.concatenate(mesh.comm.allgather(np.unique(data.values)))):
            yield int(number), data.dim, data.find(number)
    elif kind == IntegralType.cell:
        yield from ((number, dim, np.asarray(cells)) for number, cells in data)
    else:
        facets = mesh.topology.connectivity(dim, dim - 1)
        for number, pairs in data:
            cells, sides = np.reshape(pairs, (-1, 2)).T
            yield number, dim - 1, np.unique(facets.array[facets.offsets[cells] + sides])


def describe(domain: Domain) -> dict:
    """The mesh's size, dimension, measure (length, area or volume) and tags, ready for JSON."""
    mesh = domain.mesh
    # Degree 6 integrates the Jacobian of a second-order hexahedron exactly.
    volume = compile_form(1 * ufl.dx(domain=mesh, degree=6))
    return {
        "cells": mesh.topology.index_map(mesh.topology.dim).size_global,
        "vertices": mesh.topology.index_map(0).size_global,
        "dimension": mesh.topology.dim,
        "cell_type": mesh.topology.cell_name(),
        "measure": float(mesh.comm.allreduce(dolfinx.fem.assemble_scalar(volume), MPI.SUM)),
        "tags": [
            {"dimension": dimension, "number": number, "name": name, "count": size}
            for dimension, number, name, size in domain.tags
        ],
    }


def _with_ghosts(mesh: dolfinx.mesh.Mesh, dim: int, entities: np.ndarray) -> np.ndarray:
    """The local entities that any rank lists."""
    mesh.topology.create_entities(dim)
    marks = dolfinx.la.vector(mesh.topology.index_map(dim), dtype=np.float32)
    marks.array[entities] = 1
    marks.scatter_reverse(dolfinx.la.InsertMode.add)
    marks.scatter_forward()
    return np.flatnonzero(marks.array).astype(np.int32)
