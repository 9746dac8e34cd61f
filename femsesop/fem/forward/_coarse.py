"""Coarser meshes as a cheap source of derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._factors import Basis, Factors, LinearOperator
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.discrete._transfers import Transfer
from femsesop.fem.forward._chain import chained
from femsesop.fem.forward._protocol import Forward, Simulation
from femsesop.fem.observations._operator import ObservationOperator
from femsesop.fem.observations._readings import Readings

# A coarse basis function with less than this share of the mean mass lies outside the support.
_UNCOVERED = 1e-9


class CoarseForward:
    """A coarser model standing in for a fine one, between the fine one's unknowns and readings.

    The unknowns are averaged onto the coarse mesh, and fields of readings are interpolated from
    it. Nothing is built before it is needed.

    Args:
        coarse: Gives the model on the coarser mesh, and what holds each of its unknowns.
        nodes: Where each of the fine unknowns is sought; None for numbers.
        sizes: Their numbers of owned entries.
        readings: The fine model's.
        context: The run's.
    """

    def __init__(
        self,
        coarse: Callable[[], tuple[Simulation, Sequence[Any]]],
        nodes: Sequence[Nodes | None],
        sizes: Sequence[int],
        readings: Sequence[Readings],
        context: SolverContext,
    ) -> None:
        self._model, self._context = cache(coarse), context
        self._nodes, self._sizes, self._readings = nodes, sizes, readings

    def linearize(self, values: Array) -> Linearization:
        """The coarse model's linearisation at the averaged unknowns."""
        (forward, readings), means = self._coarse, self._means
        local = forward.linearize(means.of(values))
        dividing = LinearOperator(means.divide, means.divide)
        middle = chained(local, local.value, inner=dividing)
        summing = LinearOperator(means.sums.multiply, means.sums.combine)
        spreading = LinearOperator(readings.combine, readings.multiply)
        whole = chained(middle, readings.combine(local.value), summing, spreading)
        factors = Factors(means.sums, LinearOperator(middle.tangent, middle.adjoint), readings)
        return replace(whole, factors=factors)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """The states on the coarse mesh."""
        return self._coarse[0].states(self._means.of(values))

    @cached_property
    def _coarse(self) -> tuple[Forward, Basis]:
        """The coarse forward map, and the way from its readings to the fine ones."""
        simulation, _ = self._model()
        blocks = [Basis.identity(each.weights.size) for each in self._readings]

        def change_operator(number: int, operator: ObservationOperator) -> ObservationOperator:
            if (nodes := self._readings[number].nodes) is None:
                return operator
            transfer = self._context.transfers.between(operator.observable.space, nodes.coordinates)
            used, blocks[number] = transfer.narrowed
            return ObservationOperator.at_entries(operator.observable, used)

        forward = simulation.with_operators(change_operator).start(self._context)
        return forward, Basis.diagonal_of(blocks)

    @cached_property
    def _means(self) -> "_Means":
        _, unknowns = self._model()
        between = self._context.transfers.between
        parts = [
            _Means.of_field(nodes, item, between(item.function_space, nodes.coordinates))
            if nodes
            else _Means(Basis.identity(size), np.ones(size), np.zeros(size))
            for nodes, item, size in zip(self._nodes, unknowns, self._sizes, strict=True)
        ]
        return _Means(
            Basis.diagonal_of([each.sums for each in parts]),
            np.concatenate([each.inverse_masses for each in parts]),
            np.concatenate([each.rest for each in parts]),
        )


@dataclass(frozen=True, eq=False)
class _Means:
    """Means of fine values, weighted by the coarse basis functions. They keep signs and bounds.

    Attributes:
        sums: Those functions times the fine masses.
        inverse_masses: One over the sum of each; zero for one outside the support.
        rest: The values that those others keep.
    """

    sums: Basis
    inverse_masses: Array
    rest: Array

    @classmethod
    def of_field(cls, nodes: Nodes, coarse: dolfinx.fem.Function, transfer: Transfer) -> "_Means":
        masses = transfer.basis.multiply(nodes.weights)
        total, count = nodes.space.mesh.comm.allreduce(np.array([masses.sum(), masses.size]))
        covered = masses > _UNCOVERED * total / count
        weighing = LinearOperator(
            lambda values: nodes.embed(nodes.weights * values),
            lambda whole: nodes.weights * whole[nodes.entries],
        )
        return cls(
            transfer.basis.then(weighing, nodes.embed(nodes.weights).size),
            np.divide(1.0, masses, out=np.zeros_like(masses), where=covered),
            np.where(covered, 0.0, owned(coarse)),
        )

    def of(self, fine: Array) -> Array:
        return self.divide(self.sums.multiply(fine)) + self.rest

    def divide(self, sums: Array) -> Array:
        return self.inverse_masses * sums
