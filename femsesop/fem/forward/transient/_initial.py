"""The initial state and its rate as terms, so that they may depend on unknowns."""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import new_function, owned, owned_size
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._nodes import Nodes, check_nodal, collapse, node_coordinates
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._terms import JacobianBlock, Term
from femsesop.fem.discrete._values import values_at
from femsesop.fem.equation._boundary import Interpolated
from femsesop.fem.equation._equation import Equation
from femsesop.fem.forward.transient._jumps import (
    cell_means,
    jumps_of_expression,
    jumps_of_field,
    jumps_of_function,
)
from femsesop.fem.forward.transient._projection import Projected, hats_beside
from femsesop.fem.observations._observable import StateEntries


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
    check_nodal(
        alone,
        role,
        "Give a list, with a value for each part",
        "Give a Function in the state's space instead",
    )
    rows, mesh = np.arange(owned_size(space))[entries], space.mesh
    if _is_expression_on_mesh(equation, alone, value, role):
        plain = Interpolated(space, part, value, rows, role)
        jumps = jumps_of_expression(value, mesh)
        if moving_branches(value, equation.residual.sought):  # The jump may come to lie anywhere.
            jumps[:] = True
        for item in _broken_fields(alone, value):
            jumps |= jumps_of_field(item)
        if len(alone.value_shape) > 1 or not anywhere(equation.comm, jumps):
            return plain
        return Projected(equation, part, value, value, *hats_beside(alone, jumps), role)
    empty = np.empty(0)
    nodes = Nodes(alone, slice(None), empty, empty.astype(np.uint64), node_coordinates(alone))
    values = np.zeros(owned_size(space))
    values[entries] = values_at(nodes, value, role)
    if anywhere(equation.comm, ~np.isfinite(values)):
        raise InputError(f"{role} is not finite everywhere")
    is_scalar_function = callable(value) and not (is_field(value) or alone.value_shape)
    if is_scalar_function and anywhere(equation.comm, jumps := jumps_of_function(value, mesh)):
        hats, marked = hats_beside(alone, jumps)
        means = cell_means(value, mesh, np.flatnonzero(marked[hats.dofmap.list].any(axis=1)))
        at_nodes = new_function(alone, values[entries])
        return Projected(equation, part, at_nodes, means, hats, marked, role)
    return _Fixed(values)


def _is_expression_on_mesh(
    equation: Equation, space: dolfinx.fem.FunctionSpace, value: Any, role: str
) -> bool:
    """Whether this is an expression on the state's mesh, whose jumps can be found."""
    if not isinstance(value, ufl.core.expr.Expr):
        return False
    unknowns, broken = set(equation.unknowns), set(_broken_fields(space, value))
    for item in filter(is_field, inputs_of(value)):
        is_foreign = item.function_space.mesh.ufl_domain() != space.mesh.ufl_domain()
        has_no_vertices = item.ufl_element().is_quadrature or item.function_space.component()
        if is_foreign or (item in broken and (item in unknowns or has_no_vertices)):
            if item is value and item not in unknowns:
                return False
            raise InputError(f"{item.name} in {role} must be continuous and on the state's mesh")
    return True


def _broken_fields(space: dolfinx.fem.FunctionSpace, value: Any) -> list[dolfinx.fem.Function]:
    """The discontinuous Functions in a value for a continuous space, in one order on all ranks."""
    fields = sorted(filter(is_field, inputs_of(value)), key=lambda each: each.count())
    broken = [each for each in fields if each.ufl_element().discontinuous]
    return [] if space.ufl_element().discontinuous else broken


def _is_zero(value: Any) -> bool:
    return value is None or (isinstance(value, int | float) and value == 0)


@dataclass(frozen=True, eq=False)
class _Fixed:
    values: Array

    def value(self) -> Array:
        return self.values

    def jacobian(self, item: Input) -> JacobianBlock | None:
        return None
