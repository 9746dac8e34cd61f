"""The derivative of one experiment's readings, all but its linear solve."""

from collections.abc import Sequence

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned_size, split
from femsesop.fem.discrete._terms import JacobianBlocks, Term
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._operator import ObservationJacobians, ObservationOperator


class Response:
    """A change of the unknowns changes the readings by ``direct + observe(K⁻¹ load)``.

    K is the Jacobian with zero Dirichlet values. The readings are this rank's, of one observation
    operator after the other. Every method is collective.

    Args:
        equation: The equation.
        residual: Its weak form, as the experiments share it.
        operators: What is read in this experiment.
    """

    def __init__(
        self, equation: Equation, residual: Term, operators: Sequence[ObservationOperator]
    ) -> None:
        state, unknowns = [equation.state], equation.unknowns
        terms = [residual, *equation.point_loads]
        self._size = owned_size(equation.state.function_space)
        self._counts = [each.readings.weights.size for each in operators]
        self._by_unknowns = JacobianBlocks(terms, unknowns)
        self._boundary = JacobianBlocks(equation.boundary.terms, unknowns)
        # Unknown boundary values act through the constrained columns of the Jacobian.
        self._coupling = JacobianBlocks(
            [*terms, *equation.nonlocal_terms] if self._boundary else [], state
        )
        self._of_state = [ObservationJacobians(each, state) for each in operators]
        self._of_unknowns = [ObservationJacobians(each, unknowns) for each in operators]

    def assemble(self) -> None:
        """Differentiate at the current values of all inputs."""
        for jacobians in (self._by_unknowns, self._boundary, self._coupling):
            jacobians.assemble()
        for of_readings in (*self._of_state, *self._of_unknowns):
            of_readings.assemble()

    def drive(self, changes: Sequence[Array]) -> tuple[Array, Array]:
        """The load, and the direct change of the readings, for a change of each unknown."""
        residual = self._by_unknowns.apply(changes, self._size)
        direct = np.zeros(sum(self._counts))
        for jacobians, part in zip(self._of_unknowns, self._parts(direct), strict=True):
            if jacobians:
                part += jacobians.apply(changes)
        if self._boundary:
            held = self._boundary.apply(changes, self._size)
            residual += self._coupling.apply([held], self._size)
            direct += self.observe(held)
        return np.negative(residual, out=residual), direct

    def add_transposed(self, adjoint: Array, w: Array, sums: Sequence[Array]) -> None:
        """Add the transpose of ``drive`` to an array for each unknown."""
        adjoint = -adjoint
        self._by_unknowns.add_transposed(adjoint, sums)
        for jacobians, part in zip(self._of_unknowns, self._parts(w), strict=True):
            if jacobians:
                jacobians.add_transposed(part, sums)
        if self._boundary:
            held = self.observe_transposed(w)
            self._coupling.add_transposed(adjoint, [held])
            self._boundary.add_transposed(held, sums)

    def observe(self, change: Array) -> Array:
        """The change of the readings for a change of the state."""
        return np.concatenate([jacobians.apply([change]) for jacobians in self._of_state])

    def observe_transposed(self, w: Array) -> Array:
        """The transpose of ``observe``."""
        load = np.zeros(self._size)
        for jacobians, part in zip(self._of_state, self._parts(w), strict=True):
            jacobians.add_transposed(part, [load])
        return load

    def _parts(self, readings: Array) -> list[Array]:
        return split(readings, self._counts)
