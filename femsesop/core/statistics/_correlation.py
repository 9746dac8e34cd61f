"""Whether residuals are correlated in time or in space, and what that does to an estimate."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._assumptions import Locations
from femsesop.core.statistics._noise_level import FALSE_ALARMS

# A covariance of neighbours below this share of the noise's variance is not worth a warning.
_NOTABLE = 0.2
# Sums over all pairs are estimated from at most this many readings.
_MOST_READINGS = 6000
# From one class of distances to the next.
_WIDENING = 1.3


@dataclass(frozen=True, eq=False)
class Correlation:
    """Residuals that resemble their neighbours.

    Attributes:
        direction: "time" or "space".
        strength: The correlation of neighbours.
        excess: For each estimate, the variance that this adds, in units of the noise's variance.
    """

    direction: str
    strength: float
    excess: Array


def find_correlations(
    survey: Locations, residual: Array, influence: Array
) -> Iterator[Correlation]:
    """Test each direction by Moran's statistic for the two nearest neighbours.

    Args:
        survey: That of all readings.
        residual: In units of the noise level.
        influence: The change of each estimate (rows) with each reading.
    """
    for direction, places, reach in _directions(survey):
        distances, neighbours = KDTree(places).query(places, 3, distance_upper_bound=reach)
        own = np.broadcast_to(np.arange(len(places))[:, None], neighbours.shape)
        found = np.isfinite(distances) & (neighbours != own)
        pairs = np.unique(np.sort([own[found], neighbours[found]], axis=0), axis=1)
        if not pairs.size:
            continue
        covariance = np.mean(residual[pairs[0]] * residual[pairs[1]])
        strength = covariance / (np.mean(residual[pairs] ** 2) or 1.0)
        by_chance = -special.ndtri(FALSE_ALARMS) / np.sqrt(pairs.shape[1])
        if covariance > _NOTABLE and strength > by_chance:
            nearest = max(np.median(distances[found]), 1e-6 * reach)
            count = np.ceil(np.log(reach / nearest) / np.log(_WIDENING)).astype(int)
            radii = np.minimum(1.01 * nearest * _WIDENING ** np.arange(max(count, 1)), reach)
            yield Correlation(direction, strength, _excess(places, radii, residual, influence))


def _directions(survey: Locations) -> Iterator[tuple[str, Array, float]]:
    """Places in which only the readings of one record, or of one snapshot, are within a reach."""
    if np.ptp(survey.times):
        records = _groups(survey.series, survey.positions)
        # Loggers space their readings in all sorts of ways, so time counts in readings.
        turns = np.argsort(np.lexsort((survey.times, records)))
        reach = float(np.bincount(records).max())
        yield "time", (turns + 2 * reach * records)[:, None], reach
    if reach := float(np.linalg.norm(np.ptp(survey.positions, axis=0))):
        snapshots = _groups(survey.series, survey.times)
        yield "space", np.column_stack([survey.positions, 2 * reach * snapshots]), 1.01 * reach


def _groups(*columns: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _excess(places: Array, radii: Array, residual: Array, influence: Array) -> Array:
    """``Σ g_i g_j c_ij`` over distinct readings, for each row g.

    The covariance c is the residuals' own at that distance, up to where it first turns negative.
    """
    if not len(influence):
        return np.empty(0)
    chosen = np.random.default_rng(0).permutation(len(places))[:_MOST_READINGS]
    tree = KDTree(places[chosen])

    def pair_sums(values: Array) -> Array:
        weights = values[chosen]
        sums = tree.count_neighbors(tree, radii, weights=weights) - weights @ weights
        return np.diff(sums, prepend=0.0)

    pairs = np.round(pair_sums(np.ones_like(residual)))
    covariances = np.where(pairs > 0, pair_sums(residual) / np.maximum(pairs, 1), 0.0)
    covariances *= np.cumprod(covariances >= 0)
    sums = np.array([pair_sums(row) @ covariances for row in influence])
    return np.maximum(sums, 0.0) * (len(places) / chosen.size) ** 2
