"""Knowing a survey's format by its content, and leaving out the readings that cannot be used."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import name_rows, read_text
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import REMOTE
from femsesop.io.resistivity._lines import SurveyLines
from femsesop.io.resistivity._res2dinv import read_res2dinv
from femsesop.io.resistivity._syscal import HEADING, read_syscal
from femsesop.io.resistivity._unified import read_unified


def read_survey(path: Path, *, scale: float = 1.0, measured: bool = True) -> ResistivityData:
    """Read a file in the unified format, or from Res2DInv or a Syscal instrument.

    Args:
        path: The file, under any name.
        scale: The length in metres of the file's unit of position. Resistances stay as measured,
            so geometric factors and apparent resistivities grow in proportion.
        measured: Whether values are needed. If not, the file is a list of quadrupoles, as for a
            forecast, and no reading is dropped for its value.
    """
    if not 0 < scale < np.inf:
        raise InputError(f"the scale of a survey's positions must be positive, not {scale:g}")
    text = read_text(path)
    data = _note_a_cut(_reader(path, text)(path, text), text)
    data = _drop_impossible(scaled(data, scale))
    if measured:
        data = _drop_unmeasured(data)
    if not len(data):
        raise InputError(" ".join([f"{path} has no reading to use.", *data.why_dropped()]))
    return data


def _reader(path: Path, text: str) -> Callable[[Path, str], ResistivityData]:
    if HEADING.search(text[:10_000].replace('"', "")):
        return read_syscal
    head = "\n".join(text.split("\n", 200)[:200])
    # Res2DInv has a title, which may be a number, and then one number a line. The unified format
    # has a count, and then a heading or positions.
    if _single_numbers(SurveyLines(path, head, r"^\s*;|#", after=1), 2) and not _lists_x(
        path, head
    ):
        return read_res2dinv
    if _single_numbers(SurveyLines(path, head, "#"), 1):
        return read_unified
    raise InputError(
        f"{path}: this is not a resistivity survey in a known format. The unified format of BERT "
        "and pyGIMLi starts with the number of electrodes. Res2DInv's starts with a title, the "
        "spacing and the array type. A Syscal export has the columns Spa.1 to Spa.4"
    )


def _single_numbers(file: SurveyLines, count: int) -> bool:
    try:
        return len(file.table("line", count, 1, finite=True)) > 0
    except InputError:
        return False


def _lists_x(path: Path, head: str) -> bool:
    """Whether a heading of electrodes follows the first line that is no comment."""
    file = SurveyLines(path, head, "#")
    line = file.peek() and file.take("a count") and file.peek()
    return any(text.strip().lower().startswith("x") for text in (line.comments if line else ()))


def _note_a_cut(data: ResistivityData, text: str) -> ResistivityData:
    """A file that was cut within its last number still has all the numbers that it should."""
    end = text.count("\n") + 1
    if end in data.lines and not text[-1].isspace():
        return data.noting(f"Line {end} has no line end. Check that the file was not cut short.")
    return data


def scaled(data: ResistivityData, scale: float) -> ResistivityData:
    """Return the survey with its positions times this factor, and the same resistances."""
    if data.quantity == "apparent resistivity" and data.values is not None:
        data = replace(data, values=scale * data.values)
    return replace(
        data,
        electrodes=scale * data.electrodes,
        topography=scale * data.topography,
        factors=None if data.factors is None else scale * data.factors,
    )


def _drop_impossible(data: ResistivityData) -> ResistivityData:
    remote = data.quadrupoles == REMOTE
    both = remote[:, :2].all(axis=1) | remote[:, 2:].all(axis=1)
    data = data.drop(both, "both current electrodes, or both potential electrodes, are remote")
    ordered = np.sort(data.quadrupoles, axis=1)
    twice = ((np.diff(ordered, axis=1) == 0) & (ordered[:, 1:] != REMOTE)).any(axis=1)
    return data.drop(twice, "the reading uses one electrode twice")


def _drop_unmeasured(data: ResistivityData) -> ResistivityData:
    if data.values is None:
        problem = f"{data.path} lists quadrupoles, but no resistances (r), voltages and currents"
        raise InputError(
            " ".join([f"{problem} (u, i) or apparent resistivities (rhoa).", *data.notes])
        )
    data = data.drop(_void(data.values), f"the {data.quantity} is zero or missing")
    divisor = "current" if data.quantity == "voltage" else "geometric factor"
    data = data.drop(_void(data.per_ohm()), f"the {divisor} is zero, infinite or missing")
    if data.errors is not None and len(data):
        good = ~_void(data.errors) & (data.errors > 0)
        if not good.any():
            return replace(data, errors=None).noting("The file's errors are not positive numbers.")
        if not good.all():
            largest = data.errors[good].max()
            data = replace(data, errors=np.where(good, data.errors, largest)).noting(
                f"No positive error is stated on {name_rows('line', data.lines[~good])}. "
                f"The file's largest error, {100 * largest:.3g} %, is used there."
            )
    return data


def _void(column: np.ndarray) -> np.ndarray:
    return ~np.isfinite(column) | (column == 0)
