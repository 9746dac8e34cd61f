"""The names that formulas use, and from a case's fields to what stands in the weak form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._values import FieldFile, FieldValue, Piece, operators_in, symbols_in
from femsesop.case.syntax._formula import Formula, components
from femsesop.case.translation._algebra import TensorAlgebra
from femsesop.case.translation._values import naming, piece_numbers, read_scalar, require, sample
from femsesop.fem.discrete._cuts import Parts, outcomes, position_tests
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.discrete._parallel import anywhere
from femsesop.io._text import quote
from femsesop.problems._system import EquationSystem, boundary_dofs, quadrature_degree

# The boundary tags on which a field is needed, or None for the cells.
type Site = tuple[str, ...] | None

# An indicator that is carried to another space may miss zero by this much.
_ROUNDING = 1e-9


class Scope:
    """The state, the unknowns, the time and the histories on one mesh, by their names in formulas.

    A field that uses none of them enters the model as a Function, so that cases which differ in
    such fields alone share their compiled forms. The exception is a field that jumps inside a cell.
    It enters as UFL, from which the model finds the volume fractions.

    Args:
        system: Has the states and the time.
        unknowns: Each unknown by its name, with a Constant in place of a history.
        histories: The Constants that follow a logged table or an unknown history.

    Attributes:
        system: As given.
        scalars: The scalar Lagrange space with the states' highest degree.
    """

    def __init__(
        self, system: EquationSystem, unknowns: Mapping[str, Input], histories: Mapping[str, Input]
    ) -> None:
        self.system, self._domain, self._algebra = (
            system,
            system.domain,
            TensorAlgebra(system, histories),
        )
        self._inputs = {**unknowns, **histories} | ({"t": system.t} if system.is_transient else {})
        self.scalars, mesh = system.state.function_space, system.domain.mesh
        if system.state.ufl_shape:
            degree = self.scalars.ufl_element().degree
            self.scalars = dolfinx.fem.functionspace(mesh, ("Lagrange", degree))
        else:
            self._inputs[system.names[0]] = system.state
        self._symbols: dict[str, Any] = {name: system[name] for name in system.names}
        for name, item in self._inputs.items():
            parts = list(item) if item.ufl_shape else [item]
            self._symbols.update(zip(_names(name, item), parts, strict=True))
        if system.frequency:
            self._symbols |= {"omega": system.omega, "1j": ufl.as_ufl(1j)}
        x = ufl.SpatialCoordinate(mesh)
        for k, axis in enumerate("xyz"[: len(x)]):
            self._symbols[axis] = x[k]
            if "u" in system.names:
                self._symbols.setdefault(f"u{axis}", system["u"].dx(k))

    def offer(self, expressions: Mapping[str, Any]) -> None:
        """Give formulas these names too, unless they have a meaning already."""
        self._symbols = {**expressions, **self._symbols}

    def knows(self, formula: Formula) -> bool:
        """Whether each of its variables has a value."""
        return formula.variables <= self._symbols.keys()

    def symbolic(self, formula: Formula, /, **replaced: float) -> Any:
        """A formula in UFL."""

        def apply(operation: str, *operands: Any) -> Any:
            with naming(f"in the formula {quote(formula.text)}", ","):
                return self._algebra(operation, *operands)

        return formula.to_ufl(apply, **self._symbols | replaced)

    def observed(self, formula: Formula) -> Any:
        """A formula as an observation takes it. A state is a Function, to be read at its nodes."""
        name = formula.name or ""
        return self.system.function(name) if name in self.system.names else self.symbolic(formula)

    def anywhere(self, field: FieldValue, name: str, /, **replaced: float) -> Any:
        """A field as a number or an expression that has a value at any point, as readings need."""
        if isinstance(field, Formula):
            return self.symbolic(field, **replaced) if field.constant is None else field.constant
        if isinstance(field, FieldFile):
            jumps = read_scalar(field, name, self._domain).ufl_element().discontinuous
            return sample(field, self._cells if jumps else self.scalars, self._domain, name)
        is_covered = piece_numbers(field, self._quadrature, self._domain) >= 0
        points = self._quadrature.tabulate_dof_coordinates()
        require(self._domain, points, is_covered, "no piece gives a value")
        return self.piecewise(field, **replaced)

    def can_sample(self, field: FieldValue) -> bool:
        """Whether NumPy can compute a field."""
        names = {each for name, item in self._inputs.items() for each in _names(name, item)}
        return symbols_in(field) <= names and not operators_in(field)

    def nodes(self, on: Site) -> tuple[dolfinx.fem.FunctionSpace, np.ndarray | slice]:
        """The space in which a field is sampled, and the nodes that matter."""
        if on is None:
            return self._quadrature, slice(None)
        return self.scalars, boundary_dofs(self.scalars, self._domain.facets(on))

    def sampled(
        self, field: FieldValue, on: Site = None, name: str | None = None, positive: bool = False
    ) -> dolfinx.fem.Function:
        """A field's values, for those that the state and the unknowns hold now."""
        (space, nodes), used = self.nodes(on), symbols_in(field)
        arrays = self.arrays(used, space)
        try:
            return sample(
                field, space, self._domain, name, nodes=nodes, positive=positive, arrays=arrays
            )
        except fs.InputError as error:
            if not used:
                raise
            hint = " and the first u, which [pde] guess can set" if "u" in used else ""
            when = f"at t = {arrays['t']:g}" if "t" in used else ""
            values = f"with the unknowns' stated values{hint}" if used - {"t"} else ""
            raise fs.InputError(f"{when} {values}".strip() + f": {error}") from None

    def expression(
        self, field: FieldValue, on: Site = None, name: str | None = None, positive: bool = False
    ) -> Any:
        """A field in the weak form. It is refused unless its present values will do."""
        if isinstance(field, Formula) and field.name in self._inputs.keys() - self.system.names:
            return self._inputs[str(field.name)]  # It was checked when it was made.
        if not self.can_sample(field):
            return self.anywhere(field, name or "")
        values = self.sampled(field, on, name, positive)
        if self.is_cut(field, on):
            return self.piecewise(field)
        if not symbols_in(field):
            return values
        if isinstance(field, Formula):
            return self.symbolic(field)
        assert isinstance(field, list)
        return self._joined(field, values)

    def piecewise(self, field: FieldValue, /, **replaced: float) -> Any:
        """A formula or pieces in UFL, with their conditions on the position."""
        if isinstance(field, Formula):
            return self.symbolic(field, **replaced)
        assert isinstance(field, list)
        result = ufl.as_ufl(0.0)
        for piece in field:
            value = self.system.shaped(self.symbolic(piece.value, **replaced), result, "a piece")
            if piece.where:
                holds = self.symbolic(piece.where)
                value = ufl.conditional(ufl.ne(holds, 0), value, result)
            if "all" not in piece.region:
                inside = dolfinx.fem.Function(self._cells)
                inside.x.array[self._cells.dofmap.list[self._domain.cells(piece.region)]] = 1
                value = ufl.conditional(inside > _ROUNDING, inside * value, 0)
                value += (1 - inside) * result
            result = value
        return result

    def edges(self, field: FieldValue) -> list[Any]:
        """The field's tests of the position alone."""
        if not isinstance(field, Formula | list):
            return []
        try:
            tests = position_tests(self.piecewise(field))
        except fs.InputError:  # Sampling either copes with it, or says what is wrong.
            return []
        return [each for each in tests if not inputs_of(each)]

    def is_cut(self, field: FieldValue, on: Site = None) -> bool:
        """Whether its sampled values would misplace a jump. At a boundary's nodes they all do."""
        if not (tests := self.edges(field)) or on is not None:
            return bool(tests)
        mesh = self._domain.mesh
        parts = Parts.of(mesh, mesh.topology.dim, self._domain.cells(), tests)
        return anywhere(mesh.comm, parts.are_cut(outcomes(tests, parts.middles)[1]))

    def _joined(self, pieces: list[Piece], fixed: dolfinx.fem.Function) -> Any:
        """Each piece with unknowns times its indicator, plus the ``fixed`` values of the others."""
        numbers, result = piece_numbers(pieces, fixed.function_space, self._domain), fixed
        for k, piece in enumerate(pieces):
            if symbols_in(piece):
                inside = dolfinx.fem.Function(fixed.function_space)
                inside.x.array[:], fixed.x.array[numbers == k] = numbers == k, 0
                # Outside its piece, a formula need not be finite.
                value = inside * self.symbolic(piece.value)
                result += ufl.conditional(inside > _ROUNDING, value, 0)
        return result

    def arrays(self, used: set[str], space: dolfinx.fem.FunctionSpace) -> dict[str, Any]:
        """The present values of these symbols: numbers, or arrays over all nodes of a space."""
        arrays: dict[str, Any] = {}
        for name, item in self._inputs.items():
            if not is_field(item):
                arrays.update(zip(_names(name, item), item.value.ravel(), strict=True))
            elif name in used:
                arrays[name] = _at_nodes(item, space)
        return arrays

    @cached_property
    def _cells(self) -> dolfinx.fem.FunctionSpace:
        return dolfinx.fem.functionspace(self._domain.mesh, ("DG", 0))

    @cached_property
    def _quadrature(self) -> dolfinx.fem.FunctionSpace:
        """Values at quadrature points neither smear nor overshoot a jump, as interpolants do."""
        mesh, degree = self._domain.mesh, quadrature_degree(self.scalars)
        element = basix.ufl.quadrature_element(mesh.basix_cell(), degree=degree)
        return dolfinx.fem.functionspace(mesh, element)


def _at_nodes(function: dolfinx.fem.Function, space: dolfinx.fem.FunctionSpace) -> np.ndarray:
    """Like ``interpolate``, which takes no Function to quadrature points."""
    own, index_map = function.function_space, space.dofmap.index_map
    basis = own.element.basix_element.tabulate(0, space.element.interpolation_points)[0, :, :, 0]
    values = np.zeros(index_map.size_local + index_map.num_ghosts)
    values[space.dofmap.list] = function.x.array[own.dofmap.list] @ basis.T
    return values


def _names(name: str, item: Input) -> list[str]:
    return components(name, item.ufl_shape[0] if item.ufl_shape else None)
