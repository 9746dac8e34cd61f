"""No condition holds nowhere: refusing Dirichlet conditions and integrals that have no place."""

from collections.abc import Iterator, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import boundary_facets
from femsesop.fem.discrete._parallel import anywhere, warn_on_root

_NO_BOUNDARY = (
    "the mesh has no boundary: it is a closed {}. Gmsh saves only the elements of physical "
    "groups, so if this is the rim of your region, add a Physical {} and export it again"
)


def check_conditions(
    space: dolfinx.fem.FunctionSpace, bcs: Sequence[dolfinx.fem.DirichletBC]
) -> None:
    """Raise ``InputError`` if a Dirichlet condition holds no entry of the state."""
    for number, bc in enumerate(bcs, 1):
        name = "the Dirichlet condition" if len(bcs) == 1 else f"Dirichlet condition {number}"
        if not anywhere(space.mesh.comm, bc.dof_indices()[1]):
            cause = _closed(space.mesh) or (
                "check its tag, or its marker against the mesh's coordinates and units. A "
                "discontinuous space has no nodes on facets, and needs the condition in its form"
            )
            raise InputError(f"{name} holds nowhere; {cause}")


def check_integrals(form: ufl.Form, mesh: dolfinx.mesh.Mesh) -> None:
    """Refuse an integral over an empty boundary, and warn of one over an empty region."""
    on_boundary = form.integrals_by_type("exterior_facet")
    if on_boundary and (cause := _closed(mesh)):
        raise InputError(f"the boundary condition holds nowhere; {cause}")
    for ids, cause in _empty(on_boundary, mesh):
        raise InputError(f"the integral over ds({ids}) covers no boundary; {cause}")
    for ids, cause in _empty(form.integrals_by_type("cell"), mesh):
        warn_on_root(mesh.comm, f"the integral over dx({ids}) covers no cell; {cause}", 2)


def _empty(integrals: Sequence[ufl.Integral], mesh: dolfinx.mesh.Mesh) -> Iterator[tuple[Any, str]]:
    """The subdomains without members among integrals of one type, each with the likely cause."""
    stated = (each.subdomain_data() for each in integrals)
    tags = next((each for each in stated if each is not None), None)
    for ids in dict.fromkeys(each.subdomain_id() for each in integrals):
        if isinstance(ids, str):
            continue
        if tags is None:
            yield ids, "its measure has no subdomain_data"
        elif not anywhere(mesh.comm, _has_members(mesh, tags, np.atleast_1d(ids))):
            yield ids, "check its tag"


def _has_members(mesh: dolfinx.mesh.Mesh, tags: Any, ids: np.ndarray) -> bool:
    if isinstance(tags, Sequence):
        return any(len(entities) for number, entities in tags if number in ids)
    members = tags.indices[np.isin(tags.values, ids)]
    if tags.dim < mesh.topology.dim:
        members = np.intersect1d(members, boundary_facets(mesh))
    return members.size > 0


def _closed(mesh: dolfinx.mesh.Mesh) -> str | None:
    """The likely cause, if the mesh has no boundary."""
    dim = mesh.topology.dim
    if dim == mesh.geometry.dim or anywhere(mesh.comm, boundary_facets(mesh).size):
        return None
    return _NO_BOUNDARY.format(*(("curve", "Surface") if dim == 1 else ("surface", "Volume")))
