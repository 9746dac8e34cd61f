"""Readings that could be taken, as blocks of rows of the Jacobian, each with its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._joint import derivatives
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._prior import Prior
from femsesop.fem.compiled._prediction import Prediction

# An offset or a gain that is free counts as so many times the noise.
_FREE = 1e4


def jacobian_rows(
    prediction: Prediction, whitened: WhitenedData, priors: Sequence[Prior], x: Array
) -> tuple[Array, Array]:
    """A table's readings at x and their ``derivatives``, in the table's order. Collective."""
    readings = prediction.readings
    order = readings.give(whitened.own(np.arange(1.0 * whitened.count))).ravel().astype(int)
    with prediction.preserving():
        here = prediction.operator.linearize(x)
        rows = derivatives(whitened, here, priors)[order]
    rows /= math.sqrt(whitened.count)
    return readings.give(here.value).ravel(), rows


@dataclass(frozen=True, eq=False)
class Candidates:
    """Each row of a measurement is a candidate, unless a sensor's name joins several rows.

    Attributes:
        rows: The first row of each, counted through all measurements.
        names: The sensor of each, or "".
        blocks: The readings of each, one candidate a row. Short ones are filled up with -1.
    """

    rows: np.ndarray
    names: list[str]
    blocks: np.ndarray

    @classmethod
    def of(cls, predictions: Sequence[Prediction]) -> "Candidates":
        """Those of these measurements."""
        members: dict[str | int, list[int]] = {}
        rows: dict[str | int, int] = {}
        row = reading = 0
        for each in predictions:
            if each.readings.nodes:
                raise InputError("candidates must be readings, such as Points, and not a field")
            (count, *rest), sensors = each.readings.shape, each.definition.measurements[0].sensors
            width, grid = math.prod(rest), each.readings.layout or ()
            if sensors is not None and np.size(sensors) not in (1, count, *grid[1:2]):
                raise InputError(f"sensors needs one name for each of the {count:,} candidates")
            for name in np.resize("" if sensors is None else sensors, count).tolist():
                rows.setdefault(name or row, row)
                members.setdefault(name or row, []).extend(range(reading, reading + width))
                row, reading = row + 1, reading + width
        blocks = np.full((len(members), max(map(len, members.values()))), -1)
        for block, own in zip(blocks, members.values(), strict=True):
            block[: len(own)] = own
        names = [key if isinstance(key, str) else "" for key in members]
        return cls(np.array([*rows.values()]), names, blocks)

    def arranged(self, values: Array) -> Array:
        """The values or the rows of all readings, block by block, and zero where there is none."""
        arranged = values[self.blocks]
        arranged[self.blocks < 0] = 0.0
        return arranged

    def noise(self, predictions: Sequence[Prediction], values: Array, deviations: Array) -> Array:
        """The covariance of each block's errors, in units of the readings' own deviations.

        A sensor has an offset and a gain for each component, which all its readings share.
        """
        sizes = [each.space.size for each in predictions]
        widths = [math.prod(each.readings.shape[1:]) for each in predictions]
        components = np.concatenate([np.arange(n) % w for n, w in zip(sizes, widths, strict=True)])
        own = components[self.blocks]
        noise = np.tile(np.eye(own.shape[1]), (len(own), 1, 1))
        for key, effect in ("offset", 1 / deviations), ("gain", values / deviations):
            stated = [getattr(each.definition.measurements[0], key) or 0.0 for each in predictions]
            if "auto" in stated:
                raise InputError(f'the {key} of a candidate needs a size or "free", not "auto"')
            free = _FREE / (np.abs(effect).max() or 1.0)
            shared = self.arranged(
                effect * np.repeat([free if s == "free" else s for s in stated], sizes)
            )
            noise += shared[:, :, None] * shared[:, None, :] * (own[:, :, None] == own[:, None, :])
        return noise
