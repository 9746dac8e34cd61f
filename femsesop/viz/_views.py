"""A record's grids one at a time. Its summary names only what is on the first."""

import re
from dataclasses import replace

import numpy as np

from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record

_COMPANIONS = "initial|truth|error|std|lower|upper|variance_removed|boundary|sensitivity"


def as_drawn(record: Record) -> Record:
    """The record without the cells beyond open sides, which would dwarf the body."""
    return replace(record, grids=[grid.without_padding() for grid in record.grids])


def views(record: Record) -> list[Record]:
    """The record once for each grid, with that grid alone and the names of what it holds."""
    found = [record] if record.grids else []
    for grid in record.grids[1:]:
        unknowns = [name for name in grid.arrays if f"{name}_initial" in grid.arrays]
        others = [rf"{re.escape(name)}(_({_COMPANIONS}))?" for name in unknowns]
        pattern = re.compile("|".join([*others, r"(data|misfit)(_\d+)?"]))
        states = [name for name in grid.arrays if not pattern.fullmatch(name)]
        summary = record.summary | {"unknowns": unknowns, "states": states}
        found.append(replace(record, grids=[grid], summary=summary))
    return found


def line_name(record: Record, grid: Fields) -> str:
    """What the coordinate of a line stands for: "x", or "t" if it carries a history.

    The states are in space. A record that has none, as for ``Result.plot``, may leave both open.
    """
    if "time_steps" not in record.summary or grid.dimension > 1:
        return "x"
    in_space = [view.fields for view in views(record) if view.summary.get("states")]
    if in_space:
        return "x" if any(grid is each for each in in_space) else "t"
    readings = record.readings or {}
    holds_sensors = "y" not in readings and _spans(grid, readings.get("x"))
    if holds_sensors and _spans(grid, readings.get("t")):
        return "x or t"
    return "x" if holds_sensors else "t"


def _spans(line: Fields, values: np.ndarray | None) -> bool:
    low, high = line.points.min(), line.points.max()
    slack = 1e-9 * (high - low)
    return values is None or not np.any((values < low - slack) | (values > high + slack))
