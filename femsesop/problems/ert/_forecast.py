"""The readings of a survey's file as a forecast, or as the candidates of a design."""

from dataclasses import replace

import numpy as np

from femsesop.fem.compiled._prediction import ForecastDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.io.records._columns import Table
from femsesop.io.resistivity._data import ResistivityData
from femsesop.problems.ert._problem import ErtProblem

_UNITS = {"resistance": "Ω", "voltage": "V", "apparent resistivity": "Ωm"}


def survey_forecast(problem: ErtProblem, data: ResistivityData) -> ForecastDefinition:
    """The forecast of one of the problem's ``planned`` surveys, for the ground of its last one.

    Its intervals are found for the logarithms, in which the model is more nearly linear. Its table
    is in the file's own quantity, with a row for each of the file's readings.
    """
    model, transform, last = problem.model, problem.transform, len(problem.surveys) - 1
    if data.quantity is None:
        has_currents = problem.quantity != "voltage" or data.currents is not None
        data = replace(data, quantity=problem.quantity if has_currents else "resistance")
    assert data.quantity
    factors = data.per_ohm(model.ground.level_in(data)) / model.geometric_factors(data.quadrupoles)

    def in_file(logarithms: Table) -> Table:
        table = {name: factors * transform.inverse(each) for name, each in logarithms.items()}
        slopes = abs(factors) * transform.inverse_derivative(logarithms["value"])
        table["std"] = slopes * logarithms["std"]
        for ends in ("lower", "upper"), ("reading_lower", "reading_upper"):
            table |= zip(ends, np.sort([table[end] for end in ends], axis=0), strict=True)
        return _with_dropped(data, dict(zip("abmn", data.quadrupoles.T + 1, strict=True)) | table)

    wanted = Measurement(
        model.observation(data.quadrupoles, transform, lambda k: f"line {data.lines[k]}", last),
        None,
        sensors=np.arange(len(data)).astype(str),
        label=data.quantity,
        unit=_UNITS[data.quantity],
    )
    shares = _noise_factors(problem, data)
    return ForecastDefinition(wanted, like=[last], noise_factors=shares, convert=in_file)


def _noise_factors(problem: ErtProblem, data: ResistivityData) -> np.ndarray | float:
    """Stated errors are set against the fitted readings', unless those are only a guess."""
    if problem.error_sources[-1] == "data" or data.errors is None:
        return 1.0
    usual = np.sqrt(np.mean(np.asarray(problem.surveys[-1].errors) ** 2))
    return np.where(np.isfinite(data.errors) & (data.errors > 0), data.errors / usual, 1.0)


def _with_dropped(data: ResistivityData, table: Table) -> Table:
    """A reading that cannot be taken keeps its row, without values."""
    if not data.dropped:
        return table
    order = np.argsort([*data.rows, *(each.row for each in data.dropped)])
    blanks = np.full(len(data.dropped), np.nan)
    return {name: np.r_[column, blanks][order] for name, column in table.items()}
