"""Conditions that unknowns move, as means whose weights have derivatives.

The derivative of ``where(φ(x; p) < 0, a, b)`` by p lives on the edge. In the mean θ a + (1 - θ) b,
where θ is the share of a cell in which φ is negative, it is an ordinary term. The same holds for a
condition on the time, and the share of a time step.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import dolfinx
import ufl
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from femsesop.fem.discrete._arithmetic import COMPARISONS
from femsesop.fem.discrete._branches import Branches
from femsesop.fem.discrete._cuts import position_tests
from femsesop.fem.discrete._inputs import Input, inputs_of, is_uniform
from femsesop.fem.discrete._regions import extend_beyond_regions


def moving_branches(term: Any, unknowns: Collection[Input]) -> Branches | None:
    """Those of a term, if unknowns move any of its edges and volume fractions can follow them."""
    if inputs_of(position_tests(term)).isdisjoint(unknowns):
        return None
    branches = Branches(expand_derivatives(term), position_tests)
    return branches if len(branches.values) > 1 and extend_beyond_regions(branches.values) else None


@dataclass(frozen=True, eq=False)
class SwitchTimes:
    """Spreads the switches whose times are unknown over the stage in which they fall.

    Attributes:
        t: The time.
        span: Holds the start and the end of the interval for which the present stage stands.
        unknowns: The inputs that are sought.
        histories: The other Constants that change with the time.
    """

    t: Input
    span: dolfinx.fem.Constant
    unknowns: Collection[Input]
    histories: Collection[Input]

    def spread(self, expression: Any) -> Any:
        """The expression's mean over the stage, as far as such switches change it."""
        if (branches := self.branches(expression)) is None:
            return expression
        return branches.mean([self._share(each) for each in branches.levels])

    def branches(self, expression: Any) -> Branches | None:
        """Those of an expression, if it has such switches and a value on both sides of them."""
        if not self._tests(expression):
            return None
        branches = Branches(expression, self._tests)
        has_values = branches.values and extend_beyond_regions(branches.values, [self.t])
        return branches if has_values else None

    def _tests(self, expression: Any) -> list[Any]:
        tests = [each for each in unique_post_traversal(expression) if type(each) in COMPARISONS]
        return [
            each
            for each in tests
            if self.t in (inputs := inputs_of(each))
            and is_uniform(each)
            and inputs.isdisjoint(self.histories)
            and not inputs.isdisjoint(self.unknowns)
        ]

    def _share(self, level: Any) -> Any:
        """That of the span in which a level is negative, if it is linear there."""
        first, last = (ufl.replace(level, {self.t: each}) for each in self.span)
        size = abs(first) + abs(last)
        # At the end of a span, abs has no slope. The two stages then take half the derivative each.
        return (1 - (first + last) / ufl.conditional(size > 0, size, 1.0)) / 2
