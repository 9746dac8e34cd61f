"""What the pictures of a record show, and in which colours, whichever library draws them."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from femsesop.io._fields import Fields
from femsesop.io._record import Record

MOST_SENSORS = 1000
ELECTRODE_COLOUR = "#d62728"
# Smaller sensitivities, relative to the largest, all get the darkest colour.
_LEAST_SENSITIVITY = 1e-4
_MOST_STATES = 3


@dataclass
class Panel:
    """One scalar field with its colour scale. ``marked`` asks for sensors and electrodes on it."""

    title: str
    values: np.ndarray
    on_cells: bool
    colours: str
    norm: Normalize
    marked: bool = False


def scalar(fields: Fields, name: str) -> np.ndarray:
    """An array, or its magnitude if it is a vector."""
    values = fields.arrays[name]
    return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def unknown_panels(record: Record, name: str) -> list[Panel]:
    """Truth and reconstruction on one scale, and the error; as far as they are known."""
    titles = {f"{name}_truth": "Truth", name: "Reconstruction"}
    panels = _on_one_scale(record.fields, titles, "viridis")
    panels[-1].marked = True
    return panels + _difference(record.fields, f"{name}_error", "Error")


def state_panels(record: Record) -> list[Panel]:
    """The first few states, each on a scale of its own."""
    names = record.summary["states"][:_MOST_STATES]
    panels = [p for name in names for p in _on_one_scale(record.fields, {name: "State"}, "cividis")]
    for panel in panels:
        panel.marked = True
    return panels


def sensitivity_panels(record: Record) -> list[Panel]:
    """The sensitivity to each unknown, relative to its largest value."""
    panels = []
    for name in record.summary["unknowns"]:
        titles = {f"{name}_sensitivity": "Sensitivity"}
        for panel in _on_one_scale(record.fields, titles, "magma"):
            relative = np.maximum(panel.values / panel.norm.vmax, _LEAST_SENSITIVITY)
            norm = LogNorm(min(_limits(relative)[0], 0.1), 1)
            title = f"Relative sensitivity to {name}"
            panels.append(Panel(title, relative, panel.on_cells, panel.colours, norm, marked=True))
    return panels


def data_panels(record: Record) -> list[Panel]:
    """Full-field data and their misfit."""
    data = _on_one_scale(record.fields, {"data": "Measured"}, "cividis")
    return data + _difference(record.fields, "misfit", "Remaining")


def covers_a_cell(fields: Fields, panel: Panel) -> bool:
    """Whether the panel's values are known all over at least one cell."""
    known = np.isfinite(panel.values)
    return bool((known if panel.on_cells else known[fields.cells].all(axis=1)).any())


def focus(record: Record) -> np.ndarray:
    """The point to slice through: where the first unknown departs most from its median."""
    fields, name = record.fields, record.summary["unknowns"][0]
    values = np.nan_to_num(scalar(fields, name))
    departure = np.abs(values - np.median(values))
    strong = np.flatnonzero(departure >= 0.9 * departure.max())
    on_cells = name in fields.cell_data
    places = fields.points[fields.cells[strong]].mean(axis=1) if on_cells else fields.points[strong]
    # Their mean itself might lie between two inclusions.
    middle = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
    low, span = fields.points.min(axis=0), np.ptp(fields.points, axis=0)
    return middle.clip(low + 0.05 * span, low + 0.95 * span)


def sensors(record: Record) -> np.ndarray:
    """The sensors' positions, each once; a random choice if there are more than can be drawn."""
    axes = "xyz"[: record.fields.dimension]
    if not record.readings or not all(axis in record.readings for axis in axes):
        return np.empty((0, len(axes)))
    points = np.column_stack([record.readings[axis] for axis in axes])
    # Equal points have equal projections, and numbers sort much faster than rows do.
    generator = np.random.default_rng(0)
    _, distinct = np.unique((points * generator.random(len(axes))).sum(axis=1), return_index=True)
    return points[generator.permutation(distinct)[:MOST_SENSORS]]


def _limits(*arrays: np.ndarray) -> tuple[float, float]:
    """The range of the finite values, widened if it is no more than rounding error."""
    values = np.concatenate([array[np.isfinite(array)] for array in arrays])
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if high - low > 1e-12 * abs(high):
        return low, high
    margin = 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _on_one_scale(fields: Fields, titles: dict[str, str], colours: str) -> list[Panel]:
    """A panel for each of these arrays that exists, under its title."""
    arrays = {name: scalar(fields, name) for name in titles if name in fields.arrays}
    norm = Normalize(*_limits(np.empty(0), *arrays.values()))
    panels = []
    for name, values in arrays.items():
        label = name if fields.arrays[name].ndim == 1 else f"|{name}|"
        title = f"{titles[name]} ({label})"
        panels.append(Panel(title, values, name in fields.cell_data, colours, norm))
    return panels


def _difference(fields: Fields, name: str, title: str) -> list[Panel]:
    """Like ``_on_one_scale`` for one array, with white at zero."""
    panels = _on_one_scale(fields, {name: title}, "RdBu_r")
    for panel in panels:
        largest = _limits(panel.values, -panel.values)[1]
        panel.norm = Normalize(-largest, largest)
        if fields.arrays[name].ndim > 1:
            panel.colours, panel.norm = "Reds", Normalize(0, largest)
    return panels
