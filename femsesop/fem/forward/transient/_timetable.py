"""Readings at their own times, interpolated from samples at the stages."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._parallel import global_sum, share
from femsesop.fem.equation._equation import Equation
from femsesop.fem.forward.transient._scheme import Stages, rounding
from femsesop.fem.observations._points import Points
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._sampler import Sampler, bind

# Cubic interpolation adds next to nothing to the scheme's own error.
_STENCIL = 4


@dataclass(frozen=True, eq=False)
class Timetable:
    """One measurement: which sensor is read when.

    Attributes:
        sampler: What reads all sensors, or a field, at one time.
        readings: The layout over all times.
        sensors: For each row of a table, the sensor that it comes from. None for a field.
    """

    sampler: Sampler
    readings: Readings
    sensors: np.ndarray | None

    @property
    def times(self) -> Array:
        """That of each row of the whole table, or the one of a field."""
        assert self.readings.times is not None
        return self.readings.times

    @property
    def local_times(self) -> Array:
        """That of each of this rank's readings."""
        mine = self.times
        if self.sensors is not None:
            mine = mine[share(self.readings.comm, mine.size)]
        return mine.repeat(self.readings.weights.size // max(mine.size, 1))

    def with_sampler(self, sampler: Sampler) -> "Timetable":
        """The same with another way to read it."""
        readings = self.readings
        if self.sensors is None:
            readings = replace(sampler.readings, times=self.times)
        return Timetable(sampler, readings, self.sensors)


def bind_sensors(observation: Any, equation: Equation) -> tuple[Sampler, np.ndarray]:
    """A sampler that reads each distinct point once, and the sensor of each listed point."""
    if not isinstance(observation, Points) or np.ndim(observation.points) != 2:
        return bind(observation, equation), np.zeros(1, dtype=int)
    points = np.asarray(observation.points, dtype=float)
    _, first, which = np.unique(points, axis=0, return_index=True, return_inverse=True)
    rows = np.sort(first)
    distinct = replace(
        observation, points=points[rows], describe=lambda k: observation.describe(int(rows[k]))
    )
    return bind(distinct, equation), np.searchsorted(rows, first)[which.ravel()]


def timetable_of(observation: Any, sampler: Sampler, sensors: np.ndarray, times: Any) -> Timetable:
    """From the result of ``bind_sensors`` and a measurement's times."""
    at_once, times = sampler.readings, np.asarray(times)
    if at_once.nodes:
        if times.size > 1:
            raise InputError("a field is observed at one time: give each snapshot a Measurement")
        return Timetable(sampler, replace(at_once, times=times.ravel()), None)
    try:
        times, listed = np.broadcast_arrays(times, np.arange(sensors.size))
    except ValueError:
        raise InputError(
            f"there are {sensors.size} points and {times.shape[-1]} times. Give a time for each "
            "point, or a column such as times[:, None] to read every point at every time"
        ) from None
    rows = listed.ravel()
    if isinstance(observation, Points):
        assert at_once.places is not None
        components, places, doubt = at_once.shape[1:], at_once.places[sensors[rows]], at_once.doubt
    else:
        components, places, doubt = at_once.shape * (at_once.shape != (1,)), None, None

    def describe(row: int) -> str:
        sensor = "the reading" if places is None else observation.describe(int(rows[row]))
        return f"{sensor} at t = {times.flat[row]:g}"

    readings = Readings.in_rows(
        at_once.comm,
        (rows.size, *components),
        places=places,
        describe=describe,
        doubt=doubt,
        times=times.flatten(),
        layout=(*times.shape, *components),
    )
    return Timetable(sampler, readings, sensors[rows])


class Interpolation:
    """The linear map from a measurement's samples at some stages to its readings.

    Attributes:
        rows: For each stage that is needed, its row among the samples.
        shape: That of this rank's samples.
    """

    def __init__(self, timetable: Timetable, stages: Stages) -> None:
        at_once, weights = timetable.sampler.readings, weights_at(timetable.times, stages).tocoo()
        needed, sample = np.unique(weights.col, return_inverse=True)
        self.rows = {int(stage): row for row, stage in enumerate(needed)}
        self.shape = needed.size, at_once.weights.size
        self._comm, self._is_table = at_once.comm, timetable.sensors is not None
        if timetable.sensors is None:
            self._matrix = np.bincount(sample, weights.data)
            return
        # A table's rows and its sensors are dealt out independently, so all ranks add to all rows.
        width = math.prod(timetable.readings.shape[1:])
        reading = (weights.row[:, None] * width + np.arange(width)).ravel()
        entry = (timetable.sensors[weights.row, None] * width + np.arange(width)).ravel()
        entry -= sum(self._comm.allgather(self.shape[1])[: self._comm.rank])
        mine = (entry >= 0) & (entry < self.shape[1])
        places = reading[mine], (sample.repeat(width) * self.shape[1] + entry)[mine]
        shape = timetable.times.size * width, math.prod(self.shape)
        self._matrix = sparse.csr_array((weights.data.repeat(width)[mine], places), shape)
        self._mine = timetable.readings.labels.astype(np.intp)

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
