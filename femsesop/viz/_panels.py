"""What the pictures of a record show, and in which colours, whichever library draws them."""

from dataclasses import dataclass, field, replace

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from femsesop.io.fields._fields import Fields
from femsesop.io.records._record import Record
from femsesop.viz._contents import (
    has_interval,
    is_logarithmic,
    is_on_boundary,
    scalar,
    where_sought,
)
from femsesop.viz._numbers import entries, zones
from femsesop.viz._raster import FILLING_SHAPES
from femsesop.viz._units import unit_of, with_unit

ELECTRODE_COLOUR = "#d62728"
# Smaller sensitivities, relative to the largest, all get the darkest colour.
_LEAST_SENSITIVITY = 1e-4
_MOST_STATES = 3
_WITHOUT_DIRECTION = ("_std", "_lower", "_upper", "_variance_removed", "_sensitivity")
_NEGLIGIBLE = 1e-6
# Positive values that span more than this factor get a logarithmic scale, if they were sought so.
_WIDE_RANGE = 30.0


@dataclass
class Panel:
    """One scalar field with its colour scale.

    ``marked`` asks for sensors and electrodes on it. A field ``on_boundary`` is NaN elsewhere.
    A curve also shows the two ends of its ``band``, and the ``truth`` to set against that. A map
    names its ``zones``, which are masks of cells, and draws the ``arrows`` of a vector whose
    magnitude it shows.
    """

    title: str
    values: np.ndarray
    on_cells: bool
    colours: str
    norm: Normalize
    marked: bool = False
    on_boundary: bool = False
    band: tuple[np.ndarray, np.ndarray] | None = None
    truth: np.ndarray | None = None
    zones: dict[str, np.ndarray] = field(default_factory=dict)
    arrows: np.ndarray | None = None


def unknown_panels(record: Record, name: str) -> list[Panel]:
    """Truth and reconstruction on one scale, and the error; as far as they are known."""
    titles = {f"{name}_truth": "Truth", name: "Reconstruction"}
    fields = where_sought(record.fields, name)
    panels = _on_one_scale(fields, titles, "viridis")
    panels[-1].marked = True
    _add_unit(panels, record, name)
    panels += _difference(fields, f"{name}_error", "Error")
    return [replace(panel, on_boundary=is_on_boundary(fields, name)) for panel in panels]


def reconstruction_panels(record: Record, name: str) -> list[Panel]:
    """``unknown_panels`` with the uncertainty: a curve's band, or a map in the error's place."""
    fields, panels = where_sought(record.fields, name), unknown_panels(record, name)
    [found] = [panel for panel in panels if panel.marked]
    shared = [panel for panel in panels if panel.norm is found.norm]
    if entries(record, name):  # The intervals of zones are in the table of numbers.
        found.zones = {key[len(name) + 1 : -1]: cells for key, cells in zones(record, name).items()}
        _use_logarithm_if_wide(shared)
        return panels
    if not has_interval(fields, name):
        return panels
    if is_log := is_logarithmic(fields, name):
        _use_logarithm_if_wide(shared)
    if _has_band(fields, name):
        found.band = fields.arrays[f"{name}_lower"], fields.arrays[f"{name}_upper"]
        found.truth = fields.arrays.get(f"{name}_truth")
        found.norm.vmin, found.norm.vmax = _limits(*found.band, *(each.values for each in shared))
        return panels
    [std] = _on_one_scale(fields, {f"{name}_std": "Standard deviation"}, "magma_r")
    std.title = f"Standard deviation of log {name}" if is_log else std.title
    return [*shared, replace(std, marked=True, on_boundary=found.on_boundary)]


def uncertainty_panels(record: Record, name: str) -> list[Panel]:
    """The ends of a field's interval on one scale, unless they are a band, and what was learnt."""
    fields, panels = where_sought(record.fields, name), []
    if entries(record, name) or not has_interval(fields, name):
        return []
    if fields.arrays[name].ndim == 1 and not _has_band(fields, name):
        titles = {f"{name}_lower": "95 % interval, from", f"{name}_upper": "95 % interval, to"}
        panels = _on_one_scale(fields, titles, "viridis")
        _add_unit(panels, record, name)
        if is_logarithmic(fields, name):
            _use_logarithm_if_wide(panels)
    for panel in _on_one_scale(fields, {f"{name}_variance_removed": ""}, "magma"):
        panel.title, panel.norm = f"Share of variance removed ({name})", Normalize(0, 1)
        panels.append(replace(panel, marked=True))
    return [replace(panel, on_boundary=is_on_boundary(fields, name)) for panel in panels]


