"""The readings of one experiment, with the tangent and the adjoint of its stages."""

from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import Any

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import storage
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward.transient._experiment import Trajectory, without_underflow
from femsesop.fem.forward.transient._interpolation import Readout
from femsesop.fem.forward.transient._jacobians import StageJacobians
from femsesop.fem.forward.transient._products import ProductSum
from femsesop.fem.forward.transient._tape import Tape
from femsesop.fem.forward.transient._timetable import Variant


class Sweeps:
    """Passes over the stages of a trajectory, up to the last that its readings need.

    The model must hold the trajectory's unknowns. Readings are kept by their measurements' numbers.

    Args:
        trajectory: The experiment.
        slots: How many of its stacks fit the memory.
    """

    def __init__(self, trajectory: Trajectory, slots: float) -> None:
        self.trajectory, self._experiment, self._dynamics = (
            trajectory,
            trajectory.experiment,
            trajectory.dynamics,
        )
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

    def tangent(self, changes: Sequence[Array]) -> dict[int, Array]:
        """The change of the readings for a change of each unknown."""
        trajectory, jacobians, size = self.trajectory, self._experiment.derivatives, self._size
        enter(self._experiment.setting)
        tracked = [
            trajectory.plan.forcings[c].apply(changes[k]) for c, k in self._dynamics.sought.items()
        ]
        products = [(row, each.along(changes[k])) for row, k, each in self._dynamics.products]
        samples = {k: np.empty(each.shape) for k, each in self._readouts.items()}
        stacks = self.tape.forwards() if self._needs_stacks else repeat(None)
        change = np.zeros((self._dynamics.order + 1, size))
        for stage, stack in self._reporting("tangent", range(self._count), stacks):
            rule, now = (
                trajectory.rules[stage],
                [*changes, *(t[stage : stage + 1] for t in tracked)],
            )
            trajectory.move_to(stage, stack if jacobians.change else None)
            if stage == 0:
                change[:-1] = [self._fresh(each).apply(now, size) for each in jacobians.initial]
            if rule.is_solved:
                change[-1] = self._fresh(jacobians.boundary).apply(now, size)
                load = self._fresh(jacobians.by_fields).apply(rule.fields @ change, size)
                load += self._fresh(jacobians.loads).apply(now, size)
                for row, matrix in products:
                    load += matrix.apply(rule.fields[row] @ stack)
                change[-1] -= self._solve(stage, load)
            for number, row in self._samples_at(stage):
                operator, inputs = (
                    self._experiment.operators[number],
                    [*(rule.fields @ change), *now],
                )
                terms = self._fresh(jacobians.observables[number]).apply(
                    inputs, operator.observable.size
                )
                samples[number][row] = operator.sample(operator.observable.from_terms(terms))
            change[:-1] = rule.carry @ change
        return {k: each.apply(samples[k]) for k, each in self._readouts.items()}

    def add_transposed(self, readings: Sequence[Array], sums: Sequence[Array]) -> None:
        """Add the transpose of ``tangent`` to an array for each unknown."""
        samples = {k: each.apply_transpose(readings[k]) for k, each in self._readouts.items()}
        if (last := self._last_loaded(samples)) < 0:
            return
        trajectory, dynamics, jacobians = (
            self.trajectory,
            self._dynamics,
            self._experiment.derivatives,
        )
        enter(self._experiment.setting)
        on_root = len(trajectory.rules) * (dynamics.comm.rank == 0)
        tracked = np.zeros((len(dynamics.sought), on_root))
        products = [(row, ProductSum(each, sums[k])) for row, k, each in dynamics.products]
        stacks = self.tape.backwards(last) if self._needs_stacks else repeat(None)
        carry = np.zeros((dynamics.order, self._size))
        for stage, stack in self._reporting("adjoint", range(last, -1, -1), stacks):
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
                adjoint = self._solve(stage, -load, transpose=True)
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

    def _solve(self, stage: int, load: Array, transpose: bool = False) -> Array:
        system, token = self.trajectory.system(stage)
        system.prepare(token)
        rtol = self._experiment.context.derivative_rtol
        return system.solve(without_underflow(load), rtol, transpose=transpose)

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
