"""Modes that an operator does not see: constants, and rigid motions."""

from collections.abc import Sequence

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._nodes import basis_integrals, collapse, node_coordinates, node_labels


class ZeroMean:
    """The constraint of zero mean on (a scalar subspace of) the state.

    Removing the mean from the right-hand side makes the singular system solvable, and a spring
    at one node makes it regular. That equals the solution with a Lagrange multiplier.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, part: dolfinx.fem.FunctionSpace) -> None:
        self._comm = space.mesh.comm
        scalar, entries = collapse(part)
        self._ones, self._mass = np.zeros((2, owned_size(space)))
        self._ones[entries] = 1.0
        self._mass[entries] = basis_integrals(scalar, ufl.dx(scalar.mesh))
        self._mass /= self._comm.allreduce(self._mass.sum())
        labels = node_labels(scalar, node_coordinates(scalar))
        least = self._comm.allreduce(int(labels.min(initial=2**64 - 1)), MPI.MIN)
        self._pinned = np.arange(owned_size(space))[entries][labels == least][:1]

    def pin(self, matrix: PETSc.Mat) -> None:
        stiffness = matrix.getDiagonal().norm(PETSc.NormType.INFINITY)
        for row in self._pinned + matrix.getOwnershipRange()[0]:
            matrix.setValue(row, row, stiffness, addv=True)
        matrix.assemble()

    def balance(self, b: Array) -> Array:
        return b - self._mass * self._comm.allreduce(self._ones @ b)

    def center(self, x: Array) -> Array:
        return x - self._ones * self._comm.allreduce(self._mass @ x)


def rigid_motions(space: dolfinx.fem.FunctionSpace) -> Array | None:
    """The owned entries of each shift and turn, if the state is a displacement."""
    dim = space.mesh.geometry.dim
    if dim == 1 or space.dofmap.index_map_bs != dim:
        return None
    x = node_coordinates(space)
    turns: Sequence[Array] = [np.cross(axis, x) for axis in np.eye(3)[0 if dim == 3 else 2 :]]
    shifts = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dim]]
    return np.array([mode[:, :dim].ravel() for mode in (*shifts, *turns)])
