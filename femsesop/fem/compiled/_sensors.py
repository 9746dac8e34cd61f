"""All readings as whole arrays, with the sensor of each and the errors that it may have."""

import math
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._nuisance import Effect, Indices
from femsesop.fem.compiled._quantities import quantity_key
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._parallel import share
from femsesop.fem.harmonic._measurements import SplitMeasurement
from femsesop.fem.observations._points import Points
from femsesop.fem.observations._readings import Readings

# Places that agree to this share of the largest coordinate are the same.
_SAME_PLACE = 1e-9
# A fit may find errors in a network of so many sensors, each of which is read a few times.
_FEW, _MANY = 3, 500
_SIZES = {"free": math.inf, "auto": math.nan}


class ReadingIndex:
    """The readings of all ranks, in an order that does not depend on the ranks. Collective.

    Attributes:
        measurement, component, position, time: Those of each reading.
        row: Its row in its measurement's table.
        is_present: Whether it has a value.
        values: That value, or zero.
    """

    def __init__(
        self,
        measurements: Sequence[Measurement],
        readings: Sequence[Readings],
        measured: Sequence[Array],
    ) -> None:
        self._measurements, self._readings, self._comm = measurements, readings, readings[0].comm
        parts = []
        for number, own in enumerate(readings):
            positions, times, width = places_of(own)
            rows, components = np.divmod(np.arange(own.labels.size), width)
            numbers = np.full(rows.size, number)
            parts.append((numbers, own.labels, components, positions[rows], times[rows]))
        local = [np.concatenate(each) for each in zip(*parts, strict=True)]
        self._order = np.lexsort([np.concatenate(self._comm.allgather(local[k])) for k in (1, 0)])
        first = sum(self._comm.allgather(local[0].size)[: self._comm.rank])
        self._mine = np.argsort(self._order)[first : first + local[0].size]
        self.measurement, _, self.component, self.position, self.time = map(self.whole, local)
        starts = np.searchsorted(self.measurement, self.measurement)
        self._widths = np.array([places_of(each)[2] for each in readings])[self.measurement]
        self.row = (np.arange(starts.size) - starts) // self._widths
        values = self.whole(np.concatenate(measured))
        self.is_present, self.values = ~np.isnan(values), np.nan_to_num(values)

    def whole(self, local: np.ndarray) -> np.ndarray:
        """From this rank's readings to all."""
        return np.concatenate(self._comm.allgather(local))[self._order]

    def own(self, whole: np.ndarray) -> np.ndarray:
        """The inverse of ``whole``."""
        return whole[self._mine]

    def places(self) -> dict[str, np.ndarray]:
        """Those of the columns x, y, z, t, frequency and component that apply to the readings."""
        dimensions = np.array(list(map(_dimension, self._readings)))[self.measurement]
        table = {
            name: np.where(dimensions > axis, self.position[:, axis], np.nan)
            for axis, name in enumerate("xyz"[: dimensions.max()])
        }
        if any(each.times is not None for each in self._readings):
            table["t"] = self.time
        if all(frequencies := [each.frequency for each in self._measurements]):
            table["frequency"] = np.array(frequencies)[self.measurement]
        return table | ({"component": self.component + 1} if self.component.any() else {})

    def describe(self, reading: int) -> str:
        """A reading, for a message."""
        own = self._readings[self.measurement[reading]]
        if own.nodes:
            return f"the node at ({self._place(reading)})"
        whose = f" of measurement {self.measurement[reading] + 1}" * (len(self._readings) > 1)
        return own.describe(int(self.row[reading])) + whose

    @cached_property
    def quantity(self) -> Indices:
        """A number for each reading, which those of the same quantity share."""
        numbers: dict[Hashable, int] = {}
        keys = map(quantity_key, self._measurements)
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])[self.measurement]

    @cached_property
    def sensor(self) -> Indices:
        """A number for each reading. A sensor is known by its name, or else by its place."""
        is_named = self.names != ""
        names = np.unique(self.names, return_inverse=True)[1]
        places = np.round(self.position / (_SAME_PLACE * np.abs(self.position).max() or 1.0))
        seen = [id(each.observation) for each in self._measurements]
        pairs = zip(seen, self._readings, strict=True)
        meters = [-1 if _dimension(own) else seen.index(each) for each, own in pairs]
        unnamed = np.column_stack([places, np.array(meters)[self.measurement]]) * ~is_named[:, None]
        band = np.unique(self._frequencies, return_inverse=True)[1]
        keys = np.c_[self.quantity, names, unnamed.astype(np.int64), self.component, band]
        _, first, which = np.unique(keys, True, True, axis=0)
        return first[which.ravel()]

    def repeated(self) -> list[int]:
        """The measurements by sensors that are read often enough to show errors of their own.

        Only real point readings count, of a quantity for which no offset or gain is stated.
        """
        found: list[int] = []
        for quantity in np.unique(self.quantity[self.is_present]):
            rows = self.is_present & (self.quantity == quantity)
            members = np.unique(self.measurement[rows]).tolist()
            is_open = all(
                isinstance(each.observation, Points)
                and (each.offset, each.gain, each.frequency) == (None, None, None)
                for each in (self._measurements[k] for k in members)
            )
            sensors = np.unique(self.sensor[rows]).size
            if is_open and _FEW <= sensors <= min(rows.sum() / _FEW, _MANY):
                found += members
        return found

    def effects(self) -> list[Effect]:
        """The nuisance parameters that the measurements ask for."""
        found = [*self._of_sensors("offset"), *self._of_sensors("gain"), *self._of_sources()]
        moving = [k for k, each in enumerate(self._measurements) if each.rigid_motion]
        return found + [each for k in moving for each in self._rigid_motions(k, len(moving) > 1)]

    @cached_property
    def names(self) -> np.ndarray:
        """That of each reading's sensor, if it has one."""
        counts = np.bincount(self.measurement, minlength=len(self._readings))
        names = []
        for each, own, count in zip(self._measurements, self._readings, counts, strict=True):
            width, given = places_of(own)[2], "" if each.sensors is None else each.sensors
            names.append(np.resize(np.asarray(given), count // width).repeat(width))
        return np.concatenate(names)

    @cached_property
    def _frequencies(self) -> Array:
        return np.array([each.frequency or 0.0 for each in self._measurements])[self.measurement]

    @cached_property
    def _other_part(self) -> Indices:
        """The step from the real part of a complex reading to its imaginary part, or back."""
        is_complex = np.array([isinstance(each, SplitMeasurement) for each in self._measurements])
        half = self._widths // 2 * is_complex[self.measurement]
        return np.where(self.component < half, half, -half)

    def _place(self, reading: int) -> str:
        dimension = _dimension(self._readings[self.measurement[reading]])
        return ", ".join(f"{each + 0.0:.8g}" for each in self.position[reading, :dimension])

    def name(self, reading: int) -> str:
        """That of a reading's sensor, or else its place."""
        name = self.names[reading] or self._place(reading)
        return name or f"measurement {self.measurement[reading] + 1}"

    def _name(self, reading: int) -> str:
        width = abs(self._other_part[reading]) or self._widths[reading]
        component = f"[{self.component[reading] % width}]" * int(width > 1)
        return f"[{self.name(reading)}]{component}{self._when(reading)}"

    def _when(self, reading: int) -> str:
        return f"[{self._frequencies[reading]:.8g} Hz]" if self._frequencies[reading] else ""

    def _of_sensors(self, kind: str) -> Iterator[Effect]:
        """One effect for each quantity and size."""
        groups: dict[tuple[int, float | str], list[int]] = {}
        for number, each in enumerate(self._measurements):
            own = (self.measurement == number) & self.is_present
            if (size := getattr(each, kind)) and own.any():
                groups.setdefault((self.quantity[own][0], size), []).append(number)
        taken = np.empty(0, dtype=np.int64)
        for (_, size), members in groups.items():
            rows = np.flatnonzero(np.isin(self.measurement, members) & self.is_present)
            real = rows + np.minimum(self._other_part[rows], 0)
            sensors, first, columns = np.unique(self.sensor[real], True, True)
            if (twice := np.isin(sensors, taken)).any():
                name = self._name(rows[first[twice][0]])
                raise InputError(
                    f"{kind}{name} has two sizes. Give a sensor the same one each time"
                )
            if size in _SIZES and sensors.size == np.unique(real).size:
                raise InputError(
                    f'{kind} = "{size}" needs sensors that are read more than once, at several '
                    f"times or in several experiments. Otherwise state the {kind}s' size"
                )
            taken = np.concatenate([taken, sensors])
            name = kind if len(groups) == 1 else f"{kind}_{members[0] + 1}"
            yield from self._effects(name, list(map(self._name, rows[first])), size, rows, columns)

    def _of_sources(self) -> Iterator[Effect]:
        """One effect for each size, with a factor for each experiment and frequency."""
        sizes = [each.source_gain for each in self._measurements]
        numbered = enumerate(self._measurements, 1)
        numbers = np.array([k if m.experiment is None else m.experiment for k, m in numbered])
        keys = np.c_[numbers[self.measurement], self._frequencies]
        distinct, taken = [each for each in dict.fromkeys(sizes) if each], set[str]()
        for size in distinct:
            is_own = np.array([each == size for each in sizes])[self.measurement]
            if not (rows := np.flatnonzero(is_own & self.is_present)).size:
                continue
            _, first, columns = np.unique(keys[rows], True, True, axis=0)
            labels = [f"[{keys[each, 0]:.0f}]{self._when(each)}" for each in rows[first]]
            for label in sorted(taken.intersection(labels)):
                raise InputError(f"source_gain{label} has two sizes. Give an experiment just one")
            taken.update(labels)
            name = "source_gain" + f"_{sizes.index(size) + 1}" * (len(distinct) > 1)
            yield from self._effects(name, labels, size, rows, columns.ravel())

    def _effects(
        self, name: str, labels: list[str], size: float | str, rows: Indices, columns: Indices
    ) -> Iterator[Effect]:
        """An offset or a gain for each label. For complex readings it has an imaginary part too."""
        deviation, ones = _SIZES[size] if isinstance(size, str) else size, np.ones(rows.size)
        step, is_gain = self._other_part[rows], "gain" in name
        if not is_gain:
            parts: dict[str, Any] = {
                "_real": (1.0 * (step >= 0), None, 0.0),
                "_imag": (1.0 * (step < 0), None, 0.0),
            }
        elif step.all() or not step.any():
            parts = {"_real": (ones, rows, 1.0), "_imag": (-np.sign(step), rows + step, 0.0)}
        else:
            raise InputError(f"complex readings and amplitudes alone cannot share a {name}")
        for ending, entries in (parts if step.any() else {"": parts["_real"]}).items():
            names = [name + ending + each for each in labels]
            yield Effect(name + ending, names, deviation, rows, columns, *entries)

    def _rigid_motions(self, number: int, is_one_of_several: bool) -> Iterator[Effect]:
        """At each time, a translation of the readings' centroid and a small rotation about it."""
        own = self._readings[number]
        dimension, width = _dimension(own), places_of(own)[2]
        if dimension < 2 or width != dimension:
            raise InputError(
                "rigid_motion needs readings of a vector at places in 2D or 3D, with one "
                f"component for each axis. Those of measurement {number + 1} have {width}"
            )
        rows = np.flatnonzero((self.measurement == number) & self.is_present)
        if not rows.size:
            return
        arms = self.position[rows] - self.position[rows].mean(axis=0)
        axes = np.eye(3)[self.component[rows]]
        modes = np.column_stack([axes, np.cross(arms, axes)])
        names = [f"{kind}_{axis}" for kind in ("translation", "rotation") for axis in "xyz"]
        if dimension == 2:
            modes, names = modes[:, [0, 1, 5]], [*names[:2], "rotation"]
        times, moments = np.unique(self.time[rows], return_inverse=True)
        whose = f"[measurement {number + 1}]" * is_one_of_several
        when = [f"[t = {each:.8g}]" * (times.size > 1) for each in times]
        columns = (len(names) * moments[:, None] + np.arange(len(names))).ravel()
        labels = [name + whose + each for each in when for name in names]
        entries = rows.repeat(len(names)), columns, modes.ravel()
        yield Effect("rigid_motion", labels, math.inf, *entries)


def places_of(readings: Readings) -> tuple[Array, Array, int]:
    """The positions and the times of this rank's rows, and the readings in a row."""
    if nodes := readings.nodes:
        time = 0.0 if readings.times is None else readings.times[0]
        return (
            nodes.coordinates,
            np.full(len(nodes.coordinates), time),
            nodes.space.dofmap.index_map_bs,
        )
    count = readings.shape[0]
    positions, times = np.zeros((count, 3)), np.zeros(count)
    if readings.places is not None:
        positions[:, : readings.places.shape[1]] = readings.places
    if readings.times is not None:
        times[:] = readings.times
    elif readings.places is None:
        times[:] = np.arange(count)
    mine = share(readings.comm, count)
    return positions[mine], times[mine], math.prod(readings.shape[1:])


def _dimension(readings: Readings) -> int:
    """That of the readings' places; 0 if they have none."""
    if readings.nodes:
        return readings.nodes.space.mesh.geometry.dim
    return 0 if readings.places is None else readings.places.shape[1]
