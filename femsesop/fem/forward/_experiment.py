"""The stationary equation in one experiment: its state, and how that responds to the unknowns."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._state import find_state
from femsesop.fem.algebra._system import System
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._assembly import assign, owned
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._terms import Slopes
from femsesop.fem.equation._equation import Equation, enter


class Experiment:
    """The equation with one setting of its Functions and Constants. It is a ``StateEquation``.

    Attributes:
        setting: One of ``Equation.settings``.
        system: The Jacobian, which other experiments may share.
    """

    def __init__(
        self, equation: Equation, setting: Mapping[Input, Array], system: System, work: Work
    ) -> None:
        self._equation, self.setting, self.system, self._work = equation, setting, system, work
        self._last = None if equation.jacobian.is_linear else owned(equation.state).copy()

    def solve(self, point: object) -> Array:
        """Move to the state for the unknowns' current values, which ``point`` stands for."""
        enter(self.setting)
        self._last = find_state(self.system, self, point, self._last, self._work.state_rtol)
        self.move_to(self._last)
        return self._last

    def boundary_values(self) -> Array:
        return self._equation.boundary.values()

    def move_to(self, state: Array) -> None:
        assign(self._equation.state, state)

    def residual(self, state: Array) -> Array:
        self.move_to(state)
        total = self._equation.residual.varying.assemble() + self._load
        return sum((term.value() for term in self._equation.point_loads), total)

    def assemble_slopes(self) -> None:
        """Differentiate by the unknowns, at the current values of all inputs."""
        for slopes in (self._by_unknowns, self._boundary_slopes, self._coupling):
            slopes.assemble()

    def tangent(self, changes: Sequence[Array]) -> Array:
        """The change of the state for a change of each unknown."""
        size = self.system.constrained.size
        held = self._boundary_slopes.apply(changes, size)
        load = self._by_unknowns.apply(changes, size) + self._coupling.apply([held], size)
        return held + self.system.solve(-load, self._work.derivative_rtol)

    def add_transposed(self, load: Array, sums: Sequence[Array]) -> None:
        """Add the transpose of ``tangent`` to an array for each unknown."""
        adjoint = self.system.solve(-load, self._work.derivative_rtol, transpose=True)
        self._by_unknowns.add_transposed(adjoint, sums)
        held = load.copy()
        self._coupling.add_transposed(adjoint, [held])
        self._boundary_slopes.add_transposed(held, sums)

    @cached_property
    def _load(self) -> Array | float:
        load = self._equation.residual.load
        return 0.0 if load is None else load.assemble()

    @cached_property
    def _by_unknowns(self) -> Slopes:
        return Slopes(self._equation.terms, self._equation.unknowns)

    @cached_property
    def _boundary_slopes(self) -> Slopes:
        return Slopes(self._equation.boundary.terms, self._equation.unknowns)

    @cached_property
    def _coupling(self) -> Slopes:
        """The Jacobian with its constrained columns, by which unknown boundary values act."""
        terms = self._equation.terms if self._boundary_slopes else []
        return Slopes(terms, [self._equation.state])
