"""The forward map of a stationary UFL model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import accumulate, pairwise, product

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._system import System
from femsesop.fem.definition._combination import elementary
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._inputs import assign_values, owned_values
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.discrete._terms import JacobianBlocks
from femsesop.fem.equation._equation import Equation, enter
from femsesop.fem.forward._reciprocity import (
    CheaperSensitivities,
    DirectSensitivities,
    Sensitivities,
    batches,
    most_sensors,
)
from femsesop.fem.forward._response import Response
from femsesop.fem.forward._shared import SharedResidual
from femsesop.fem.forward._steady_state import SteadyState
from femsesop.fem.forward._superposition import superposition
from femsesop.fem.forward._survey import Experiment, Survey
from femsesop.fem.observations import _integrals  # noqa: F401  (it registers bare forms)
from femsesop.fem.observations._operator import ObservationOperator, bind


def stationary_survey(
    model: Model, measurements: Sequence[Measurement]
) -> Survey[ObservationOperator]:
    """Compile a model that has no ``time``, with its observations."""
    parts = elementary(measurements)
    equation = Equation(model, parts)
    distinct = {id(each.observation): each.observation for each in parts}
    bound = {key: bind(observation, equation) for key, observation in distinct.items()}
    return Survey(equation, measurements, [bound[id(each.observation)] for each in parts])


class _SteadyExperiment:
    """An experiment in one run, with its solver and the derivative of its readings.

    Attributes:
        superposed: The weights of the earlier experiments whose states add up to its own, if any.
        assembled_at: The point whose derivatives its response holds.
    """

    def __init__(
        self,
        experiment: Experiment[ObservationOperator],
        steady: SteadyState,
        shared: SharedResidual,
    ) -> None:
        self.operators, self.steady, self._shared = experiment.receivers, steady, shared
        self.superposed: Mapping[_SteadyExperiment, float] = {}
        self.assembled_at: object = None

    @cached_property
    def response(self) -> Response:
        return Response(self.steady.equation, self._shared, list(self.operators.values()))

    @cached_property
    def count(self) -> int:
        """The number of its readings on all ranks."""
        mine = sum(each.readings.weights.size for each in self.operators.values())
        return self.steady.equation.comm.allreduce(mine)


# One row of the derivative's argument, in one experiment.
type _Job = tuple[int, _SteadyExperiment]


@dataclass(frozen=True, eq=False)
class _Group:
    """Experiments that share a matrix, and one route from their loads to their readings."""

    system: System
    members: Sequence[_SteadyExperiment]
    sensitivities: CheaperSensitivities


class StationaryForward:
    """Experiments with equal matrices share a factorisation, and the receivers' adjoint fields."""

    def __init__(
        self, survey: Survey[ObservationOperator], context: SolverContext, few_solves: bool
    ) -> None:
        self.survey, self.comm, self._context = survey, survey.equation.comm, context
        equation, experiments = survey.equation, survey.experiments()
        self.sizes = [owned_values(each, self.comm).size for each in equation.unknowns]
        shared, observed = SharedResidual(survey, experiments), {}
        # The Jacobian of a nonlinear equation depends, through the state, on all of the setting.
        is_linear, every = equation.jacobian.is_linear, experiments[0].setting
        in_matrix = equation.residual.jacobian_inputs if is_linear else every
        self._sharing: dict[System, list[_SteadyExperiment]] = {}
        for group in survey.groups(experiments, in_matrix):
            system = System(equation.jacobian, context, few_solves)
            for each in group:
                steady = SteadyState(equation, each.setting, shared, system, context)
                observed[each] = _SteadyExperiment(each, steady, shared)
            self._sharing[system] = [observed[each] for each in group]
        self.observed = [observed[each] for each in experiments]
        if is_linear and not JacobianBlocks(equation.point_loads, equation.unknowns):
            for group in survey.groups(experiments, survey.given):
                self._superpose([observed[each] for each in group])
        self._latest: tuple[Array, Mapping[_SteadyExperiment, Array]] | None = None

    def linearize(self, values: Array) -> Linearization:
        """Solve every experiment. The derivative's matrices are assembled when first used."""
        local = _Local(self, values)
        self._latest = values, local.states
        derivatives = local.tangent, local.transpose, local.tangent
        return self.survey.combined(
            Linearization(local.value, *derivatives, local.tangents, local.transposes)
        )

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        if self._latest is None or anywhere(self.comm, self._latest[0] != values):
            self._latest = values, _Local(self, values).states
        model, states = self.survey.equation.state, self._latest[1].values()
        numbers = [f"_{k + 1}" for k in range(len(states))] if len(states) > 1 else [""]
        return [
            new_function(model.function_space, state, model.name + number)
            for state, number in zip(states, numbers, strict=True)
        ]

    def set_unknowns(self, values: Array) -> None:
        """Write values into the model's Functions and Constants."""
        unknowns = self.survey.equation.unknowns
        for item, part in zip(unknowns, split(values, self.sizes), strict=True):
            assign_values(item, part, self.comm)

    @cached_property
    def entries(self) -> dict[_SteadyExperiment, np.ndarray]:
        """Where each experiment's readings are among this rank's elementary ones."""
        blocks = [np.arange(*ends) for ends in pairwise([0, *accumulate(self.survey.sizes)])]
        return {each: np.concatenate([blocks[k] for k in each.operators]) for each in self.observed}

    @cached_property
    def groups(self) -> list[_Group]:
        """An experiment with too many readings does not keep the others from reciprocity."""
        groups = []
        for system, observed in self._sharing.items():
            most = most_sensors(system, len(observed), len(self._sharing))
            few = [each for each in observed if each.count <= most]
            many = [each for each in observed if each.count > most]
            for members in filter(None, (few, many)):
                fewest = max(each.count for each in members)
                sensitivities = CheaperSensitivities(
                    DirectSensitivities(system, self._context), fewest, most
                )
                groups.append(_Group(system, members, sensitivities))
        return groups

    def _superpose(self, group: Sequence[_SteadyExperiment]) -> None:
        """Find the states that follow from others, among experiments that differ in sources."""
        if len(group) > 2:
            found = superposition((each.steady.point_load() for each in group), self.comm)
            for each, weights in zip(group, found, strict=True):
                each.superposed = {group[k]: weight for k, weight in (weights or {}).items()}


