"""The simulation of a UFL model, which is stationary or has a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.forward._protocol import Forward, Simulator, compile_model
from femsesop.fem.forward._stationary import StationaryForward, stationary_survey
from femsesop.fem.forward._survey import Survey
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._forward import TransientForward, transient_survey
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._sampler import Sampler
from femsesop.fem.statement._combination import elementary
from femsesop.fem.statement._measurement import Measurement
from femsesop.fem.statement._model import Model


@compile_model.register
def _(model: Model, measurements: Sequence[Measurement]) -> Simulator:
    if model.time is None:
        return _WeakForm(stationary_survey(model, measurements), StationaryForward, [model.state])
    dynamics = Dynamics(model, elementary(measurements))

    def forward(survey: Survey[Any], work: Work, few_solves: bool) -> Forward:
        return TransientForward(dynamics, survey, work)

    varying = [*dynamics.fields, model.time.t, *model.time.histories]
    return _WeakForm(transient_survey(dynamics, measurements), forward, varying)


@dataclass(frozen=True, eq=False)
class _WeakForm:
    """A survey, the way to solve its experiments, and the inputs that vary meanwhile."""

    survey: Survey[Any]
    forward: Callable[[Survey[Any], Work, bool], Forward]
    varying: Sequence[Input]

    @property
    def readings(self) -> list[Readings]:
        return self.survey.readings

    @property
    def overwritten(self) -> list[Input]:
        return [*self.varying, *self.survey.equation.unknowns, *self.survey.given]

    def start(self, work: Work, few_solves: bool = False) -> Forward:
        return self.forward(self.survey, work, few_solves)

    def predict(self, values: Array) -> Any:
        return self.readings[0].give(self.start(Work(), few_solves=True).linearize(values).value)

    def resampled(self, resample: Callable[[int, Sampler], Sampler]) -> Self:
        def change(number: int, receivers: Any) -> Any:
            if isinstance(receivers, Sampler):
                return resample(number, receivers)
            return receivers.with_sampler(resample(number, receivers.sampler))

        return replace(self, survey=self.survey.replaced(change))
