"""The readings of a run, measured and predicted, as one table."""

from typing import Any

import numpy as np

from femsesop.core.statistics._outliers import OUTLYING
from femsesop.driver._run import Run
from femsesop.driver._states import part_name
from femsesop.fem.definition._combination import Combination
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.harmonic._measurements import SplitMeasurement
from femsesop.fem.observations._integrals import Integral, Mean
from femsesop.fem.observations._modes import Modes, ModeShape
from femsesop.fem.observations._readings import Readings
from femsesop.fem.observations._total_flux import TotalFlux
from femsesop.io.records._record import Table

_COLUMNS = (
    *("experiment", "t", "frequency", "x", "y", "z", "component", "part"),
    *("measurement", "sensor", "quantity", "unit"),
    "weight",
    "mode",
    *("measured", "predicted"),  # Programs rely on these two being the last.
)
_SUMS = Integral, Mean, TotalFlux


def reading_table(run: Run) -> Table | None:
    """A row for each reading, unless the readings fill a region. Collective."""
    compiled, tables = run.inversion.compiled, []
    columns = compiled.simulation.readings, compiled.give(compiled.data.measured), run.predicted
    measurements = zip(compiled.definition.measurements, *columns, run.weights, strict=True)
    for number, (measurement, readings, *values) in enumerate(measurements, start=1):
        if not readings.fills_region:
            places, values = _located(readings, values)
            if readings.times is None and _is_one_reading(measurement):
                places = places[:1]  # Its entries are the components of one reading.
            rows = _rows(readings.times, places, *values)
            count = len(rows["measured"])
            rows["quantity"] = np.full(count, _quantity(compiled.definition.model, measurement))
            rows |= _of_modes(measurement, count) | _at_frequency(measurement, rows["component"])
            tables.append(rows | _labels(measurement, number, len(places), count))
    if not tables:
        return None
    # An integral has no place, so beside sensors its coordinates are NaN.
    table = {
        name: np.concatenate([each.get(name, np.nan * each["measured"]) for each in tables])
        for name in _COLUMNS
        if any(name in each for each in tables)
    }
    if table["component"].max() == 1:
        del table["component"]
    if np.array_equal(table["measurement"], table["experiment"]):
        del table["measurement"]
    for name in ("sensor", "quantity", "unit", "part"):
        if name in table and not any(table[name]):
            del table[name]
    if run.errors.outliers is None:
        del table["weight"]
    else:
        table["outlier"] = 1 * (table["weight"] <= OUTLYING**2)
    return table


def _quantity(model: Any, measurement: Measurement) -> str:
    """What was measured, on one line; nothing if it has no name."""
    observed = getattr(measurement.observation, "quantity", None)
    return " ".join((measurement.label or part_name(model, observed) or "").split())


def _of_modes(measurement: Measurement, rows: int) -> Table:
    """The mode that each row is of, if there is one. Each shape is a quantity of its own."""
    if isinstance(seen := measurement.observation, Modes):
        return {"mode": np.arange(1, rows + 1), "quantity": np.full(rows, "frequency")}
    if isinstance(seen, ModeShape):
        return {"mode": np.full(rows, seen.mode), "quantity": np.full(rows, f"mode {seen.mode}")}
    return {}


def _is_one_reading(measurement: Measurement) -> bool:
    seen = measurement.observation
    is_pair = isinstance(measurement, SplitMeasurement) and isinstance(seen, Combination)
    return is_pair or isinstance(seen, _SUMS)


def _at_frequency(measurement: Measurement, components: np.ndarray) -> Table:
    """A complex reading has a row for its real part, and one for its imaginary part."""
    if measurement.frequency is None:
        return {}
    table = {"frequency": np.full(components.size, measurement.frequency)}
    if not isinstance(measurement, SplitMeasurement):
        return table | {"part": np.full(components.size, "")}
    is_imaginary, index = np.divmod(components - 1, components.max() // 2)
    return table | {"component": index + 1, "part": np.where(is_imaginary, "imag", "real")}


def _labels(measurement: Measurement, number: int, places: int, rows: int) -> Table:
    """Whose each row is. A column of times goes through all points at one time after the other."""
    experiment = number if measurement.experiment is None else measurement.experiment
    names = np.asarray("" if measurement.sensors is None else measurement.sensors)
    return {
        "experiment": np.full(rows, experiment),
        "measurement": np.full(rows, number),
        "unit": np.full(rows, " ".join((measurement.unit or "").split())),
        "sensor": np.resize(names, places).repeat(rows // places),
    }


def _located(readings: Readings, values: list[Any]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The readings' coordinates, if they have any, and each of ``values`` in the same order."""
    if nodes := readings.nodes:
        local = [nodes.coordinates, *(owned(each)[nodes.entries] for each in values)]
        places, *values = (np.concatenate(readings.comm.allgather(each)) for each in local)
        order = np.lexsort(places.round(12).T[::-1])
        values = [each.reshape(len(order), -1)[order] for each in values]
        return places[order, : nodes.space.mesh.geometry.dim], values
    return np.empty((readings.shape[0], 0)) if readings.places is None else readings.places, values


def _rows(
    times: np.ndarray | None,
    places: np.ndarray,
    measured: np.ndarray,
    predicted: np.ndarray,
    weights: np.ndarray,
) -> Table:
    components = measured.size // len(places)
    when = {} if times is None else {"t": times.repeat(measured.size // times.size)}
    return {
        **when,
        **dict(zip("xyz", places.repeat(components, axis=0).T, strict=False)),
        "component": np.tile(np.arange(1, components + 1), len(places)),
        "measured": measured.ravel(),
        "predicted": predicted.ravel(),
        "weight": weights.ravel(),
    }