class _Local:
    """The states at one value of the unknowns, and the derivative there.

    All linearisations share the matrices and solvers of their forward map. One that finds them
    filled by another assembles its own again, so it stays valid and costs no memory meanwhile.
    """

    def __init__(self, forward: StationaryForward, values: Array) -> None:
        self._forward, self._values, self._point = forward, values.copy(), object()
        forward.set_unknowns(values)
        self.states: dict[_SteadyExperiment, Array] = {}
        blocks: dict[int, Array] = {}
        for each in forward.observed:
            if each.superposed:
                parts = (weight * self.states[other] for other, weight in each.superposed.items())
                self.states[each] = reduce(np.add, parts)
                self._enter(each)
            else:
                self.states[each] = each.steady.solve(self._point)
            blocks |= {k: operator.read() for k, operator in each.operators.items()}
        self.value = np.concatenate([blocks[k] for k in range(len(blocks))])

    def tangent(self, h: Array, block: int | None = None) -> Array:
        return self.tangents(h[None], block)[0]

    def transpose(self, w: Array) -> Array:
        return self.transposes(w[None])[0]

    def tangents(self, rows: Array, block: int | None = None) -> Array:
        forward, result = self._forward, np.zeros((len(rows), self.value.size))
        changes = [split(row, forward.sizes) for row in rows]
        numbers = forward.survey.numbers(block)
        for group in forward.groups:
            wanted = [each for each in group.members if any(k in numbers for k in each.operators)]
            for method, jobs in self._batches(group, list(product(range(len(rows)), wanted))):
                responses = [self._response(each) for _, each in jobs]
                loads = np.empty((len(jobs), group.system.constrained.size))
                for load, (row, each) in zip(loads, jobs, strict=True):
                    load[:], result[row, forward.entries[each]] = each.response.drive(changes[row])
                for (row, each), change in zip(
                    jobs, method.readings(responses, loads), strict=True
                ):
                    result[row, forward.entries[each]] += change
        return result

    def transposes(self, rows: Array) -> Array:
        forward, result = self._forward, np.zeros((len(rows), self._values.size))
        sums = [split(row, forward.sizes) for row in result]
        for group in forward.groups:
            parts = [rows[:, forward.entries[each]] for each in group.members]
            weighed = global_sum(forward.comm)(1.0 * np.array([p.any(axis=1) for p in parts]))
            wanted = [(row, group.members[k]) for row, k in np.argwhere(weighed.T).tolist()]
            for method, jobs in self._batches(group, wanted):
                responses = [self._response(each) for _, each in jobs]
                weights = [rows[row, forward.entries[each]] for row, each in jobs]
                adjoints = method.adjoints(responses, weights)
                for (row, each), adjoint, w in zip(jobs, adjoints, weights, strict=True):
                    each.response.add_transposed(adjoint, w, sums[row])
        return result

    def _batches(self, group: _Group, jobs: list[_Job]) -> list[tuple[Sensitivities, list[_Job]]]:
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

        method = group.sensitivities.method(self._point, len(jobs), responses, factorize)
        return [(method, jobs[batch]) for batch in batches(group.system, len(jobs))]

    def _response(self, observed: _SteadyExperiment) -> Response:
        """An experiment's derivative at this linearisation."""
        if observed.assembled_at is not self._point:
            self._enter(observed)
            observed.response.assemble()
            observed.assembled_at = self._point
        return observed.response

    def _enter(self, observed: _SteadyExperiment) -> None:
        self._forward.set_unknowns(self._values)
        enter(observed.steady.setting)
        observed.steady.move_to(self.states[observed])
