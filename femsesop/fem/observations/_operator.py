"""An observation, compiled.

Readings are made in two stages. An ``Observable`` is a finite-element function of the state and the
unknowns. A fixed linear map then samples it: at its own nodes, at points, or as a sum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, Self

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import owned_size
from femsesop.fem.discrete._inputs import Input, inputs_of, storage
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._parallel import anywhere, share
from femsesop.fem.discrete._terms import JacobianBlocks
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._observable import Observable
from femsesop.fem.observations._readings import Readings


@dataclass(frozen=True, eq=False)
class ObservationOperator:
    """How to take readings from a state.

    Attributes:
        readings: Their layout.
        observable: What they are taken from.
        sample: From the observable's owned entries to this rank's readings.
        spread: The transpose of that.
    """

    readings: Readings
    observable: Observable
    sample: Callable[[Array], Array]
    spread: Callable[[Array], Array]

    @classmethod
    def at_nodes(cls, observable: Observable, nodes: Nodes, fills_region: bool = False) -> Self:
        """The observable's own entries at some of its nodes."""
        readings = Readings.at_nodes(nodes, fills_region)
        return cls(readings, observable, lambda entries: entries[nodes.entries], nodes.embed)

    @classmethod
    def at_entries(cls, observable: Observable, entries: np.ndarray) -> Self:
        """Some of the observable's owned entries, as readings that no user sees."""
        space, size = observable.space, owned_size(observable.space)
        readings = Readings(space.mesh.comm, np.ones(entries.size), entries.astype(np.uint64))

        def spread(values: Array) -> Array:
            whole = np.zeros(size)
            whole[entries] = values
            return whole

        return cls(readings, observable, lambda whole: whole[entries], spread)

    @classmethod
    def summed(cls, observable: Observable, weights: Array) -> Self:
        """One reading for each component: the sum of its entries, with a weight for each."""
        comm, components = observable.space.mesh.comm, observable.space.dofmap.index_map_bs
        table, mine = weights.reshape(-1, components), share(comm, components)

        def sample(entries: Array) -> Array:
            return comm.allreduce((table * entries.reshape(table.shape)).sum(axis=0))[mine]

        def spread(readings: Array) -> Array:
            return (table * np.concatenate(comm.allgather(readings))).ravel()

        return cls(Readings.in_rows(comm, (components,)), observable, sample, spread)

    def read(self) -> Array:
        """This rank's readings, for the current values of the state and the unknowns."""
        total = np.sum([term.value() for term in self.observable.terms], axis=0)
        return self.sample(self.observable.from_terms(total))


class ObservationJacobians:
    """The readings' derivatives by several inputs, with the methods of ``JacobianBlocks``."""

    def __init__(self, operator: ObservationOperator, items: Sequence[Input]) -> None:
        self._operator, self._jacobians = operator, JacobianBlocks(operator.observable.terms, items)

    def __bool__(self) -> bool:
        return bool(self._jacobians)

    def assemble(self) -> None:
        self._jacobians.assemble()

    def apply(self, changes: Sequence[Array]) -> Array:
        observable = self._operator.observable
        return self._operator.sample(
            observable.from_terms(self._jacobians.apply(changes, observable.size))
        )

    def add_transposed(self, w: Array, sums: Sequence[Array]) -> None:
        self._jacobians.add_transposed(
            self._operator.observable.to_terms(self._operator.spread(w)), sums
        )


def read_once(
    operator: ObservationOperator, equation: Equation, source: Any, role: str
) -> ObservationOperator:
    """The same operator, which refuses to go on if the inputs that it was built from change."""
    built_with = {item: storage(item).copy() for item in inputs_of(source)}
    cause = f"{role} is read once, when the problem is made, so"
    if not built_with.keys().isdisjoint(equation.unknowns):
        raise InputError(f"{cause} it cannot hold an unknown")

    def sample(entries: Array) -> Array:
        changed = [(storage(item) != values).any() for item, values in built_with.items()]
        if anywhere(equation.comm, changed):
            raise InputError(
                f"{cause} the Constants and Functions in it cannot change, be given other values "
                "or follow the time. Make a new observation for each value"
            )
        return operator.sample(entries)

    return replace(operator, sample=sample) if built_with else operator


@singledispatch
def bind(observation: object, equation: Equation) -> ObservationOperator:
    """Compile an observation of an equation. Each kind registers its own way, in its module."""
    raise InputError(f"{observation!r} is no observation, such as Field(u) or Points(u, points)")
