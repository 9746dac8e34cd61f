"""Derivatives of forms and expressions, which are finite where the formula is finite and smooth.

The chain rule multiplies an outer derivative by an inner one. In floating point that may be 0 · ∞:
``sqrt(max(t - p, 0))`` has an infinite outer derivative where the inner one is zero, and
``1 / (1 + exp(z))`` a vanishing outer one where the inner one overflows. Such a product is taken
as zero. Every other product is left as it is, so a derivative that is truly infinite stays so.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives, extract_arguments
from ufl.algorithms.apply_derivatives import GateauxDerivativeRuleset
from ufl.algorithms.map_integrands import map_integrands
from ufl.corealg.traversal import unique_pre_traversal

from femsesop.fem.discrete._derived import DerivedFunction
from femsesop.fem.discrete._inputs import Input, is_field

# A factor this large counts as infinite, since the basis functions may still make it overflow.
_HUGE = 1e300

_OUTER: dict[type, Callable[[Any], Any]] = {
    classes.Sqrt: lambda z: 0.5 / ufl.sqrt(z),
    classes.Exp: ufl.exp,
    classes.Tanh: lambda z: 1 / ufl.cosh(z) ** 2,
    classes.Erf: lambda z: 2 / math.sqrt(math.pi) * ufl.exp(-(z**2)),
    classes.Atan: lambda z: 1 / (1 + z**2),
    classes.Asin: lambda z: 1 / ufl.sqrt(1 - z**2),
    classes.Acos: lambda z: -1 / ufl.sqrt(1 - z**2),
}
_ORDERINGS = classes.LT, classes.LE, classes.GT, classes.GE


def differentiate(form: Any, item: Input, direction: Any = None) -> tuple[Any, Any]:
    """The derivative of a form or expression by an input, and its direction.

    By default the direction is a new argument for a field, and a new Constant for numbers.
    """
    if direction is None and is_field(item):
        direction = ufl.Argument(item.function_space, len(extract_arguments(form)))
    elif direction is None:
        mesh = ufl.domain.extract_unique_domain(item)
        direction = dolfinx.fem.Constant(mesh, np.zeros(item.ufl_shape))
    return map_integrands(_ChainRule(item, direction), expand_derivatives(form)), direction


class _ChainRule(GateauxDerivativeRuleset):
    """UFL's rules, extended to Constants and guarded against 0 · ∞. Call it on an expression."""

    def __init__(self, item: Input, direction: Any) -> None:
        fields, directions = ([item], [direction]) if is_field(item) else ([], [])
        super().__init__(
            classes.ExprList(*fields), classes.ExprList(*directions), classes.ExprMapping()
        )
        self._item, self._direction = item, direction
        self._samples: dict[Any, Any] = {}

    def process(self, node: Any) -> Any:
        operands = node.ufl_operands
        match node:
            case classes.Constant() | classes.Coefficient() if node == self._item:
                return self._direction
            case DerivedFunction() if self._item in set(node.sources):
                return node.derivative(self._item, self._direction)
            case classes.MaxValue() | classes.MinValue():
                a, b = operands
                takes_first = a > b if isinstance(node, classes.MaxValue) else a < b
                return self(ufl.conditional(takes_first, a, b))
            case classes.Power() if not _is_natural(operands[1]):
                base, exponent = operands
                result = self._link(exponent * base ** (exponent - 1), base)
                if isinstance(self(exponent), classes.Zero):
                    return result
                by_exponent = ufl.conditional(ufl.eq(node, 0), 0, node * ufl.ln(base))
                return result + self._link(by_exponent, exponent)
            case classes.Division() if _may_be_infinite(self(operands[1])):
                above, below = operands
                outer = (node if _is_plain(node) else 1 / below) / below
                # The guard stays on a scalar, since UFL loses the free indices of a zero branch.
                by_below = node * self._guarded(self(below) / below, outer, self(below))
                return self(above) / below - by_below
            case classes.Product() if _is_plain(node) and _has(node, _is_root):
                return self._link(*operands) + self._link(*reversed(operands))
            case classes.MathFunction() if type(node) in _OUTER:
                return self._link(_OUTER[type(node)](*operands), *operands)
        return super().process(node)

    def _link(self, outer: Any, operand: Any) -> Any:
        """An outer derivative times the derivative of this operand."""
        return self._guarded(outer * self(operand), outer, self(operand))

    def _guarded(self, product: Any, outer: Any, inner: Any) -> Any:
        """The product of two scalar factors, but zero where they are zero and infinite."""
        if isinstance(product, classes.Zero):
            return product
        factors = outer, self._sample(inner)
        cases = [
            ufl.And(ufl.eq(zero, 0), ufl.Not(ufl.And(infinite < _HUGE, infinite > -_HUGE)))
            for zero, infinite in (factors, factors[::-1])
            if _may_be_infinite(infinite) and not isinstance(zero, classes.ScalarValue)
        ]
        return ufl.conditional(reduce(ufl.Or, cases), 0 * product, product) if cases else product

    def _sample(self, node: Any) -> Any:
        """An inner derivative along one generic direction, since no condition may hold arguments.

        At a kink it is zero, so ``max(0, z)`` and ``max(z, 0)`` behave alike.
        """
        if node not in self._samples:
            if _is_argument(node):
                offset = len(self._samples)
                entries = 2 + np.sin(offset + np.arange(math.prod(node.ufl_shape)))
                sample = entries.reshape(node.ufl_shape).tolist()
                sample = ufl.as_tensor(sample) if node.ufl_shape else ufl.as_ufl(sample)
            elif node.ufl_operands and not isinstance(node, classes.Condition):
                operands = map(self._sample, node.ufl_operands)
                sample = node._ufl_expr_reconstruct_(*operands)
            else:
                sample = node
            if isinstance(node, classes.Conditional) and isinstance(
                test := node.ufl_operands[0], _ORDERINGS
            ):
                sample = ufl.conditional(ufl.eq(*test.ufl_operands), 0 * sample, sample)
            self._samples[node] = sample
        return self._samples[node]


def _is_argument(node: Any) -> bool:
    """Whether it is a test or trial function, or a gradient of one."""
    if isinstance(node, classes.Grad):
        return _is_argument(node.ufl_operands[0])
    return isinstance(node, classes.Argument)


def _has(expression: Any, test: Callable[[Any], bool]) -> bool:
    return any(map(test, unique_pre_traversal(expression)))


def _is_plain(node: Any) -> bool:
    """Whether a condition can test it."""
    return not (node.ufl_free_indices or _has(node, _is_argument))


def _is_natural(exponent: Any) -> bool:
    return isinstance(exponent, classes.RealValue) and float(exponent) % 1 == 0 < float(exponent)


def _is_root(node: Any) -> bool:
    is_power = isinstance(node, classes.Power) and not _is_natural(node.ufl_operands[1])
    return is_power or isinstance(node, classes.Sqrt)


def _may_be_infinite(expression: Any) -> bool:
    def is_unbounded(node: Any) -> bool:
        if isinstance(node, classes.Division):
            return not isinstance(node.ufl_operands[1], classes.ScalarValue)
        return _is_root(node) or isinstance(node, classes.Exp | classes.Sinh | classes.Cosh)

    return _has(expression, is_unbounded)