def shape_panels(record: Record) -> list[Panel]:
    """The coefficients whose edges were sought."""
    names = [each for each in record.summary.get("shapes", []) if each in record.fields.arrays]
    titles = [{name: "Fitted coefficient"} for name in names]
    panels = [panel for each in titles for panel in _on_one_scale(record.fields, each, "viridis")]
    return [replace(panel, marked=True) for panel in panels]


def state_panels(record: Record) -> list[Panel]:
    """Every part of the first few experiments' states, each on a scale of its own."""
    names = _first_states(record)
    panels = [p for name in names for p in _on_one_scale(record.fields, {name: "State"}, "cividis")]
    for panel in panels:
        panel.marked = True
    return panels


def displacements(record: Record) -> list[str]:
    """Those of the states in ``state_panels`` that the model declares to move the body."""
    fields = record.fields
    if fields.shape not in FILLING_SHAPES.get(fields.dimension, ()):
        return []
    names = [n for n in _first_states(record) if n in record.summary.get("displacements", [])]
    return [name for name in names if name in fields.point_data and _is_vector(fields, name)]


def component_panels(fields: Fields, name: str) -> list[Panel]:
    """Each component of a vector, on a scale of its own."""
    on_cells, panels = name in fields.cell_data, []
    # A component that is zero but for rounding must not look like a pattern.
    least = _NEGLIGIBLE * _limits(scalar(fields, name))[1]
    for axis, values in zip("xyz", fields.arrays[name].T, strict=False):
        low, high = _limits(values)
        norm = Normalize(low, high) if high - low > least else Normalize(low - least, high + least)
        panels.append(Panel(f"{name} along {axis}", values, on_cells, "viridis", norm))
    return panels


def sensitivity_panels(record: Record) -> list[Panel]:
    """The sensitivity to each unknown, relative to its largest value."""
    panels = []
    for name in record.summary["unknowns"]:
        titles = {f"{name}_sensitivity": "Sensitivity"}
        for panel in _on_one_scale(record.fields, titles, "magma"):
            panel.values = np.maximum(panel.values / panel.norm.vmax, _LEAST_SENSITIVITY)
            panel.norm = LogNorm(min(_limits(panel.values)[0], 0.1), 1)
            panel.title, panel.marked = f"Relative sensitivity to {name}", True
            panel.on_boundary = is_on_boundary(record.fields, name)
            panels.append(panel)
    return panels


def data_panels(record: Record) -> list[Panel]:
    """Full-field data and their misfit, which is shown for each component of a vector."""
    fields = record.fields
    data = _on_one_scale(fields, {"data": "Measured"}, "cividis")
    if "misfit" not in fields.arrays or not _is_vector(fields, "misfit"):
        return data + _difference(fields, "misfit", "Remaining")
    return data + [_about_zero(panel) for panel in component_panels(fields, "misfit")]


def _add_unit(panels: list[Panel], record: Record, name: str) -> None:
    for panel in panels:
        panel.title = with_unit(panel.title, unit_of(record, name))


def _first_states(record: Record) -> list[str]:
    if "mode" in (record.readings or {}):
        return []  # Modes have a picture of their own.
    parts = max(record.summary.get("state_parts", 1), 1)
    return record.summary.get("states", [])[: parts * max(_MOST_STATES // parts, 1)]


def _is_vector(fields: Fields, name: str) -> bool:
    return fields.dimension > 1 and fields.arrays[name].shape[1:] == (fields.dimension,)


def _has_band(fields: Fields, name: str) -> bool:
    """Whether an unknown is one curve. The ends of a vector's interval do not bound its length."""
    is_curve = fields.dimension - is_on_boundary(fields, name) <= 1
    return is_curve and fields.arrays[name].ndim == 1


def _use_logarithm_if_wide(panels: list[Panel]) -> None:
    low, high = _limits(*(panel.values for panel in panels))
    if low > 0 and high > _WIDE_RANGE * low:
        norm = LogNorm(low, high)
        for panel in panels:
            panel.norm = norm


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
        # The components of a standard deviation or of an interval's end give no direction.
        has_direction = _is_vector(fields, name) and not name.endswith(_WITHOUT_DIRECTION)
        arrows = fields.arrays[name] if has_direction else None
        panels.append(Panel(title, values, name in fields.cell_data, colours, norm, arrows=arrows))
    return panels


def _difference(fields: Fields, name: str, title: str) -> list[Panel]:
    """Like ``_on_one_scale`` for one array, with white at zero."""
    panels = [_about_zero(panel) for panel in _on_one_scale(fields, {name: title}, "RdBu_r")]
    for panel in panels:
        if fields.arrays[name].ndim > 1:
            panel.colours, panel.norm = "Reds", Normalize(0, panel.norm.vmax)
    return panels


def _about_zero(panel: Panel) -> Panel:
    largest = _limits(panel.values, -panel.values)[1]
    return replace(panel, colours="RdBu_r", norm=Normalize(-largest, largest))
