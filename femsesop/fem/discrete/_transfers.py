"""The interpolations between the meshes of one run."""

from collections.abc import Callable
from functools import cached_property

import dolfinx
import numpy as np
from dolfinx.fem import FunctionSpace

from femsesop.core.geometry._factors import Basis, Map
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._points import transfer_matrix


class Transfer:
    """The matrix from a coarse space to the nodes of a finer mesh. Every method is collective."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._comm = matrix, matrix.petsc.comm.tompi4py()
        self._grams: list[tuple[Array, Map]] = []

    @cached_property
    def basis(self) -> Basis:
        """Its columns."""
        matrix = self.matrix
        return Basis(matrix.petsc.getLocalSize(), matrix.apply, matrix.apply_transpose, self._gram)

    @cached_property
    def narrowed(self) -> tuple[np.ndarray, Basis]:
        """The owned columns that are not zero, and those alone."""
        # With equal weights, the entries of a column could cancel.
        weights = np.random.default_rng(0).uniform(1, 2, self.basis.shape[0])
        is_used = self.basis.multiply(weights) != 0
        used = np.flatnonzero(is_used)
        narrow = Transfer(self.matrix.columns(used)) if anywhere(self._comm, ~is_used) else self
        return used, narrow.basis

    def _gram(self, weights: Array) -> Map:
        """The last two are kept: that of the data, and that of the unknown."""
        known = (g for g in self._grams if not anywhere(self._comm, _differ(g[0], weights)))
        gram = next(known, None) or (weights, self._product(weights).apply)
        self._grams = [*(each for each in self._grams if each is not gram), gram][-2:]
        return gram[1]

    def _product(self, weights: Array) -> Matrix:
        petsc = self.matrix.petsc
        scaled, factors = petsc.copy(), petsc.createVecLeft()
        factors.array_w[:] = weights
        scaled.diagonalScale(factors)
        product = petsc.transposeMatMult(scaled)
        result = product.copy()  # without the work space of the product
        for each in (product, scaled, factors):
            each.destroy()
        return Matrix(result)


class Transfers:
    """Makes each matrix once: the unknown, the data and the solver often need the same.

    Attributes:
        coarser: Gives the run's mesh for the multigrid of a mesh, if there is one. Collective.
    """

    def __init__(self) -> None:
        self.coarser: Callable[[dolfinx.mesh.Mesh], dolfinx.mesh.Mesh | None] = lambda _: None
        self._known: list[tuple[FunctionSpace, Array, Transfer]] = []

    def between(self, space: FunctionSpace, points: Array) -> Transfer:
        """From a coarse space to the nodes of a finer mesh. Collective."""
        for known_space, known_points, transfer in self._known:
            is_same = _are_alike(space, known_space) and np.array_equal(points, known_points)
            if not anywhere(space.mesh.comm, not is_same):
                return transfer
        transfer = Transfer(transfer_matrix(space, points, "a coarse problem"))
        self._known.append((space, points, transfer))
        return transfer


def _differ(one: Array, other: Array) -> np.ndarray:
    """Where two sets of weights differ by more than rounding."""
    return np.abs(one - other) > 1e-14 * other


def _are_alike(one: FunctionSpace, other: FunctionSpace) -> bool:
    is_same_kind = one.mesh is other.mesh and one.ufl_element() == other.ufl_element()
    return is_same_kind and np.array_equal(one.dofmap.list, other.dofmap.list)
