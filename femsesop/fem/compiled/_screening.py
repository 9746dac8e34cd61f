"""A measurement's values, without those that cannot be readings."""

from collections.abc import Callable

import dolfinx
import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._plausibility import Screening, screen_readings
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.discrete._assembly import new_function, owned
from femsesop.fem.discrete._nodes import node_coordinates
from femsesop.fem.discrete._parallel import from_root
from femsesop.fem.discrete._points import format_point
from femsesop.fem.observations._readings import Readings


def screened(
    measurement: Measurement, readings: Readings, norm: float, role: str
) -> tuple[Array, list[str]]:
    """This rank's readings, with NaN for placeholders and copies, and notes on what was found."""
    values, norm = measurement.values, 1.0 if measurement.robust else norm  # expects outliers
    notes: list[str] = []
    is_measured = measurement.noise_seed is None
    if is_measured and readings.nodes is None and np.ndim(values):
        values, notes = _screen_table(measurement, readings, norm, role)
    elif is_measured and readings.nodes and isinstance(values, dolfinx.fem.Function):
        values, notes = _screen_field(values, norm)
    return readings.take(values, role), [*filter(None, [readings.doubt]), *notes]


def _screen_table(
    measurement: Measurement, readings: Readings, norm: float, role: str
) -> tuple[Array, list[str]]:
    given, sigma = readings.give(readings.take(measurement.values, role)), None
    if measurement.sigma is not None:
        sigma = readings.give(readings.take(measurement.sigma, f"sigma of {role}"))
        sigma = sigma.reshape(readings.shape)
    where = [each for each in (readings.places, readings.times) if each is not None]
    places = np.column_stack(where) if where else None
    found = screen_readings(places, given.reshape(readings.shape), sigma, readings.describe, norm)
    return np.where(found.keep.reshape(given.shape), given, np.nan), found.notes


def _screen_field(
    field: dolfinx.fem.Function, norm: float
) -> tuple[dolfinx.fem.Function, list[str]]:
    """On its own mesh, because interpolation would smear a placeholder beyond recognition."""
    if field.function_space.component():
        field = field.collapse()
    space, comm = field.function_space, field.function_space.mesh.comm
    values = owned(field).reshape(-1, space.dofmap.index_map_bs)
    parts = comm.gather(values)

    def screen(describe: Callable[[int], str]) -> Screening:
        return screen_readings(None, np.vstack(parts), None, describe, norm)

    # Few fields have a fault, and finding the nodes' places costs more than the screening.
    if not from_root(comm, lambda: screen(str).notes):
        return field, []
    places = np.vstack(comm.allgather(node_coordinates(space)))

    def describe(row: int) -> str:
        return f"the node at {format_point(space.mesh, places[row])}"

    found = from_root(comm, lambda: screen(describe))
    first = space.dofmap.index_map.local_range[0]
    kept = np.where(found.keep[first : first + len(values)], values, np.nan)
    return new_function(space, kept.ravel()), found.notes
