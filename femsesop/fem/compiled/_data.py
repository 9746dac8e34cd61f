"""Measurements as one weighted vector of data."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal

from mpi4py import MPI

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array, LpSpace, mix
from femsesop.core.statistics._outliers import first_factors
from femsesop.core.statistics._variance_components import USUAL_SHARE, NoiseModel
from femsesop.fem.compiled._nuisance import Misfit, Nuisance, WeightedNuisance
from femsesop.fem.compiled._quantities import quantities_of
from femsesop.fem.compiled._screening import screened
from femsesop.fem.compiled._sensors import ReadingIndex
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._assembly import split
from femsesop.fem.discrete._parallel import anywhere, global_sum
from femsesop.fem.observations._readings import Readings


@dataclass(frozen=True, eq=False)
class Weighting:
    """What weighs the readings beside their noise levels. A fit's residual revises it.

    Attributes:
        sizes: That of each effect among the nuisance parameters.
        level: The δ that those are weighed against; 0 until a fit has shown it.
        factors: The one that a robust fit puts on each reading, in the order of the index.
    """

    sizes: Array
    level: float = 0.0
    factors: Array | None = None


class Data:
    """All measurements as one vector, scaled so that one noise level holds for all of them.

    Each measurement's share of the norm is its share of the readings. For white noise that makes
    every reading count by its own precision alone.

    Attributes:
        space: Y.
        values: The readings as a vector of Y. See also ``target``.
        noise: δ: the measurements' common level, or 1 if theirs differ.
        noise_model: What is known of each measurement's own level.
        quantities: A number for each measurement, which those in the same unit share.
        scales: The factor on each measurement. A run changes them in a copy of its own.
        blocks: Each measurement's part of y.
        measured: Each measurement's readings as given, plus synthetic noise; NaN where missing.
        notes: What was dropped from them, or looks wrong.
        is_kept: Whether each of this rank's readings has an entry in Y. Missing ones have none,
            and each free nuisance parameter uses up one.
        nuisance: The nuisance parameters, if there are any.
        weighting: A run changes this in its copy too.
        has_added_errors: Whether a run has given the sensors errors that were not asked for.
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
        self._comm, self._readings, self._norm = comm, readings, norm
        self.has_added_errors = False
        self._gather(measurements, parts)

    def without(self, is_held: np.ndarray) -> "Data":
        """The same data, but these of this rank's readings are missing. Collective."""
        other, pairs = copy(self), zip(self._stated, self.parts(is_held), strict=True)
        vars(other).pop("index", None)
        # Synthetic errors have been added already.
        measurements = [replace(each, noise_seed=None) for each in self._measurements]
        other._gather(measurements, [part.without(own) for part, own in pairs])  # noqa: SLF001
        return other

    def add_sensor_errors(self) -> None:
        """Give the sensors that are read repeatedly an offset and a gain. Y stays. Collective."""
        chosen, scales, factors = self.index.repeated(), self.scales, self.weighting.factors
        plain = [replace(each, noise_seed=None) for each in self._measurements]
        for k in chosen:
            plain[k] = replace(plain[k], offset="auto", gain="auto")
        del self.index
        self._gather(plain, self._stated)
        self.rescale(scales, replace(self.weighting, factors=factors))
        self.has_added_errors = True

    def _gather(self, measurements: Sequence[Measurement], parts: Sequence["_Part"]) -> None:
        comm, norm, common = self._comm, self._norm, len({m.noise for m in measurements}) == 1
        self._stated, parts = parts, list(map(copy, parts))
        if not any(part.count for part in parts):
            raise InputError("there are no readings: every value is missing")
        self.measured = [part.measured for part in parts]
        self.notes = list(dict.fromkeys(note for part in parts for note in part.notes))
        self._parts, self._measurements = parts, measurements
        self.is_kept = ~np.isnan(np.concatenate(self.measured))
        self.nuisance = self._nuisance(norm)
        if self.nuisance:
            self.is_kept = self.index.own(self.nuisance.is_kept)
            for part, is_kept in zip(parts, self.parts(self.is_kept), strict=True):
                part.keep(is_kept)
        self._kept = slice(None) if self.is_kept.all() else np.flatnonzero(self.is_kept)
        total = sum(part.count for part in parts)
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
        scales = np.ones(len(parts)) if common else 1 / self.noise_model.guesses()
        self.rescale(scales, self._first_weighting())

    @cached_property
    def index(self) -> ReadingIndex:
        """All ranks' readings. Collective."""
        return ReadingIndex(self._measurements, self._readings, self.measured)

    def rescale(self, scales: Array, weighting: Weighting | None = None) -> None:
        """Put another factor on each measurement, and perhaps change the weighting. Collective."""
        self.scales = scales
        self.weighting: Weighting = weighting or self.weighting
        parts = zip(self._parts, scales, strict=True)
        self._factors = np.concatenate([part.factors * scale for part, scale in parts])
        if self.weighting.factors is not None:
            self._factors *= self.index.own(self.weighting.factors)
        self.values = self.scaled(np.concatenate(self.measured))
        self._weighted = None
        if nuisance := self.nuisance:
            priors = nuisance.of_each(self.level / self.weighting.sizes)
            self._weighted = WeightedNuisance(
                nuisance, self.whitening(), 1 / self._metric(), priors
            )

    def memory(self) -> dict[str, list[float]]:
        """The scales and the weighting, as a checkpoint keeps them with each state."""
        kept, weighting = {}, self.weighting
        if self.nuisance:
            priors = weighting.sizes[np.isfinite(weighting.sizes)]
            kept["nuisance_sizes"] = [weighting.level, *priors.tolist()]
        if weighting.factors is not None:
            (lowered,) = np.nonzero(weighting.factors < 1)
            kept["lowered_readings"] = (1.0 * lowered).tolist()
            kept["lowered_factors"] = weighting.factors[lowered].tolist()
        return kept | ({"scales": self.scales.tolist()} if kept or self.scales.size > 1 else {})

    def recall(self, memory: Mapping[str, Sequence[float]]) -> tuple[Array, Weighting]:
        """The inverse of ``memory``, as the arguments of ``rescale``."""
        if "nuisance_sizes" in memory and not self.nuisance:
            self.add_sensor_errors()
        sizes, factors = self.weighting.sizes.copy(), self.weighting.factors
        level, *priors = memory.get("nuisance_sizes", [0.0])
        sizes[np.isfinite(sizes)] = priors
        if factors is not None:
            factors = np.ones_like(factors)
            factors[np.array(memory["lowered_readings"], dtype=int)] = memory["lowered_factors"]
        return np.array(memory.get("scales", self.scales)), Weighting(sizes, level, factors)

    @property
    def level(self) -> float:
        """The δ that the nuisance parameters' sizes are weighed against. Collective."""
        stated = 0.0 if self.noise == "auto" else self.noise
        if level := self.weighting.level or stated:
            return level
        Y, values = self.space, self.values
        mean = Y.integral(values) / Y.integral(np.ones_like(values))
        return USUAL_SHARE * (Y.norm(values - mean) or Y.norm(values) or 1.0)

    def whitening(self) -> Array:
        """The factor that gives each reading in the index the deviation δ. Collective."""
        return self.index.whole(self._factors) * self._metric()

    def robust_weights(self) -> Array:
        """The weight that a robust fit has left each of this rank's readings; NaN if missing."""
        factors = self.weighting.factors
        weights = 1.0 if factors is None else self.index.own(factors) ** 2
        return weights + 0 * np.concatenate(self.measured)

    def target(self) -> Array:
        """y. The operator's value is y plus the residual of ``misfit``, if there is one."""
        return self._weighted.data() if self._weighted else self.values

    def misfit(self, predicted: Array) -> Misfit | None:
        """That of all readings with the best nuisance parameters, if there are any. Collective."""
        return self._weighted.at(predicted) if self._weighted else None

    def ignore_nuisance(self) -> None:
        """Let the operator be the model alone, until the next ``rescale``."""
        self._weighted = None

    @property
    def relative_noise(self) -> float:
        """δ as a share of the data's norm; small where it is zero or not known."""
        noise = 0.0 if np.isnan(self.noise_model.stated).any() else float(self.noise)
        return noise / (self.space.norm(self.values) or 1.0) or 1e-6

    def scaled(self, readings: Array) -> Array:
        """From all readings to Y."""
        return self._factors[self._kept] * readings[self._kept]

    def unscaled(self, y: Array) -> Array:
        """The inverse of ``scaled``, with zero for the readings that are not in Y."""
        return self.scaled_transpose(y / self._factors[self._kept] ** 2)

    def scaled_transpose(self, w: Array) -> Array:
        """The plain transpose of ``scaled``."""
        result = np.zeros(self.is_kept.size)
        result[self._kept] = self._factors[self._kept] * w
        return result

    def scaled_adjoint(self, w: Array) -> Array:
        """From Y* to the plain dual of all readings."""
        return self.scaled_transpose(self.space.weigh(w))

    def parts(self, readings: Array) -> list[Array]:
        """All readings, by measurement."""
        return split(readings, [each.size for each in self.measured])

    def _metric(self) -> Array:
        """The factor from each entry of Y to a whitened reading."""
        return np.sqrt([part.volume for part in self._parts])[self.index.measurement]

    def _nuisance(self, norm: float) -> Nuisance | None:
        keys = "offset", "gain", "source_gain", "rigid_motion", "robust"
        asked = [key for key in keys if any(getattr(each, key) for each in self._measurements)]
        if asked and norm != 2:
            raise InputError(f"{asked[0]} needs the data's norm to be 2, not {norm:g}")
        if not (effects := self.index.effects() if asked else []):
            return None
        seeds = [each.noise_seed for each in self._measurements]
        for number, effect in enumerate(effects):
            seed = seeds[self.index.measurement[effect.rows[0]]]
            if seed is not None and np.isfinite(effect.size):
                errors = np.random.default_rng([seed % 2**63, number]).normal(
                    size=len(effect.names)
                )
                change = effect.design(self.index.values) @ (effect.size * errors)
                change *= np.array([each is not None for each in seeds])[self.index.measurement]
                self.index.values += change
                for measured, own in zip(
                    self.measured, self.parts(self.index.own(change)), strict=True
                ):
                    measured += own
        return Nuisance(self.index, effects)

    def _first_weighting(self) -> Weighting:
        sizes, factors = self.nuisance.first_sizes() if self.nuisance else np.empty(0), None
        if any(robust := [each.robust for each in self._measurements]):
            index, factors = self.index, np.ones(self.index.values.size)
            judged = index.is_present & np.array(robust)[index.measurement]
            values = index.values * index.whole(np.concatenate([p.factors for p in self._parts]))
            groups = index.measurement * (index.component.max() + 1) + index.component
            factors[judged] = first_factors(values[judged], groups[judged])
        return Weighting(sizes, factors=factors)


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
        factors = np.ones(self.weights.size)
        if measurement.sigma is not None:
            sigma = readings.take(measurement.sigma, f"sigma of {name}")[present]
            if anywhere(comm, ~(np.isfinite(sigma) & (sigma > 0))):
                raise InputError(f"sigma of {name} must be positive wherever there is a value")
            factors = 1 / sigma
        if self.count and (measurement.sigma is not None or readings.nodes is None):
            self.weights = self.weights / comm.allreduce(self.weights.sum())
        if self.count and measurement.noise_seed is not None:
            assert isinstance(measurement.noise, int | float)
            space = LpSpace(self.weights, norm, global_sum=global_sum(comm), labels=self.labels)
            error = space.random(measurement.noise_seed)
            self.measured[present] += measurement.noise * error / (space.norm(error) * factors)
        squares = self.weights @ (factors * self.measured[present]) ** 2
        self.size = comm.allreduce(float(squares)) ** 0.5
        self.volume = comm.allreduce(float(self.weights.sum())) or 1.0
        self.factors, self._comm = np.zeros(present.size), comm
        self.factors[present] = factors

    def without(self, is_held: np.ndarray) -> "_Part":
        """A copy in which these readings are missing. The others keep their noise."""
        other = copy(self)
        other.keep(~is_held)
        other.measured = np.where(is_held, np.nan, self.measured)
        other.factors = self.factors * ~is_held
        return other

    def keep(self, is_kept: np.ndarray) -> None:
        """Leave only these of all its readings in Y, with the same weight together."""
        chosen = is_kept[~np.isnan(self.measured)]
        self.count = self._comm.allreduce(int(chosen.sum()))
        self.weights, self.labels = self.weights[chosen], self.labels[chosen]
        self.weights *= self.volume / (self._comm.allreduce(self.weights.sum()) or 1.0)
