"""Res2DInv's data files: a header of flags, the readings, and perhaps a topography."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._geometry import drape, geometric_factors, level, number_electrodes
from femsesop.io.resistivity._lines import SurveyLines

_GENERAL, _POLE_DIPOLE, _EQUATORIAL, _OFFSET = 11, 6, 8, 10
_FAR = np.nan
# For each array, the distances of A, B, M and N from its first electrode are a (p + n q).
_ARRAYS = {
    1: ((0, 3, 1, 2), (0, 0, 0, 0)),  # Wenner
    2: ((0, _FAR, 1, _FAR), (0, 0, 0, 0)),  # pole-pole
    3: ((1, 0, 1, 2), (0, 0, 1, 1)),  # dipole-dipole
    4: ((1, 0, 2, 3), (0, 0, 0, 0)),  # Wenner beta
    5: ((0, 2, 1, 3), (0, 0, 0, 0)),  # Wenner gamma
    _POLE_DIPOLE: ((0, _FAR, 0, 1), (0, 0, 1, 1)),
    7: ((0, 1, 0, 1), (0, 2, 1, 1)),  # Wenner-Schlumberger
    _EQUATORIAL: ((0, 0, 1, 1), (0, 0, 0, 0)),
    _OFFSET: ((0, _FAR, 0, 1), (0, 0, 1, 1)),
}
_OFF_THE_LINE = {_EQUATORIAL: [1, 3], _OFFSET: [0]}
_ZEROS = r"0(\.0*)?([\s,]+0)*$"
_GIVEN = {4: [0, 1, 2, 3], 3: [0, 2, 3], 2: [0, 2]}


def read_res2dinv(path: Path, text: str) -> ResistivityData:
    """Return all that the file holds, usable or not. The first line is a title."""
    file = SurveyLines(path, text, r"^\s*[;#]", after=1)
    (spacing,) = file.numbers("the electrode spacing", 1, finite=True)
    if spacing <= 0:
        raise file.error(f"the electrode spacing must be positive, not {spacing:g}")
    array = file.integer("Res2DInv's array type")
    if array not in {*_ARRAYS, _GENERAL}:
        raise file.error(
            f"Res2DInv's array type {array} cannot be read. Export the survey as a general array "
            "(type 11) or, if it has boreholes, in the unified format"
        )
    offset = file.numbers("the offset", 1, finite=True)[0] if array in _OFF_THE_LINE else 0.0
    if array == _GENERAL:
        file.integer("the sub-type of the array")
    remote, exact = _remote_electrodes(file)
    stated = file.skip(r"[^\W\d]") or array == _GENERAL
    resistances = stated and file.integer("the type of measurement", 0, 1)
    if not remote:
        remote, exact = _remote_electrodes(file)
    count = file.integer("the number of readings")
    if not count:
        raise file.error("the file has no readings")
    location = file.integer("the type of x-location", 0, 1, 2)
    if has_ip := file.integer("the flag for IP data", 0, 1):
        for what in ("name", "unit", "timing"):
            file.take(f"the {what} of the IP data")
    if has_errors := file.skip("error estimate"):
        file.skip("type of error")
        file.integer("the type of error estimate", 0)
    width = (1 + has_ip) * (1 + has_errors)

    notes = []
    if array == _GENERAL:
        positions, table, lines = _general_readings(file, count, width)
        electrodes, quadrupoles = number_electrodes(positions)
    else:
        leading = 3 if any(_ARRAYS[array][1]) else 2
        table, lines = file.table("reading", count, leading + width)
        layouts = _standard_positions(path, array, table[:, :leading], lines, location, offset)
        # Factors n such as 1.333 are rounded, and so are the positions that follow from them.
        numbered = {name: number_electrodes(at, 0.02 * spacing) for name, at in layouts.items()}
        middle = min(numbered, key=lambda name: len(numbered[name][0]))
        if len(numbered) > 1:
            notes.append(f"The x of a pole-dipole reading is taken as halfway between {middle}.")
        (electrodes, quadrupoles), table = numbered[middle], table[:, leading:]

    # Programs differ in where they put the error: after the value, or after the IP value.
    values, errors, ip = table[:, 0], None, table[:, 1] if has_ip else None
    if has_errors:
        column = 1
        if has_ip:
            column, note = _error_column(table)
            ip = table[:, 3 - column]
            notes.append(note)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = table[:, column] / abs(values)
    along_ground = array != _GENERAL or location == 2
    nominal = electrodes * [1, 1, not along_ground]
    data = ResistivityData(
        path,
        "Res2DInv",
        electrodes,
        quadrupoles,
        lines,
        np.arange(count),
        "resistance" if resistances else "apparent resistivity",
        values,
        factors=None if resistances else geometric_factors(nominal, quadrupoles),
        errors=errors,
        ip=ip,
        notes=tuple(notes),
    )
    if remote:
        data = _move_to_infinity(data, remote, exact)
    if along_ground and electrodes[:, 2].any():
        profile = level(electrodes[:, ::2], str(path))
        data = replace(data, electrodes=np.insert(profile, 1, 0, axis=1))
    return _add_topography(file, data, along_ground)


def _error_column(table: np.ndarray) -> tuple[int, str]:
    """Of the two columns after the value, return the one that is more like its error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = table[:, 1:3] / abs(table[:, :1])
    second, third = ((ratios > 0) & (ratios < 1)).sum(axis=0)
    if third > second:
        return 2, "The columns are taken as the value, the IP value, and their two errors."
    return 1, "The columns are taken as the value, its error, the IP value and its error."


