"""Whether sensors and their mesh seem to share one system of coordinates."""

import numpy as np

from femsesop.core.geometry._spaces import Array

# A small unit, a large one, and the length of the first in the second.
_UNITS = (
    ("mm", "m", 1e-3),
    ("cm", "m", 1e-2),
    ("mm", "cm", 1e-1),
    ("µm", "m", 1e-6),
    ("feet", "m", 0.3048),
    ("inches", "m", 0.0254),
    ("mm", "inches", 1 / 25.4),
    ("nm", "m", 1e-9),
)
_SPECK = 0.05  # of the mesh's diagonal; takes in inches against metres
_SPECK_CELLS = 5  # sensors that span more cells than this are resolved, however many they are
_SPREAD = 0.25  # of the diagonal; a change of units must spread the sensors at least this widely
_MISSING = 0.25  # if a smaller share lies outside, single sensors are at fault and not the units
_MARGIN = 0.01  # of the diagonal; sensors on a curved boundary lie a little outside the mesh


def judge_extent(
    places: Array, low: Array, high: Array, cell_size: float | None = None
) -> str | None:
    """Say how the sensors miss the mesh or crowd into a speck of it, or return None.

    Args:
        places: The sensors' coordinates, of shape (m, dimension). Further columns are ignored.
        low: The least coordinates of the mesh.
        high: The greatest.
        cell_size: The median diameter of the cells that hold the sensors. Without it, only
            sensors outside the bounding box are judged.
    """
    low, high = np.asarray(low, dtype=float), np.asarray(high, dtype=float)
    places = np.unique(np.asarray(places, dtype=float)[:, : len(low)], axis=0)
    if not len(places):
        return None
    spans = (
        f"The sensors span {_box(places.min(axis=0), places.max(axis=0))}, "
        f"and the mesh {_box(low, high)}."
    )
    outside = 1 - _inside(places, low, high).mean()
    if outside >= _MISSING:
        cause = _why_outside(places, low, high, outside)
        return f"{spans} {cause}" if cause else None
    if cell_size is None or not _is_speck(places, low, high, cell_size):
        return None
    cause = _other_units(places, low, high)
    if not cause and (len(places) < 3 or _width(places) > cell_size):
        return None
    cause = cause or "Check the units of both, or refine the mesh around the sensors."
    return f"{spans} They sit in a speck that its cells do not resolve. {cause}"


def _box(low: Array, high: Array) -> str:
    return " × ".join(f"[{a:.7g}, {b:.7g}]" for a, b in zip(low, high, strict=True))


def _width(places: Array) -> float:
    return float(np.linalg.norm(np.ptp(places, axis=0)))


def _inside(places: Array, low: Array, high: Array) -> np.ndarray:
    margin = _MARGIN * np.linalg.norm(high - low)
    return np.all((places >= low - margin) & (places <= high + margin), axis=1)


def _is_speck(places: Array, low: Array, high: Array, cell_size: float) -> bool:
    """Whether the sensors fill little of the mesh, and lie less than half a cell apart."""
    across = len(places) ** (1 / len(low))
    unresolved = cell_size * min(across / 2, _SPECK_CELLS)
    return 0 < _width(places) < min(unresolved, _SPECK * float(np.linalg.norm(high - low)))


def _why_outside(places: Array, low: Array, high: Array, share: float) -> str | None:
    swapped = places[:, [1, 0, *range(2, len(low))]] if len(low) > 1 else places
    if _inside(swapped, low, high).all():
        return "They would fit with x and y exchanged."
    causes = [_other_units(places, low, high)]
    if share > 0.5 and len(places) > 1 and np.all(np.ptp(places, axis=0) <= high - low):
        shift = (low + high - places.min(axis=0) - places.max(axis=0)) / 2
        written = ", ".join(f"{each:.7g}" for each in shift)
        causes.append(f"They would fit if moved by about ({written}): is their origin the mesh's?")
    if share == 1 and not any(causes):
        return "Give both in the same units, from the same origin."
    return " ".join(filter(None, causes))


def _other_units(places: Array, low: Array, high: Array) -> str | None:
    """The change of units that spreads the sensors most widely inside the mesh's box."""
    changes = [(size, small, large) for small, large, size in _UNITS]
    changes += [(1 / size, large, small) for small, large, size in _UNITS]
    least = _SPREAD * np.linalg.norm(high - low)
    for factor, theirs, meshes in sorted(changes, reverse=True):
        if factor * _width(places) >= least and _inside(factor * places, low, high).all():
            return (
                f"They would fit if multiplied by {factor:.4g}, as when the sensors are in "
                f"{theirs} and the mesh is in {meshes}."
            )
    return None
