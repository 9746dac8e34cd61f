"""An expression at points, computed from the values and gradients of its fields there.

Interpolating the expression itself would smear a jump, such as that of a phase, over a whole cell.
"""

import math
from collections.abc import Callable
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, Matrix, compile_form, owned_size
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field, is_uniform, storage
from femsesop.fem.discrete._terms import DenseJacobian, FormTerm, JacobianBlock
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._composite import Composite
from femsesop.fem.observations._observable import Observable, StateEntries, space_like
from femsesop.fem.observations._places import MovingPlaces, Sampling

type Evaluation = Callable[[dolfinx.fem.FunctionSpace], Matrix]


class Pointwise:
    """The ``Term`` whose entries are an expression's components at this rank's points.

    Args:
        equation: The equation.
        quantity: The expression.
        points: Their coordinates, one a row, or the places that they follow.
        evaluation: Gives the matrix that evaluates the functions of a space at them.

    Attributes:
        form: An expression that depends on the same inputs, and is linear in no more of them.
    """

    def __init__(
        self,
        equation: Equation,
        quantity: Any,
        points: Array | MovingPlaces,
        evaluation: Evaluation,
    ) -> None:
        self.form, self._mesh = quantity, equation.state.function_space.mesh
        self._moving = moving = points if isinstance(points, MovingPlaces) else None
        self._composite, self._points = Composite(quantity, equation, bool(moving)), points
        if moving:
            self.form = quantity * ufl.inner(moving.table, moving.table)
        self._samples = {
            leaf: _Sampled(equation, leaf, evaluation, moving)
            for leaf in self._composite.columns
            if not (is_uniform(leaf) or isinstance(leaf, ufl.SpatialCoordinate))
        }
        self.size = len(self._places()) * math.prod(quantity.ufl_shape)

    def value(self) -> Array:
        return self._composite.values(self._table()).ravel()

    def jacobian(self, item: Input) -> JacobianBlock | None:
        columns = {k: own for k, own in self._composite.columns.items() if item in inputs_of(k)}
        moving = self._moving if self._moving and item in self._moving.inputs else None
        if not (columns or moving):
            return None

        def partials() -> list[Array]:
            table = self._table()
            return [self._composite.jacobian(table, own) for own in columns.values()]

        if is_field(item):
            return _Chain(item, [self._samples[leaf] for leaf in columns], partials)
        along = dolfinx.fem.Constant(self._mesh, np.zeros(item.ufl_shape))
        motion = moving and moving.motion(item, along)

        def change() -> Array:
            direct = partials()[0].dot(along.value.ravel()).ravel() if columns else 0.0
            return direct + (self._shifted(motion()) if motion else np.zeros(self.size))

        return DenseJacobian(self._mesh.comm, along, change)

    def _shifted(self, shifts: Array) -> Array:
        """The change of the entries, to first order, as each point moves by its row."""
        table, total = self._table(), np.zeros(self.size)
        for leaf, own in self._composite.columns.items():
            if not is_uniform(leaf):
                change = self._samples[leaf].shifted(shifts) if leaf in self._samples else shifts
                partial = self._composite.jacobian(table, own)
                total += np.matvec(partial, change.reshape(-1, own.size)).ravel()
        return total

    def _places(self) -> Array:
        points = self._points
        return points.now()[points.mine] if isinstance(points, MovingPlaces) else points

    def _table(self) -> Array:
        places = self._places()
        table = np.empty((len(places), len(self._composite.entries)))
        for leaf, own in self._composite.columns.items():
            if leaf in self._samples:
                table[:, own] = self._samples[leaf].value().reshape(-1, own.size)
            else:
                table[:, own] = storage(leaf).ravel() if is_uniform(leaf) else places
        return table


