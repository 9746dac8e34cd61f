"""The interpolations between the meshes of one run."""

from collections.abc import Callable

import dolfinx
import numpy as np
from dolfinx.fem import FunctionSpace

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import transfer_matrix


class Transfers:
    """Makes each matrix once: the unknown, the data and the solver often need the same.

    Attributes:
        coarser: Gives the run's next coarser mesh below a mesh, if there is one. Collective.
    """

    def __init__(self) -> None:
        self.coarser: Callable[[dolfinx.mesh.Mesh], dolfinx.mesh.Mesh | None] = lambda _: None
        self._known: list[tuple[FunctionSpace, Array, Matrix]] = []

    def matrix(self, space: FunctionSpace, points: Array) -> Matrix:
        """From a coarse space to the nodes of a finer mesh. Collective."""
        for known_space, known_points, matrix in self._known:
            is_same = _are_alike(space, known_space) and np.array_equal(points, known_points)
            if not anywhere(space.mesh.comm, not is_same):
                return matrix
        matrix = transfer_matrix(space, points, "a coarse problem")
        self._known.append((space, points, matrix))
        return matrix


def _are_alike(one: FunctionSpace, other: FunctionSpace) -> bool:
    is_same_kind = one.mesh is other.mesh and one.ufl_element() == other.ufl_element()
    return is_same_kind and np.array_equal(one.dofmap.list, other.dofmap.list)
