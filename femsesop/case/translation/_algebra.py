"""The operations of formulas on fields, vectors and matrices, which check their shapes."""

from collections.abc import Callable, Mapping
from typing import Any

import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.io._text import listing
from femsesop.problems._calculus import is_zero, shape_of
from femsesop.problems._system import EquationSystem

_OF_A_SQUARE = {"sym": ufl.sym, "dev": ufl.dev, "tr": ufl.tr, "det": ufl.det, "inv": ufl.inv}
_NAMES = {"+": "a sum", "*": "a product", "/": "a quotient", "^": "a power", "list": "a list"}
_HINTS = {
    "*": " Write dot(a, b), inner(a, b) or outer(a, b).",
    "^": " Write dot(a, a) or norm(a).",
    "+": " For a multiple of the identity, write p*I.",
}


class TensorAlgebra:
    """Applies an operation of a formula, or raises ``InputError`` with the operands' shapes.

    Args:
        system: Gives the derivatives.
        histories: The Constants that follow a table or an unknown in time.
    """

    def __init__(self, system: EquationSystem, histories: Mapping[str, Input]) -> None:
        self._system, self._histories = system, histories

    def __call__(self, operation: str, *operands: Any) -> Any:
        if (result := self._apply(operation, *operands)) is None:
            name, shapes = _NAMES.get(operation, operation), listing(map(shape_of, operands))
            raise InputError(f"{name} cannot take {shapes}.{_HINTS.get(operation, '')}")
        return result

    def _apply(self, operation: str, *operands: Any) -> Any:
        """None if the shapes do not fit."""
        system = self._system
        call: Any = operation, *operands
        match call:
            case ["I"]:
                return system.identity
            case ["n"]:
                return ufl.FacetNormal(system.domain.mesh)
            case "grad" | "div" | "curl", a:
                return getattr(system, operation)(a)
            case "dt" | "dtt", a:
                if not inputs_of(a).isdisjoint(self._histories.values()):
                    raise InputError(f"{operation} cannot take a logged table or a history")
                return getattr(system, operation)(a)
            case "negate", a:
                return -a
            case "list", *items if len({each.ufl_shape for each in items}) == 1:
                return ufl.as_tensor(items)
            case "index", a, *indices:
                return _entry(a, indices)
            case "+", a, b:
                return _alike(a, b, lambda a, b: a + b)
            case "where", test, a, b if not test.ufl_shape:
                return _alike(a, b, lambda a, b: _choice(test, a, b))
            case "inner", a, b:
                return _alike(a, b, lambda a, b: ufl.inner(a, self._unconjugated(b)))
            case "/", a, b if not (b.ufl_shape or isinstance(b, ufl.classes.Zero)):
                return a / b
            case "*" | "dot" | "outer", a, b if not (a.ufl_shape and b.ufl_shape):
                return a * b
            case "*", a, b if len(a.ufl_shape) == 2:
                return self._dot(a, b)
            case "dot", a, b:
                return self._dot(a, b)
            case "outer", a, b if len(a.ufl_shape) == len(b.ufl_shape) == 1:
                return self._with_hoop(ufl.outer(self._unconjugated(a), b))
            case "norm", a:
                return ufl.sqrt(ufl.inner(a, a))
            case "transpose", a if len(a.ufl_shape) == 2:
                return a.T
            case name, a if name in _OF_A_SQUARE and a.ufl_shape[1:] == a.ufl_shape[:1] != ():
                return _OF_A_SQUARE[name](a)
        return None

    def _unconjugated(self, a: Any) -> Any:
        """The products of formulas conjugate nothing, but some of UFL's do."""
        return ufl.conj(a) if self._system.frequency else a

    def _dot(self, a: Any, b: Any) -> Any:
        if a.ufl_shape[-1] != b.ufl_shape[0]:
            a, b = self._in_plane(a), self._in_plane(b)
        return ufl.dot(a, b) if a.ufl_shape[-1] == b.ufl_shape[0] else None

    def _in_plane(self, a: Any) -> Any:
        """No vector has a hoop component, so a matrix meets one without its last row and column."""
        if a.ufl_shape != self._system.identity.ufl_shape:
            return a
        axes = range(self._system.dimension)
        return ufl.as_matrix([[a[i, j] for j in axes] for i in axes])

    def _with_hoop(self, a: Any) -> Any:
        size = self._system.dimension
        if not (self._system.is_axisymmetric and a.ufl_shape == (size, size)):
            return a
        rows = [[*(a[i, j] for j in range(size)), 0] for i in range(size)]
        return ufl.as_matrix([*rows, [0] * (size + 1)])


def _alike(a: Any, b: Any, operation: Callable[[Any, Any], Any]) -> Any:
    """An operation on two things of one shape. The number 0 has any."""
    shape = a.ufl_shape or b.ufl_shape
    a, b = (ufl.zero(*shape) if is_zero(each) else each for each in (a, b))
    return operation(a, b) if a.ufl_shape == b.ufl_shape else None


def _choice(test: Any, a: Any, b: Any) -> Any:
    if isinstance(test, ufl.classes.RealValue | ufl.classes.Zero):
        return a if float(test) else b
    return ufl.conditional(ufl.ne(test, 0), a, b)


def _entry(a: Any, indices: list[Any]) -> Any:
    literals = ufl.classes.RealValue | ufl.classes.Zero
    numbers = [float(each) if isinstance(each, literals) else -1 for each in indices]
    shape = a.ufl_shape
    if len(numbers) > len(shape) or any(
        k not in range(n) for k, n in zip(numbers, shape, strict=False)
    ):
        written = ", ".join(f"{each:g}" for each in numbers)
        raise InputError(f"{shape_of(a)} has no entry [{written}]. Indices are numbers from 0")
    return a[*map(int, numbers), *[slice(None)] * (len(shape) - len(numbers))]
