"""The forecasts of a case on the console."""

import warnings
from collections.abc import Mapping

import numpy as np

from femsesop.cli._console import Notes, progress, say
from femsesop.core._errors import InputError
from femsesop.driver._run import Run
from femsesop.driver.forecasts._forecast import Forecast
from femsesop.fem.compiled._prediction import ForecastDefinition


def make_forecasts(
    run: Run, wanted: Mapping[str, ForecastDefinition], notes: Notes
) -> dict[str, Forecast]:
    """Compute and print each forecast. One that fails is left out, so that the fit is not lost."""
    made: dict[str, Forecast] = {}
    if run.outcome.status in ("interrupted", "model_failed"):
        return made
    for name, definition in wanted.items():
        try:
            with (
                progress(f"forecast {name}: ") as show,
                warnings.catch_warnings(action="ignore"),
                run.as_solved(),
            ):
                made[name] = forecast = run.forecaster(definition, show.sweep)
        except InputError as error:
            notes.add([f"The forecast {name} is missing: {error}"])
            continue
        say(f"Forecast {name}: {_last_row(forecast)}")
        notes.add(f"Forecast {name}: {each}" for each in forecast.warnings)
    return made


def _last_row(forecast: Forecast) -> str:
    row = {name: column[-1] for name, column in forecast.table.items()}
    count, unit = forecast.table["value"].size, f" {forecast.unit}" if forecast.unit else ""
    text = f"the last of {count:,} values is " * (count > 1) + f"{row['value']:.4g}{unit}"
    if np.isnan(row["lower"]):
        return f"{text}, without an interval."
    text += f", with the 95 % interval {row['lower']:.4g} to {row['upper']:.4g}."
    if np.isnan(row["reading_lower"]):
        return f"{text} For that of a new reading, state its noise."
    return (
        f"{text} A new reading would show {row['reading_lower']:.4g} to {row['reading_upper']:.4g}."
    )
