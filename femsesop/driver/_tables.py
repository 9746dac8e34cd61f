"""The readings of a run, measured and predicted, as one table."""

from typing import Any

import numpy as np

from femsesop.driver._run import Run
from femsesop.fem.discrete._assembly import owned
from femsesop.fem.observations._readings import Readings
from femsesop.io.records._record import Table

_COLUMNS = ("experiment", "t", "x", "y", "z", "component", "measured", "predicted")


def reading_table(run: Run) -> Table | None:
    """A row for each reading, unless the readings fill a region. Collective."""
    compiled, tables = run.inversion.compiled, []
    columns = compiled.simulator.readings, compiled.give(compiled.data.measured), run.predicted
    for number, (readings, *values) in enumerate(zip(*columns, strict=True), start=1):
        if not readings.fills_region:
            places, values = _located(readings, values)
            tables.append(_rows(number, readings.times, places, *values))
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
    return table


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
    number: int,
    times: np.ndarray | None,
    places: np.ndarray,
    measured: np.ndarray,
    predicted: np.ndarray,
) -> Table:
    components = measured.size // len(places)
    when = {} if times is None else {"t": times.repeat(measured.size // times.size)}
    return {
        "experiment": np.full(measured.size, number),
        **when,
        **dict(zip("xyz", places.repeat(components, axis=0).T, strict=False)),
        "component": np.tile(np.arange(1, components + 1), len(places)),
        "measured": measured.ravel(),
        "predicted": predicted.ravel(),
    }
