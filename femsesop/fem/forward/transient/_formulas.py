"""The parts of a model that are formulas of t alone: where they switch, and how fast they vary."""

import operator
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import unique_post_traversal

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import COMPARISONS, Arithmetic
from femsesop.fem.discrete._inputs import Input, inputs_of

# A formula that switches back and forth between two of this many times goes unnoticed.
_PROBES = 16384
_BISECTIONS = 60

_KINKS: dict[type, Callable[..., Any]] = {
    classes.Abs: np.signbit,
    classes.MinValue: operator.lt,
    classes.MaxValue: operator.lt,
}


class Formulas:
    """The scalar subexpressions that hold t, and otherwise only numbers that do not change.

    Args:
        expressions: Forms and expressions to search.
        t: The time.
        varying: The other inputs that change with it.
        unknowns: The inputs that are sought.
    """

    def __init__(
        self,
        expressions: Sequence[Any],
        t: Input,
        varying: Collection[Input],
        unknowns: Collection[Input],
    ) -> None:
        self._t, self._unknowns = t, set(unknowns)
        # Operands come before what they are part of.
        timed: dict[Any, None] = {t: None}
        fixed: set[Any] = set()
        for node in _nodes(expressions):
            operands = node.ufl_operands
            if node is t or node in varying:
                continue
            if _is_number(node) or (operands and fixed.issuperset(operands)):
                fixed.add(node)
            elif operands and all(o in fixed or o in timed for o in operands):
                timed[node] = None
        self._timed = list(filter(_is_scalar, timed))
        for node in self._timed:
            if type(node) in COMPARISONS and not self._unknowns.isdisjoint(inputs_of(node)):
                raise InputError(
                    "the time of a switch cannot be an unknown, because a jump has no derivative. "
                    "Switch smoothly, as with tanh((t - t0) / width)"
                )

    def switches(self, start: float, end: float) -> Array:
        """Where they jump or have a kink, for the values that Constants hold now."""
        times, found = probes(start, end), np.empty(0)
        for node in self._timed:
            side = (COMPARISONS | _KINKS).get(type(node))
            if side and self._unknowns.isdisjoint(inputs_of(node)):
                # A narrow window such as |t - 1| < ε shows at the kink that lies inside it.
                found = np.r_[found, self._changes(side, node, np.union1d(times, found))]
        return found

    def samples(self, times: Array) -> Iterator[Array]:
        """Each formula at these times, with zero where it is not finite."""
        for node in self._timed:
            if node is not self._t and not isinstance(node, classes.Condition):
                yield np.nan_to_num(Arithmetic(node).over(self._t, times), posinf=0.0, neginf=0.0)

    def _changes(self, side: Callable[..., Any], node: Any, times: Array) -> Array:
        operands = [Arithmetic(each) for each in node.ufl_operands]

        def sides(times: Array) -> np.ndarray:
            return side(*(each.over(self._t, times) for each in operands))

        at_probes = sides(times)
        changes = np.flatnonzero(at_probes[1:] != at_probes[:-1])
        low, high = times[changes], times[changes + 1]
        for _ in range(_BISECTIONS if changes.size else 0):
            middle = (low + high) / 2
            is_before = sides(middle) == at_probes[changes]
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        return low


def probes(start: float, end: float) -> Array:
    """Times that are dense everywhere, and denser towards the start."""
    shares = np.union1d(np.linspace(0, 1, _PROBES), np.geomspace(1e-9, 1, _PROBES // 8))
    return start + (end - start) * shares


def _nodes(expressions: Sequence[Any]) -> Iterator[Any]:
    for each in expressions:
        is_form = isinstance(each, ufl.Form)
        for root in [part.integrand() for part in each.integrals()] if is_form else [each]:
            yield from unique_post_traversal(root)


def _is_number(node: Any) -> bool:
    numbers = classes.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label
    return isinstance(node, numbers)


def _is_scalar(node: Any) -> bool:
    """A number times a vector has no shape either, but a free index."""
    return isinstance(node, classes.Condition) or not (node.ufl_shape or node.ufl_free_indices)
