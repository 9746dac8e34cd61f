"""The stationary equation in one experiment, and its state."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._state import find_state
from femsesop.fem.algebra._system import System
from femsesop.fem.discrete._assembly import assign, owned
from femsesop.fem.discrete._inputs import Input, preserved
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.equation._equation import Equation, enter
from femsesop.fem.forward._shared import SharedResidual


class SteadyState:
    """The equation with one setting of its Functions and Constants. It is a ``StateEquation``.

    Attributes:
        equation: The equation of all experiments.
        setting: One of ``Equation.settings``.
        system: The Jacobian, which other experiments may share.
    """

    def __init__(
        self,
        equation: Equation,
        setting: Mapping[Input, Array],
        shared: SharedResidual,
        system: System,
        context: SolverContext,
    ) -> None:
        self.equation, self.setting, self.system, self._context = equation, setting, system, context
        self._shared = shared
        self._last = None if equation.jacobian.is_linear else owned(equation.state).copy()

    def solve(self, point: object) -> Array:
        """Move to the state for the unknowns' current values, which ``point`` stands for."""
        enter(self.setting)
        try:
            self._last = find_state(self.system, self, point, self._last, self._context.state_rtol)
        except EvaluationError as error:
            raise EvaluationError(f"{error}{self.equation.switches.cause_of_failure}") from error
        self.move_to(self._last)
        return self._last

    def boundary_values(self) -> Array:
        return self.equation.boundary.values()

    def move_to(self, state: Array) -> None:
        assign(self.equation.state, state)

    def residual(self, state: Array) -> Array:
        self.move_to(state)
        is_at_rest = not anywhere(self.equation.comm, state)
        vanishes = is_at_rest and self.equation.residual.is_homogeneous
        total = (np.zeros_like(state) if vanishes else self._shared.varying()) + self._load
        return sum((term.value() for term in self.equation.point_loads), total)

    def point_load(self) -> Array:
        """What its point sources add to the residual. The model is left as it was."""
        with preserved(self.setting):
            enter(self.setting)
            return np.sum([term.value() for term in self.equation.point_loads], axis=0)

    @cached_property
    def _load(self) -> Array | float:
        load = self.equation.residual.load
        return 0.0 if load is None else load.assemble()
