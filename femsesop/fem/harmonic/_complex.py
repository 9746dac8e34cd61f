"""The real and imaginary parts of a UFL expression whose Functions and Constants are real."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any, Self

import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from femsesop.core._errors import InputError
from femsesop.fem.discrete._inputs import Input, inputs_of

# These act on each part by itself. Their other operands are indices and labels.
_LINEAR = (
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.Restricted,
    classes.CellAvg,
    classes.FacetAvg,
)
# Larger whole powers go through the logarithm.
_MOST_FACTORS = 16


@dataclass(frozen=True, eq=False)
class _Pair:
    """A complex scalar, which may have free indices. UFL drops the products with a zero part."""

    real: Any
    imag: Any

    @classmethod
    def of(cls, real: Any) -> Self:
        return cls(real, classes.Zero(real.ufl_shape, *_free_indices(real)))

    @property
    def is_real(self) -> bool:
        return isinstance(self.imag, classes.Zero)

    def __add__(self, other: "_Pair") -> "_Pair":
        return _Pair(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: "_Pair") -> "_Pair":
        times = classes.Product  # The operator would sum over repeated indices.
        return _Pair(
            times(self.real, other.real) - times(self.imag, other.imag),
            times(self.real, other.imag) + times(self.imag, other.real),
        )

    def __truediv__(self, other: "_Pair") -> "_Pair":
        if other.is_real:
            return _Pair(self.real / other.real, self.imag / other.real)
        return self * other.conjugate() / _Pair.of(other.real**2 + other.imag**2)

    def conjugate(self) -> "_Pair":
        return _Pair(self.real, -self.imag)

    def modulus(self) -> Any:
        return ufl.sqrt(self.real**2 + self.imag**2)


def parts(expression: Any) -> tuple[Any, Any]:
    """The real and the imaginary part. That of a real expression is UFL's zero."""

    @cache
    def split(node: Any) -> _Pair:
        return _split(node, split)

    pair = split(expand_derivatives(ufl.as_ufl(expression)))
    return pair.real, pair.imag


def is_complex(thing: Any) -> bool:
    """Whether a form or an expression holds an imaginary number."""
    is_ufl = isinstance(thing, ufl.Form | ufl.core.expr.Expr)
    return is_ufl and bool(extract_type(thing, classes.ComplexValue))


def conjugates(expression: Any, items: Collection[Input]) -> bool:
    """Whether an expression holds the conjugate of one of these, or one of its parts alone."""

    @cache
    def visit(node: Any, is_conjugate: bool) -> bool:
        if isinstance(node, classes.Real | classes.Imag):
            return not inputs_of(node).isdisjoint(items)
        if isinstance(node, classes.Coefficient):
            return is_conjugate and node in items
        is_conjugate ^= isinstance(node, classes.Conj)
        return any(visit(each, is_conjugate) for each in node.ufl_operands)

    return visit(expand_derivatives(expression), False)


def _free_indices(node: Any) -> tuple[Any, Any]:
    return node.ufl_free_indices, node.ufl_index_dimensions


def _split(node: Any, split: Callable[[Any], _Pair]) -> _Pair:
    operands = node.ufl_operands
    if isinstance(node, classes.ComplexValue):
        return _Pair(ufl.as_ufl(node.value().real), ufl.as_ufl(node.value().imag))
    if not operands or isinstance(node, classes.Grad):
        return _Pair.of(node)
    if isinstance(node, classes.Variable):
        return split(operands[0])
    if isinstance(node, _LINEAR):
        inner = split(operands[0])
        return _Pair(*(_rebuilt(node, each, *operands[1:]) for each in (inner.real, inner.imag)))
    if isinstance(node, classes.Conditional):
        test, a, b = _condition(operands[0], split), split(operands[1]), split(operands[2])
        return _Pair(_choice(test, a.real, b.real), _choice(test, a.imag, b.imag))
    pairs = [split(each) for each in operands]
    match node:
        case classes.ListTensor():
            return _Pair(*(ufl.as_tensor([getattr(p, k) for p in pairs]) for k in ("real", "imag")))
        case classes.Sum():
            return pairs[0] + pairs[1]
        case classes.Product() if _are_conjugates(*operands):
            return _Pair.of((pairs[0] * pairs[1]).real)
        case classes.Product():
            return pairs[0] * pairs[1]
        case classes.Division():
            return pairs[0] / pairs[1]
        case classes.Conj():
            return pairs[0].conjugate()
        case classes.Real():
            return _Pair.of(pairs[0].real)
        case classes.Imag():
            return _Pair.of(pairs[0].imag)
    if all(each.is_real for each in pairs):
        return _Pair.of(_rebuilt(node, *(each.real for each in pairs)))
    if type(node) not in _FUNCTIONS:
        name = type(node).__name__.lower().removesuffix("value")
        raise InputError(f"{name} cannot take a complex value")
    return _FUNCTIONS[type(node)](*pairs)


