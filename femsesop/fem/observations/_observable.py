"""Signals: the finite-element functions that observations take their readings from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned, owned_size
from femsesop.fem.discrete._inputs import Input, inputs_of
from femsesop.fem.discrete._nodes import check_nodal, collapse, is_nodal, lumped_mass
from femsesop.fem.discrete._terms import FormTerm, JacobianBlock, Term
from femsesop.fem.equation._equation import Equation
from femsesop.fem.equation._quadrature import with_fixed_rules


@dataclass(frozen=True, eq=False)
class Observable:
    """The function in ``space`` whose owned entries are ``matrix @ Σ terms``.

    Attributes:
        space: A Lagrange or DG space.
        terms: They depend on the state and the unknowns.
        matrix: It acts on this rank's entries alone. None is the identity.
    """

    space: dolfinx.fem.FunctionSpace
    terms: Sequence[Term]
    matrix: Any = None

    @property
    def size(self) -> int:
        """The number of this rank's entries of a term."""
        return owned_size(self.space) if self.matrix is None else self.matrix.shape[1]

    def from_terms(self, total: Array) -> Array:
        """Apply the matrix."""
        return total if self.matrix is None else self.matrix @ total

    def to_terms(self, entries: Array) -> Array:
        """Apply its transpose."""
        return entries if self.matrix is None else self.matrix.T @ entries


def part_of_state(equation: Equation, quantity: Any) -> Observable | None:
    """The state, a time derivative, or a part of either; None if the quantity is anything else."""
    if not isinstance(quantity, ufl.core.expr.Expr):
        raise InputError(
            f"the observed quantity must be a Function or UFL expression: {quantity!r}"
        )
    if not isinstance(quantity, dolfinx.fem.Function):
        return None
    # A part made by `sub` is a Function of its own that shares the state's array.
    array = quantity.x.array
    wholes = [f for f in equation.fields if f is quantity or np.shares_memory(array, f.x.array)]
    if not wholes:
        return None
    space, entries = collapse(quantity.function_space)
    if quantity is wholes[0] and not (is_nodal(space) or space.ufl_element().is_mixed):
        return None  # Other families, such as Crouzeix-Raviart, are read as expressions.
    check_nodal(
        space,
        "an observed state",
        "Choose a part with .sub",
        "Take this part with ufl.split, not .sub",
    )
    return Observable(space, [StateEntries(wholes[0], entries)])


def averaged(equation: Equation, quantity: Any, measure: ufl.Measure) -> Observable:
    """An expression's mean over each cell or, on a boundary, around each vertex."""
    family = ("DG", 0) if measure.integral_type() == "cell" else ("Lagrange", 1)
    space = space_like(equation, family, quantity.ufl_shape)
    form = ufl.inner(quantity, ufl.TestFunction(space)) * measure
    return tested(equation, form, reciprocal(lumped_mass(space, measure)))


def tested(equation: Equation, form: ufl.Form, matrix: Any = None) -> Observable:
    """A linear form's vector, in the space of its test function."""
    check_dependence(equation, form)
    form = ufl.Form(with_fixed_rules(form.integrals()))
    return Observable(form.arguments()[0].ufl_function_space(), [FormTerm(form)], matrix)


def check_dependence(equation: Equation, quantity: Any) -> None:
    """Refuse a form or expression whose readings could tell nothing."""
    if inputs_of(quantity).isdisjoint([*equation.fields, *equation.unknowns]):
        raise InputError(
            "the observed quantity depends on neither the model's state nor its unknown "
            "(inside an expression, take parts of the state with ufl.split, not .sub)"
        )


def reciprocal(mass: Array) -> sparse.sparray:
    """The diagonal matrix that divides by a mass, wherever there is any."""
    return sparse.diags_array(np.divide(1.0, mass, out=np.zeros_like(mass), where=mass > 0))


def space_like(equation: Equation, family: tuple[str, int], shape: tuple[int, ...]) -> Any:
    """A space on the equation's mesh, for values of this shape."""
    mesh = equation.state.function_space.mesh
    return dolfinx.fem.functionspace(mesh, (*family, shape) if shape else family)


@dataclass(frozen=True, eq=False)
class StateEntries:
    """Some entries of a Function like the state. Being linear, this term is its own Jacobian."""

    state: dolfinx.fem.Function
    entries: Any

    def value(self) -> Array:
        return self.apply(owned(self.state)).copy()

    def jacobian(self, item: Input) -> JacobianBlock | None:
        return self if item is self.state else None

    def assemble(self) -> None:
        pass

    def apply(self, x: Array) -> Array:
        return x[self.entries]

    def apply_transpose(self, y: Array) -> Array:
        result = np.zeros(owned(self.state).size)
        result[self.entries] = y
        return result
