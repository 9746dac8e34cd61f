"""The matrices of the stages, which experiments share where they can."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property

from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.algebra._system import System
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._jacobians import StageJacobians
from femsesop.fem.forward.transient._scheme import Rule

# Factorisations are kept for up to this many sizes of steps, or as many as have these rows in all:
# about a gigabyte in two dimensions.
_MOST_SYSTEMS, _MOST_ROWS = 40, 1_000_000

type Gains = tuple[float, ...]


@dataclass(eq=False)
class _Slot:
    """A system, with what stands for the matrix that it should hold."""

    system: System
    point: object = None
    token: object = field(default_factory=object)


class Matrices:
    """A system for each size of step of an invariant equation, or one for all stages of another."""

    def __init__(self, dynamics: Dynamics, context: SolverContext) -> None:
        self._dynamics, self._context = dynamics, context
        self._slots: dict[Gains, _Slot] = {}
        rows = dynamics.comm.allreduce(dynamics.guess.size)
        self._capacity = min(1 + _MOST_ROWS // rows, _MOST_SYSTEMS) if dynamics.is_invariant else 1
        self._is_constant = dynamics.matrix_inputs.isdisjoint(dynamics.equation.unknowns)

    def system(self, rule: Rule, point: object, wanted: Collection[Gains]) -> tuple[System, object]:
        """A stage's system, and what to prepare it for.

        Args:
            rule: The stage's.
            point: Stands for the current values of the unknowns.
            wanted: The gains of all stages of the run.
        """
        gains = rule.gains
        self._dynamics.gains.value[:] = gains
        slot = self._slots.pop(gains, None) or _Slot(self._free_system(wanted))
        self._slots[gains] = slot
        if not self._dynamics.is_invariant or not (slot.point is point or self._is_constant):
            slot.point, slot.token = point, object()
        return slot.system, slot.token

    @cached_property
    def by_fields(self) -> StageJacobians:
        """The residual's derivative by the state and by each of its time derivatives."""
        dynamics = self._dynamics
        return StageJacobians(dynamics, [dynamics.equation.residual], dynamics.fields)

    @cached_property
    def by_derivatives(self) -> StageJacobians:
        """The same without that by the state, which only boundary values act through."""
        dynamics = self._dynamics
        return StageJacobians(dynamics, [dynamics.equation.residual], [None, *dynamics.fields[1:]])

    def _free_system(self, wanted: Collection[Gains]) -> System:
        if unused := [gains for gains in self._slots if gains not in wanted]:
            return self._slots.pop(unused[0]).system
        if len(self._slots) < self._capacity:
            return System(self._dynamics.jacobian, self._context, few_solves=False)
        # Sweeps go round and round, so the latest is the one that will be needed last.
        return self._slots.popitem()[1].system
