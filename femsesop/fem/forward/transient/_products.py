"""The derivative of ``K(a) u`` by an unknown a, for the states u of all stages.

The tangent assembles the matrix ``K'(a)[h]`` once. The adjoint needs ``Σ λᵀ K'(a)[·] u`` over the
stages, which a ``Tensor`` gives without any assembly.
"""

from collections.abc import Sequence
from functools import cached_property

import dolfinx
import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Matrix, assign, compile_form
from femsesop.fem.discrete._inputs import Input, assign_values, is_field
from femsesop.fem.discrete._tensor import Tensor
from femsesop.fem.discrete._terms import FormTerm, JacobianBlock, differentiate

# The stages that are added up together.
_STAGES = 16


class Product:
    """A bilinear form times a state, as a function of one unknown in that form."""

    def __init__(self, form: ufl.Form, unknown: Input) -> None:
        self._form, self._unknown = form, unknown
        self._state = dolfinx.fem.Function(form.arguments()[0].ufl_function_space())

    def along(self, change: Array) -> Matrix:
        """The matrix's derivative in this direction. It is valid until the next call."""
        direction, matrix = self._tangent
        assign_values(direction, change, self._state.function_space.mesh.comm)
        return matrix.assemble()

    def transposed_sum(self, adjoints: Sequence[Array], states: Sequence[Array]) -> Array:
        """``Σ λᵀ K'(a) u`` over pairs of owned entries, at the unknown's owned entries."""
        derivative = self._derivative
        if isinstance(derivative, Tensor):
            return derivative.transposed_sum(adjoints, states)
        parts = []
        for adjoint, state in zip(adjoints, states, strict=True):
            assign(self._state, state)
            derivative.assemble()
            parts.append(derivative.apply_transpose(adjoint))
        return np.sum(parts, axis=0)

    @cached_property
    def _tangent(self) -> tuple[Input, FormMatrix]:
        unknown = self._unknown
        direction = dolfinx.fem.Function(unknown.function_space) if is_field(unknown) else None
        form, direction = differentiate(self._form, unknown, direction)
        return direction, FormMatrix(compile_form(form))

    @cached_property
    def _derivative(self) -> Tensor | JacobianBlock:
        applied = ufl.replace(self._form, {self._form.arguments()[1]: self._state})
        tensor = Tensor(applied, self._state, self._unknown)
        if tensor.pays(np.inf):
            return tensor
        jacobian = FormTerm(applied).jacobian(self._unknown)
        assert jacobian is not None
        return jacobian


class ProductSum:
    """Adds a product's transposed derivative to ``total``, several stages at a time."""

    def __init__(self, product: Product, total: Array) -> None:
        self._product, self._total = product, total
        self._waiting: list[tuple[Array, Array]] = []

    def add(self, adjoint: Array, state: Array) -> None:
        """Add one stage, from the owned entries of λ and u."""
        self._waiting.append((adjoint, state))
        if len(self._waiting) == _STAGES:
            self.flush()

    def flush(self) -> None:
        """Add the stages that are still waiting."""
        if self._waiting:
            self._total += self._product.transposed_sum(*zip(*self._waiting, strict=True))
        self._waiting = []
