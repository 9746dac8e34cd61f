"""The error of a reading, from the differences between readings and their reciprocals."""

from dataclasses import dataclass

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._matching import reciprocal_pairs

FEWEST_PAIRS = 20
_MEDIAN_SIZE = 0.6745  # of a standard normal number


@dataclass(frozen=True)
class ReciprocalError:
    """One reading of a resistance R has the standard deviation absolute + relative |R|."""

    absolute: float
    relative: float
    pairs: int

    def std(self, resistances: np.ndarray) -> np.ndarray:
        """Return the standard deviations in ohms. The mean of a pair has 1/√2 of them."""
        return self.absolute + self.relative * abs(resistances)


def fit_reciprocal_error(
    data: ResistivityData, other: ResistivityData | None = None
) -> ReciprocalError:
    """Fit the error to the reciprocal pairs within a survey, or between two.

    The pairs are binned by size, and the line is fitted to each bin's median difference, so gross
    errors hardly count. Errors that a pair shares, as from a misplaced electrode, are not seen.
    """
    i, j, signs = reciprocal_pairs(data, other)
    if len(i) < FEWEST_PAIRS:
        raise InputError(
            f"{data.path}: an error model needs {FEWEST_PAIRS} reciprocal pairs, not {len(i)}"
        )
    a, b = data.resistances()[i], signs * (data if other is None else other).resistances()[j]
    size, error = (abs(a) + abs(b)) / 2, abs(a - b) / (np.sqrt(2) * _MEDIAN_SIZE)
    bins = np.array_split(np.argsort(size), min(len(i) // 10, 20))
    sizes, errors = (np.array([np.median(column[at]) for at in bins]) for column in (size, error))
    if not errors.any():
        raise InputError(f"{data.path}: the reciprocal readings are copies, and show no error")
    design = np.column_stack([np.ones(len(bins)), sizes])
    # A bin's uncertainty is proportional to its true error, for which the last fit stands in.
    fitted = np.maximum(errors, errors[errors > 0].min())
    for _ in range(10):
        weighted, target = design / fitted[:, None], errors / fitted
        terms = np.linalg.lstsq(weighted, target)[0]
        if terms.min() < 0:
            alone = target @ weighted / (weighted**2).sum(axis=0)
            terms = np.where(terms < 0, 0, alone)
        fitted = design @ terms
    return ReciprocalError(float(terms[0]), float(terms[1]), len(i))
