"""The error that a new reading of a forecast quantity would have."""

from collections.abc import Callable, Hashable

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.fem.compiled._data import Data
from femsesop.fem.compiled._prediction import ForecastDefinition, Prediction
from femsesop.fem.compiled._quantities import quantity_key
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.observations._field import Field


def reading_noise(
    prediction: Prediction, definition: ForecastDefinition, posterior: LaplacePosterior | None
) -> Callable[[Array], Array]:
    """From this rank's forecasts to the standard deviations of their readings. Collective.

    Unless they are stated, they are those of the fitted readings of the same quantity, with the
    offset and the gain of a new sensor. They are NaN if there are no such readings.
    """
    compiled = prediction.inversion.compiled
    if definition.noise is not None:
        stated = prediction.readings.take(definition.noise, "the noise of a forecast")
        if anywhere(compiled.comm, ~(np.isfinite(stated) & (stated >= 0))):
            raise InputError("the noise of a forecast is a standard deviation, of at least 0")
        return lambda _: stated
    data, rows = compiled.data, _alike(prediction, definition)
    if posterior is None or not rows.size:
        return lambda values: np.nan * values
    level = fitted_deviation(prediction, definition, posterior.noise.used)
    fixed = (level * prediction.readings.take(definition.noise_factors, "the noise factors")) ** 2
    relative = 0.0
    effects = data.nuisance.effects if data.nuisance else []
    for effect, size in zip(effects, data.weighting.sizes, strict=True):
        share = np.isin(rows, effect.rows).mean()
        variance = share * size**2 if np.isfinite(size) else 0.0
        if effect.sources is None:
            fixed += variance
        else:
            relative += variance
    return lambda values: np.sqrt(fixed + relative * values**2)


def fitted_deviation(prediction: Prediction, definition: ForecastDefinition, level: float) -> float:
    """That of the noise of the fitted readings of the same quantity, or NaN. Collective."""
    alike = deviations(prediction.inversion.compiled.data, level)[_alike(prediction, definition)]
    return float(np.sqrt(np.mean(alike**2))) if alike.size else np.nan


def _alike(prediction: Prediction, definition: ForecastDefinition) -> np.ndarray:
    """The fitted readings of the same quantity, if those have one unit."""
    compiled, (wanted,) = prediction.inversion.compiled, prediction.definition.measurements
    data, like = compiled.data, definition.like
    if like is None:
        keys = enumerate(map(_quantity, compiled.definition.measurements))
        like = [number for number, key in keys if key == _quantity(wanted)]
    rows = np.flatnonzero(np.isin(data.index.measurement, like) & data.index.is_present)
    return rows if np.unique(data.quantities[data.index.measurement[rows]]).size == 1 else rows[:0]


def deviations(data: Data, level: float) -> Array:
    """Those of the noise of all fitted readings, in their own units, for this δ. Collective."""
    robust = 1.0 if data.weighting.factors is None else data.weighting.factors
    with np.errstate(divide="ignore"):
        return level * robust / data.whitening()


def _quantity(measurement: Measurement) -> Hashable:
    """A field's nodes are readings like those at points."""
    seen = measurement.observation
    return repr(seen.quantity) if isinstance(seen, Field) else quantity_key(measurement)
