"""Where and when each reading was taken, for the statistics of the residuals."""

import numpy as np

from femsesop.core.statistics._assumptions import Locations
from femsesop.fem.compiled._compile import Compiled
from femsesop.fem.compiled._sensors import places_of


def survey_of(compiled: Compiled) -> Locations:
    """That of this rank's entries of Y. Collective."""
    data, first, parts = compiled.data, 0, []
    unit = data.scaled(np.ones(sum(each.size for each in data.measured)))
    numbers: dict[tuple[int, int], int] = {}
    columns = compiled.simulation.readings, data.parts(data.is_kept), data.blocks, data.quantities
    for readings, is_kept, block, quantity in zip(*columns, strict=True):
        positions, times, width = places_of(readings)
        rows, components = np.divmod(np.flatnonzero(is_kept), width)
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
    return Locations(*map(np.concatenate, zip(*parts, strict=True)))
