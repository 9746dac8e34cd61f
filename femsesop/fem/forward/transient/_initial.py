"""The initial state and its rate as terms, so that they may depend on unknowns."""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned, owned_size
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._nodes import Nodes, check_nodal, collapse, node_coordinates
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._terms import Slope, Term
from femsesop.fem.discrete._values import values_at
from femsesop.fem.equation._boundary import Interpolated
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._signal import StateEntries


def initial_terms(equation: Equation, value: Any, role: str) -> list[Term]:
    """Terms whose sum is a value of ``Time.initial`` or ``Time.initial_rate``."""
    space = equation.state.function_space
    if space.ufl_element().is_mixed and isinstance(value, list | tuple):
        if len(value) != space.num_sub_spaces:
            raise InputError(f"{role} needs a value for each of {space.num_sub_spaces} parts")
        parts = [(space.sub(k), each) for k, each in enumerate(value)]
    else:
        parts = [(space, value)]
    return [_term(equation, part, each, role) for part, each in parts if not _is_zero(each)]


def _term(equation: Equation, part: dolfinx.fem.FunctionSpace, value: Any, role: str) -> Term:
    space = equation.state.function_space
    if any(value is each for each in equation.fields):
        return _Fixed(owned(value).copy())
    if part is space and is_field(value) and value.function_space == space:
        return StateEntries(value, slice(None))
    alone, entries = collapse(part)
    check_nodal(alone, f"{role} (give a mixed one as a list, with a value for each part)")
    if _is_interpolated(equation, alone, value, role):
        rows = np.arange(owned_size(space))[entries]
        return Interpolated(space, part, value, rows, role)
    empty = np.empty(0)
    nodes = Nodes(alone, slice(None), empty, empty.astype(np.uint64), node_coordinates(alone))
    values = np.zeros(owned_size(space))
    values[entries] = values_at(nodes, value, role)
    if anywhere(equation.comm, ~np.isfinite(values)):
        raise InputError(f"{role} is not finite everywhere")
    return _Fixed(values)


def _is_interpolated(
    equation: Equation, space: dolfinx.fem.FunctionSpace, value: Any, role: str
) -> bool:
    """Whether this is an expression that has one value at each node of the space."""
    if not isinstance(value, ufl.core.expr.Expr):
        return False
    for item in filter(is_field, inputs_of(value)):
        jumps = item.ufl_element().discontinuous and not space.ufl_element().discontinuous
        if jumps or item.function_space.mesh.ufl_domain() != space.mesh.ufl_domain():
            if item is value and item not in set(equation.unknowns):
                return False
            raise InputError(f"{item.name} in {role} must be continuous and on the state's mesh")
    return True


def _is_zero(value: Any) -> bool:
    return value is None or (isinstance(value, int | float) and value == 0)


@dataclass(frozen=True, eq=False)
class _Fixed:
    values: Array

    def value(self) -> Array:
        return self.values

    def slope(self, item: Input) -> Slope | None:
        return None
