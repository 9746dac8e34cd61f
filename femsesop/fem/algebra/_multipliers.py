"""Solving a singular equation with a Lagrange multiplier for each of its free modes."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._fields import StateFields
from femsesop.fem.discrete._assembly import Vector, assign
from femsesop.fem.discrete._nodes import basis_integrals
from femsesop.fem.discrete._parallel import anywhere


class Means:
    """The integrals ``∫ weight mode · state``, which the multipliers hold at zero.

    Args:
        fields: The state's.
        asked: Which owned entries the user wants to have zero mean.
        weight: A number or a scalar expression.
    """

    def __init__(self, fields: StateFields, asked: np.ndarray, weight: Any) -> None:
        self._fields, self._asked = fields, asked
        self._mode = dolfinx.fem.Function(fields.space)
        product = ufl.inner(self._mode, ufl.TestFunction(fields.space))
        self._integral = Vector(weight * product * ufl.dx)
        if not isinstance(weight, Real):
            cells = dolfinx.fem.functionspace(fields.space.mesh, ("DG", 0))
            if anywhere(fields.comm, ~(basis_integrals(cells, ufl.dx, weight) > 0)):
                raise InputError("mean_weight must be positive in every cell")

    def weights(self, mode: Array, is_asked: bool) -> Array:
        """The integral's factor for each owned entry."""
        assign(self._mode, mode * self._asked if is_asked else mode)
        return self._integral.assemble() * ~self._fields.held


class Multipliers:
    """Turns solves with a pinned matrix into those of ``A x + Cᵀλ = b``, ``C x = 0``.

    The multipliers take from the load what the left null vectors see of it. The rest can be
    balanced, so it leaves slack the springs that make the matrix regular. Null vectors are then
    added to meet the constraint. For the transpose, the left and right ones change places.

    Args:
        fields: The state's.
        weights: C, one constraint a row.
        right: The null vectors of A, one a row.
        left: Those of its transpose.
    """

    def __init__(self, fields: StateFields, weights: Array, right: Array, left: Array) -> None:
        self._comm, self._weights = fields.comm, weights
        self._right, self._left = (
            np.linalg.solve(self._comm.allreduce(each @ weights.T), each) for each in (right, left)
        )

    def excess(self, b: Array, among: np.ndarray | slice, transpose: bool = False) -> Array:
        """The part of a load that these multipliers take up."""
        seen = self._right if transpose else self._left
        return self._comm.allreduce(seen[among] @ b) @ self._weights[among]

    def center(self, x: Array, transpose: bool = False) -> Array:
        """The solution that meets the constraints, from any other."""
        free = self._left if transpose else self._right
        return x - self._comm.allreduce(self._weights @ x) @ free


def choose_pins(fields: StateFields, modes: Array) -> Array:
    """A unit vector for each mode, at entries that together hold all of them firmly."""
    comm, rest, pins = fields.comm, modes.copy(), np.zeros_like(modes)
    for k, mode in enumerate(rest):
        owner = int(np.argmax(comm.allgather(np.abs(mode).max(initial=0.0))))
        if comm.rank == owner:
            pins[k, np.abs(mode).argmax()] = 1.0
        there = comm.allreduce(rest @ pins[k])
        rest[k + 1 :] -= np.outer(there[k + 1 :] / there[k], mode)
    return pins


def add_springs(matrix: PETSc.Mat, stiffness: Array) -> None:
    """Add to the diagonal, where this is not zero."""
    first = matrix.getOwnershipRange()[0]
    rows: Sequence[int] = np.flatnonzero(stiffness).tolist()
    for row in rows:
        matrix.setValue(first + row, first + row, stiffness[row], addv=True)
    matrix.assemble()
