"""An expression as a tree of decisions, for conditions whose outcomes are not known beforehand."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl import classes

from femsesop.fem.discrete._regions import MOST_REGIONS, branch_of

# The most distinct expressions that are left on the way from the root to the branches.
_MOST_DECISIONS = 400


class _Decision(NamedTuple):
    """What follows where a level set function is negative, and where it is positive."""

    level: int
    negative: "_Node"
    positive: "_Node"


# A number is that of a branch. None is an outcome that cannot occur, since it divides by zero.
type _Node = _Decision | int | None


class _TooMany(Exception):
    pass


class Branches:
    """What an expression is for each outcome of some of its inequalities.

    Attributes:
        levels: The level set functions, whose signs decide the inequalities.
        values: The distinct branches. There are none if there would be too many.

    Args:
        expression: The expression.
        tests_of: Lists the inequalities to decide in an expression, the innermost first.
    """

    def __init__(self, expression: Any, tests_of: Callable[[Any], Sequence[Any]]) -> None:
        self.levels: list[Any] = []
        self.values: list[Any] = []
        self._tests_of = tests_of
        self._sides: dict[tuple[Any, Any], int] = {}
        self._nodes: dict[Any, _Node] = {None: None}
        try:
            self._root = self._grow(expression)
        except _TooMany:
            self.values = []

    def numbers(self, are_negative: np.ndarray) -> np.ndarray:
        """The branch for each row of the levels' signs, or -1."""
        numbers = np.full(len(are_negative), -1)
        pending = [(self._root, np.arange(len(are_negative)))]
        while pending:
            node, rows = pending.pop()
            if isinstance(node, int):
                numbers[rows] = node
            elif node and rows.size:
                chosen = are_negative[rows, node.level]
                pending += [(node.negative, rows[chosen]), (node.positive, rows[~chosen])]
        return numbers

    def mean(self, shares: Sequence[Any]) -> Any:
        """The expression's mean, if each level is negative in this share, independently."""

        def below(node: _Node) -> Any:
            if not isinstance(node, _Decision):
                return 0 * self.values[0] if node is None else self.values[node]
            share = shares[node.level]
            return share * below(node.negative) + (1 - share) * below(node.positive)

        return below(self._root)

    def _grow(self, expression: Any) -> _Node:
        if expression not in self._nodes:
            if len(self._nodes) > _MOST_DECISIONS or len(self.values) >= MOST_REGIONS:
                raise _TooMany
            self._nodes[expression] = self._node(expression)
        return self._nodes[expression]

    def _node(self, expression: Any) -> _Node:
        if not (tests := self._tests_of(expression)):
            self.values.append(expression)
            return len(self.values) - 1
        low, high = _ordered(tests[0])
        if (plainer := _without_kink(low, high)) is not None:
            return self._grow(ufl.replace(expression, {tests[0]: plainer}))
        if (high, low) in self._sides:
            low, high = high, low
        if (low, high) not in self._sides:
            self._sides[low, high] = len(self.levels)
            self.levels.append(low - high)
        alike = {t: _ordered(t) == (low, high) for t in tests if {*_ordered(t)} == {low, high}}
        opposite = {test: not holds for test, holds in alike.items()}
        negative, positive = (self._grow(branch_of(expression, each)) for each in (alike, opposite))
        return _Decision(self._sides[low, high], negative, positive)


def _ordered(test: Any) -> tuple[Any, Any]:
    """The lesser side of an inequality, and the greater."""
    left, right = test.ufl_operands
    return (left, right) if isinstance(test, classes.LT | classes.LE) else (right, left)


def _without_kink(low: Any, high: Any) -> Any:
    """``low < high`` as two inequalities, if a side is an abs, a max or a min.

    That keeps the corners of a box sharp, and both faces of a layer however thin it is.
    """
    for side in (low, high):
        if isinstance(side, classes.Abs | classes.MaxValue | classes.MinValue):
            first, *others = side.ufl_operands
            parts = first, others[0] if others else -first
            tests = [ufl.lt(each, high) if side is low else ufl.lt(low, each) for each in parts]
            needs_both = (side is low) != isinstance(side, classes.MinValue)
            return ufl.And(*tests) if needs_both else ufl.Or(*tests)
    return None
