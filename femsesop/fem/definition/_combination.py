"""Readings that need the states of several experiments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femsesop.fem.definition._measurement import Measurement, Observation


@dataclass(frozen=True, eq=False)
class Combination(Observation):
    """Readings that are fixed linear combinations of elementary readings.

    An elementary reading is that of one receiver in one experiment. A four-electrode reading
    combines four of them, and a transform along strike combines one for each wavenumber.

    Attributes:
        parts: Measurements without values. Each adds its own ``given``, ``sources`` and ``times``
            to those of the measurement that observes the combination.
        weights: A dense or sparse matrix. It has a row for each reading, and a column for each
            reading of the parts, one part after the other.
    """

    parts: Sequence[Measurement]
    weights: Any


def parts_of(measurement: Measurement) -> list[Measurement]:
    """The measurements, each of one experiment, from which this one's readings are combined."""
    if not isinstance(measurement.observation, Combination):
        return [measurement]
    return [
        replace(
            part,
            given={**(measurement.given or {}), **(part.given or {})},
            sources=[*measurement.sources, *part.sources],
            times=measurement.times if part.times is None else np.asarray(part.times),
            frequency=measurement.frequency,
        )
        for part in measurement.observation.parts
    ]


def elementary(measurements: Sequence[Measurement]) -> list[Measurement]:
    """The parts of all measurements, in order."""
    return [part for each in measurements for part in parts_of(each)]
