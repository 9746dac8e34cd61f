"""Readings at their own times, interpolated from samples at the stages."""

import math

import numpy as np
from scipy import sparse

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import global_sum, share
from femsesop.fem.forward.transient._scheme import Stages, rounding
from femsesop.fem.forward.transient._timetable import Timetable

# Cubic interpolation adds next to nothing to the scheme's own error.
_STENCIL = 4


class Interpolation:
    """The linear map from a measurement's samples at some stages to its readings.

    Attributes:
        samples: The stage and the ``Variant`` of each sample.
        shape: That of this rank's samples, one a row.
        composite: The timetable's. With one, the map leads to its table in place of readings.
        known: The columns of that table that need no interpolation, for this rank's rows.
    """

    def __init__(self, timetable: Timetable, stages: Stages) -> None:
        variants, self.composite = timetable.variants, timetable.composite
        rows = np.concatenate([each.rows for each in variants])
        numbers = np.arange(len(variants)).repeat([each.rows.size for each in variants])
        in_time = weights_at(timetable.times, stages)[rows].tocoo()
        pairs = in_time.col.astype(np.int64) * len(variants) + numbers[in_time.row]
        needed, sample = np.unique(pairs, return_inverse=True)
        self.samples = [(k // len(variants), variants[k % len(variants)]) for k in needed.tolist()]
        row = rows[in_time.row]
        weights = in_time.data * np.concatenate([each.factors for each in variants])[in_time.row]
        at_once, self.known = timetable.operator.readings, _known_columns(timetable, stages)
        self.shape = len(self.samples), at_once.weights.size
        self._comm, self._is_table = at_once.comm, timetable.sensors is not None
        if timetable.sensors is None:
            self._matrix = np.bincount(sample, weights)
            return
        # A table's rows and its sensors are dealt out independently, so all ranks add to all rows.
        width = (
            len(self.composite.entries)
            if self.composite
            else math.prod(timetable.readings.shape[1:])
        )
        reading = (row[:, None] * width + np.arange(width)).ravel()
        entry = (timetable.sensors[row, None] * width + np.arange(width)).ravel()
        entry -= sum(self._comm.allgather(self.shape[1])[: self._comm.rank])
        mine = (entry >= 0) & (entry < self.shape[1])
        places = reading[mine], (sample.repeat(width) * self.shape[1] + entry)[mine]
        shape = timetable.times.size * width, math.prod(self.shape)
        self._matrix = sparse.csr_array((weights.repeat(width)[mine], places), shape)
        own = share(self._comm, timetable.times.size)
        self._mine = slice(own.start * width, own.stop * width)

    def apply(self, samples: Array) -> Array:
        """This rank's readings."""
        if not self._is_table:
            return self._matrix @ samples
        return global_sum(self._comm)(self._matrix @ samples.ravel())[self._mine]

    def apply_transpose(self, readings: Array) -> Array:
        """The transpose of ``apply``."""
        if not self._is_table:
            return np.outer(self._matrix, readings)
        whole = np.concatenate(self._comm.allgather(readings))
        return (self._matrix.T @ whole).reshape(self.shape)


class Readout:
    """From one run's samples to the readings of a measurement, with the derivative there."""

    def __init__(self, interpolation: Interpolation) -> None:
        self._interpolation, self._composite = interpolation, interpolation.composite
        self.samples, self.shape = interpolation.samples, interpolation.shape

    def read(self, samples: Array) -> Array:
        """This rank's readings. The model must hold the experiment's Constants meanwhile."""
        values = self._interpolation.apply(samples)
        if self._composite is None:
            return values
        columns = np.arange(len(self._composite.entries))
        table = values.reshape(-1, columns.size)
        for column, known in self._interpolation.known.items():
            table[:, column] = known
        self._jacobian = self._composite.jacobian(table, columns)
        return self._composite.values(table).ravel()

    def apply(self, samples: Array) -> Array:
        """The change of the readings for a change of the samples that were last read."""
        values = self._interpolation.apply(samples)
        if self._composite is None:
            return values
        return np.matvec(self._jacobian, values.reshape(-1, self._jacobian.shape[2])).ravel()

    def apply_transpose(self, readings: Array) -> Array:
        """The transpose of ``apply``."""
        if self._composite is not None:
            readings = np.vecmat(readings.reshape(self._jacobian.shape[:2]), self._jacobian).ravel()
        return self._interpolation.apply_transpose(readings)


def _known_columns(timetable: Timetable, stages: Stages) -> dict[int, Array]:
    """The time and the logged series. A reading at a switch sees the moment before it."""
    if (composite := timetable.composite) is None:
        return {}
    before = (timetable.times - 4 * rounding(stages.steps)).clip(stages.steps[0])
    known = {**timetable.logged, composite.clock: before}
    mine = share(timetable.readings.comm, before.size)
    return {int(own[0]): known[c][mine] for c, own in composite.columns.items() if c in known}


def weights_at(times: Array, stages: Stages) -> sparse.csr_array:
    """A row for each time, with Lagrange's weights of the nearest samples in its own phase.

    A time at a switch belongs to the phase before. At the start, that is the initial state.
    """
    margin, samples = 4 * rounding(stages.steps), np.flatnonzero(stages.is_sample)
    samples = np.r_[0, samples]
    at = stages.times[samples]
    bounds = np.r_[0, np.searchsorted(at, stages.switches, side="right")]
    phase = np.searchsorted(stages.switches[:-1], times - margin)
    low, high = bounds[phase], bounds[phase + 1]
    first = np.maximum(np.minimum(np.searchsorted(at, times) - _STENCIL // 2, high - _STENCIL), low)
    stencil = first[:, None] + np.arange(_STENCIL)
    is_used = stencil < high[:, None]
    stencil = np.where(is_used, stencil, first[:, None])
    nodes = at[stencil]
    offsets = times[:, None] - nodes
    offsets[np.abs(offsets) <= margin] = 0.0
    weights = 1.0 * is_used
    for k in range(_STENCIL):
        gaps = nodes - nodes[:, [k]]
        counts = is_used[:, [k]] & (gaps != 0)
        weights *= np.divide(offsets[:, [k]], gaps, out=np.ones_like(gaps), where=counts)
    weights /= weights.sum(axis=1, keepdims=True)
    rows, columns = np.nonzero(weights)
    places = rows, samples[stencil[rows, columns]]
    return sparse.csr_array((weights[rows, columns], places), (times.size, stages.times.size))
