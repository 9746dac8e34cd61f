"""Two ways from loads to readings, for experiments that share a matrix K, and the choice of one.

A reading is ``p · K⁻¹ load``. That takes a solve for each load. It is also ``K⁻ᵀ p · load``, which
takes a solve for each distinct p, or *sensor*, and then only products with these adjoint fields.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._system import System
from femsesop.fem.discrete._parallel import global_sum
from femsesop.fem.forward._response import Response

# Long vectors are solved for, or multiplied, in batches of about this many entries a rank: 16 MB.
_BATCH_ENTRIES = 2_000_000
# The adjoint fields of one forward map take at most this many entries a rank: 800 MB.
_FIELD_ENTRIES = 100_000_000
# By dimension, the products with adjoint fields that cost about half as much as one solve.
_FIELDS_PER_SOLVE = {1: 100, 2: 100, 3: 500}
# Experiments share the passage of the fields through memory, which makes each that much cheaper.
_MOST_SHARING = 5
# Readings are of one sensor if they agree to rounding on this many random states.
_PROBES, _SAME = 3, 1e-13


class Sensitivities(Protocol):
    """``observe(K⁻¹ load)``. Each row belongs to the experiment with the same place in a list."""

    def readings(self, responses: Sequence[Response], loads: Array) -> Sequence[Array]:
        """This rank's readings for each load."""
        ...

    def adjoints(self, responses: Sequence[Response], weights: Sequence[Array]) -> Array:
        """The transpose of ``readings``."""
        ...


