"""The forward map of a stationary UFL model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._system import System
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._inputs import Input, assign_values, owned_values
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.equation._equation import Equation, enter
from femsesop.fem.forward._experiment import Experiment
from femsesop.fem.forward._protocol import Forward, Simulator
from femsesop.fem.observations import _integrals  # noqa: F401  (it registers bare forms)
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._sampler import Sampler, SamplerSlopes, bind
from femsesop.fem.statement._measurement import Measurement
from femsesop.fem.statement._model import Model


def compile_stationary(model: Model, measurements: Sequence[Measurement]) -> Simulator:
    """Compile a model that has no ``time``."""
    equation = Equation(model, measurements)
    distinct = {id(each.observation): each.observation for each in measurements}
    bound = {key: bind(observation, equation) for key, observation in distinct.items()}
    return _Stationary(equation, measurements, [bound[id(m.observation)] for m in measurements])


@dataclass(frozen=True, eq=False)
class _Stationary:
    equation: Equation
    measurements: Sequence[Measurement]
    samplers: Sequence[Sampler]

    @property
    def readings(self) -> list[Readings]:
        return [each.readings for each in self.samplers]

    @property
    def overwritten(self) -> list[Input]:
        given = dict.fromkeys(item for each in self.measurements for item in each.given or ())
        return [self.equation.state, *self.equation.unknowns, *given]

    def start(self, work: Work, few_solves: bool = False) -> Forward:
        settings = self.equation.settings(self.measurements)
        return _StationaryForward(self.equation, self.samplers, settings, work, few_solves)

    def predict(self, values: Array) -> Any:
        return self.readings[0].give(self.start(Work(), few_solves=True).linearize(values).value)

    def resampled(self, resample: Callable[[int, Sampler], Sampler]) -> Self:
        return replace(self, samplers=[resample(*each) for each in enumerate(self.samplers)])


class _Observed:
    """An experiment, with the samplers of its measurements by their numbers.

    Attributes:
        assembled_at: The point whose derivatives its matrices hold.
    """

    def __init__(self, experiment: Experiment, items: Sequence[Input]) -> None:
        self.experiment, self._items = experiment, items
        self.samplers: dict[int, Sampler] = {}
        self.assembled_at: object = None

    @cached_property
    def slopes(self) -> dict[int, SamplerSlopes]:
        """The derivative of each measurement by the state, and then by each unknown."""
        return {k: SamplerSlopes(each, self._items) for k, each in self.samplers.items()}


class _StationaryForward:
    """Measurements with equal settings share a state, and equal matrices a factorisation."""

    def __init__(
        self,
        equation: Equation,
        samplers: Sequence[Sampler],
        settings: Sequence[Mapping[Input, Array]],
        work: Work,
        few_solves: bool,
    ) -> None:
        self.equation, self.comm = equation, equation.comm
        self.sizes = [owned_values(each, self.comm).size for each in equation.unknowns]
        self.observed: list[_Observed] = []
        for k, (sampler, setting) in enumerate(zip(samplers, settings, strict=True)):
            twin = self._agreeing(setting, setting)
            if twin is None:
                system = self._shared_system(setting) or System(equation.jacobian, work, few_solves)
                experiment = Experiment(equation, setting, system, work)
                twin = _Observed(experiment, [equation.state, *equation.unknowns])
                self.observed.append(twin)
            twin.samplers[k] = sampler
        self._latest: tuple[Array, list[Array]] | None = None

    def linearize(self, values: Array) -> Linearization:
        """Solve every experiment. The derivative's matrices are assembled when first used."""
        local = _Local(self, values)
        self._latest = values, local.states
        return Linearization(local.value, local.tangent, local.transpose, local.tangent)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        if self._latest is None or anywhere(self.comm, self._latest[0] != values):
            self._latest = values, _Local(self, values).states
        model, states = self.equation.state, self._latest[1]
        numbers = [f"_{k + 1}" for k in range(len(states))] if len(states) > 1 else [""]
        return [
            new_function(model.function_space, state, model.name + number)
            for state, number in zip(states, numbers, strict=True)
        ]

    def set_unknowns(self, values: Array) -> None:
        """Write values into the model's Functions and Constants."""
        for item, part in zip(self.equation.unknowns, split(values, self.sizes), strict=True):
            assign_values(item, part, self.comm)

    def _shared_system(self, setting: Mapping[Input, Array]) -> System | None:
        if not self.equation.jacobian.is_linear:
            return None
        in_matrix = [item for item in setting if item in self.equation.residual.jacobian_inputs]
        kin = self._agreeing(setting, in_matrix)
        return kin.experiment.system if kin else None

    def _agreeing(self, setting: Mapping[Input, Array], items: Iterable[Input]) -> _Observed | None:
        for each in self.observed:
            other = each.experiment.setting
            if not anywhere(self.comm, [not np.array_equal(other[k], setting[k]) for k in items]):
                return each
        return None


class _Local:
    """The states at one value of the unknowns, and the derivative there.

    All linearisations share the matrices and solvers of their forward map. One that finds them
    filled by another assembles its own again, so it stays valid and costs no memory meanwhile.
    """

    def __init__(self, forward: _StationaryForward, values: Array) -> None:
        self._forward, self._values, self._point = forward, values.copy(), object()
        forward.set_unknowns(values)
        self.states = []
        blocks: dict[int, Array] = {}
        for each in forward.observed:
            self.states.append(each.experiment.solve(self._point))
            blocks |= {k: sampler.read() for k, sampler in each.samplers.items()}
        self._sizes = [blocks[k].size for k in range(len(blocks))]
        self.value = np.concatenate([blocks[k] for k in range(len(blocks))])

    def tangent(self, h: Array, block: int | None = None) -> Array:
        result = np.zeros_like(self.value)
        changes, blocks = split(h, self._forward.sizes), split(result, self._sizes)
        for each, state in zip(self._forward.observed, self.states, strict=True):
            if block is not None and block not in each.samplers:
                continue
            self._activate(each, state)
            response = each.experiment.tangent(changes)
            for k, slopes in each.slopes.items():
                blocks[k][:] = slopes.apply([response, *changes])
        return result

    def transpose(self, w: Array) -> Array:
        forward, result = self._forward, np.zeros_like(self._values)
        sums, blocks = split(result, forward.sizes), split(w, self._sizes)
        for each, state in zip(forward.observed, self.states, strict=True):
            several = len(self.states) > 1
            if several and not anywhere(forward.comm, [blocks[k].any() for k in each.samplers]):
                continue
            self._activate(each, state)
            load = np.zeros_like(state)
            for k, slopes in each.slopes.items():
                slopes.add_transposed(blocks[k], [load, *sums])
            each.experiment.add_transposed(load, sums)
        return result

    def _activate(self, observed: _Observed, state: Array) -> None:
        """Make an experiment's matrices those of this linearisation."""
        experiment, stale = observed.experiment, observed.assembled_at is not self._point
        if stale or not experiment.system.holds(self._point):
            self._forward.set_unknowns(self._values)
            enter(experiment.setting)
            experiment.move_to(state)
            experiment.system.prepare(self._point)
            experiment.system.solver.expect_many_solves()
        if stale:
            experiment.assemble_slopes()
            for slopes in observed.slopes.values():
                slopes.assemble()
            observed.assembled_at = self._point
