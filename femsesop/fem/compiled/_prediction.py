"""Readings that were not measured, as a function of a fitted problem's unknowns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop import core
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.fem.algebra._context import Report, SolverContext
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._operator import ForwardOperator
from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._inputs import inputs_of, is_field, preserved, storage
from femsesop.fem.discrete._parallel import global_sum
from femsesop.fem.forward._protocol import TimeStepping, compile_model
from femsesop.fem.harmonic._measurements import real_definition
from femsesop.fem.harmonic._real_form import RealForm


@dataclass(frozen=True, eq=False)
class ForecastDefinition:
    """What is to be forecast.

    Attributes:
        wanted: A measurement without values. Its label and unit describe the forecast.
        model: One with the same unknowns on the same mesh, if it is not the fitted one.
        noise: The standard deviation of a new reading, if it is stated.
        like: The numbers, from 0, of the fitted measurements whose noise it has otherwise. By
            default they are those of the same quantity.
        columns: Further columns of its table, with a value for each row.
        noise_factors: How much noisier each reading is than the fitted ones, if it has their noise.
        convert: Turns the columns of values and intervals into the table that the user wants, if
            the readings are a transform of that.
    """

    wanted: Measurement
    model: Model | None = None
    noise: ArrayLike | None = None
    like: Sequence[int] | None = None
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    noise_factors: ArrayLike = 1.0
    convert: Callable[[dict[str, np.ndarray]], dict[str, np.ndarray]] | None = None


class Prediction:
    """A forecast as one more survey of the unknowns. Collective.

    Whatever evaluates it belongs inside ``with prediction.preserving()``.

    Attributes:
        inversion: The fitted problem.
        definition: The model with the one measurement.
        needs_equation: False if the readings are of the unknowns alone.
        readings: Their layout.
        space: That of the readings, each with the weight 1.
        operator: From x to this rank's readings, in their own units.
        stepping: The forward map, if it takes steps in time.
        context: Its steps, its solves and its notes.
    """

    def __init__(
        self, inversion: Inversion, forecast: ForecastDefinition, report: Report | None = None
    ) -> None:
        model, wanted = forecast.model or inversion.compiled.definition.model, forecast.wanted
        self.inversion, self.needs_equation = inversion, _needs_equation(model, wanted)
        self.definition, variables = survey_for(model, wanted), inversion.variables
        simulation = compile_model(self.definition.model, self.definition.measurements)
        if isinstance(model, CustomModel):  # Only its values tell how many outputs it has.
            values = simulation.predict(variables.values(variables.initial))
            simulation = compile_model(model, [replace(wanted, values=values)])
        (self.readings,) = simulation.readings
        self.space = LpSpace(
            np.ones_like(self.readings.weights),
            global_sum=global_sum(self.readings.comm),
            labels=self.readings.labels,
        )
        self.context = SolverContext(report=report)
        forward = simulation.start(self.context)
        self.stepping = forward if isinstance(forward, TimeStepping) else None
        self.operator = ForwardOperator(forward, variables, None, self.context)
        inputs = *simulation.overwritten, *inversion.compiled.simulation.overwritten
        self._usual = [(item, storage(item).copy()) for item in inputs]

    @contextmanager
    def preserving(self) -> Iterator[None]:
        """The fit may share the model. Here neither sees what the other has given its inputs."""
        with preserved(item for item, _ in self._usual):
            for item, values in self._usual:
                storage(item)[...] = values
            yield

    def whitened(self, fitted: WhitenedData) -> WhitenedData:
        """The readings as whole arrays. Whitening multiplies each by the root of their number."""
        X, Y = self.inversion.variables.space, self.space
        problem = core.Problem(self.operator, X, Y, Y.weights, fitted.problem.initial)
        return WhitenedData(problem, replace(fitted.assumptions, survey=None))

    def at(self, x: Array) -> Array:
        """This rank's readings."""
        with self.preserving():
            return self.operator.readings(x)


def survey_for(model: Model | CustomModel, wanted: Measurement) -> ProblemDefinition:
    """What gives the readings. For those of the unknowns alone, it costs nothing to solve."""
    if isinstance(model, Model) and not _needs_equation(model, wanted):
        # A history lives on a mesh of its own.
        mesh = next(filter(is_field, _inputs(wanted)), model.state).function_space.mesh
        zero = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
        model = Model(zero * ufl.TestFunction(zero.function_space) * ufl.dx, zero, model.unknowns)
    return real_definition(ProblemDefinition(model, [wanted]))


def _needs_equation(model: Model | CustomModel, wanted: Measurement) -> bool:
    has_setting = wanted.given or wanted.sources or wanted.frequency or wanted.times is not None
    if has_setting or not isinstance(model, Model) or not (used := _inputs(wanted)):
        return True
    return (model.complex_state if isinstance(model, RealForm) else model.state) in used


def _inputs(wanted: Measurement) -> Any:
    seen = wanted.observation
    return inputs_of(seen, *([] if isinstance(seen, ufl.Form) else vars(seen).values()))
