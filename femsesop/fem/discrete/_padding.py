"""The cells beyond a mesh's open sides. No field is sought there, and pictures leave them out."""

from weakref import WeakKeyDictionary

import dolfinx
import numpy as np
import ufl

from femsesop.fem.discrete._domain import Domain, Group

# The cell tags of the stated body, and of what lies beyond its open sides.
NEAR, FAR = "near", "far"

# A Function knows its mesh, but not the Domain that holds the tags.
_near_cells: WeakKeyDictionary[dolfinx.mesh.Mesh, np.ndarray] = WeakKeyDictionary()


def as_padded(domain: Domain) -> Domain:
    """Record that the cells of a domain outside the tag "near" are padding. Collective."""
    _near_cells[domain.mesh] = domain.cells(NEAR)
    return domain


def padding_of(mesh: dolfinx.mesh.Mesh) -> np.ndarray | None:
    """For each owned cell, whether it is padding. None for a mesh without open sides."""
    if mesh not in _near_cells:
        return None
    owned = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local)
    return ~np.isin(owned, _near_cells[mesh])


def stated_body(mesh: dolfinx.mesh.Mesh) -> ufl.Measure:
    """The measure over all cells but the padding. Collective."""
    if mesh not in _near_cells:
        return ufl.dx(mesh)
    return Domain(mesh, [Group(mesh.topology.dim, None, NEAR, _near_cells[mesh])]).dx(NEAR)
