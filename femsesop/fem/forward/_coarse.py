"""Coarser meshes as a cheap source of derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import dolfinx
import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._work import Work
from femsesop.fem.discrete._assembly import Matrix, owned, split
from femsesop.fem.discrete._nodes import Nodes
from femsesop.fem.forward._chain import Link, chained
from femsesop.fem.forward._protocol import Forward, Simulator
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._sampler import Sampler


class CoarseForward:
    """A coarser model standing in for a fine one, between the fine one's unknowns and readings.

    The unknowns are averaged onto the coarse mesh, so the transpose interpolates from it. Nothing
    is built before it is needed.

    Args:
        coarse: Gives the model on the coarser mesh, and what holds each of its unknowns.
        nodes: Where each of the fine unknowns is sought; None for numbers.
        sizes: Their numbers of owned entries.
        readings: The fine model's.
        work: The run's.
    """

    def __init__(
        self,
        coarse: Callable[[], tuple[Simulator, Sequence[Any]]],
        nodes: Sequence[Nodes | None],
        sizes: Sequence[int],
        readings: Sequence[Readings],
        work: Work,
    ) -> None:
        self._model, self._work = cache(coarse), work
        self._nodes, self._sizes, self._readings = nodes, sizes, readings
        self._transfer = work.transfers.matrix

    def linearize(self, values: Array) -> Linearization:
        """The coarse model's linearisation at the averaged unknowns."""
        local = self._coarse.linearize(self._restrict(values) + self._rest)
        return chained(local, local.value, inner=Link(self._restrict, self._interpolate))

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """The states on the coarse mesh."""
        return self._coarse.states(self._restrict(values) + self._rest)

    def _restrict(self, fine: Array) -> Array:
        pairs = zip(self._averages, split(fine, self._sizes), strict=True)
        return np.concatenate([average.apply(part) for average, part in pairs])

    def _interpolate(self, coarse: Array) -> Array:
        """The transpose of ``_restrict``."""
        parts = split(coarse, [each.rest.size for each in self._averages])
        pairs = zip(self._averages, parts, strict=True)
        return np.concatenate([average.apply_transpose(part) for average, part in pairs])

    @cached_property
    def _coarse(self) -> Forward:
        simulator, _ = self._model()
        return simulator.resampled(self._at_fine_readings).start(self._work)

    @cached_property
    def _averages(self) -> list["_Average | _Same"]:
        _, unknowns = self._model()
        return [
            _Average(nodes, item, self._transfer(item.function_space, nodes.coordinates))
            if nodes
            else _Same(size)
            for nodes, item, size in zip(self._nodes, unknowns, self._sizes, strict=True)
        ]

    @cached_property
    def _rest(self) -> Array:
        return np.concatenate([each.rest for each in self._averages])

    def _at_fine_readings(self, number: int, sampler: Sampler) -> Sampler:
        fine = self._readings[number]
        if fine.nodes is None:
            return sampler
        matrix = self._transfer(sampler.signal.space, fine.nodes.coordinates)
        return replace(sampler, readings=fine, sample=matrix.apply, spread=matrix.apply_transpose)


class _Same:
    """Numbers are the same on every mesh."""

    def __init__(self, size: int) -> None:
        self.rest = np.zeros(size)

    def apply(self, fine: Array) -> Array:
        return fine

    apply_transpose = apply


class _Average:
    """Means of fine values, weighted by the coarse basis functions. They keep signs and bounds."""

    def __init__(self, nodes: Nodes, coarse: dolfinx.fem.Function, matrix: Matrix) -> None:
        self._nodes, self._matrix = nodes, matrix
        mass = matrix.apply_transpose(nodes.weights)
        mean = nodes.space.mesh.comm.allreduce(mass.sum()) / matrix.petsc.getSize()[1]
        covered = mass > 1e-9 * mean
        self._inverse = np.divide(1.0, mass, out=np.zeros_like(mass), where=covered)
        self.rest = np.where(covered, 0.0, owned(coarse))

    def apply(self, fine: Array) -> Array:
        weighted = self._nodes.weights * fine[self._nodes.entries]
        return self._inverse * self._matrix.apply_transpose(weighted)

    def apply_transpose(self, coarse: Array) -> Array:
        return self._nodes.embed(self._nodes.weights * self._matrix.apply(self._inverse * coarse))
