"""Terms: vectors that depend on Functions and Constants, with their exact derivatives.

A residual, a boundary value and an observed quantity are all sums of terms. So tangents and
adjoints are written once, for every kind of unknown.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.multifunction import MultiFunction

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Vector, compile_form
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field

# Beyond this argument the slope of tanh is below 1e-250.
_FLAT = 300.0


class Slope(Protocol):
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

    def slope(self, item: Input) -> Slope | None:
        """New storage for the derivative by this input, or None if that is zero."""
        ...


class Slopes:
    """The derivative of a sum of terms by several inputs."""

    def __init__(self, terms: Sequence[Term], items: Sequence[Input]) -> None:
        slopes = [(k, term.slope(item)) for term in terms for k, item in enumerate(items)]
        self._slopes = [(k, slope) for k, slope in slopes if slope is not None]

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def assemble(self) -> None:
        """Compute it for the current values of all inputs."""
        for _, slope in self._slopes:
            slope.assemble()

    def apply(self, changes: Sequence[Array], size: int) -> Array:
        """The change of the sum, which has ``size`` entries here, for a change of each input."""
        total = np.zeros(size)
        for k, slope in self._slopes:
            total += slope.apply(changes[k])
        return total

    def add_transposed(self, y: Array, sums: Sequence[Array]) -> None:
        """Add the transpose of ``apply`` to an array for each input."""
        for k, slope in self._slopes:
            sums[k][:] += slope.apply_transpose(y)


class Columns:
    """The slope by a few numbers: a dense column for each.

    Args:
        comm: The ranks that share the columns.
        direction: A Constant of the numbers' shape.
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
        self._factories: dict[Input, Callable[[], Slope | None]] = {}

    def value(self) -> Array:
        return self._vector.assemble()

    def slope(self, item: Input) -> Slope | None:
        if item not in self._inputs:
            return None
        if item not in self._factories:
            self._factories[item] = self._differentiate(item)
        return self._factories[item]()

    @cached_property
    def _vector(self) -> Vector:
        return Vector(self.form)

    def _differentiate(self, item: Input) -> Callable[[], Slope | None]:
        derivative, direction = differentiate(self.form, item)
        if derivative.empty():
            return lambda: None
        if is_field(item):
            compiled = compile_form(derivative)
            return lambda: FormMatrix(compiled)
        comm, vector = self._comm, Vector(derivative)
        return lambda: Columns(comm, direction, vector.assemble)


def differentiate(form: Any, item: Input, direction: Any = None) -> tuple[Any, Any]:
    """The derivative of a form or expression by an input, and its direction.

    By default the direction is a new argument for a field, and a new Constant for numbers.
    """
    form = _saturated(form)
    if is_field(item):
        if direction is None:
            number = len(ufl.algorithms.extract_arguments(form))
            direction = ufl.Argument(item.function_space, number)
        return expand_derivatives(ufl.derivative(form, item, direction)), direction
    mesh = ufl.domain.extract_unique_domain(item)
    if direction is None:
        direction = dolfinx.fem.Constant(mesh, np.zeros(item.ufl_shape))
    # UFL differentiates by coefficients only, so one stands in for the numbers meanwhile.
    element = basix.ufl.element("DG", mesh.ufl_cell().cellname, 0, shape=item.ufl_shape)
    stand_in = ufl.Coefficient(ufl.FunctionSpace(mesh, element))
    varied = ufl.replace(expand_derivatives(form), {item: stand_in})
    derivative = expand_derivatives(ufl.derivative(varied, stand_in, direction))
    return ufl.replace(derivative, {stand_in: item}), direction


def _saturated(form: Any) -> Any:
    """The same values. UFL's derivative of tanh is otherwise not a number far from the switch."""
    if not extract_type(form, ufl.classes.Tanh):
        return form

    def limited(node: Any, *operands: Any) -> Any:
        if isinstance(node, ufl.classes.Tanh):
            return ufl.tanh(ufl.max_value(ufl.min_value(operands[0], _FLAT), -_FLAT))
        return MultiFunction.reuse_if_untouched(None, node, *operands)

    return map_integrand_dags(limited, form)