class _Sampled:
    """A field, a gradient of one, or a property of the cells, at the points."""

    def __init__(
        self, equation: Equation, leaf: Any, evaluation: Evaluation, moving: MovingPlaces | None
    ) -> None:
        self.observable = _nodal(equation, leaf)
        self._fixed = evaluation(self.observable.space)
        self._located = moving.follow(self.observable.space) if moving else None
        self._jacobians: dict[Input, JacobianBlock] = {}

    def matrix(self) -> Matrix | Sampling:
        """What evaluates it where the points are now."""
        return self._located()[0] if self._located else self._fixed

    def value(self) -> Array:
        return self.matrix().apply(self._entries())

    def shifted(self, shifts: Array) -> Array:
        """Its gradient times a row for each point."""
        assert self._located
        entries, size = self._entries(), self.observable.space.dofmap.index_map_bs
        slopes = [each.apply(entries).reshape(-1, size) for each in self._located()[1:]]
        return np.einsum("apc,pa->pc", slopes, shifts)

    def _entries(self) -> Array:
        (term,) = self.observable.terms
        return self.observable.from_terms(term.value())

    def jacobian(self, field: Input) -> JacobianBlock:
        """That of the observable's term. It never changes, so all experiments share it."""
        if field not in self._jacobians:
            jacobian = self.observable.terms[0].jacobian(field)
            assert jacobian
            jacobian.assemble()
            self._jacobians[field] = jacobian
        return self._jacobians[field]


class _Chain:
    """The Jacobian by a field. Sampling is linear, and changes only if the points move."""

    def __init__(
        self, field: Input, samples: list[_Sampled], partials: Callable[[], list[Array]]
    ) -> None:
        self._samples, self._compute = samples, partials
        self._jacobians = [each.jacobian(field) for each in samples]

    def assemble(self) -> None:
        self._partials = self._compute()
        self._matrices = [each.matrix() for each in self._samples]

    def apply(self, x: Array) -> Array:
        parts = []
        for each, matrix, jacobian, partial in zip(
            self._samples, self._matrices, self._jacobians, self._partials, strict=True
        ):
            change = matrix.apply(each.observable.from_terms(jacobian.apply(x)))
            parts.append(np.matvec(partial, change.reshape(-1, partial.shape[2])))
        return np.sum(parts, axis=0).ravel()

    def apply_transpose(self, y: Array) -> Array:
        parts = []
        for each, matrix, jacobian, partial in zip(
            self._samples, self._matrices, self._jacobians, self._partials, strict=True
        ):
            weights = np.vecmat(y.reshape(partial.shape[:2]), partial).ravel()
            spread = each.observable.to_terms(matrix.apply_transpose(weights))
            parts.append(jacobian.apply_transpose(spread))
        return np.sum(parts, axis=0)


def _nodal(equation: Equation, leaf: Any) -> Observable:
    """A leaf as a function in a Lagrange or DG space: itself, or its projection on each cell."""
    if is_field(leaf):
        space, element = leaf.function_space, leaf.ufl_element()
        is_whole = not space.component() and space.dofmap.index_map_bs == math.prod(leaf.ufl_shape)
        if is_whole and not element.is_mixed and element.element_family == basix.ElementFamily.P:
            return Observable(space, [StateEntries(leaf, slice(None))])
    elements = [each.ufl_element() for each in (equation.state, *inputs_of(leaf))]
    degree = max(1, *(each.embedded_superdegree for each in elements if not each.is_quadrature))
    space = space_like(equation, ("DG", degree), leaf.ufl_shape)
    trial, test, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.dx(space.mesh)
    mass = FormMatrix(compile_form(ufl.inner(trial, test) * dx)).assemble()
    first, size = mass.petsc.getOwnershipRange()[0], space.element.space_dimension
    blocks = mass.rows()[:, first : first + owned_size(space)].tobsr((size, size))
    blocks.data = np.linalg.inv(blocks.data)
    return Observable(space, [FormTerm(ufl.inner(leaf, test) * dx)], blocks)