def _rebuilt(node: Any, *operands: Any) -> Any:
    if isinstance(node, _LINEAR) and isinstance(operands[0], classes.Zero):
        return _Pair.of(node).imag
    return type(node)(*operands)


def _are_conjugates(a: Any, b: Any) -> bool:
    return any(isinstance(p, classes.Conj) and p.ufl_operands[0] == q for p, q in [(a, b), (b, a)])


def _choice(test: Any, a: Any, b: Any) -> Any:
    are_zero = isinstance(a, classes.Zero) and isinstance(b, classes.Zero)
    return a if are_zero else classes.Conditional(test, a, b)


def _condition(test: Any, split: Callable[[Any], _Pair]) -> Any:
    if all(isinstance(each, classes.Condition) for each in test.ufl_operands):
        return type(test)(*(_condition(each, split) for each in test.ufl_operands))
    pairs = [split(each) for each in test.ufl_operands]
    if not all(each.is_real for each in pairs):
        raise InputError("complex values cannot be compared, as a condition or a sign would")
    return type(test)(*(each.real for each in pairs))


def _exp(z: _Pair) -> _Pair:
    return _Pair(ufl.exp(z.real) * ufl.cos(z.imag), ufl.exp(z.real) * ufl.sin(z.imag))


def _ln(z: _Pair) -> _Pair:
    return _Pair(ufl.ln(z.modulus()), ufl.atan2(z.imag, z.real))


def _sinh(z: _Pair) -> _Pair:
    return _Pair(ufl.sinh(z.real) * ufl.cos(z.imag), ufl.cosh(z.real) * ufl.sin(z.imag))


def _cosh(z: _Pair) -> _Pair:
    return _Pair(ufl.cosh(z.real) * ufl.cos(z.imag), ufl.sinh(z.real) * ufl.sin(z.imag))


def _sin(z: _Pair) -> _Pair:
    return _Pair(ufl.sin(z.real) * ufl.cosh(z.imag), ufl.cos(z.real) * ufl.sinh(z.imag))


def _cos(z: _Pair) -> _Pair:
    return _cosh(_Pair(-z.imag, z.real))


def _power(z: _Pair, exponent: _Pair) -> _Pair:
    """The principal value."""
    is_number = exponent.is_real and isinstance(exponent.real, classes.RealValue)
    count = float(exponent.real) if is_number else 0.5
    if not count.is_integer() or abs(count) > _MOST_FACTORS:
        return _exp(exponent * _ln(z))
    product = reduce(_Pair.__mul__, [z] * int(abs(count)))
    return product if count > 0 else _Pair.of(ufl.as_ufl(1.0)) / product


_FUNCTIONS: dict[type, Callable[..., _Pair]] = {
    classes.Abs: lambda z: _Pair.of(z.modulus()),
    classes.Power: _power,
    classes.Sqrt: lambda z: _power(z, _Pair.of(ufl.as_ufl(0.5))),
    classes.Exp: _exp,
    classes.Ln: _ln,
    classes.Sin: _sin,
    classes.Cos: _cos,
    classes.Tan: lambda z: _sin(z) / _cos(z),
    classes.Sinh: _sinh,
    classes.Cosh: _cosh,
    classes.Tanh: lambda z: _sinh(z) / _cosh(z),
}