def batches(system: System, count: int) -> list[slice]:
    """Slices of this many states, each of which is small enough to hold."""
    size = max(int(_BATCH_ENTRIES / _entries_a_rank(system)), 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def most_sensors(system: System, experiments: int, systems: int) -> int:
    """The most adjoint fields that are worth having, for one of several systems."""
    dimension = system.jacobian.space.mesh.topology.dim
    by_time = _FIELDS_PER_SOLVE[dimension] * min(experiments, _MOST_SHARING)
    return min(by_time, int(_FIELD_ENTRIES / systems / _entries_a_rank(system)))


def _entries_a_rank(system: System) -> float:
    dofmap = system.jacobian.space.dofmap
    return dofmap.index_map.size_global * dofmap.index_map_bs / system.comm.size


class DirectSensitivities:
    """The route that solves for all loads, as one block."""

    def __init__(self, system: System, context: SolverContext) -> None:
        self.system, self._context = system, context

    def readings(self, responses: Sequence[Response], loads: Array) -> Sequence[Array]:
        changes = self.system.solve_each(loads, self._context.derivative_rtol)
        return [each.observe(change) for each, change in zip(responses, changes, strict=True)]

    def adjoints(self, responses: Sequence[Response], weights: Sequence[Array]) -> Array:
        pairs = zip(responses, weights, strict=True)
        loads = np.array([each.observe_transposed(w) for each, w in pairs])
        return self.system.solve_each(loads, self._context.derivative_rtol, transpose=True)


class DistinctReceivers:
    """The distinct ways in which some experiments' readings depend on the state.

    They are told apart by what they read of random states. So it does not matter how an
    observation was stated, or which of its rows another one shares.

    Attributes:
        count: Their number.
        marks: What each reads of those states.
        numbers: For each experiment, the sensor of each of this rank's readings.
    """

    def __init__(self, system: System, responses: Sequence[Response]) -> None:
        comm = system.comm
        probes = np.random.default_rng(comm.rank).normal(size=(_PROBES, system.constrained.size))
        mine = [np.column_stack([each.observe(probe) for probe in probes]) for each in responses]
        by_rank = comm.allgather(mine)
        marks = np.vstack([part for parts in by_rank for part in parts])
        ranks = np.repeat(np.arange(comm.size), [sum(map(len, parts)) for parts in by_rank])
        owners = np.concatenate([np.full(len(p), k) for ps in by_rank for k, p in enumerate(ps)])

        order = np.argsort(marks[:, 0])
        gaps = np.abs(np.diff(marks[order], axis=0, prepend=np.inf)).max(axis=1)
        is_first = ~(gaps <= _SAME * np.abs(marks[order]).max(axis=1))
        numbers = np.empty_like(order)
        numbers[order] = np.cumsum(is_first) - 1

        examples = order[is_first]
        self.count, self.marks = examples.size, marks[examples]
        here = [np.flatnonzero((ranks == comm.rank) & (owners == k)) for k in range(len(mine))]
        self.numbers = {each: numbers[rows] for each, rows in zip(responses, here, strict=True)}
        self._examples = [(responses[owners[k]], 1.0 * (here[owners[k]] == k)) for k in examples]

    def fields(self, solves: DirectSensitivities) -> Array:
        """The adjoint field of each, as a row."""
        fields = np.empty((self.count, solves.system.constrained.size))
        for batch in batches(solves.system, self.count):
            responses, units = zip(*self._examples[batch], strict=True)
            fields[batch] = solves.adjoints(responses, units)
        return fields


class Reciprocity(NamedTuple):
    """What each receiver reads of each load, from the receivers' adjoint fields, one a row."""

    fields: Array
    comm: MPI.Comm

    def pairs(self, loads: Array) -> Array:
        """The table with a row for each load and a column for each receiver, on every rank."""
        return global_sum(self.comm)(loads @ self.fields.T)

    def adjoints(self, weights: Array) -> Array:
        """The transpose of ``pairs``."""
        return weights @ self.fields


class AdjointSensitivities:
    """The route that multiplies by the sensors' adjoint fields."""

    def __init__(self, sensors: DistinctReceivers, reciprocity: Reciprocity) -> None:
        self.sensors, self.reciprocity = sensors, reciprocity

    def readings(self, responses: Sequence[Response], loads: Array) -> Sequence[Array]:
        table = self.reciprocity.pairs(loads)
        return [row[self.sensors.numbers[each]] for each, row in zip(responses, table, strict=True)]

    def adjoints(self, responses: Sequence[Response], weights: Sequence[Array]) -> Array:
        table = np.zeros((len(responses), self.sensors.count))
        for row, each, w in zip(table, responses, weights, strict=True):
            np.add.at(row, self.sensors.numbers[each], w)
        return self.reciprocity.adjoints(global_sum(self.reciprocity.comm)(table))


class CheaperSensitivities:
    """Buys the adjoint fields as soon as the solves asked of one matrix would cost as much.

    That never takes more than twice the solves of the best choice in hindsight. If they paid with
    the matrix before, it buys them at once.

    Args:
        solves: The other route.
        fewest: The number of sensors to expect, before they are looked at.
        most: The most that are worth having.
    """

    def __init__(self, solves: DirectSensitivities, fewest: int, most: int) -> None:
        self._solves, self._price, self._most = solves, fewest, most
        self._point: object = None
        self._asked, self._has_paid = 0, False
        self._sensors: DistinctReceivers | None = None
        self._bought: AdjointSensitivities | None = None

    def method(
        self,
        point: object,
        count: int,
        responses: Callable[[], Sequence[Response]],
        factorize: Callable[[], None],
    ) -> Sensitivities:
        """The way to take ``count`` loads to readings, or back.

        Args:
            point: Stands for the values of the unknowns.
            count: The solves that it would take.
            responses: Gives those of all experiments at that point.
            factorize: Makes the system that of the point.
        """
        if point is not self._point:
            self._move_to(point)
        self._asked += count
        if self._sensors is None and self._is_worthwhile():
            self._look_at(DistinctReceivers(self._solves.system, responses()))
        if self._sensors is not None and self._bought is not None:
            return self._bought
        factorize()
        if self._sensors is None or not self._is_worthwhile():
            return self._solves
        fields = self._sensors.fields(self._solves)
        self._bought = AdjointSensitivities(
            self._sensors, Reciprocity(fields, self._solves.system.comm)
        )
        return self._bought

    def _is_worthwhile(self) -> bool:
        return self._price <= self._most and (self._has_paid or self._asked >= self._price)

    def _move_to(self, point: object) -> None:
        self._point, self._sensors = point, None
        if not self._solves.system.jacobian.is_constant:
            self._has_paid = self._asked >= max(self._price, 1)
            self._asked, self._bought = 0, None

    def _look_at(self, sensors: DistinctReceivers) -> None:
        """Keep the fields of a matrix that never changes, unless the sensors have changed."""
        self._sensors, self._price, before = sensors, sensors.count, self._bought
        if before is None:
            return
        if np.array_equal(before.sensors.marks, sensors.marks):
            self._bought = AdjointSensitivities(sensors, before.reciprocity)
        else:
            self._asked, self._bought = 0, None
