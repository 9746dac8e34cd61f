"""The simulation of a UFL model, which is stationary or has a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.definition._combination import elementary
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._poles import Poles
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.forward._poles import PoleSimulation
from femsesop.fem.forward._protocol import Forward, Simulation, compile_model
from femsesop.fem.forward._stationary import StationaryForward, stationary_survey
from femsesop.fem.forward._survey import Survey
from femsesop.fem.forward.modal._forward import ModalSimulation
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._forward import TransientForward, transient_survey
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings


@compile_model.register
def _(model: Model, measurements: Sequence[Measurement]) -> Simulation:
    if any(isinstance(each.observation, Poles) for each in measurements):
        return PoleSimulation(model, measurements)
    if ProblemDefinition(model, measurements).is_modal:
        return ModalSimulation(model, measurements)
    if model.time is None:
        return _WeakForm(stationary_survey(model, measurements), StationaryForward, [model.state])
    dynamics = Dynamics(model, elementary(measurements))

    def forward(survey: Survey[Any], context: SolverContext, few_solves: bool) -> Forward:
        return TransientForward(dynamics, survey, context)

    varying = [*dynamics.fields, model.time.t, *model.time.histories]
    return _WeakForm(transient_survey(dynamics, measurements), forward, varying)


@dataclass(frozen=True, eq=False)
class _WeakForm:
    """A survey, the way to solve its experiments, and the inputs that vary meanwhile."""

    survey: Survey[Any]
    forward: Callable[[Survey[Any], SolverContext, bool], Forward]
    varying: Sequence[Input]

    @property
    def readings(self) -> list[Readings]:
        return self.survey.readings

    @property
    def overwritten(self) -> list[Input]:
        return [*self.varying, *self.survey.equation.unknowns, *self.survey.given]

    def start(self, context: SolverContext, few_solves: bool = False) -> Forward:
        return self.forward(self.survey, context, few_solves)

    def predict(self, values: Array) -> Any:
        return self.readings[0].give(
            self.start(SolverContext(), few_solves=True).linearize(values).value
        )

    def with_operators(
        self, change_operator: Callable[[int, ObservationOperator], ObservationOperator]
    ) -> Self:
        def change(number: int, receivers: Any) -> Any:
            if isinstance(receivers, ObservationOperator):
                return change_operator(number, receivers)
            return receivers.with_operator(change_operator(number, receivers.operator))

        return replace(self, survey=self.survey.replaced(change))
