"""The forward map of a model that is written by hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.definition._custom import CustomModel, Output
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._inputs import Input, is_field, owned_values
from femsesop.fem.discrete._interruption import interruption_point
from femsesop.fem.discrete._parallel import share
from femsesop.fem.forward._protocol import Forward, Simulation, compile_model
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings


@compile_model.register
def _(model: CustomModel, measurements: Sequence[Measurement]) -> Simulation:
    outputs = [each.observation for each in measurements if isinstance(each.observation, Output)]
    readings = [Readings.in_rows(model.comm, (np.size(each.values),)) for each in measurements]
    return _Custom(model, outputs, readings)


@dataclass(frozen=True, eq=False)
class _Custom:
    model: CustomModel
    outputs: Sequence[Output]
    readings: Sequence[Readings]
    overwritten: Sequence[Input] = ()

    def start(self, context: SolverContext, few_solves: bool = False) -> Forward:
        return _CustomForward(self, context)

    def predict(self, values: Array) -> Any:
        whole = _CustomForward(self, SolverContext()).whole(values)
        return self.model.linearize(whole).value[self.outputs[0].index]

    def with_operators(
        self, change_operator: Callable[[int, ObservationOperator], ObservationOperator]
    ) -> Self:
        return self


class _CustomForward:
    """The model sees whole arrays of parameters and of outputs. Here each entry has one owner."""

    def __init__(self, compiled: _Custom, context: SolverContext) -> None:
        self._compiled, self._model, self._context = compiled, compiled.model, context
        self._comm = self._model.comm
        self._items = [each.function for each in self._model.unknowns]
        self._sizes = [owned_values(each, self._comm).size for each in self._items]

    def linearize(self, values: Array) -> Linearization:
        local = self._counted(self._model.linearize, self.whole(values))
        mine = self._my_outputs(len(local.value))

        def tangent(h: Array) -> Array:
            return self._counted(local.tangent, self.whole(h))[mine]

        def transpose(w: Array) -> Array:
            whole = self._comm.allreduce(np.bincount(mine, w, len(local.value)))
            parts = zip(self._counted(local.adjoint, whole), self._sizes, strict=True)
            return np.concatenate([part[:size] for part, size in parts])

        return Linearization(local.value[mine], tangent, transpose)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        return self._model.states(self.whole(values))

    def _my_outputs(self, count: int) -> np.ndarray:
        chosen = [np.ravel(np.arange(count)[output.index]) for output in self._compiled.outputs]
        for indices, readings in zip(chosen, self._compiled.readings, strict=True):
            if indices.size != (size := readings.shape[0]):
                raise InputError(f"a measurement has {size} values for {indices.size} outputs")
        return np.concatenate([each[share(self._comm, each.size)] for each in chosen])

    def whole(self, values: Array) -> list[Array]:
        """The arrays that the user's code takes."""
        parts = zip(split(values.copy(), self._sizes), self._items, strict=True)
        return [part if is_field(item) else self._comm.bcast(part) for part, item in parts]

    def _counted(self, action: Callable[[Any], Any], argument: Any) -> Any:
        """Call the user's code, and add what it has counted to the run's work."""
        interruption_point(self._comm)
        solves, factorizations = self._model.solves, self._model.factorizations
        try:
            return action(argument)
        finally:
            self._context.solves += self._model.solves - solves
            self._context.factorizations += self._model.factorizations - factorizations
