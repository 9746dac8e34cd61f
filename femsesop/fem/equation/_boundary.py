"""The Dirichlet values as terms, so that they may depend on unknowns."""

from collections.abc import Callable, Sequence
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._model import Condition
from femsesop.fem.discrete._arithmetic import Arithmetic
from femsesop.fem.discrete._assembly import Matrix, compile_expression, owned_size
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field, is_uniform, preserved, storage
from femsesop.fem.discrete._nodes import check_nodal, collapse
from femsesop.fem.discrete._terms import DenseJacobian, JacobianBlock, Term
from femsesop.fem.equation._places import check_conditions


class Boundary:
    """All Dirichlet conditions of a model.

    Attributes:
        bcs: DOLFINx's conditions at the same places, for assembling matrices.
        terms: One a condition. Each is zero wherever it does not hold, or a later one does.
        constrained: Which of the owned entries are held.
    """

    def __init__(self, space: dolfinx.fem.FunctionSpace, conditions: Sequence[Condition]) -> None:
        self.bcs: list[dolfinx.fem.DirichletBC] = []
        self.terms: list[Term] = []
        self.constrained = np.zeros(owned_size(space), dtype=bool)
        for condition in reversed(conditions):
            bc = _placed(space, condition) if isinstance(condition, Dirichlet) else condition
            dofs, owned = bc.dof_indices()
            rows = dofs[:owned][~self.constrained[dofs[:owned]]]
            self.constrained[rows] = True
            self.bcs.insert(0, bc)
            if isinstance(condition, Dirichlet):
                self.terms.append(Interpolated(space, condition.part, condition.value, rows))
            else:
                self.terms.append(_Copied(space, bc, rows))
        check_conditions(space, self.bcs)

    def values(self) -> Array:
        """The owned entries: the Dirichlet values, and zero where the state is free."""
        return sum((term.value() for term in self.terms), np.zeros(self.constrained.size))


class _Copied:
    """The values that a ``DirichletBC`` copies from a Function or Constant into these rows."""

    def __init__(
        self, space: dolfinx.fem.FunctionSpace, bc: dolfinx.fem.DirichletBC, rows: np.ndarray
    ) -> None:
        self._space, self._bc, self._rows = space, bc, rows

    def value(self) -> Array:
        dofmap, result = self._space.dofmap, np.zeros(owned_size(self._space))
        with_ghosts = np.zeros(result.size + dofmap.index_map.num_ghosts * dofmap.index_map_bs)
        self._bc.set(with_ghosts)
        result[self._rows] = with_ghosts[self._rows]
        return result

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if not np.may_share_memory(storage(item), storage(self._bc.g)):
            return None
        # Copying each entry's own number shows where it goes.
        with preserved([item]):
            storage(item).flat = _global_entries(item)
            columns = self.value()[self._rows].astype(np.int64)
        return _Sparse(self._space, item, self._rows, columns[:, None], lambda: 1.0)


