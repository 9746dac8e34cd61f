"""Where the readings of a survey stand in a picture."""

import numpy as np

from femsesop.io.resistivity._geometry import REMOTE

PSEUDO_DEPTH = "pseudo-depth (m)"
# Ground is nowhere steeper than this, so such neighbours lie in a borehole.
_STEEPEST = 5.0
_BISECTIONS = 30


def pseudo_places(
    geometry: str, electrodes: np.ndarray, quadrupoles: np.ndarray
) -> dict[str, np.ndarray]:
    """Return two coordinates for each reading, under the names of their axes.

    Along a line on the surface, they are the centre of its electrodes and its median depth of
    investigation. No such place means much for other surveys. There the readings of each current
    electrode make a column, in the order of their other electrodes.
    """
    if geometry == "line" and _lie_on_a_surface(electrodes):
        places = np.where((quadrupoles == REMOTE)[..., None], np.nan, electrodes[quadrupoles])
        return {"x (m)": np.nanmean(places[..., 0], axis=1), PSEUDO_DEPTH: _median_depths(places)}
    source = np.where(quadrupoles[:, 0] == REMOTE, quadrupoles[:, 1], quadrupoles[:, 0])
    _, b, m, n = (quadrupoles.T - source) % len(electrodes)
    order, ranks = np.lexsort((n, m, b, source)), np.empty(len(source))
    ranks[order] = np.arange(len(source)) - np.searchsorted(source[order], source[order])
    return {"current electrode": source + 1.0, "its readings": ranks + 1}


def _lie_on_a_surface(electrodes: np.ndarray) -> bool:
    run, rise = np.diff(electrodes[np.argsort(electrodes[:, 0])], axis=0).T
    return bool((abs(rise) <= _STEEPEST * run).all())


def _median_depths(places: np.ndarray) -> np.ndarray:
    """Half of a reading of uniform ground comes from above this depth (Edwards 1977)."""
    apart = np.linalg.norm(places[:, [0, 0, 1, 1]] - places[:, [2, 3, 2, 3]], axis=-1)

    def from_below(depths: np.ndarray) -> np.ndarray:
        return np.nansum([1, -1, -1, 1] / np.hypot(apart, 2 * depths[:, None]), axis=1)

    depths, step = np.zeros(len(apart)), np.nanmax(apart, axis=1)
    whole = from_below(depths)
    for _ in range(_BISECTIONS):
        step = step / 2
        depths += step * (whole * from_below(depths + step) > whole**2 / 2)
    return depths
