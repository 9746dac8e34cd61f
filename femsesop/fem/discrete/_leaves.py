"""An expression as a function of its leaves: its fields, their gradients, numbers and geometry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from ufl import classes

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import evaluate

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
    parts = {part: {i: values[i] for i in _entries(part)} for part, values in given.items()}
    rows = (evaluate(expression[i] if i else expression, parts) for i in _entries(expression))
    return np.array([np.broadcast_to(row, count) for row in rows], dtype=float)


def _entries(part: Any) -> list[tuple[int, ...]]:
    return list(np.ndindex(part.ufl_shape))
