"""The readings of a result, measured and predicted, as one table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from femsesop.fem.discrete._assembly import owned
from femsesop.fem.observations._observations import Field, Points
from femsesop.fem.observations._readings import Readings
from femsesop.io.records._record import Table

if TYPE_CHECKING:
    from femsesop.driver._result import Result


def reading_table(result: "Result") -> Table | None:
    """A row for each reading at a point, at a boundary node or of a custom model. Collective."""
    problem, tables = result._setup.problem, []
    columns = problem.measurements, problem._readings, problem.data, result.predicted
    for number, (each, readings, *values) in enumerate(zip(*columns, strict=True), start=1):
        if not is_full_field(each.observation):
            places, values = _located(each.observation, readings, values, problem.model)
            tables.append(_rows(number, places, *values))
    if not tables:
        return None
    table = {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
    if table["component"].max() == 1:
        del table["component"]
    return table


def is_full_field(observation: Any) -> bool:
    """Whether its readings fill a region, and so belong in the field file instead."""
    if not isinstance(observation, Field):
        return False
    return observation.on is None or observation.on.integral_type() == "cell"


def _located(
    observation: Any, readings: Readings, values: list[Any], model: Any
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The readings' coordinates, if they have any, and each of ``values`` in the same order."""
    if nodes := readings.nodes:
        local = [nodes.coordinates, *(owned(each)[nodes.entries] for each in values)]
        places, *values = (np.concatenate(readings.comm.allgather(each)) for each in local)
        order = np.lexsort(places.round(12).T[::-1])
        places, values = places[order], [each.reshape(len(order), -1)[order] for each in values]
    elif isinstance(observation, Points):
        places = np.asarray(observation.points, dtype=float)
    else:
        return np.empty((len(values[0]), 0)), values
    return places[:, : model.state.function_space.mesh.geometry.dim], values


def _rows(number: int, places: np.ndarray, measured: np.ndarray, predicted: np.ndarray) -> Table:
    components = measured.size // len(places)
    return {
        "experiment": np.full(measured.size, number),
        **dict(zip("xyz", places.repeat(components, axis=0).T, strict=False)),
        "component": np.tile(np.arange(1, components + 1), len(places)),
        "measured": measured.ravel(),
        "predicted": predicted.ravel(),
    }
