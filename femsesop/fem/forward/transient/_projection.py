"""An initial value with a jump, projected so that its integral with the capacity is kept.

Interpolation gives a node on a jump the value of one side, and so adds or removes half a cell of
heat or water. A vertex beside a jump takes the mean ∫ m g ψ / ∫ m ψ instead, where m is the
capacity, g the value and ψ the vertex's hat function. That never overshoots. With χ the sum of
those hats, the state is (1 - χ) g plus the hats times their means, so it is g away from the jump.
"""

from dataclasses import dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import assign, owned, owned_size
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._fractions import weighed
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._nodes import collapse
from femsesop.fem.discrete._terms import FormTerm, JacobianBlock
from femsesop.fem.equation._boundary import Interpolated
from femsesop.fem.equation._equation import Equation
from femsesop.fem.equation._quadrature import with_fixed_rules
from femsesop.fem.forward.transient._jumps import summed


def hats_beside(
    space: dolfinx.fem.FunctionSpace, jumps: np.ndarray
) -> tuple[dolfinx.fem.FunctionSpace, np.ndarray]:
    """The space of the hats, and which of its nodes are marked at a vertex of any cell.

    A discontinuous state takes the means of whole cells.
    """
    is_broken = space.ufl_element().discontinuous
    element = ("DG", 0) if is_broken else ("Lagrange", 1)
    hats = dolfinx.fem.functionspace(space.mesh, (*element, tuple(space.value_shape) or None))
    return hats, summed(hats, jumps.any(axis=1, keepdims=True) if is_broken else jumps) > 0


class Projected:
    """A ``Term`` for a part of the initial state.

    Args:
        equation: The state's.
        part: The subspace, which holds scalars or vectors.
        value: g, to be interpolated.
        integrand: g, to be integrated.
        hats, marked: From ``hats_beside``.
        role: Names the value in messages.
    """

    def __init__(
        self,
        equation: Equation,
        part: dolfinx.fem.FunctionSpace,
        value: Any,
        integrand: Any,
        hats: dolfinx.fem.FunctionSpace,
        marked: np.ndarray,
        role: str,
    ) -> None:
        space = equation.state.function_space
        self._marked = marked.repeat(hats.dofmap.bs)[: owned_size(hats)]
        self._share, self._means = dolfinx.fem.Function(hats), dolfinx.fem.Function(hats)
        rows = np.arange(owned_size(space))[collapse(part)[1]]
        blend = value - ufl.elem_mult(self._share, value) + self._means
        self._blend = Interpolated(space, part, blend, rows, role)
        ones = ufl.as_vector([1.0] * hats.dofmap.bs) if value.ufl_shape else ufl.as_ufl(1.0)
        content, capacity = (_stored(equation, part, hats, integrand, g) for g in (integrand, ones))
        # A part without a time derivative has no capacity, and stays interpolated.
        self._integrals = [] if content.empty() else [FormTerm(content), FormTerm(capacity)]

    def value(self) -> Array:
        self.update()
        return self._blend.value()

    def jacobian(self, item: Input) -> JacobianBlock | None:
        direct, indirect = (
            self._blend.jacobian(item),
            [each.jacobian(item) for each in self._integrals],
        )
        through = {k: jacobian for k, jacobian in enumerate(indirect) if jacobian is not None}
        if direct is None and not through:
            return None
        by_means = self._blend.jacobian(self._means)
        assert by_means
        return _JacobianBlock(self, direct, through, by_means)

    def update(self) -> list[Array]:
        """Compute the means, and return their derivatives by the two integrals."""
        if not self._integrals:
            return []
        content, capacity = (each.value() for each in self._integrals)
        is_used = self._marked & (capacity != 0)
        inverse = np.divide(1.0, capacity, out=np.zeros_like(capacity), where=is_used)
        assign(self._share, 1.0 * is_used)
        assign(self._means, content * inverse)
        return [inverse, -owned(self._means) * inverse]


@dataclass(eq=False)
class _JacobianBlock:
    """The chain rule: by the item directly, and through the two integrals and the means."""

    term: Projected
    direct: JacobianBlock | None
    through: dict[int, JacobianBlock]
    by_means: JacobianBlock

    def assemble(self) -> None:
        self._factors = self.term.update()
        for each in filter(None, [self.direct, *self.through.values(), self.by_means]):
            each.assemble()

    def apply(self, x: Array) -> Array:
        means = (self._factors[k] * jacobian.apply(x) for k, jacobian in self.through.items())
        parts = [self.by_means.apply(each) for each in means]
        return np.sum(parts + ([self.direct.apply(x)] if self.direct else []), axis=0)

    def apply_transpose(self, y: Array) -> Array:
        z = self.by_means.apply_transpose(y)
        parts = [
            jacobian.apply_transpose(self._factors[k] * z) for k, jacobian in self.through.items()
        ]
        return np.sum(parts + ([self.direct.apply_transpose(y)] if self.direct else []), axis=0)


def _stored(
    equation: Equation,
    part: dolfinx.fem.FunctionSpace,
    hats: dolfinx.fem.FunctionSpace,
    state: Any,
    amount: Any,
) -> ufl.Form:
    """∫ m amount ψ. The capacity m is the factor of the highest time derivative, at this state."""
    space, form, rate = equation.state.function_space, equation.residual.stated, equation.fields[-1]
    storage = differentiate(form, rate)[0]
    if storage.empty():
        return storage
    test, trial = storage.arguments()
    replaced = {each: ufl.zero(*each.ufl_shape) for each in equation.fields[1:]}
    if part is space:
        replaced[equation.state] = state
    replaced[test] = _embedded(ufl.TestFunction(hats), part, space)
    replaced[trial] = _embedded(amount, part, space)
    stored = expand_derivatives(ufl.replace(storage, replaced))
    return ufl.Form(with_fixed_rules(weighed(stored, equation.residual.sought).integrals()))


def _embedded(value: Any, part: dolfinx.fem.FunctionSpace, space: dolfinx.fem.FunctionSpace) -> Any:
    """A value of one part as a value of the whole state, with zero for the other parts."""
    if part is space:
        return value
    sizes = [each.reference_value_size for each in space.ufl_element().sub_elements]
    entries: list[Any] = [0] * sum(sizes)
    first = sum(sizes[: part.component()[0]])
    own = list(value) if value.ufl_shape else [value]
    entries[first : first + len(own)] = own
    return ufl.as_vector(entries)
