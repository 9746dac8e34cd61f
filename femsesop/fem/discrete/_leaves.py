"""An expression as a function of its leaves: its fields, their gradients, numbers and geometry."""

from collections.abc import Mapping
from typing import Any

import basix.ufl
import numpy as np
import ufl
from ufl import classes

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import _entry

_NOWHERE = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
_LEAVES = (
    classes.FormArgument,
    classes.Constant,
    classes.GeometricQuantity,
    classes.Grad,
    classes.CellAvg,
    classes.FacetAvg,
)


def leaves_of(expression: Any) -> list[Any]:
    """Those of an expression whose derivatives are expanded, in the same order on every rank."""
    leaves, seen, waiting = [], set(), [expression]
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if isinstance(node, _LEAVES):
            leaves.append(node)
        else:
            waiting += reversed(node.ufl_operands)
    return leaves


def tabulate(expression: Any, given: Mapping[Any, Array], count: int) -> Array:
    """A row of ``count`` samples for each component of an expression.

    Args:
        expression: Its derivatives must be expanded.
        given: The samples of some of its parts, each with the part's shape and one more axis.
        count: Their number.
    """
    samples = {}

    def stand_in(values: Array) -> Any:
        if values.ndim > 1:
            return ufl.as_tensor([stand_in(each) for each in values])
        samples[constant := ufl.Constant(_NOWHERE)] = values
        return constant

    parts = {part: stand_in(values) for part, values in given.items()}
    parts |= {part: each > 0 for part, each in parts.items() if isinstance(part, classes.Condition)}
    whole = ufl.replace(expression, parts)
    with np.errstate(all="ignore"):
        rows = [_entry(whole, index, samples) for index in np.ndindex(whole.ufl_shape)]
    return np.array([np.broadcast_to(row, count) for row in rows], dtype=float)