def _remote_electrodes(file: SurveyLines) -> tuple[list[list[float]], bool]:
    """Return the positions of B and N, if given, and whether the geometric factors use them."""
    if not file.skip("remote electrode"):
        return [], False
    positions: list[list[float]] = []
    while len(positions) < 2 and file.skip("[cp]2"):
        positions.append(file.numbers("a remote electrode's x, y and z", 3, finite=True))
    return positions, "exact" in file.take("the kind of geometric factor").text.lower()


def _move_to_infinity(
    data: ResistivityData, remote: list[list[float]], exact: bool
) -> ResistivityData:
    """Allow for the distance of remote electrodes, as it would matter on uniform ground."""
    quadrupoles = data.quadrupoles.copy()
    for index, column in enumerate(quadrupoles.T[1::2][: len(remote)]):
        column[column < 0] = len(data.electrodes) + index
    ideal = geometric_factors(data.electrodes, data.quadrupoles)
    with np.errstate(invalid="ignore"):
        ratio = ideal / geometric_factors(np.vstack([data.electrodes, remote]), quadrupoles)
    effect = 100 * abs(ratio - 1).max(initial=0, where=np.isfinite(ratio))
    if data.factors is not None and not exact:
        data = replace(data, factors=data.factors * ratio)
    return data.noting(
        f"The remote electrodes are taken to be at infinity. On uniform ground that changes "
        f"readings by up to {effect:.2g} %, which "
        + ("is not corrected." if data.factors is None else "the geometric factors allow for.")
    )


