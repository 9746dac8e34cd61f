"""What every kind of model is compiled to. Nothing above this package asks which kind it has."""

from collections.abc import Callable, Iterator, Sequence
from functools import singledispatch
from typing import Any, Protocol, runtime_checkable

import dolfinx

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings


class Forward(Protocol):
    """One run's map from the unknowns to the readings, with its matrices and solvers.

    It takes the owned entries of all unknowns, one after the other, and gives this rank's
    readings, one block a measurement. The ``adjoint`` of its linearisations is the plain transpose.
    """

    def linearize(self, values: Array) -> Linearization:
        """Evaluate the map, or raise ``EvaluationError`` on every rank."""
        ...

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """New Functions with the fields to show beside a reconstruction."""
        ...


type Norm = Callable[[Array], float]


@runtime_checkable
class TimeStepping(Protocol):
    """What a ``Forward`` in time can do besides. Its ``SolverContext`` holds the steps.

    Attributes:
        are_steps_stated: Whether the user has fixed them.
    """

    are_steps_stated: bool

    def can_take(self, steps: Array) -> bool:
        """Whether steps are the stated ones, or else end at the switches and the last reading."""
        ...

    def choose_steps(self, values: Array, norm: Norm, tolerance: Norm) -> None:
        """Refine the steps until their error is within the tolerance for their readings."""
        ...

    def step_error(self, values: Array, readings: Array, norm: Norm) -> float:
        """The norm of the steps' error in the readings that these values give."""
        ...

    def series(self, values: Array, times: Array) -> Iterator[Iterator[dolfinx.fem.Function]]:
        """Each experiment's state at these rising times. Finish one series before the next."""
        ...


class Simulation(Protocol):
    """A model with its observations, compiled. It serves any number of runs."""

    @property
    def readings(self) -> Sequence[Readings]:
        """The layout of each measurement."""
        ...

    @property
    def overwritten(self) -> Sequence[Input]:
        """The user's Functions and Constants that a ``Forward`` writes to."""
        ...

    def start(self, context: SolverContext, few_solves: bool = False) -> Forward:
        """A new run in this context. With ``few_solves`` it seldom needs derivatives."""
        ...

    def predict(self, values: Array) -> Any:
        """The first measurement's readings, as users see them, solved to rounding error."""
        ...

    def with_operators(
        self, change_operator: Callable[[int, ObservationOperator], ObservationOperator]
    ) -> "Simulation":
        """The same with another observation operator in place of each numbered measurement's."""
        ...


@singledispatch
def compile_model(model: object, measurements: Sequence[Measurement]) -> Simulation:
    """Compile a model with its observations. Each kind registers its own way, in its module."""
    raise NotImplementedError(type(model))
