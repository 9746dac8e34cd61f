"""The readings of one experiment, with the tangent and the adjoint of its stages."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import Matrix
from femsesop.fem.discrete._inputs import storage
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward.transient._experiment import Trajectory, without_underflow
from femsesop.fem.forward.transient._interpolation import Readout
from femsesop.fem.forward.transient._jacobians import StageJacobians
from femsesop.fem.forward.transient._products import ProductSum
from femsesop.fem.forward.transient._tape import Tape
from femsesop.fem.forward.transient._timetable import Variant

_SENSITIVITIES = "computing sensitivities"


@dataclass(frozen=True, eq=False)
class _Tangent:
    """One change of the unknowns on its way through time.

    Attributes:
        changes: That of each unknown.
        histories: That of each unknown history, at every stage.
        products: That of each matrix of an invariant equation, with the field that it acts on.
        stack: That of the current stage's stack.
        samples: That of each measurement's samples so far.
    """

    changes: Sequence[Array]
    histories: Sequence[Array]
    products: Sequence[tuple[int, Matrix]]
    stack: Array
    samples: dict[int, Array]

    def inputs(self, stage: int) -> list[Array]:
        """The change of each of ``Dynamics.parameters`` at a stage."""
        return [*self.changes, *(each[stage : stage + 1] for each in self.histories)]


class Sweeps:
    """Passes over the stages of a trajectory, up to the last that its readings need.

    The model must hold the trajectory's unknowns. Readings are kept by their measurements' numbers.

    Args:
        trajectory: The experiment.
        slots: How many of its stacks fit the memory.
    """

    def __init__(self, trajectory: Trajectory, slots: float) -> None:
        self.trajectory = trajectory
        self._experiment, self._dynamics = trajectory.experiment, trajectory.dynamics
        self._readouts = {
            k: Readout(trajectory.plan.interpolations[k]) for k in trajectory.experiment.operators
        }
        # For each stage, the measurements that sample it, with the row and variant of each sample.
        self._due: dict[int, list[tuple[int, int, Variant]]] = {}
        for number, readout in self._readouts.items():
            for row, (stage, variant) in enumerate(readout.samples):
                self._due.setdefault(stage, []).append((number, row, variant))
        self._count, self._size = max(self._due) + 1, trajectory.dynamics.guess.size
        self.tape = Tape(trajectory.advance, self._count, slots)

    def read(self) -> dict[int, Array]:
        """Solve the equation, and take the readings."""
        enter(self._experiment.setting)
        samples = {k: np.empty(each.shape) for k, each in self._readouts.items()}
        for stage, stack in self._reporting("solving", range(self._count), self.tape.forwards()):
            if stage in self._due:
                self.trajectory.move_to(stage, stack)
            for number, row in self._samples_at(stage):
                samples[number][row] = self._experiment.operators[number].read()
        return {k: each.read(samples[k]) for k, each in self._readouts.items()}

    def tangents(self, changes: Sequence[Sequence[Array]]) -> list[dict[int, Array]]:
        """The change of the readings for each of several changes of all unknowns.

        They go through time together, so that each stage is assembled and factorised once.
        """
        if self._dynamics.products and len(changes) > 1:
            # Nothing is assembled along the way, and each change needs the matrices' derivatives.
            return [self.tangents([each])[0] for each in changes]
        trajectory, jacobians = self.trajectory, self._experiment.derivatives
        enter(self._experiment.setting)
        tangents = [self._start_tangent(each) for each in changes]
        stacks = self.tape.forwards() if self._needs_stacks else repeat(None)
        for stage, stack in self._reporting(_SENSITIVITIES, range(self._count), stacks):
            rule = trajectory.rules[stage]
            trajectory.move_to(stage, stack if jacobians.change else None)
            if stage == 0:
                initial = [self._fresh(each) for each in jacobians.initial]
                for each in tangents:
                    each.stack[:-1] = [part.apply(each.inputs(0), self._size) for part in initial]
            if rule.is_solved:
                self._solve_tangents(stage, stack, tangents)
            for number, row in self._samples_at(stage):
                operator = self._experiment.operators[number]
                observable, by_inputs = operator.observable, jacobians.observables[number]
                by_inputs.assemble(trajectory.point)
                for each in tangents:
                    inputs = [*(rule.fields @ each.stack), *each.inputs(stage)]
                    terms = by_inputs.apply(inputs, observable.size)
                    each.samples[number][row] = operator.sample(observable.from_terms(terms))
            for each in tangents:
                each.stack[:-1] = rule.carry @ each.stack
        readouts = self._readouts.items()
        return [{k: readout.apply(each.samples[k]) for k, readout in readouts} for each in tangents]

    def _start_tangent(self, changes: Sequence[Array]) -> _Tangent:
        dynamics, forcings = self._dynamics, self.trajectory.plan.forcings
        return _Tangent(
            changes,
            [forcings[constant].apply(changes[k]) for constant, k in dynamics.sought.items()],
            [(row, each.along(changes[k])) for row, k, each in dynamics.products],
            np.zeros((dynamics.order + 1, self._size)),
            {k: np.empty(each.shape) for k, each in self._readouts.items()},
        )

    def _solve_tangents(self, stage: int, stack: Any, tangents: Sequence[_Tangent]) -> None:
        """Find the last row of each tangent's stack."""
        rule, size, of = self.trajectory.rules[stage], self._size, self._experiment.derivatives
        boundary, by_fields, by_inputs = map(self._fresh, (of.boundary, of.by_fields, of.loads))
        loads = np.empty((len(tangents), size))
        for load, each in zip(loads, tangents, strict=True):
            now = each.inputs(stage)
            each.stack[-1] = boundary.apply(now, size)
            load[:] = by_fields.apply(rule.fields @ each.stack, size) + by_inputs.apply(now, size)
            for row, matrix in each.products:
                load += matrix.apply(rule.fields[row] @ stack)
        for each, solution in zip(tangents, self._solve(stage, loads), strict=True):
            each.stack[-1] -= solution

    def add_transposed(self, readings: Sequence[Array], sums: Sequence[Array]) -> None:
        """Add the transpose of a tangent to an array for each unknown."""
        samples = {k: each.apply_transpose(readings[k]) for k, each in self._readouts.items()}
        if (last := self._last_loaded(samples)) < 0:
            return
        trajectory, dynamics = self.trajectory, self._dynamics
        jacobians = self._experiment.derivatives
        enter(self._experiment.setting)
        on_root = len(trajectory.rules) * (dynamics.comm.rank == 0)
        tracked = np.zeros((len(dynamics.sought), on_root))
        products = [(row, ProductSum(each, sums[k])) for row, k, each in dynamics.products]
        stacks = self.tape.backwards(last) if self._needs_stacks else repeat(None)
        carry = np.zeros((dynamics.order, self._size))
        for stage, stack in self._reporting(_SENSITIVITIES, range(last, -1, -1), stacks):
            rule, now = trajectory.rules[stage], [*sums, *tracked[:, stage : stage + 1]]
            trajectory.move_to(stage, stack if jacobians.change else None)
            fields = np.zeros((dynamics.order + 1, self._size))
            for number, row in self._samples_at(stage):
                operator = self._experiment.operators[number]
                terms = operator.observable.to_terms(operator.spread(samples[number][row]))
                self._fresh(jacobians.observables[number]).add_transposed(terms, [*fields, *now])
            passed = rule.carry.T @ carry
            if rule.is_solved:
                load = passed[-1] + rule.fields[:, -1] @ fields
                (adjoint,) = self._solve(stage, -load[None], transpose=True)
                self._fresh(jacobians.by_fields).add_transposed(adjoint, fields)
                self._fresh(jacobians.loads).add_transposed(adjoint, now)
                for row, total in products:
                    total.add(adjoint, rule.fields[row] @ stack)
            passed += rule.fields.T @ fields
            if rule.is_solved:
                self._fresh(jacobians.boundary).add_transposed(passed[-1], now)
            carry = passed[:-1]
        for each, values in zip(jacobians.initial, carry, strict=True):
            self._fresh(each).add_transposed(values, now)
        for (constant, k), values in zip(dynamics.sought.items(), tracked, strict=True):
            sums[k][:] += trajectory.plan.forcings[constant].apply_transpose(values)
        for _, total in products:
            total.flush()

    @property
    def _needs_stacks(self) -> bool:
        """An equation that is linear in its unknowns too has the same derivative for all states."""
        dynamics, jacobians = self._dynamics, self._experiment.derivatives
        return bool(dynamics.products) or jacobians.change or not dynamics.jacobian.is_linear

    def _samples_at(self, stage: int) -> Iterator[tuple[int, int]]:
        """The measurement and the row of each sample, while the model holds its variant."""
        for number, row, variant in self._due.get(stage, ()):
            for constant, value in variant.values.items():
                storage(constant)[...] = value
            yield number, row
            if variant.values:
                self.trajectory.move_to(stage, None)

    def _fresh(self, jacobians: StageJacobians) -> StageJacobians:
        jacobians.assemble(self.trajectory.point)
        return jacobians

    def _solve(self, stage: int, loads: Array, transpose: bool = False) -> Array:
        system, token = self.trajectory.system(stage)
        system.prepare(token)
        rtol = self._experiment.context.derivative_rtol
        return system.solve_each(without_underflow(loads), rtol, transpose=transpose)

    def _last_loaded(self, samples: dict[int, Array]) -> int:
        """The last stage with a sample that is not zero. The adjoint vanishes after it."""
        last = -1
        for number, readout in self._readouts.items():
            stages = np.array([stage for stage, _ in readout.samples])
            last = max(last, int(stages[samples[number].any(axis=1)].max(initial=-1)))
        return self._dynamics.comm.allreduce(last, MPI.MAX)

    def _reporting(self, task: str, stages: range, stacks: Iterator[Any]) -> Iterator[Any]:
        """The stages with their stacks, each announced to whoever follows the run."""
        report = self._experiment.context.report
        for done, (stage, stack) in enumerate(zip(stages, stacks, strict=False)):
            if report:
                report(task, done + 1, len(stages))
            yield stage, stack
