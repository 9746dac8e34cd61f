"""The survey: what is measured, apart from how the equation is solved.

A survey is a list of experiments, each with its sources and its receivers, and the linear map from
the receivers' readings to those that the user has stated. Every simulation takes its experiments,
and the groups of them that share a matrix, from here.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Protocol, Self

from mpi4py import MPI

import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._factors import LinearOperator
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._combination import Combination, elementary, parts_of
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._parallel import global_sum, share
from femsesop.fem.equation._equation import Equation
from femsesop.fem.forward._chain import chained
from femsesop.fem.observations._readings import Readings


class Receivers(Protocol):
    """What takes the readings of one elementary measurement."""

    @property
    def readings(self) -> Readings:
        """Their layout."""
        ...


@dataclass(frozen=True, eq=False)
class Experiment[R: Receivers]:
    """One solution of the equation, and all that is read from it.

    Attributes:
        setting: The contents of the model's Functions and Constants, from ``Equation.settings``.
        receivers: Those of its elementary measurements, by their numbers.
    """

    setting: Mapping[Input, Array]
    receivers: dict[int, R] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Survey[R: Receivers]:
    """Measurements of an equation. Every method is collective.

    Attributes:
        equation: The equation, with the sources of all experiments.
        measurements: As the user has stated them.
        receivers: Those of each elementary measurement.
    """

    equation: Equation
    measurements: Sequence[Measurement]
    receivers: Sequence[R]

    @cached_property
    def readings(self) -> list[Readings]:
        """The layout of each stated measurement."""
        return [layout for layout, _ in self._stated]

    @property
    def given(self) -> list[Input]:
        """The user's Functions and Constants that any experiment sets."""
        parts = elementary(self.measurements)
        return list(dict.fromkeys(item for each in parts for item in each.given or ()))

    @property
    def sizes(self) -> list[int]:
        """The number of this rank's readings in each elementary measurement."""
        return [each.readings.weights.size for each in self.receivers]

    def experiments(self) -> list[Experiment[R]]:
        """The distinct experiments. What one does not set keeps the value that it has now."""
        settings = self.equation.settings(elementary(self.measurements))
        return [
            Experiment(settings[equal[0]], {k: self.receivers[k] for k in equal})
            for equal in _agreeing(settings, settings[0], self.equation.comm)
        ]

    def groups(
        self, experiments: Sequence[Experiment[R]], inputs: Collection[Input]
    ) -> list[list[Experiment[R]]]:
        """The experiments in groups that agree on these inputs, such as those of a matrix."""
        classes = _agreeing([each.setting for each in experiments], inputs, self.equation.comm)
        return [[experiments[k] for k in equal] for equal in classes]

    def numbers(self, measurement: int | None) -> range:
        """Those of the elementary measurements in a stated one; all of them for None."""
        return range(len(self.receivers)) if measurement is None else self._ranges[measurement]

    def combine(self, readings: Array) -> Array:
        """From this rank's elementary readings to its stated ones."""
        if self.is_elementary:
            return readings
        sizes = [sum(self.sizes[each.start : each.stop]) for each in self._ranges]
        parts = zip(self._stated, split(readings, sizes), strict=True)
        return np.concatenate([linear_map.apply(part) for (_, linear_map), part in parts])

    def combined(self, local: Linearization) -> Linearization:
        """From a linearisation of the elementary readings to that of the stated ones."""
        if self.is_elementary:
            return local

        def transpose(w: Array) -> Array:
            sizes = [each.weights.size for each in self.readings]
            parts = zip(self._stated, split(w, sizes), strict=True)
            return np.concatenate([linear_map.adjoint(part) for (_, linear_map), part in parts])

        return chained(
            local, self.combine(local.value), outer=LinearOperator(self.combine, transpose)
        )

    def replaced(self, change: Callable[[int, R], R]) -> Self:
        """The same with other receivers for each numbered measurement that is no combination."""
        receivers = list(self.receivers)
        for number, (each, parts) in enumerate(zip(self.measurements, self._ranges, strict=True)):
            if not isinstance(each.observation, Combination):
                receivers[parts.start] = change(number, receivers[parts.start])
        return replace(self, receivers=receivers)

    @cached_property
    def is_elementary(self) -> bool:
        """Whether no measurement is a combination."""
        return not any(isinstance(each.observation, Combination) for each in self.measurements)

    @cached_property
    def _ranges(self) -> list[range]:
        counts = [len(parts_of(each)) for each in self.measurements]
        return [range(*ends) for ends in pairwise([0, *accumulate(counts)])]

    @cached_property
    def _stated(self) -> list[tuple[Readings, LinearOperator]]:
        """For each measurement, its layout and the map from its parts' readings."""
        stated = []
        for measurement, numbers in zip(self.measurements, self._ranges, strict=True):
            seen, parts = measurement.observation, [self.receivers[k].readings for k in numbers]
            if isinstance(seen, Combination):
                stated.append(_combination(sparse.csr_array(seen.weights), parts))
            else:
                stated.append((parts[0], LinearOperator(np.asarray, np.asarray)))
        return stated


def _combination(
    weights: sparse.csr_array, parts: Sequence[Readings]
) -> tuple[Readings, LinearOperator]:
    """Each rank holds the columns of its own elementary readings, and adds to all rows."""
    if any(each.nodes for each in parts):
        raise InputError("a combination takes readings at points and integrals, not whole fields")
    comm, counts = parts[0].comm, [math.prod(each.shape) for each in parts]
    if weights.shape[1] != sum(counts):
        raise InputError(f"{sum(counts)} readings are combined by {weights.shape[1]} weights a row")
    starts = zip(np.cumsum([0, *counts]), parts, strict=False)
    mine = weights[:, np.concatenate([first + each.labels.astype(int) for first, each in starts])]
    rows, add = share(comm, weights.shape[0]), global_sum(comm)
    times = None
    if parts[0].times is not None:
        # A reading is complete when the last of its parts has been taken.
        every = np.concatenate([np.asarray(p.times).repeat(math.prod(p.shape[1:])) for p in parts])
        times = every.min() + (weights != 0).multiply(every - every.min()).max(axis=1).toarray()
    linear_map = LinearOperator(
        lambda x: add(mine @ x)[rows], lambda w: np.concatenate(comm.allgather(w)) @ mine
    )
    return Readings.in_rows(comm, (weights.shape[0],), times=times), linear_map


def _agreeing(
    settings: Sequence[Mapping[Input, Array]], inputs: Collection[Input], comm: MPI.Comm
) -> list[list[int]]:
    """The numbers of the settings, in classes that give these inputs equal values on all ranks."""
    items = [item for item in settings[0] if item in inputs]
    seen: dict[tuple[bytes, ...], int] = {}
    keys = (tuple((each[item] + 0.0).tobytes() for item in items) for each in settings)
    mine = [seen.setdefault(key, len(seen)) for key in keys]
    classes: dict[tuple[int, ...], list[int]] = {}
    for number, by_rank in enumerate(zip(*comm.allgather(mine), strict=True)):
        classes.setdefault(by_rank, []).append(number)
    return list(classes.values())
