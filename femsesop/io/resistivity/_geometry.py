"""Where electrodes are, and what they would read on uniform ground."""

import numpy as np

from femsesop.core._errors import InputError

REMOTE = -1
"""The number of an electrode at infinity."""


def geometric_factors(
    electrodes: np.ndarray, quadrupoles: np.ndarray, surface: float | None = None
) -> np.ndarray:
    """Return k for each row a, b, m, n, so that a half-space's resistivity is k times resistance.

    The electrodes lie on the surface, unless ``surface`` gives its height z above buried ones.
    Where uniform ground gives no voltage, k is infinite.
    """
    images = electrodes
    if surface is not None:
        if (electrodes[:, 2] > surface).any():
            raise InputError(f"an electrode lies above the ground's surface at z = {surface:g}")
        images = electrodes * [1, 1, -1] + [0, 0, 2 * surface]
    sources, receivers = quadrupoles[:, [0, 0, 1, 1]], quadrupoles[:, [2, 3, 2, 3]]
    with np.errstate(divide="ignore", invalid="ignore"):
        direct, mirrored = (
            1 / np.linalg.norm(at[sources] - electrodes[receivers], axis=2)
            for at in (electrodes, images)
        )
        terms = np.where((sources == REMOTE) | (receivers == REMOTE), 0, direct + mirrored)
        total = (terms * [1, -1, -1, 1]).sum(axis=1)
        return np.where(abs(total) > 1e-12 * terms.sum(axis=1), 4 * np.pi / total, np.inf)


def number_electrodes(
    positions: np.ndarray, tolerance: float = 1e-6
) -> tuple[np.ndarray, np.ndarray]:
    """Return electrodes in the order of x, and quadrupoles, from positions of shape (n, 4, 3).

    A position with NaN is remote. Values of x within the tolerance count as the commonest of them.
    """
    near = ~np.isnan(positions).any(axis=2)
    points = positions[near].round(9)
    x, index, counts = np.unique(points[:, 0], return_inverse=True, return_counts=True)
    for group in np.split(np.arange(len(x)), np.flatnonzero(np.diff(x) > tolerance) + 1):
        if len(group) > 1:
            x[group] = x[group[counts[group].argmax()]]
    points[:, 0] = x[index]
    electrodes, numbers = np.unique(points + 0.0, axis=0, return_inverse=True)
    quadrupoles = np.full(near.shape, REMOTE)
    quadrupoles[near] = numbers.ravel()
    return electrodes, quadrupoles


def level(profile: np.ndarray, where: str) -> np.ndarray:
    """Return rows x, z from rows of distance along the ground and z. The first point stays."""
    along, rise = np.diff(profile, axis=0).T
    if (steep := abs(rise) > along).any():
        raise InputError(
            f"{where}: after {profile[steep.argmax(), 0]:g} m, the height changes by more than "
            "the distance along the ground"
        )
    x = profile[0, 0] + np.r_[0, np.cumsum(np.sqrt(along**2 - rise**2))]
    return np.column_stack([x, profile[:, 1]])


def drape(electrodes: np.ndarray, stations: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Lay electrodes on a profile of rows x, z, which goes on level beyond its ends.

    ``stations`` are the profile's points in the measure that the electrodes' x is given in.
    """
    along = electrodes[:, 0]
    x, z = (np.interp(along, stations, column) for column in profile.T)
    beyond = along - along.clip(stations[0], stations[-1])
    return np.column_stack([x + beyond, electrodes[:, 1], z])
