"""The regions into which conditions on the position divide an integrand."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals, unique_pre_traversal

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._cuts import (
    Parts,
    at_positions,
    depends_on_position_alone,
    outcomes,
    position_tests,
)
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._parallel import anywhere

# Each region adds a copy of the integrand to the form.
MOST_REGIONS = 24


class Regions:
    """An integrand on some cells or facets, as a branch for each region. Collective.

    Args:
        integrand: A scalar expression.
        tests: Some of its ``position_tests``.
        mesh: Its mesh.
        dim: The dimension of the entities.
        entities: Those that this rank integrates over.

    Attributes:
        branches: What the integrand is in each region, the same on every rank.
        parts: The entities, divided between the regions.
        numbers: The region of each part.
        are_cut: For each part, whether its entity lies in several regions.
    """

    def __init__(
        self,
        integrand: Any,
        tests: Sequence[Any],
        mesh: dolfinx.mesh.Mesh,
        dim: int,
        entities: np.ndarray,
    ) -> None:
        self.integrand, self.tests, self.mesh = integrand, tests, mesh
        self.dim, self.entities = dim, entities
        self.parts = Parts.of(mesh, dim, entities, tests)
        rows, row_of_part = outcomes(tests, self.parts.middles)
        own = list(map(tuple, rows.tolist()))
        every = sorted({row for listed in mesh.comm.allgather(own) for row in listed})
        branches = {row: branch_of(integrand, dict(zip(tests, row, strict=True))) for row in every}
        self.branches = list(dict.fromkeys(branches.values()))
        number_of_row = [self.branches.index(branches[row]) for row in own]
        self.numbers = np.array(number_of_row, dtype=np.intp)[row_of_part]
        self.are_cut = self.parts.are_cut(self.numbers)

    def totals(self, values: Array) -> Array:
        """For each region, the sum of a value over its parts on all ranks."""
        sums = np.bincount(self.numbers, values, len(self.branches))
        return self.mesh.comm.allreduce(sums.astype(float))

    @cached_property
    def weights(self) -> Array:
        """At each part, the integrand's smooth factors of the position alone, such as 2πr."""
        weights = np.ones(self.numbers.size)
        for factor in operands_of(self.integrand, classes.Product):
            is_smooth = not (position_tests(factor) or inputs_of(factor) or factor.ufl_free_indices)
            if is_smooth and depends_on_position_alone(factor):
                weights *= np.abs(at_positions(factor, self.parts.middles))
        return np.where(np.isfinite(weights) & (weights > 0), weights, np.finfo(float).eps)

    @cached_property
    def cut_regions(self) -> np.ndarray:
        """The numbers of the regions that share an entity with another."""
        return np.flatnonzero(self.totals(1.0 * self.are_cut))

    @property
    def can_be_weighed(self) -> bool:
        """Whether the edges stay in place, and each branch has a value beyond its own region."""
        if inputs_of(*self.tests) or self.cut_regions.size > MOST_REGIONS:
            return False
        return extend_beyond_regions([self.branches[k] for k in self.cut_regions])

    @property
    def is_followed(self) -> bool:
        """Whether no entity is cut."""
        return not anywhere(self.mesh.comm, self.are_cut)


def extend_beyond_regions(branches: Sequence[Any], changing: Collection[Input] = ()) -> bool:
    """Whether each branch has a value where another holds. Some Constants may differ there."""
    risks = [_partial_functions(each, changing) for each in branches]
    return all(each is not None and each == risks[0] for each in risks)


def operands_of(expression: Any, operation: type) -> Iterator[Any]:
    """The terms of a sum, or the factors of a product, however they are nested."""
    if isinstance(expression, operation):
        for operand in expression.ufl_operands:  # type: ignore[attr-defined]
            yield from operands_of(operand, operation)
    else:
        yield expression


def branch_of(expression: Any, outcome: Mapping[Any, bool]) -> Any:
    """The expression where the tests come out like this, or None if it divides by zero there."""
    known: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if id(node) not in known:
            known[id(node)] = decide(node)
        return known[id(node)]

    def decide(node: Any) -> Any:
        if isinstance(node, classes.Condition) and node in outcome:
            return outcome[node]
        if isinstance(node, classes.Conditional):
            holds = visit(node.ufl_operands[0])
            if isinstance(holds, bool):
                return visit(node.ufl_operands[1 if holds else 2])
        operands = [visit(each) for each in node.ufl_operands]
        if all(new is old for new, old in zip(operands, node.ufl_operands, strict=True)):
            return node
        if isinstance(node, classes.Condition):
            return _condition(node, operands)
        return node._ufl_expr_reconstruct_(*operands)

    try:
        return visit(expression)
    except (ArithmeticError, ValueError):
        return None


def _condition(old: Any, operands: list[Any]) -> Any:
    """A condition with new operands, as True or False if those decide it."""
    decided = [each for each in operands if isinstance(each, bool)]
    if isinstance(old, classes.NotCondition) and decided:
        return not decided[0]
    if decided:
        deciding = isinstance(old, classes.OrCondition)
        open_ones = (each for each in operands if not isinstance(each, bool))
        return deciding if deciding in decided else next(open_ones, not deciding)
    new = type(old)(*operands)
    terminals = traverse_unique_terminals(new)
    if all(isinstance(each, classes.RealValue | classes.Zero) for each in terminals):
        return bool(at_positions(ufl.conditional(new, 1.0, 0.0), np.zeros((1, 3)))[0])
    return new


def _partial_functions(branch: Any, changing: Collection[Input]) -> set[Any] | None:
    """The roots, logarithms and the like of varying arguments, which may have no value."""
    if branch is None:
        return None
    found = set()
    for node in unique_pre_traversal(branch):
        if isinstance(node, classes.Sqrt | classes.Ln | classes.Asin | classes.Acos):
            argument = node.ufl_operands[0]
        elif isinstance(node, classes.Division | classes.BesselFunction):
            argument = node.ufl_operands[1]
        elif isinstance(node, classes.Power) and not _is_natural(node.ufl_operands[1]):
            argument = node.ufl_operands[0]
        else:
            continue
        varies = any(is_field(each) or each in set(changing) for each in inputs_of(argument))
        if varies or depends_on_position_alone(argument):
            found.add(node)
    return found


def _is_natural(exponent: Any) -> bool:
    is_number = isinstance(exponent, classes.RealValue)
    return is_number and float(exponent) > 0 and float(exponent).is_integer()
