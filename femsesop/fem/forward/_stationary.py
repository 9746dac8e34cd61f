"""The forward map of a stationary UFL model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any, Self

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._system import System
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._inputs import Input, assign_values, owned_values
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.equation._equation import Equation, enter
from femsesop.fem.forward._experiment import Experiment
from femsesop.fem.forward._protocol import Forward, Simulator
from femsesop.fem.forward._reciprocity import Chooser, Route, Solves, batches, most_sensors
from femsesop.fem.forward._response import Response
from femsesop.fem.forward._shared import SharedResidual
from femsesop.fem.observations import _integrals  # noqa: F401  (it registers bare forms)
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._sampler import Sampler, bind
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
        assembled_at: The point whose derivatives its response holds.
    """

    def __init__(self, experiment: Experiment, equation: Equation, shared: SharedResidual) -> None:
        self.experiment, self._equation, self._shared = experiment, equation, shared
        self.samplers: dict[int, Sampler] = {}
        self.assembled_at: object = None

    @cached_property
    def response(self) -> Response:
        return Response(self._equation, self._shared, list(self.samplers.values()))

    @cached_property
    def count(self) -> int:
        """The number of its readings on all ranks."""
        mine = sum(each.readings.weights.size for each in self.samplers.values())
        return self._equation.comm.allreduce(mine)


# One row of the derivative's argument, in one experiment.
type _Job = tuple[int, _Observed]


@dataclass(frozen=True, eq=False)
class _Group:
    """Experiments that share a matrix, and one route from their loads to their readings."""

    system: System
    members: Sequence[_Observed]
    chooser: Chooser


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
        self.equation, self.comm, self._work = equation, equation.comm, work
        self.sizes = [owned_values(each, self.comm).size for each in equation.unknowns]
        self.observed: list[_Observed] = []
        shared = SharedResidual(equation, settings)
        for k, (sampler, setting) in enumerate(zip(samplers, settings, strict=True)):
            twin = self._agreeing(setting, setting)
            if twin is None:
                system = self._shared_system(setting) or System(equation.jacobian, work, few_solves)
                twin = _Observed(
                    Experiment(equation, setting, shared, system, work), equation, shared
                )
                self.observed.append(twin)
            twin.samplers[k] = sampler
        self._counts = [each.readings.weights.size for each in samplers]
        self._latest: tuple[Array, Mapping[_Observed, Array]] | None = None

    def linearize(self, values: Array) -> Linearization:
        """Solve every experiment. The derivative's matrices are assembled when first used."""
        local = _Local(self, values)
        self._latest = values, local.states
        return Linearization(
            local.value,
            local.tangent,
            local.transpose,
            local.tangent,
            local.tangents,
            local.transposes,
        )

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        if self._latest is None or anywhere(self.comm, self._latest[0] != values):
            self._latest = values, _Local(self, values).states
        model, states = self.equation.state, self._latest[1].values()
        numbers = [f"_{k + 1}" for k in range(len(states))] if len(states) > 1 else [""]
        return [
            new_function(model.function_space, state, model.name + number)
            for state, number in zip(states, numbers, strict=True)
        ]

    def set_unknowns(self, values: Array) -> None:
        """Write values into the model's Functions and Constants."""
        for item, part in zip(self.equation.unknowns, split(values, self.sizes), strict=True):
            assign_values(item, part, self.comm)

    @cached_property
    def entries(self) -> dict[_Observed, np.ndarray]:
        """Where each experiment's readings are among this rank's."""
        blocks = [np.arange(*ends) for ends in pairwise([0, *accumulate(self._counts)])]
        return {each: np.concatenate([blocks[k] for k in each.samplers]) for each in self.observed}

    @cached_property
    def groups(self) -> list[_Group]:
        """An experiment with too many readings does not keep the others from reciprocity."""
        sharing: dict[System, list[_Observed]] = {}
        for each in self.observed:
            sharing.setdefault(each.experiment.system, []).append(each)
        groups = []
        for system, observed in sharing.items():
            most = most_sensors(system, len(observed), len(sharing))
            few = [each for each in observed if each.count <= most]
            many = [each for each in observed if each.count > most]
            for members in filter(None, (few, many)):
                fewest = max(each.count for each in members)
                chooser = Chooser(Solves(system, self._work), fewest, most)
                groups.append(_Group(system, members, chooser))
        return groups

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
        self.states: dict[_Observed, Array] = {}
        blocks: dict[int, Array] = {}
        for each in forward.observed:
            self.states[each] = each.experiment.solve(self._point)
            blocks |= {k: sampler.read() for k, sampler in each.samplers.items()}
        self.value = np.concatenate([blocks[k] for k in range(len(blocks))])

    def tangent(self, h: Array, block: int | None = None) -> Array:
        return self.tangents(h[None], block)[0]

    def transpose(self, w: Array) -> Array:
        return self.transposes(w[None])[0]

    def tangents(self, rows: Array, block: int | None = None) -> Array:
        forward, result = self._forward, np.zeros((len(rows), self.value.size))
        changes = [split(row, forward.sizes) for row in rows]
        for group in forward.groups:
            wanted = [each for each in group.members if block is None or block in each.samplers]
            for route, jobs in self._batches(group, list(product(range(len(rows)), wanted))):
                responses = [self._response(each) for _, each in jobs]
                loads = np.empty((len(jobs), group.system.constrained.size))
                for load, (row, each) in zip(loads, jobs, strict=True):
                    load[:], result[row, forward.entries[each]] = each.response.drive(changes[row])
                for (row, each), change in zip(jobs, route.readings(responses, loads), strict=True):
                    result[row, forward.entries[each]] += change
        return result

    def transposes(self, rows: Array) -> Array:
        forward, result = self._forward, np.zeros((len(rows), self._values.size))
        sums = [split(row, forward.sizes) for row in result]
        for group in forward.groups:
            parts = [rows[:, forward.entries[each]] for each in group.members]
            weighed = global_sum(forward.comm)(1.0 * np.array([p.any(axis=1) for p in parts]))
            wanted = [(row, group.members[k]) for row, k in np.argwhere(weighed.T).tolist()]
            for route, jobs in self._batches(group, wanted):
                responses = [self._response(each) for _, each in jobs]
                weights = [rows[row, forward.entries[each]] for row, each in jobs]
                adjoints = route.adjoints(responses, weights)
                for (row, each), adjoint, w in zip(jobs, adjoints, weights, strict=True):
                    each.response.add_transposed(adjoint, w, sums[row])
        return result

    def _batches(self, group: _Group, jobs: list[_Job]) -> list[tuple[Route, list[_Job]]]:
        """The jobs in parts that are small enough to hold, with the route that they take."""
        if not jobs:
            return []

        def responses() -> list[Response]:
            return [self._response(each) for each in group.members]

        def factorize() -> None:
            if not group.system.holds(self._point):
                self._enter(group.members[0])
                group.system.prepare(self._point)
            group.system.solver.expect_many_solves()

        route = group.chooser.route(self._point, len(jobs), responses, factorize)
        return [(route, jobs[batch]) for batch in batches(group.system, len(jobs))]

    def _response(self, observed: _Observed) -> Response:
        """An experiment's derivative at this linearisation."""
        if observed.assembled_at is not self._point:
            self._enter(observed)
            observed.response.assemble()
            observed.assembled_at = self._point
        return observed.response

    def _enter(self, observed: _Observed) -> None:
        self._forward.set_unknowns(self._values)
        enter(observed.experiment.setting)
        observed.experiment.move_to(self.states[observed])
