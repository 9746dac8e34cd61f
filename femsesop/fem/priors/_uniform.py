"""The simplest rival of a field or of zones: one value throughout."""

from numbers import Real

from mpi4py import MPI

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._unknown import Unknown
from femsesop.fem.priors._support import FieldSupport, ParameterSupport, Support, ZoneSupport


class UniformSupport(ParameterSupport):
    """One parameter for each component, which holds on all of another support."""

    def __init__(self, unknown: Unknown, inner: Support, comm: MPI.Comm) -> None:
        super().__init__(unknown, inner.name, comm)
        self._inner, self.nodes = inner, inner.nodes
        self._count = int(np.prod(self._shape))
        self._components = np.arange(inner.weights.size) % self._count

    def pick(self, whole: Array) -> Array:
        weights = self._inner.weights
        return self._sums(weights * self._inner.pick(whole)) / self._sums(weights)

    def embed(self, values: Array, fill: object = 0.0) -> Array:
        return self._inner.embed(self._comm.bcast(values)[self._components], fill)

    def collect(self, whole: Array) -> Array:
        return self._sums(self._inner.collect(whole))

    def _sums(self, entries: Array) -> Array:
        sums = np.bincount(self._components, entries, self._count).astype(float)
        return self._comm.allreduce(sums)[: self._owned]


def made_uniform(unknown: Unknown, support: Support, comm: MPI.Comm) -> tuple[Unknown, Support]:
    """An unknown that cannot vary from place to place. Parameters are returned as they are."""
    if not (isinstance(support, FieldSupport | ZoneSupport) and len(support.names) != 1):
        return unknown, support
    lower, upper = (each if isinstance(each, Real) else None for each in unknown.bounds)
    kept = {key: getattr(unknown, key) for key in ("name", "norm", "transform", "valid", "unit")}
    plain = Unknown(unknown.function, bounds=(lower, upper), **kept)
    return plain, UniformSupport(plain, support, comm)
