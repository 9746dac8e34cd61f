"""The simulation of a model that is observed through its natural modes."""

from collections.abc import Callable, Sequence
from typing import Any, Self

from mpi4py import MPI

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.forward.modal._receivers import FrequencyReceiver, ShapeReceiver, paired
from femsesop.fem.forward.modal._spectrum import ModalExperiment, Spectrum
from femsesop.fem.forward.modal._vibration import Vibration
from femsesop.fem.observations._modes import Modes, ModeShape
from femsesop.fem.observations._operator import ObservationOperator


class ModalSimulation:
    """A ``Simulation`` whose measurements are all ``Modes`` or a ``ModeShape``."""

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        self.vibration = Vibration(model, measurements)
        equation = self.vibration.equation
        self.receivers: list[FrequencyReceiver | ShapeReceiver] = []
        for each in measurements:
            if isinstance(seen := each.observation, Modes):
                self.receivers.append(FrequencyReceiver(seen, each, equation))
            else:
                assert isinstance(seen, ModeShape)
                self.receivers.append(ShapeReceiver(seen, each, equation))
        self.readings = [each.readings for each in self.receivers]
        self.settings = equation.settings(measurements)
        self.overwritten: list[Input] = [*equation.fields, *equation.unknowns, *self.settings[0]]

    def start(self, context: SolverContext, few_solves: bool = False) -> "ModalForward":
        return ModalForward(self, context)

    def predict(self, values: Array) -> Any:
        return self.readings[0].give(self.start(SolverContext()).linearize(values).value)

    def with_operators(
        self, change_operator: Callable[[int, ObservationOperator], ObservationOperator]
    ) -> Self:
        """Only fields need other operators, and no reading here is one."""
        return self


class ModalForward:
    """Measurements with the same ``given`` values share one eigenvalue problem."""

    def __init__(self, simulation: ModalSimulation, context: SolverContext) -> None:
        self._simulation, self._comm = simulation, simulation.vibration.equation.comm
        self._experiments: list[ModalExperiment] = []
        settings = simulation.settings
        for number, setting in enumerate(settings):
            twin = next(k for k, other in enumerate(settings) if self._are_equal(setting, other))
            if twin == number:
                experiment = ModalExperiment(simulation.vibration, setting, context)
            else:
                experiment = self._experiments[twin]
            experiment.count = max(experiment.count, simulation.receivers[number].count)
            self._experiments.append(experiment)
        self._latest: dict[ModalExperiment, Spectrum] = {}

    def linearize(self, values: Array) -> Linearization:
        spectra, receivers = self._spectra(values), self._simulation.receivers
        orders = {each: self._order(each) for each in spectra}
        pairs = zip(receivers, self._experiments, strict=True)
        parts = [receiver.linearize(spectra[each], orders[each]) for receiver, each in pairs]

        def tangent(h: Array) -> Array:
            return np.concatenate([each.tangent(h) for each in parts])

        def transpose(w: Array) -> Array:
            blocks = zip(parts, split(w, [each.value.size for each in parts]), strict=True)
            return np.sum([each.adjoint(block) for each, block in blocks], axis=0)

        return Linearization(np.concatenate([each.value for each in parts]), tangent, transpose)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """The modes of the first measurement's experiment, each with the largest entry 1."""
        state, first = self._simulation.vibration.equation.state, self._experiments[0]
        vectors, modes = self._spectra(values)[first].pairs.vectors, []
        for number, mode in enumerate(vectors[self._order(first)], 1):
            low = self._comm.allreduce(mode.min(initial=0.0), MPI.MIN)
            high = self._comm.allreduce(mode.max(initial=0.0), MPI.MAX)
            scaled = mode / max(high, low, key=abs)
            modes.append(new_function(state.function_space, scaled, f"{state.name}_mode_{number}"))
        return modes

    def _spectra(self, values: Array) -> dict[ModalExperiment, Spectrum]:
        latest = self._latest.get(self._experiments[0])
        if latest is None or anywhere(self._comm, latest.values != values):
            self._latest = {each: each.solve(values) for each in dict.fromkeys(self._experiments)}
        return self._latest

    def _order(self, experiment: ModalExperiment) -> np.ndarray:
        """The pairing of its measured modes with those of its latest spectrum."""
        pairs = zip(self._simulation.receivers, self._experiments, strict=True)
        shapes = [
            own for own, each in pairs if each is experiment and isinstance(own, ShapeReceiver)
        ]
        return paired(self._latest[experiment], experiment.count, shapes)

    def _are_equal(self, a: dict[Input, Array], b: dict[Input, Array]) -> bool:
        return not anywhere(self._comm, [(a[item] != b[item]).any() for item in a])
