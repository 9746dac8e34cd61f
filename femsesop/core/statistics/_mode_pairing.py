"""Which computed mode each measured frequency belongs to, if the list may have faults."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from femsesop.core.geometry._spaces import Array

MOST_EDITS = 3
# Each edit must make the data this many times likelier, for each place at which it was tried.
_ODDS = 100.0
# The edits must also divide the sum of squares by this, since a model's errors are not white.
_CLEARLY = 2.0
# The best pairings with so many edits are the starts for one edit more.
_BEAM = 8
# A relative misfit below this is rounding, or the mesh's error in exact data.
_EXACT = 1e-6
# The starts of a search across crossings, and how often each sorts its modes anew.
_STARTS, _SORTINGS = 100, 5

type _Edits = tuple[tuple[int, ...], tuple[int, ...]]


@dataclass(frozen=True)
class Pairing:
    """Edits of a measured list.

    Attributes:
        missed: The entries before which a mode is missing.
        spurious: The entries that are no modes.
        before: The root mean square of the relative residuals without the edits.
        after: That with them.
    """

    missed: tuple[int, ...]
    spurious: tuple[int, ...]
    before: float
    after: float


def better_pairing(
    measured: Array, computed: Array, slopes: Array, sigma: Array, noise: float
) -> Pairing | None:
    """The few edits with which a list fits much better, if there are any.

    Every pairing is fitted anew, with logarithms of the frequencies that are linear in the
    parameters. So this takes no further eigenvalues.

    Args:
        measured: The rising frequencies, with NaN for those that are known to be missed.
        computed: The model's, with ``MOST_EDITS`` more.
        slopes: Their derivatives, a column for each parameter.
        sigma: The relative deviation of each measured one, up to a common factor.
        noise: That factor, or 0 if it is not known.
    """
    present = np.flatnonzero(~np.isnan(measured))
    logs, slopes = np.log(computed), slopes / computed[:, None]
    slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=0), np.finfo(float).tiny)

    def fit(edits: _Edits) -> tuple[float, float]:
        """The weighted sum of squares, and the plain root mean square."""
        kept = np.setdiff1d(present, edits[1])
        places = kept + np.searchsorted(edits[0], kept, "right") - np.searchsorted(edits[1], kept)
        target, weights, step = np.log(measured[kept]), 1 / sigma[kept], np.zeros(slopes.shape[1])
        for _ in range(3):  # Modes may cross on the way.
            modes = np.argsort(logs + slopes @ step)[places]
            design = weights[:, None] * slopes[modes]
            step = np.linalg.lstsq(design, weights * (target - logs[modes]), rcond=1e-8)[0]
        residual = np.sort(logs + slopes @ step)[places] - target
        return float(np.sum((weights * residual) ** 2)), float(np.sqrt(np.mean(residual**2)))

    beam: list[_Edits] = [((), ())]
    best, (plain, before) = None, fit(beam[0])
    least, price = plain, 2 * math.log(_ODDS * 2 * max(present.size, 1))
    best_count = 0
    for count in range(1, MOST_EDITS + 1):
        freedom = present.size - slopes.shape[1] - count
        if freedom < 1 or (best.after if best else before) < _EXACT:
            break
        fits = {each: fit(each) for each in {new for old in beam for new in _edited(old, present)}}
        beam = sorted(fits, key=lambda each: (fits[each][0], each))[:_BEAM]
        squares, after = fits[beam[0]]
        # Twice the logarithm of the likelihood ratio, with the noise unknown and with it stated.
        gain = freedom * math.log(least / max(squares, 1e-30 * least))
        gain = min(gain, (least - squares) / noise**2) if noise else gain
        if gain > (count - best_count) * price and plain > _CLEARLY * squares:
            best, least, best_count = Pairing(*beam[0], before, after), squares, count
    return best


def step_across_crossings(measured: Array, computed: Array, slopes: Array) -> Array | None:
    """A change of the parameters that puts the modes in an order which fits clearly better.

    Each crossing of two modes is a ridge of the misfit, behind which a lower minimum may lie.
    Squared frequencies are nearly linear in the parameters, so many starts cost next to nothing.
    The arguments are those of ``better_pairing``, with any number of further modes.
    """
    present = np.flatnonzero(~np.isnan(measured))
    if present.size <= slopes.shape[1]:
        return None
    squares, target, slopes = computed**2, measured[present] ** 2, 2 * computed[:, None] * slopes
    units = np.abs(slopes / squares[:, None]).max(axis=0)
    units = np.where(units > 0, units, np.inf)
    slopes = slopes / units

    def misfit(step: Array) -> float:
        return float(np.mean((np.sort(squares + slopes @ step)[present] / target - 1) ** 2))

    def descend(step: Array) -> Array:
        for _ in range(_SORTINGS):
            modes = np.argsort(squares + slopes @ step)[present]
            design = slopes[modes] / target[:, None]
            step = np.linalg.lstsq(design, 1 - squares[modes] / target, rcond=1e-8)[0]
        return step

    here = misfit(np.zeros(units.size))
    starts = np.random.default_rng(0).uniform(-1, 1, (_STARTS, units.size))
    best = min(map(descend, starts * np.linspace(0.05, 1, _STARTS)[:, None]), key=misfit)
    return best / units if here > _EXACT**2 and here > _CLEARLY * misfit(best) else None


def _edited(edits: _Edits, present: np.ndarray) -> Iterator[_Edits]:
    missed, spurious = edits
    for entry in present.tolist():
        if entry not in spurious:
            yield tuple(sorted((*missed, entry))), spurious
            if entry not in missed:
                yield missed, tuple(sorted((*spurious, entry)))
