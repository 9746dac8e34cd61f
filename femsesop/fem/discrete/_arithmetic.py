"""Expressions without fields, evaluated by NumPy, which spares compiling them.

As in compiled code, a part may overflow if the whole does not, like the exp of 1 / (1 + exp(t)).
"""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special
from ufl import classes
from ufl.algorithms import expand_derivatives

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import storage

COMPARISONS: dict[type, Callable[..., Any]] = {
    classes.LT: operator.lt,
    classes.LE: operator.le,
    classes.GT: operator.gt,
    classes.GE: operator.ge,
}
_OPERATIONS: dict[type, Callable[..., Any]] = COMPARISONS | {
    classes.EQ: operator.eq,
    classes.NE: operator.ne,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Abs: np.abs,
    classes.Conj: np.conj,
    classes.Real: np.real,
    classes.Imag: np.imag,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Asin: np.arcsin,
    classes.Acos: np.arccos,
    classes.Atan: np.arctan,
    classes.Atan2: np.arctan2,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Erf: special.erf,
    classes.BesselJ: special.jv,
    classes.BesselY: special.yv,
    classes.BesselI: special.iv,
    classes.BesselK: special.kv,
}


class Arithmetic:
    """An expression of numbers and the position, for the values that its Constants hold."""

    def __init__(self, expression: Any) -> None:
        self._expression = expand_derivatives(expression)

    def at(self, point: Array) -> Array:
        """Its value, which must be finite."""
        given, shape = {classes.SpatialCoordinate: point}, self._expression.ufl_shape
        with np.errstate(all="ignore"):
            values = [_entry(self._expression, index, given) for index in np.ndindex(shape)]
        if not np.isfinite(values).all():
            raise EvaluationError("a rate or a boundary value is not a number")
        return np.array(values, dtype=float).reshape(shape)


def evaluate(scalar: Any, given: Mapping[Any, Any]) -> Any:
    """The value of an expression whose derivatives are expanded.

    Args:
        scalar: The expression.
        given: Values for any of its parts, which may be arrays or ``Bounds``. A dictionary gives
            one for each component.
    """
    with np.errstate(all="ignore"):
        return _entry(scalar, (), given)


def _entry(node: Any, index: tuple[int, ...], given: Mapping[Any, Any]) -> Any:
    """One entry, with the values that are given for free indices, parts and the position."""
    if node in given:
        return given[node][index] if isinstance(given[node], dict) else given[node]
    operands = node.ufl_operands
    match node:
        case classes.Constant() | classes.Coefficient():
            return storage(node).reshape(node.ufl_shape)[index]
        case classes.Zero():
            return 0.0
        case classes.ScalarValue():
            return float(node)
        case classes.Identity():
            return float(index[0] == index[1])
        case classes.SpatialCoordinate():
            return given[classes.SpatialCoordinate][index]
        case classes.Indexed():
            chosen = [given[i] if isinstance(i, classes.Index) else int(i) for i in operands[1]]
            return _entry(operands[0], tuple(chosen), given)
        case classes.ComponentTensor():
            return _entry(operands[0], (), {**given, **dict(zip(operands[1], index, strict=True))})
        case classes.ListTensor():
            return _entry(operands[index[0]], index[1:], given)
        case classes.IndexSum():
            choices = ({**given, node.index(): k} for k in range(node.dimension()))
            return sum(_entry(operands[0], index, each) for each in choices)
        case classes.Conditional():
            branches = (_entry(each, index, given) for each in operands[1:])
            return np.where(_entry(operands[0], (), given), *branches)
        case classes.Variable() | classes.Restricted() | classes.CellAvg() | classes.FacetAvg():
            return _entry(operands[0], index, given)
    if type(node) not in _OPERATIONS:
        raise EvaluationError(f"a rate or a boundary value holds {node}, which is not a number")
    return _OPERATIONS[type(node)](*(_entry(each, index, given) for each in operands))
