"""Measurements as one weighted vector of data."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, LpSpace, mix
from femsesop.core.statistics._variance_components import NoiseModel
from femsesop.fem.compiled._quantities import quantities_of
from femsesop.fem.compiled._screening import screened
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.observations._readings import Readings
from femsesop.fem.statement._measurement import Measurement


class Data:
    """All measurements as one vector, scaled so that one noise level holds for all of them.

    Each measurement's share of the norm is its share of the readings. For white noise that makes
    every reading count by its own precision alone.

    Attributes:
        space: Y.
        values: y.
        noise: δ: the measurements' common level, or 1 if theirs differ.
        noise_model: What is known of each measurement's own level.
        quantities: A number for each measurement, which those in the same unit share.
        scales: The factor on each measurement. A run changes them in a copy of its own.
        blocks: Each measurement's part of y.
        measured: Each measurement's readings as given, plus synthetic noise; NaN where missing.
        notes: What was dropped from them, or looks wrong.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        measurements: Sequence[Measurement],
        readings: Sequence[Readings],
        norm: float,
    ) -> None:
        levels: list[Any] = [each.noise for each in measurements]
        common = len(set(levels)) == 1
        if not common and 0 in levels:
            raise InputError(
                f"measurement {levels.index(0) + 1} has the noise level 0, so it would outweigh "
                'all others. Give it a small level, or "auto"'
            )
        self.noise: float | Literal["auto"] = levels[0] if common else 1.0
        parts = [
            _Part(comm, each, own, norm, index)
            for index, (each, own) in enumerate(zip(measurements, readings, strict=True))
        ]
        total = sum(part.count for part in parts)
        if not total:
            raise InputError("there are no readings: every value is missing")
        self.measured = [part.measured for part in parts]
        self.notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        present = ~np.isnan(np.concatenate(self.measured))
        self._size = present.size
        self._present = slice(None) if present.all() else np.flatnonzero(present)
        self._parts = parts
        self.space = LpSpace(
            np.concatenate([part.weights * (part.count / total) for part in parts]),
            norm,
            global_sum=global_sum(comm),
            labels=np.concatenate([part.labels for part in parts]),
        )
        ends = np.cumsum([0, *(part.weights.size for part in parts)])
        self.blocks = [slice(start, end) for start, end in pairwise(ends)]
        counts, sizes = np.array([(part.count, part.size) for part in parts]).T
        self.quantities = quantities_of(measurements, counts, sizes)
        self.noise_model = _noise_model(measurements, self.quantities, counts, sizes)
        self.rescale(np.ones(len(parts)) if common else 1 / self.noise_model.guesses())

    def rescale(self, scales: Array) -> None:
        """Put another factor on each measurement."""
        self.scales = scales
        parts = zip(self._parts, scales, strict=True)
        self._factors = np.concatenate([part.factors * scale for part, scale in parts])
        self.values = self.scaled(np.concatenate(self.measured))

    @property
    def relative_noise(self) -> float:
        """δ as a share of the data's norm; small where it is zero or not known."""
        noise = 0.0 if np.isnan(self.noise_model.stated).any() else float(self.noise)
        return noise / (self.space.norm(self.values) or 1.0) or 1e-6

    def scaled(self, readings: Array) -> Array:
        """From all readings to Y."""
        return self._factors * readings[self._present]

    def scaled_transpose(self, w: Array) -> Array:
        """The plain transpose of ``scaled``."""
        result = np.zeros(self._size)
        result[self._present] = self._factors * w
        return result

    def scaled_adjoint(self, w: Array) -> Array:
        """From Y* to the plain dual of all readings."""
        return self.scaled_transpose(self.space.weigh(w))

    def parts(self, readings: Array) -> list[Array]:
        """All readings, by measurement."""
        return split(readings, [each.size for each in self.measured])


def _noise_model(
    measurements: Sequence[Measurement], quantities: np.ndarray, counts: Array, sizes: Array
) -> NoiseModel:
    stated = np.array([np.nan if m.noise == "auto" else m.noise for m in measurements], dtype=float)
    # Readings that are divided by their sigma have no unit any more.
    units = np.where([each.sigma is None for each in measurements], quantities + 1, 0)
    squares, totals = np.bincount(units, counts * sizes**2), np.bincount(units, counts)
    sizes = np.sqrt(squares / np.maximum(totals, 1))[units]
    return NoiseModel(stated, units, np.where(sizes > 0, sizes, sizes.max() or 1.0))


class _Part:
    """The readings of one measurement that are present."""

    def __init__(
        self, comm: MPI.Comm, measurement: Measurement, readings: Readings, norm: float, index: int
    ) -> None:
        name = f"measurement {index + 1}" if index else "the data"
        self.measured, self.notes = screened(measurement, readings, norm, name)
        if anywhere(comm, np.isinf(self.measured)):
            raise InputError(f"a value of {name} is infinite; a missing one is NaN")
        present = ~np.isnan(self.measured)
        self.count = comm.allreduce(int(present.sum()))
        self.weights, self.labels = readings.weights[present], mix(readings.labels[present], index)
        self.factors = np.ones(self.weights.size)
        if measurement.sigma is not None:
            sigma = readings.take(measurement.sigma, f"sigma of {name}")[present]
            if anywhere(comm, ~(np.isfinite(sigma) & (sigma > 0))):
                raise InputError(f"sigma of {name} must be positive wherever there is a value")
            self.factors = 1 / sigma
        if self.count and (measurement.sigma is not None or readings.nodes is None):
            self.weights = self.weights / comm.allreduce(self.weights.sum())
        if self.count and measurement.noise_seed is not None:
            assert isinstance(measurement.noise, int | float)
            space = LpSpace(self.weights, norm, global_sum=global_sum(comm), labels=self.labels)
            error = space.random(measurement.noise_seed)
            self.measured[present] += measurement.noise * error / (space.norm(error) * self.factors)
        squares = self.weights @ (self.factors * self.measured[present]) ** 2
        self.size = comm.allreduce(float(squares)) ** 0.5
