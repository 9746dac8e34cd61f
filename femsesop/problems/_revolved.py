"""The section of a body of revolution."""

import math

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain, Selection

# A mesher may miss the axis by this share of the body's radius.
_ROUNDING = 1e-10


class Revolved(Domain):
    """The section of a body of revolution. Its axis is inside the body, so no tag selects it.

    Attributes:
        axis: The local facets on the axis.
        has_axis: Whether the body reaches it, and is not hollow.
        rounding: The radius below which a point is on it.
    """

    def __init__(self, section: Domain) -> None:
        _check_section(section)
        vars(self).update(vars(section))  # Both share their measures.
        mesh, exterior = section.mesh, Domain.facets(section)
        middles = dolfinx.mesh.compute_midpoints(mesh, mesh.topology.dim - 1, exterior)
        radius = max(mesh.comm.allgather(mesh.geometry.x[:, 0].max(initial=0.0)))
        self.rounding = _ROUNDING * radius
        self.axis = exterior[np.abs(middles[:, 0]) <= self.rounding]
        self.has_axis = any(mesh.comm.allgather(self.axis.size))

    def facets(self, on: Selection = "all") -> np.ndarray:
        return np.setdiff1d(super().facets(on), self.axis)


def _check_section(domain: Domain) -> None:
    mesh = domain.mesh
    if mesh.geometry.dim == 3:
        raise InputError("axial symmetry needs a 2D mesh in (r, z) or a 1D one in r, not a 3D one")
    r = mesh.geometry.x[:, 0]
    least = min(mesh.comm.allgather(r.min(initial=math.inf)))
    if least < -_ROUNDING * max(mesh.comm.allgather(r.max(initial=0.0))):
        raise InputError(
            f"with axial symmetry x is the radius, which cannot be negative, but the mesh reaches "
            f"x = {least:g}. Mesh only the half with x ≥ 0"
        )
