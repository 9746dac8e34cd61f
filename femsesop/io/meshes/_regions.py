"""Cell tags that a condition defines."""

import warnings
from collections.abc import Callable, Mapping

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Group
from femsesop.fem.discrete._rules import Integrator, size_note

type Regions = Mapping[str, Callable[[np.ndarray], ArrayLike]]


def region_groups(mesh: dolfinx.mesh.Mesh, regions: Regions, taken: list[Group]) -> list[Group]:
    """For each name, the cells at whose midpoint its condition holds. Collective.

    A warning names each region whose size that changes.
    """
    if not regions:
        return []
    dim, groups = mesh.topology.dim, []
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    middles = dolfinx.mesh.compute_midpoints(mesh, dim, cells)
    names = {"all", *(group.name for group in taken if group.dimension == dim)}
    integrator = Integrator(mesh, dim, cells)
    for name, condition in regions.items():
        if not isinstance(name, str) or name in names or name.strip().isdigit():
            raise InputError(
                f"a region cannot be called {name!r}: it needs a name that is no number, "
                'not "all", and no cell tag of the mesh'
            )
        holds = np.asarray(condition(middles.T) if callable(condition) else None)
        if mesh.comm.allreduce(holds.dtype != bool or holds.shape not in ((), cells.shape)):
            raise InputError(
                f'the region "{name}" must be a function of x that is true or false at each '
                "point, such as lambda x: x[0] > 0.5"
            )
        members = cells[np.broadcast_to(holds, cells.shape)]
        if not mesh.comm.allreduce(len(members)):
            raise InputError(
                f'the region "{name}" has no cells: its condition holds at no cell\'s midpoint. '
                "Check the condition, or use a finer mesh"
            )
        note = size_note(f'the region "{name}"', integrator.selection_error(condition))
        if note and mesh.comm.rank == 0:
            warnings.warn(note, stacklevel=2)
        groups.append(Group(dim, None, name, members))
    return groups
