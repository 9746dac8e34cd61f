"""Which readings are gross outliers, and the weights that a robust fit gives them.

A reading is judged by what the others predict for it, so its own weight does not matter. An
outlier's standard deviation is then raised to its error. It hardly pulls on the fit any more, and
it adds as much to the sum of squares as any other reading, so noise levels and error bars hold.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from femsesop.core.geometry._spaces import Array

# Readings keep their whole weight up to the first score. From the second on they are errors alone.
_SCORES = 3.0, 5.0
# A reading counts as an outlier from this factor down, which belongs to a score of 4.
OUTLYING = 0.5
# Residuals up to this many median deviations make up the scale.
_BULK = 4.5
# A measurement with fewer readings shares the scale of its pool, unless it has the second number of
# them and is noisier by this factor.
_ENOUGH, _FEW, _NOISIER = 20, 5, 2.5
# Residuals are judged from their median if their spread about it is below this share.
_SHIFTED = 0.8
# The others say nothing of a reading of which the fit leaves less than this share.
_LEAST_REDUNDANCY = 1e-6
# Before any fit, a reading is doubted this many times as far from the median as nine in ten are.
_FAR = 10.0


class Scores:
    """Each reading's error against the others' prediction, in standard deviations.

    Args:
        residual: That of each reading, without their ``factors``.
        factors: Those that the fit gave them: the square roots of their weights.
        leverages: The share of each that the fit used up.
        groups: The measurement of each.
        pools: A number for each, which those with about the same noise level share.
        least: The least noise level of each.

    Attributes:
        values: The scores' sizes.
    """

    def __init__(
        self,
        residual: Array,
        factors: Array,
        leverages: Array,
        groups: NDArray[np.int64],
        pools: NDArray[np.int64],
        least: Array,
    ) -> None:
        redundancy = np.maximum(1 - leverages, _LEAST_REDUNDANCY)
        is_judged = redundancy > _LEAST_REDUNDANCY
        self._doubt = np.maximum(leverages, 0.0) / redundancy / factors**2
        errors = residual / redundancy / np.sqrt(1 + self._doubt)
        sizes, scales = is_judged * np.abs(errors), np.zeros(errors.size)
        for pool in np.unique(pools):
            # Many outliers on one side shift all other residuals, and would hide behind that.
            judged = is_judged & (pools == pool)
            if judged.sum() >= _ENOUGH:
                centred = np.abs(errors[judged] - np.median(errors[judged]))
                if _deviation(centred) < _SHIFTED * _deviation(sizes[judged]):
                    sizes[judged] = centred
            scales[pools == pool] = _scale(sizes[judged])
        for group in np.flatnonzero(np.bincount(groups[is_judged]) >= _FEW):
            members = groups == group
            own = sizes[is_judged & members]
            if own.size >= _ENOUGH or _deviation(own) > _NOISIER * scales[members][0]:
                scales[members] = _scale(own)
        self.values = sizes / np.maximum(scales, least)

    def factors(self) -> Array:
        """Those for the next fit. The weighted score rises and then falls, as Hampel's ψ does."""
        excess = np.maximum(self.values / np.interp(self.values, _SCORES, (_SCORES[0], 1.0)), 1.0)
        return 1 / np.sqrt(1 + (1 + self._doubt) * (excess**2 - 1))


def first_factors(values: Array, groups: NDArray[np.int64]) -> Array:
    """Factors that keep readings of an absurd size from leading the first fit astray."""
    factors = np.ones(values.size)
    for group in np.flatnonzero(np.bincount(groups) >= _ENOUGH):
        own = values[groups == group]
        distances = np.abs(own - np.median(own))
        if usual := np.quantile(distances, 0.9):
            far = distances > _FAR * usual
            factors[np.flatnonzero(groups == group)[far]] = usual / distances[far]
    return factors


def _deviation(sizes: Array) -> float:
    return float(np.median(sizes) / special.ndtri(0.75))


def _scale(sizes: Array) -> float:
    """The root mean square of the bulk, which varies less by chance than the median does."""
    if not sizes.size:
        return 0.0
    # The median of a few can be far too small, so they need more to be set aside.
    reach = max(_BULK, special.stdtrit(sizes.size / 2, 0.9995))
    return float(np.sqrt(np.mean(sizes[sizes <= reach * _deviation(sizes)] ** 2)))