def _general_readings(
    file: SurveyLines, count: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the positions of A, B, M and N, the other numbers, and the lines."""
    positions, table, lines = [], [], []
    for index in range(count):
        what = f"reading {index + 1} of {count}"
        line = file.peek()
        used = int(line.text[0]) if line and line.text[0] in "234" else 4
        first, *row = file.numbers(what, 1 + 2 * used + width)
        if first != used or not np.isfinite(row[:-width]).all():
            raise file.error("a reading must start with 2, 3 or 4, and as many positions x, z")
        position = np.full((4, 3), _FAR)
        position[_GIVEN[used]] = [(row[2 * i], 0, row[2 * i + 1]) for i in range(used)]
        positions.append(position)
        table.append(row[-width:])
        lines.append(file.last)
    return np.array(positions), np.array(table), np.array(lines)


def _standard_positions(
    path: Path, array: int, table: np.ndarray, lines: np.ndarray, location: int, offset: float
) -> dict[str, np.ndarray]:
    """Return the positions of A, B, M and N from rows x, a, n, for each meaning that x may have."""
    x, a = table[:, :1], table[:, 1:2]
    n = table[:, 2:] if table.shape[1] > 2 else np.ones_like(a)
    poles = array in (_POLE_DIPOLE, _OFFSET)
    good = np.isfinite(table).all(axis=1) & ((a > 0) & ((n != 0) if poles else (n > 0))).ravel()
    if not good.all():
        raise InputError(f"{path}, line {lines[~good][0]}: x, a and n do not describe an array")
    p, q = map(np.array, _ARRAYS[array])
    along = np.sign(n) * a * (p + abs(n) * q)  # A negative n marks a reversed pole-dipole array.
    first, last = np.nanmin(along, axis=1), np.nanmax(along, axis=1)
    origins = {"the outer electrodes": (first + last) / 2 if location == 1 else first}
    if poles and location == 1:  # Programs disagree about the middle of this array.
        origins |= {"A and M": along[:, 2] / 2, "M and N": along[:, 2:].mean(axis=1)}
    y = np.zeros_like(along)
    y[:, _OFF_THE_LINE.get(array, [])] = offset
    return {
        name: np.stack([x + along - origin[:, None], y, 0 * y], axis=2)
        for name, origin in origins.items()
    }


def _add_topography(
    file: SurveyLines, data: ResistivityData, along_ground: bool
) -> ResistivityData:
    file.skip("topography")
    what = f"the flag for topography, after {len(data)} readings,"
    if not file.peek() or file.skip(_ZEROS) or not (kind := file.integer(what, 0, 1, 2)):
        return _note_the_rest(file, data)
    count = file.integer("the number of topography points")
    profile = file.profile(*file.table("topography point", count, 2, finite=True))
    if count < 2:
        raise file.error("a topography needs two points or more")
    where = file.where
    start = (
        max(file.integer("the topography point of the first electrode"), 1) if file.peek() else 1
    )
    if start > count:
        raise file.error(f"there is no topography point {start}")
    given = profile[:, 0]
    if kind == 2:
        profile = level(profile, where)
    data = _note_the_rest(file, replace(data, topography=np.insert(profile, 1, 0, axis=1)))
    if data.electrodes[:, 2].any():
        return data
    stations = profile[:, 0]
    if along_ground:
        stations = np.r_[0, np.cumsum(np.linalg.norm(np.diff(profile, axis=0), axis=1))]
    stations = stations - stations[start - 1] + given[start - 1]
    x = data.electrodes[:, 0]
    slack = 1e-3 * np.ptp(x)
    if abs(x[0] - stations[start - 1]) > slack:
        if stations[start - 1] < x[0] and x[-1] <= stations[-1] + slack:
            data = data.noting(
                f"The first electrode in use keeps its x = {x[0]:g}, though the file puts the "
                f"first electrode at topography point {start}."
            )
        else:
            stations = stations - stations[start - 1] + x[0]
            data = data.noting(f"The line is moved to start at topography point {start}.")
    if x[-1] > stations[-1] + slack:
        data = data.noting("The topography ends before the line does, and is continued level.")
    return replace(data, electrodes=drape(data.electrodes, stations, profile)).noting(
        "The electrodes are laid on the file's topography, with their x measured "
        + ("along the ground." if along_ground else "horizontally.")
    )


def _note_the_rest(file: SurveyLines, data: ResistivityData) -> ResistivityData:
    """Later flags announce fixed regions, water or an offset, and are zero in most files."""
    while file.skip(_ZEROS):
        pass
    if (line := file.peek()) and not line.text.upper().startswith("RES2DINV"):
        return data.noting(
            f"The file is not read from line {line.number} on. Fixed regions or a layer of water "
            "that it states there are not used."
        )
    return data
