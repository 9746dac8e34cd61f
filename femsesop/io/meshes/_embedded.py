"""Curves and shells. More often than not, they are what is left of a body that was not saved."""

import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain, Selection


def missing_body(dimension: int) -> str:
    """Why a file may hold only cells of this dimension, and the remedy."""
    held, body = ("lines", "Surface") if dimension == 1 else ("surfaces", "Volume")
    return (
        f"The file holds only {held}. If a {body.lower()} was meant, add a Physical {body} and "
        "save it again: Gmsh saves only the elements of physical groups"
    )


class EmbeddedDomain(Domain):
    """A mesh of lower dimension than its space, which says so when it lacks a boundary."""

    def facets(self, on: Selection = "all") -> np.ndarray:
        """The sorted local indices of the selected facets, ghosts included."""
        advice = missing_body(self.mesh.topology.dim)
        try:
            facets = super().facets(on)
        except InputError as error:
            raise InputError(f"{error}. {advice}") from None
        if not self.mesh.comm.allreduce(len(facets)):
            raise InputError(f"the mesh is closed, so it has no boundary. {advice}")
        return facets
