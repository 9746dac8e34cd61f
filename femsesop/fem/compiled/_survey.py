"""Where and when each reading was taken, for the statistics of the residuals."""

import math

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Survey
from femsesop.fem.compiled._compile import Compiled
from femsesop.fem.discrete._parallel import share
from femsesop.fem.observations._readings import Readings


def survey_of(compiled: Compiled) -> Survey:
    """That of this rank's entries of Y. Collective."""
    data, first, parts = compiled.data, 0, []
    unit = data.scaled(np.ones(sum(each.size for each in data.measured)))
    numbers: dict[tuple[int, int], int] = {}
    columns = compiled.simulator.readings, data.measured, data.blocks, data.quantities
    for readings, measured, block, quantity in zip(*columns, strict=True):
        positions, times, width = _rows(readings)
        rows, components = np.divmod(np.flatnonzero(~np.isnan(measured)), width)
        # A field's nodes weigh by their volume in its norm, but each has the same noise.
        total, count = compiled.comm.allreduce(
            np.array([data.space.weights[block].sum(), rows.size])
        )
        weights = np.full(rows.size, total / max(count, 1))
        kinds = np.array([numbers.setdefault((quantity, k), len(numbers)) for k in range(width)])
        is_placed = np.full(rows.size, bool(readings.nodes) or readings.places is not None)
        where = first + components, positions[rows], times[rows]
        parts.append((weights, *where, kinds[components], unit[block], is_placed))
        first += width
    return Survey(*map(np.concatenate, zip(*parts, strict=True)))


def _rows(readings: Readings) -> tuple[Array, Array, int]:
    """The positions and the times of this rank's rows, and the readings in a row."""
    if nodes := readings.nodes:
        time = 0.0 if readings.times is None else readings.times[0]
        return (
            nodes.coordinates,
            np.full(len(nodes.coordinates), time),
            nodes.space.dofmap.index_map_bs,
        )
    count = readings.shape[0]
    positions, times = np.zeros((count, 3)), np.zeros(count)
    if readings.places is not None:
        positions[:, : readings.places.shape[1]] = readings.places
    if readings.times is not None:
        times[:] = readings.times
    elif readings.places is None:
        times[:] = np.arange(count)
    mine = share(readings.comm, count)
    return positions[mine], times[mine], math.prod(readings.shape[1:])
