"""An observation, compiled.

Readings are made in two stages. A ``Signal`` is a finite-element function of the state and the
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
from femsesop.fem.discrete._terms import Slopes
from femsesop.fem.equation._equation import Equation
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._signal import Signal


@dataclass(frozen=True, eq=False)
class Sampler:
    """How to take readings from a state.

    Attributes:
        readings: Their layout.
        signal: What they are taken from.
        sample: From the signal's owned entries to this rank's readings.
        spread: The transpose of that.
    """

    readings: Readings
    signal: Signal
    sample: Callable[[Array], Array]
    spread: Callable[[Array], Array]

    @classmethod
    def at_nodes(cls, signal: Signal, nodes: Nodes, fills_region: bool = False) -> Self:
        """The signal's own entries at some of its nodes."""
        readings = Readings.at_nodes(nodes, fills_region)
        return cls(readings, signal, lambda entries: entries[nodes.entries], nodes.embed)

    @classmethod
    def at_entries(cls, signal: Signal, entries: np.ndarray) -> Self:
        """Some of the signal's owned entries, as readings that no user sees."""
        space, size = signal.space, owned_size(signal.space)
        readings = Readings(space.mesh.comm, np.ones(entries.size), entries.astype(np.uint64))

        def spread(values: Array) -> Array:
            whole = np.zeros(size)
            whole[entries] = values
            return whole

        return cls(readings, signal, lambda whole: whole[entries], spread)

    @classmethod
    def summed(cls, signal: Signal, weights: Array) -> Self:
        """One reading for each component: the sum of its entries, with a weight for each."""
        comm, components = signal.space.mesh.comm, signal.space.dofmap.index_map_bs
        table, mine = weights.reshape(-1, components), share(comm, components)

        def sample(entries: Array) -> Array:
            return comm.allreduce((table * entries.reshape(table.shape)).sum(axis=0))[mine]

        def spread(readings: Array) -> Array:
            return (table * np.concatenate(comm.allgather(readings))).ravel()

        return cls(Readings.in_rows(comm, (components,)), signal, sample, spread)

    def read(self) -> Array:
        """This rank's readings, for the current values of the state and the unknowns."""
        total = np.sum([term.value() for term in self.signal.terms], axis=0)
        return self.sample(self.signal.from_terms(total))


class SamplerSlopes:
    """The derivative of a sampler's readings by several inputs, with the methods of ``Slopes``."""

    def __init__(self, sampler: Sampler, items: Sequence[Input]) -> None:
        self._sampler, self._slopes = sampler, Slopes(sampler.signal.terms, items)

    def __bool__(self) -> bool:
        return bool(self._slopes)

    def assemble(self) -> None:
        self._slopes.assemble()

    def apply(self, changes: Sequence[Array]) -> Array:
        signal = self._sampler.signal
        return self._sampler.sample(signal.from_terms(self._slopes.apply(changes, signal.size)))

    def add_transposed(self, w: Array, sums: Sequence[Array]) -> None:
        self._slopes.add_transposed(self._sampler.signal.to_terms(self._sampler.spread(w)), sums)


def read_once(sampler: Sampler, equation: Equation, source: Any, role: str) -> Sampler:
    """The same sampler, which refuses to go on if the inputs that it was built from change."""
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
        return sampler.sample(entries)

    return replace(sampler, sample=sample) if built_with else sampler


@singledispatch
def bind(observation: object, equation: Equation) -> Sampler:
    """Compile an observation of an equation. Each kind registers its own way, in its module."""
    raise InputError(f"{observation!r} is no observation, such as Field(u) or Points(u, points)")
