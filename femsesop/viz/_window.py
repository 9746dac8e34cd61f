"""The part of a body that maps show. A mesh often reaches far beyond where anything was read."""

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz._contents import places_of, scalar

# The room on each side, as a share of the size of what must be seen.
_MARGIN = 0.35
# A window that is more than this share of the body's size gains too little.
_WORTHWHILE = 0.5
# A place stands out if its departure from the initial value is this share of the largest.
_STRONG = 0.5


def window(record: Record, sensors: np.ndarray) -> np.ndarray | None:
    """The lower and upper corner around the sensors and the unknowns' features, or None for all."""
    fields = record.fields
    if len(sensors) < 2:
        return None
    seen = np.vstack([sensors, *(_features(record, n) for n in record.summary["unknowns"])])
    body = np.array([fields.points.min(axis=0), fields.points.max(axis=0)])
    size, centre = np.ptp(seen, axis=0).max(), (seen.min(axis=0) + seen.max(axis=0)) / 2
    side = (1 + 2 * _MARGIN) * size
    if not 0 < side < _WORTHWHILE * np.ptp(body, axis=0).max():
        return None
    corners = np.clip([centre - side / 2, centre + side / 2], *body)
    return corners if np.ptp(corners, axis=0).all() else None


def _features(record: Record, name: str) -> np.ndarray:
    """Where an unknown stands out, apart from any change of its level."""
    fields = record.fields
    change = scalar(fields, name)
    if f"{name}_initial" in fields.arrays:
        change = change - scalar(fields, f"{name}_initial")
    departure = np.abs(np.nan_to_num(change - np.nanmedian(change)))
    return places_of(fields, name, np.flatnonzero(departure > _STRONG * departure.max()))
