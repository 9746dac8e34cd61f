"""Terms: vectors that depend on Functions and Constants, with their exact derivatives.

A residual, a boundary value and an observed quantity are all sums of terms. So tangents and
adjoints are written once, for every kind of unknown.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Protocol

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Vector, compile_form
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field


class JacobianBlock(Protocol):
    """Storage for the derivative of a term by one input, between owned entries."""

    def assemble(self) -> object:
        """Compute it for the current values of all inputs."""
        ...

    def apply(self, x: Array) -> Array:
        """The change of the term for a change of the input."""
        ...

    def apply_transpose(self, y: Array) -> Array:
        """The transpose of ``apply``."""
        ...


class Term(Protocol):
    """A distributed vector that depends on Functions and Constants."""

    def value(self) -> Array:
        """The owned entries, for the current values of all inputs."""
        ...

    def jacobian(self, item: Input) -> JacobianBlock | None:
        """New storage for the derivative by this input, or None if that is zero."""
        ...


class JacobianBlocks:
    """The derivative of a sum of terms by several inputs."""

    def __init__(self, terms: Sequence[Term], items: Sequence[Input]) -> None:
        jacobians = [(k, term.jacobian(item)) for term in terms for k, item in enumerate(items)]
        self._jacobians = [(k, jacobian) for k, jacobian in jacobians if jacobian is not None]

    def __bool__(self) -> bool:
        return bool(self._jacobians)

    def assemble(self) -> None:
        """Compute it for the current values of all inputs."""
        for _, jacobian in self._jacobians:
            jacobian.assemble()

    def apply(self, changes: Sequence[Array], size: int) -> Array:
        """The change of the sum, which has ``size`` entries here, for a change of each input."""
        total = np.zeros(size)
        for k, jacobian in self._jacobians:
            total += jacobian.apply(changes[k])
        return total

    def add_transposed(self, y: Array, sums: Sequence[Array]) -> None:
        """Add the transpose of ``apply`` to an array for each input."""
        for k, jacobian in self._jacobians:
            sums[k][:] += jacobian.apply_transpose(y)


class DenseJacobian:
    """The Jacobian by a few parameters: a dense column for each.

    Args:
        comm: The ranks that share the columns.
        direction: A Constant of the parameters' shape.
        along: The derivative in the direction which that Constant holds.
    """

    def __init__(
        self, comm: MPI.Comm, direction: dolfinx.fem.Constant, along: Callable[[], Array]
    ) -> None:
        self._comm, self._direction, self._along = comm, direction, along

    def assemble(self) -> None:
        columns = []
        for unit in np.eye(self._direction.value.size):
            self._direction.value.flat = unit
            columns.append(self._along())
        self._columns = np.array(columns)

    def apply(self, x: Array) -> Array:
        return self._comm.bcast(x) @ self._columns

    def apply_transpose(self, y: Array) -> Array:
        total = self._comm.allreduce(self._columns @ y)
        return total if self._comm.rank == 0 else np.empty(0)


class FormTerm:
    """A linear form. Each of its parts is compiled once, when it is first needed."""

    def __init__(self, form: ufl.Form) -> None:
        self.form, self._inputs = form, inputs_of(form)
        self._comm = form.ufl_domain().ufl_cargo().comm
        self._factories: dict[Input, Callable[[], JacobianBlock | None]] = {}

    def value(self) -> Array:
        return self._vector.assemble()

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if item not in self._inputs:
            return None
        if item not in self._factories:
            self._factories[item] = self._differentiate(item)
        return self._factories[item]()

    @cached_property
    def _vector(self) -> Vector:
        return Vector(self.form)

    def _differentiate(self, item: Input) -> Callable[[], JacobianBlock | None]:
        derivative, direction = differentiate(self.form, item)
        if derivative.empty():
            return lambda: None
        if is_field(item):
            compiled = compile_form(derivative)
            return lambda: FormMatrix(compiled)
        comm, vector = self._comm, Vector(derivative)
        return lambda: DenseJacobian(comm, direction, vector.assemble)
