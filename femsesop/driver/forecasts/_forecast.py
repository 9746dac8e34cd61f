"""A forecast with its two intervals: one for the quantity, and one for a new reading of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import UPPER_TAIL, Estimate, LaplacePosterior
from femsesop.driver._mesh_check import When
from femsesop.driver.forecasts._accuracy import doubts, refine_steps
from femsesop.driver.forecasts._intervals import Band, linear_band, refined_band
from femsesop.driver.forecasts._noise import reading_noise
from femsesop.fem.algebra._context import Report
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._prediction import ForecastDefinition, Prediction
from femsesop.fem.compiled._sensors import ReadingIndex
from femsesop.fem.harmonic._measurements import as_stated
from femsesop.io.records._columns import Table
from femsesop.io.records._forecasts import check_forecast_names
from femsesop.io.records._record import Record

_COLUMNS = "value", "std", "lower", "upper", "reading_lower", "reading_upper"


@dataclass(frozen=True)
class Forecast(Estimate):
    """An ``Estimate`` of readings that were not taken, with a second interval for a new reading.

    Attributes:
        value, std, lower, upper: As for an ``Estimate``, of the quantity itself.
        reading_lower, reading_upper: The 95 % interval of what a sensor would show. It includes
            the noise, and is NaN if no noise level is known for the quantity.
        intervals: "linear", "sampled" or "none"; or "profile", if any interval is from a profile.
        quantity: What is forecast, in words.
        unit: Its unit.
        warnings: What makes the forecast doubtful.
        table: The columns of its file, with a row for each reading.
    """

    reading_lower: Any = math.nan
    reading_upper: Any = math.nan
    intervals: str = "none"
    quantity: str | None = None
    unit: str | None = None
    warnings: tuple[str, ...] = ()
    table: Table = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True, eq=False)
class Forecaster:
    """Makes the forecasts of one run. Collective.

    Attributes:
        inversion: The fitted problem.
        x: Its solution.
        posterior: The error bars about that, if there are any.
        intervals, mesh_error: As for ``solve``.
    """

    inversion: Inversion
    x: Array
    posterior: LaplacePosterior | None
    intervals: str = "auto"
    mesh_error: When = False

    def __call__(self, definition: ForecastDefinition, report: Report | None = None) -> Forecast:
        """The forecast. Its warnings are issued as well."""
        prediction = Prediction(self.inversion, definition, report)
        noise = reading_noise(prediction, definition, self.posterior)
        try:
            band = self._band(prediction)
        except EvaluationError as error:
            raise InputError(f"the model fails for this prediction: {error}") from error
        for note in doubts(prediction, self.x, self.posterior, band, self.mesh_error):
            prediction.context.tell(self.inversion.comm, note)
        freedom = max(self.posterior.noise.freedom, 1.0) if self.posterior else math.inf
        reach = special.stdtrit(freedom, UPPER_TAIL) * noise(band.value)
        # Each side is widened by itself, which keeps the shape of a bent interval.
        centre = np.clip(band.value, *band.ends)  # Quantiles need not enclose the optimum.
        wider = centre + [[-1], [1]] * np.hypot(band.ends - centre, reach)
        columns = [band.value, band.std, *band.ends, *wider]
        readings, is_single = prediction.readings, prediction.space.size == 1
        given = [
            as_stated(prediction.definition.measurements[0], readings.give(each))
            for each in columns
        ]
        table = _table(prediction, definition, dict(zip(_COLUMNS, columns, strict=True)))
        if definition.convert:
            table = definition.convert(
                {name: readings.give(c) for name, c in zip(_COLUMNS, columns, strict=True)}
            )
            given, is_single = [table[name] for name in _COLUMNS], False
        values = [each.item() if is_single and not readings.nodes else each for each in given]
        return Forecast(
            **dict(zip(_COLUMNS, values, strict=True)),
            intervals=band.kind,
            quantity=definition.wanted.label,
            unit=definition.wanted.unit,
            warnings=tuple(prediction.context.notes),
            table=table,
        )

    def _band(self, prediction: Prediction) -> Band:
        if self.posterior is None:
            value = prediction.at(self.x)
            return Band(value, np.nan * value, np.full((2, value.size), np.nan), "none")
        band = linear_band(prediction, self.posterior)
        if refine_steps(prediction, self.x, band):
            band = linear_band(prediction, self.posterior)
        return refined_band(prediction, self.posterior, band, self.intervals)


def check_forecasts(forecasts: Mapping[str, Forecast]) -> None:
    """Refuse what cannot be stored."""
    if not (
        isinstance(forecasts, Mapping) and all(type(f) is Forecast for f in forecasts.values())
    ):
        raise InputError("forecasts must be a dict from names to what posterior.forecast returns")
    check_forecast_names(forecasts)


def add_forecasts(record: Record, forecasts: Mapping[str, Forecast]) -> None:
    """Put their tables into a record, and their descriptions and warnings into its summary."""
    for name, each in forecasts.items():
        record.forecasts[name] = each.table
        facts = {"quantity": each.quantity, "unit": each.unit, "intervals": each.intervals}
        record.summary.setdefault("forecasts", {})[name] = facts
        notes, known = (
            [f"Forecast {name}: {note}" for note in each.warnings],
            record.summary["warnings"],
        )
        known += [note for note in notes if note not in known]


def _table(prediction: Prediction, definition: ForecastDefinition, columns: Table) -> Table:
    """The place and the time of each reading, and then this rank's columns made whole."""
    readings = prediction.readings
    index = ReadingIndex(prediction.definition.measurements, [readings], [columns["value"]])
    table = {name: np.asarray(each)[index.row] for name, each in definition.columns.items()}
    table |= index.places()
    return table | {name: index.whole(each) for name, each in columns.items()}
