"""The readings that are fitted, and their relative errors."""

from dataclasses import replace

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._matching import align_cable, match_electrodes, reciprocal_pairs
from femsesop.io.resistivity._reciprocal_error import FEWEST_PAIRS, fit_reciprocal_error

# Without any knowledge of the errors, the fit starts from this one.
_USUAL = 0.03
# The least error of a reading. Positions and the ground along strike are not known any better, and
# neither reciprocal readings nor the scatter about a fit need show that.
_SHARED = 0.01
# A file's errors are mostly a cautious rule of thumb, so the fit may lower them to this share.
_LEAST_OF_FILE = 0.5


def with_errors(
    data: ResistivityData, other: ResistivityData | None, error: float | None, surface: float | None
) -> tuple[ResistivityData, str]:
    """Each pair of reciprocal readings as its mean, with errors; and where those come from."""
    if error is not None and not 0 < error < 1:
        raise InputError(f"error is relative, such as 0.03 for 3 %, and cannot be {error:g}")
    if other is not None:
        data, other = match_electrodes([data, align_cable(data, other)])
        data = data.noting(
            *(f"{other.path.name}: {n}" for n in [*other.notes, *other.why_dropped()])
        )
    first, second, signs = reciprocal_pairs(data, other)
    if other is not None and not first.size:
        raise InputError(f"{other.path} holds no reciprocal of a reading in {data.path}")
    resistances = data.resistances(surface)
    errors, source = _errors(data, other, error, resistances, first.size)
    partners = signs * (data if other is None else other).resistances(surface)[second]
    resistances[first] = (resistances[first] + partners) / 2
    data = replace(data, quantity="resistance", values=resistances, factors=None, errors=errors)
    if first.size:
        data = data.noting(f"{first.size:,} readings are averaged with their reciprocals.")
    if other is None:
        return data.take(np.delete(np.arange(len(data)), second)), source
    if unused := len(other) - second.size:
        data = data.noting(
            f"{unused:,} readings of {other.path.name} match none, and are not used."
        )
    return data, source


def least_factor(errors: Array, source: str) -> float:
    """The least common factor that the fit may put on these errors."""
    if source == "stated":
        return 0.0
    return _LEAST_OF_FILE if source == "file" else _SHARED / float(np.median(errors))


def _errors(
    data: ResistivityData,
    other: ResistivityData | None,
    error: float | None,
    resistances: Array,
    pairs: int,
) -> tuple[Array, str]:
    if error is not None:
        return np.full(len(data), error), "stated"
    if data.errors is not None:
        return data.errors, "file"
    if pairs >= FEWEST_PAIRS:
        try:
            stds = fit_reciprocal_error(data, other).std(resistances)
        except InputError:  # They are copies.
            pass
        else:
            return np.hypot(stds / resistances, _SHARED), "reciprocals"
    return np.full(len(data), _USUAL), "data"
