"""One experiment in time: how its state advances by one stage."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._state import find_state
from femsesop.fem.algebra._system import System
from femsesop.fem.discrete._assembly import assign
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._jacobians import StageJacobians, StageSum
from femsesop.fem.forward.transient._matrices import Matrices
from femsesop.fem.forward.transient._plan import Plan
from femsesop.fem.observations._operator import ObservationOperator

# The square of this is still a normal floating-point number.
_NEGLIGIBLE = 1e-140


@dataclass(frozen=True, eq=False)
class Derivatives:
    """The storage for an experiment's Jacobians.

    Attributes:
        by_fields: The residual's, by the state and its time derivatives.
        loads: That of ``Dynamics.loads``, by the parameters.
        boundary: That of the boundary values, by the parameters.
        initial: That of each row of the first carry, by the parameters.
        observables: That of each measurement's observable, by the fields and then the parameters.
    """

    by_fields: StageJacobians
    loads: StageJacobians
    boundary: StageJacobians
    initial: list[StageJacobians]
    observables: dict[int, StageJacobians]

    @property
    def change(self) -> bool:
        """Whether any of them changes from stage to stage."""
        listed = self.by_fields, self.loads, self.boundary, *self.observables.values()
        return any(each.changes for each in listed)


class TransientExperiment:
    """An experiment of the survey, with its matrices and loads in one run.

    Attributes:
        setting: One of ``Equation.settings``.
        operators: Those of its measurements, by their numbers.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        setting: Mapping[Input, Array],
        operators: Mapping[int, ObservationOperator],
        matrices: Matrices,
        context: SolverContext,
    ) -> None:
        self.dynamics, self.setting, self.matrices, self.context = (
            dynamics,
            setting,
            matrices,
            context,
        )
        self.operators = operators
        self.load = StageSum(dynamics, dynamics.loads)
        self.held = StageSum(dynamics, dynamics.equation.boundary.terms)

    @cached_property
    def derivatives(self) -> Derivatives:
        """Its Jacobians. They are compiled when they are first needed."""
        dynamics, parameters = self.dynamics, self.dynamics.parameters
        boundary = StageJacobians(dynamics, dynamics.equation.boundary.terms, parameters)
        needs_all = boundary or dynamics.is_invariant
        by_operator = {
            operator: StageJacobians(
                dynamics, operator.observable.terms, [*dynamics.fields, *parameters]
            )
            for operator in dict.fromkeys(self.operators.values())
        }
        return Derivatives(
            self.matrices.by_fields if needs_all else self.matrices.by_derivatives,
            StageJacobians(dynamics, dynamics.loads, parameters),
            boundary,
            [StageJacobians(dynamics, terms, parameters) for terms in dynamics.initial],
            {number: by_operator[operator] for number, operator in self.operators.items()},
        )


class Trajectory:
    """An experiment with certain steps and values of the unknowns, which the model must hold.

    Args:
        experiment: The equation.
        plan: The steps.
        point: Stands for both.
    """

    def __init__(self, experiment: TransientExperiment, plan: Plan, point: object) -> None:
        self.experiment, self.plan, self.point = experiment, plan, point
        self.dynamics, self.rules = experiment.dynamics, plan.stages.rules
        enter(experiment.setting)
        self._histories = [
            (constant, forcing.values()) for constant, forcing in plan.forcings.items()
        ]

    def move_to(self, stage: int, stack: Array | None) -> None:
        """Give the model the time of a stage and, with its stack, its fields."""
        self.dynamics.time.t.value[...] = self.plan.stages.times[stage]
        self.dynamics.span.value[...] = self.plan.stages.spans[stage]
        for constant, values in self._histories:
            constant.value[...] = values[stage]
        if stack is not None:
            fields = self.rules[stage].fields @ stack
            for function, values in zip(self.dynamics.fields, fields, strict=True):
                assign(function, values)

    def system(self, stage: int) -> tuple[System, object]:
        """The stage's system, and what to prepare it for."""
        return self.experiment.matrices.system(self.rules[stage], self.point, self.plan.gains)

    def advance(self, stage: int, before: Array | None) -> Array:
        """The stack of a stage from that of the one before, or raise ``EvaluationError``."""
        self.move_to(stage, None)
        stack = np.zeros((self.dynamics.order + 1, self.dynamics.guess.size))
        if before is None:
            for row, terms in zip(stack, self.dynamics.initial, strict=False):
                row += sum(term.value() for term in terms)
            stack[-1] = self.dynamics.guess if self.dynamics.is_steady else stack[0]
        else:
            stack[:-1], stack[-1] = self.rules[stage - 1].carry @ before, before[-1]
        if self.rules[stage].is_solved:
            system, token = self.system(stage)
            equation, rtol = _StageEquation(self, stage, stack), self.experiment.context.state_rtol
            try:
                stack[-1] = find_state(system, equation, token, stack[-1].copy(), rtol)
            except EvaluationError as error:
                when = (
                    f"at t = {self.plan.stages.times[stage]:g}" if stage else "at the steady state"
                )
                cause = self.dynamics.equation.switches.cause_of_failure
                raise EvaluationError(f"{when}, {error}{cause}") from error
        return stack


@dataclass(frozen=True, eq=False)
class _StageEquation:
    """A stage as a ``StateEquation``. It writes each trial state into the stack."""

    trajectory: Trajectory
    stage: int
    stack: Array

    def boundary_values(self) -> Array:
        return self.trajectory.experiment.held.value(self.trajectory.point)

    def move_to(self, state: Array) -> None:
        self.stack[-1] = state
        self.trajectory.move_to(self.stage, self.stack)

    def residual(self, state: Array) -> Array:
        trajectory, experiment = self.trajectory, self.trajectory.experiment
        if not trajectory.dynamics.is_invariant:
            self.move_to(state)
            return without_underflow(experiment.load.value(trajectory.point))
        self.stack[-1] = state
        matrices, fields = experiment.matrices.by_fields, trajectory.rules[self.stage].fields
        matrices.assemble(trajectory.point)
        products = matrices.apply(fields @ self.stack, state.size)
        return without_underflow(experiment.load.value(trajectory.point) + products)


def without_underflow(load: Array) -> Array:
    """Zero for a pulse's tails and the like, which have too few digits to solve for."""
    return np.where(np.abs(load) < _NEGLIGIBLE, 0.0, load)
