"""What a record holds for the pictures. Nothing here needs Matplotlib, which is slow to load."""

from dataclasses import replace

import numpy as np

from femsesop.io._text import listing
from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record

MOST_SENSORS, _MOST_NAMED = 1000, 30
# The width of a field's 95 % interval, in standard deviations.
_DEVIATIONS = 3.92
# A slice this close to the ends of the body, as a share of its size, would show little of it.
_END_SHARE = 0.05
# As shares of a cell's extent: how far a slice keeps from its ends, and may move to avoid nodes.
_CELL_MARGIN, _LEEWAY = 0.15, 0.1
_BLANKED = ("", "_std", "_lower", "_upper", "_variance_removed")


def scalar(fields: Fields, name: str) -> np.ndarray:
    """An array, or its magnitude if it is a vector."""
    values = fields.arrays[name]
    return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def places_of(fields: Fields, name: str, entries: np.ndarray) -> np.ndarray:
    """Where these entries of an array lie: at their nodes, or in the middle of their cells."""
    if name in fields.cell_data:
        return fields.points[fields.cells[entries]].mean(axis=1)
    return fields.points[entries]


def is_on_boundary(fields: Fields, name: str) -> bool:
    """Whether this unknown is sought on a boundary only."""
    return f"{name}_boundary" in fields.arrays


def ends_at_optimum(record: Record) -> bool:
    """Whether the run sought an optimum, and so had no target for its residual."""
    return record.summary.get("method") in ("least squares", "posterior mode")


def has_interval(fields: Fields, name: str) -> bool:
    """Whether this unknown has error bars."""
    return all(f"{name}_{kind}" in fields.arrays for kind in ("std", "lower", "upper"))


def is_logarithmic(fields: Fields, name: str) -> bool:
    """Whether the standard deviation of an unknown with error bars is that of its logarithm."""
    with np.errstate(all="ignore"):
        width = np.log(fields.arrays[f"{name}_upper"] / fields.arrays[f"{name}_lower"])
        ratios = (width / fields.arrays[f"{name}_std"])[fields.arrays[f"{name}_std"] > 0]
    return bool(ratios.size) and bool(np.isclose(np.median(ratios), _DEVIATIONS, rtol=1e-3))


def coverage(fields: Fields, name: str) -> float:
    """The share of the nodes whose interval holds the truth; NaN if there is nothing to compare."""
    if not has_interval(fields, name) or f"{name}_truth" not in fields.arrays:
        return np.nan
    lower, truth, upper = (fields.arrays[f"{name}_{kind}"] for kind in ("lower", "truth", "upper"))
    sought = (lower < upper) & np.isfinite(truth)
    return float(((lower <= truth) & (truth <= upper))[sought].mean()) if sought.any() else np.nan


def is_resistivity_survey(record: Record) -> bool:
    """Whether it is a finished one, whose own pictures take the place of maps and scenes."""
    return "ert" in record.summary


def scene_unknowns(record: Record) -> list[str]:
    """The unknowns that fill an area or a volume, which PyVista draws."""
    names = record.summary["unknowns"]
    return [
        n for n in names if record.fields.dimension > 1 and not is_on_boundary(record.fields, n)
    ]


def where_sought(fields: Fields, name: str) -> Fields:
    """The fields, with an unknown on a boundary and its error bars blanked out elsewhere."""
    if not is_on_boundary(fields, name):
        return fields
    elsewhere = scalar(fields, f"{name}_boundary") < 0.99
    point_data, cell_data = dict(fields.point_data), dict(fields.cell_data)
    arrays = cell_data if name in cell_data else point_data
    for key in arrays.keys() & {name + suffix for suffix in _BLANKED}:
        arrays[key] = arrays[key].copy()
        arrays[key][elsewhere] = np.nan
    return replace(fields, point_data=point_data, cell_data=cell_data)


def sensors(record: Record) -> np.ndarray:
    """The sensors' positions, each once; a random choice if there are more than can be drawn."""
    axes = "xyz"[: record.fields.dimension]
    if not record.readings or not all(axis in record.readings for axis in axes):
        return np.empty((0, len(axes)))
    points = np.column_stack([record.readings[axis] for axis in axes])
    points = points[np.isfinite(points).all(axis=1)]  # An integral has no place.
    # Equal points have equal projections, and numbers sort much faster than rows do.
    generator = np.random.default_rng(0)
    _, distinct = np.unique((points * generator.random(len(axes))).sum(axis=1), return_index=True)
    return points[generator.permutation(distinct)[:MOST_SENSORS]]


def sensor_names(record: Record) -> dict[tuple[float, ...], str]:
    """The names of the sensors at each place, unless there are too many to write on a map."""
    table, axes = record.readings or {}, "xyz"[: record.fields.dimension]
    if not {"sensor", *axes} <= table.keys():
        return {}
    names: dict[tuple[float, ...], dict[str, None]] = {}
    for name, *place in zip(*(table[key] for key in ("sensor", *axes)), strict=True):
        if name and np.isfinite(place).all():
            names.setdefault(tuple(place), {})[name] = None
            if len(names) > _MOST_NAMED:
                return {}
    return {place: listing(list(each), limit=2) for place, each in names.items()}


def slice_position(record: Record) -> np.ndarray:
    """The x, y and z at which to slice a volume, within a cell of its strongest feature.

    Each plane cuts through that cell, and keeps clear of all nodes. So none lies in a face of the
    body, where rounding would decide which cells it meets and which it misses.
    """
    fields = record.fields
    name, *_ = record.summary["unknowns"] or record.summary.get("states") or fields.arrays
    feature = _strongest_feature(fields, name)
    low, span = fields.points.min(axis=0), np.ptp(fields.points, axis=0)
    feature = feature.clip(low + _END_SHARE * span, low + (1 - _END_SHARE) * span)
    cell = _cell_near(fields, feature)
    low, span = cell.min(axis=0), np.ptp(cell, axis=0)
    inside = feature.clip(low + _CELL_MARGIN * span, low + (1 - _CELL_MARGIN) * span)
    ranges = zip(fields.points.T, inside - _LEEWAY * span, inside + _LEEWAY * span, strict=True)
    return np.array([_middle_of_widest_gap(*each) for each in ranges])


def _strongest_feature(fields: Fields, name: str) -> np.ndarray:
    """Where an array departs most from its median."""
    values = np.nan_to_num(scalar(fields, name))
    departure = np.abs(values - np.median(values))
    strong = np.flatnonzero(departure >= 0.9 * departure.max())
    places = places_of(fields, name, strong)
    # Their mean itself might lie between two inclusions.
    return places[_nearest(places, places.mean(axis=0))]


def _cell_near(fields: Fields, point: np.ndarray) -> np.ndarray:
    """The nodes' coordinates in the nearest of the cells around the nearest node."""
    nodes = np.flatnonzero(np.bincount(fields.cells.ravel()))
    node = nodes[_nearest(fields.points[nodes], point)]
    around = fields.points[fields.cells[(fields.cells == node).any(axis=1)]]
    return around[_nearest(around.mean(axis=1), point)]


def _nearest(places: np.ndarray, point: np.ndarray) -> int:
    return int(np.linalg.norm(places - point, axis=1).argmin())


def _middle_of_widest_gap(values: np.ndarray, low: float, high: float) -> float:
    between = np.sort([low, *values[(low < values) & (values < high)], high])
    widest = np.diff(between).argmax()
    return between[widest : widest + 2].mean()