class Interpolated:
    """The values of an expression at the nodes of these rows, which lie in a part of the space."""

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        subspace: dolfinx.fem.FunctionSpace | None,
        expression: Any,
        rows: np.ndarray,
        role: str = "a Dirichlet value",
    ) -> None:
        self._space, self._rows, self._expression = space, rows, expression
        part, entries = collapse(subspace or space)
        check_nodal(
            part,
            "a state with a Dirichlet expression",
            "Choose a `part`",
            "Give a condition from dolfinx.fem.dirichletbc instead",
        )
        if self._expression.ufl_shape != tuple(part.value_shape):
            shapes = f"{tuple(part.value_shape)}, not {self._expression.ufl_shape}"
            raise InputError(f"{role} must have the shape {shapes}")
        in_part = np.empty(owned_size(space), dtype=np.intp)
        in_part[entries] = np.arange(owned_size(part))
        nodes, self._components = np.divmod(in_part[rows], part.dofmap.index_map_bs)
        # Any one cell around each node will do, since the expression is continuous.
        cells = part.dofmap.list
        place = np.empty(cells.max(initial=0) + 1, dtype=np.intp)
        place[cells.ravel()] = np.arange(cells.size)
        self._cells, self._corners = np.divmod(place[nodes], cells.shape[1])
        self._points = part.element.interpolation_points
        self._size = part.dofmap.index_map_bs
        self._values = self._compile(self._expression)

    def value(self) -> Array:
        return self._spread(self._values())

    def jacobian(self, item: Input) -> JacobianBlock | None:
        if item not in inputs_of(self._expression):
            return None
        derivative, direction = differentiate(self._expression, item)
        if isinstance(derivative, ufl.constantvalue.Zero):
            return None
        if not is_field(item):
            along = self._compile(derivative)
            return DenseJacobian(self._space.mesh.comm, direction, lambda: self._spread(along()))
        dofmap, components = item.function_space.dofmap, item.function_space.dofmap.index_map_bs
        entries = dofmap.list[self._cells][:, :, None] * components + np.arange(components)
        width = dofmap.list.shape[1] * components
        columns = _global_entries(item)[entries.reshape(-1, width)]
        return _Sparse(self._space, item, self._rows, columns, self._compile(derivative, width))

    def _compile(self, expression: Any, width: int = 1) -> Callable[[], Array]:
        """What gives an expression in each row, for each of ``width`` basis functions in it."""
        if is_uniform(expression):
            uniform = Arithmetic(expression)
            return lambda: uniform.at(np.zeros(3)).reshape(-1, 1)[self._components]
        mesh, count = self._space.mesh, self._rows.size
        compiled = compile_expression(expression, self._points, mesh.comm)

        def evaluate() -> Array:
            values = compiled.eval(mesh, self._cells.astype(np.int32))
            values = values.reshape(count, len(self._points), self._size, width)
            return values[np.arange(count), self._corners, self._components]

        return evaluate

    def _spread(self, column: Array) -> Array:
        result = np.zeros(owned_size(self._space))
        result[self._rows] = column[:, 0]
        return result


class _Sparse:
    """A Jacobian with equally many entries in each of some rows, at global columns."""

    def __init__(
        self,
        space: dolfinx.fem.FunctionSpace,
        item: Input,
        rows: np.ndarray,
        columns: np.ndarray,
        entries: Callable[[], Array | float],
    ) -> None:
        self._comm, self._columns, self._entries = space.mesh.comm, columns, entries
        self._places = rows.repeat(columns.shape[1]), columns.ravel()
        on_root = storage(item).size * (self._comm.rank == 0)
        self._owned = owned_size(item.function_space) if is_field(item) else on_root
        self._shape = owned_size(space), self._comm.allreduce(self._owned)

    def assemble(self) -> None:
        entries = np.broadcast_to(self._entries(), self._columns.shape).ravel()
        rows = sparse.csr_array((entries, self._places), self._shape)
        self._matrix = Matrix.from_rows(self._comm, rows, self._owned)

    def apply(self, x: Array) -> Array:
        return self._matrix.apply(x)

    def apply_transpose(self, y: Array) -> Array:
        return self._matrix.apply_transpose(y)


def _placed(space: dolfinx.fem.FunctionSpace, condition: Dirichlet) -> dolfinx.fem.DirichletBC:
    """A condition of value zero at the same place."""
    dim, facets = space.mesh.topology.dim - 1, np.asarray(condition.facets, dtype=np.int32)
    space.mesh.topology.create_connectivity(dim, dim + 1)
    if condition.part is None:
        dofs = dolfinx.fem.locate_dofs_topological(space, dim, facets)
        return dolfinx.fem.dirichletbc(dolfinx.fem.Function(space), dofs)
    alone, _ = collapse(condition.part)
    pairs = dolfinx.fem.locate_dofs_topological((condition.part, alone), dim, facets)
    return dolfinx.fem.dirichletbc(dolfinx.fem.Function(alone), pairs, condition.part)


def _global_entries(item: Input) -> np.ndarray:
    """The global number of each entry that this rank stores."""
    if not is_field(item):
        return np.arange(storage(item).size)
    dofmap = item.function_space.dofmap
    local = np.arange(storage(item).size // dofmap.index_map_bs, dtype=np.int32)
    nodes = dofmap.index_map.local_to_global(local)
    return (nodes[:, None] * dofmap.index_map_bs + np.arange(dofmap.index_map_bs)).ravel()
