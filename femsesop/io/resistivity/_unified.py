"""The unified data format of BERT and pyGIMLi: electrodes, readings, and perhaps a topography."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io._text import listing, name_rows
from femsesop.io.resistivity._data import ElectricalQuantity, ResistivityData
from femsesop.io.resistivity._geometry import REMOTE, drape, level
from femsesop.io.resistivity._lines import SurveyLines

_SYNONYMS = {
    **{"c1": "a", "c2": "b", "p1": "m", "p2": "n", "rho_a": "rhoa", "ra": "rhoa"},
    **{"rho": "r", "z": "r", "error": "err", "std": "err", "v": "u"},
}
_LENGTHS = {"m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048}
_UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys("xyzhd", _LENGTHS),
    "u": {"v": 1, "mv": 1e-3, "uv": 1e-6},
    "i": {"a": 1, "ma": 1e-3, "ua": 1e-6},
    "r": {"ohm": 1, "kohm": 1e3},
    "rhoa": {"ohmm": 1, "ohmmeter": 1},
    "k": {"m": 1},
    "err": {"1": 1, "%": 1e-2, "ohm": 1},
}
# In the order of preference: a resistance does not depend on anyone's geometric factor.
_QUANTITIES: dict[ElectricalQuantity, tuple[str, ...]] = {
    "resistance": ("r",),
    "voltage": ("u", "i"),
    "apparent resistivity": ("rhoa",),
}


def read_unified(path: Path, text: str) -> ResistivityData:
    """Return all that the file holds, usable or not."""
    file = SurveyLines(path, text, "#")
    electrodes, electrode_lines, _ = _points(file, "electrode", "the number of electrodes")
    count = file.integer(f"the number of readings, after {len(electrodes)} electrodes,")
    heading = _heading(file, "[abmn]|[cp][12]")
    if heading:
        heading = [(_SYNONYMS.get(name, name), unit) for name, unit in heading]
    columns, lines = _columns(file, "reading", count, heading, "a b m n", "rhoa", "err")
    if not {"a", "m"} <= columns.keys():
        raise file.error("the readings' heading must name the electrodes, as in '# a b m n rhoa'")
    numbers = np.column_stack([columns.pop(name, np.zeros(count)) for name in "abmn"])
    if (unknown := ~np.isin(numbers, np.arange(len(electrodes) + 1))).any():
        raise InputError(
            f"{path}, {name_rows('line', lines[unknown.any(axis=1)])}: there is no electrode "
            f"{numbers[unknown][0]:g}. The file lists 1 to {len(electrodes)}, and 0 is a remote one"
        )
    valid = columns.pop("valid", np.ones(count)) != 0
    # pyGIMLi writes every column that it knows, with zeros where it has no values.
    columns = {name: column for name, column in columns.items() if np.nan_to_num(column).any()}
    quantity = next((q for q, names in _QUANTITIES.items() if {*names} <= columns.keys()), None)
    data = ResistivityData(
        path,
        "unified",
        electrodes,
        numbers.astype(int) - 1,
        lines,
        np.arange(count),
        quantity,
        columns[_QUANTITIES[quantity][0]] if quantity else None,
        currents=columns.get("i"),
        factors=columns.get("k"),
        errors=columns.get("err"),
        ip=columns.get("ip"),
    )
    if quantity and data.errors is not None and ("err", "ohm") in heading:
        with np.errstate(divide="ignore", invalid="ignore"):
            data = replace(data, errors=data.errors / abs(data.resistances()))
    if unused := [name for name in columns if name not in {*_UNITS, "ip"}]:
        data = data.noting(f"These columns are not used: {listing(unused)}.")
    if not quantity and "u" in columns:
        data = data.noting("The voltages are not used, because no currents are given.")
    if not heading and quantity:
        data = data.noting("The readings have no heading, and are taken as a b m n rhoa err.")
    data = _merge_repeated(data, electrode_lines)
    if file.peek():
        data = _add_topography(file, data)
    return data.drop(~valid, "the file marks the reading as not valid")


def _heading(file: SurveyLines, key: str) -> list[tuple[str, str]]:
    """Return the names and units in the last comment above the next line that names columns."""
    line = file.peek()
    for comment in reversed(line.comments if line else ()):
        comment = re.sub(r"\s*[(\[](.*?)[)\]]", r"/\1", comment.lower().split("#")[0])
        comment = re.sub(r"\bfor each.*", "", comment).replace("ω", "ohm")
        words = [word.partition("/") for word in re.findall(r"[^\s,;]+", comment)]
        if sum(bool(re.fullmatch(key, word[0])) for word in words) >= min(2, len(words)) > 0:
            return [(name, re.sub("[µμ]", "u", re.sub("[-.*·]", "", u))) for name, _, u in words]
    return []


def _columns(
    file: SurveyLines, noun: str, count: int, heading: list[tuple[str, str]], *default: str
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return a table's columns in SI units, and its lines. Later default names are optional."""
    first, *optional = default
    names = [name for name, _ in heading] or [*first.split(), *optional]
    where = f"{file.path}, the heading after line {file.last}"
    if len(set(names)) < len(names):
        raise InputError(f"{where}: a column is named twice in {' '.join(names)!r}")
    widths = range(len(names) - (0 if heading else len(optional)), len(names) + 1)
    table, lines = file.table(noun, count, *widths, finite=noun != "reading")
    columns = dict(zip(names, table.T, strict=False))
    for name, unit in heading:
        if unit and name in _UNITS:
            if unit not in _UNITS[name]:
                known = listing(_UNITS[name], "or")
                raise InputError(f"{where}: the unit of {name} must be {known}, not {unit!r}")
            columns[name] = columns[name] * _UNITS[name][unit]
    return columns, lines


def _points(file: SurveyLines, noun: str, what: str) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return points, their lines, and whether x is measured along the ground, as in ``x h``."""
    count = file.integer(what)
    heading = _heading(file, "[xyzhd]")
    columns, lines = _columns(file, noun, count, heading, "x", "z", "third")
    if "third" in columns:
        columns["y"], columns["z"] = columns["z"], columns.pop("third")
    x, y, z, height, depth = (columns.get(name, np.zeros(count)) for name in "xyzhd")
    points = np.column_stack([x, y, z if "z" in columns else height - depth])
    return points, lines, "h" in columns and "y" not in columns


def _merge_repeated(data: ResistivityData, lines: np.ndarray) -> ResistivityData:
    """Make one electrode of those at one position, as where two lines of a survey cross."""
    _, first, inverse = np.unique(data.electrodes, axis=0, return_index=True, return_inverse=True)
    original = first[inverse.ravel()]
    quadrupoles = data.quadrupoles.copy()
    for later in np.flatnonzero(original != np.arange(len(original))):
        earlier = original[later]
        repeat = (
            f"electrode {later + 1} (line {lines[later]}) repeats the position of "
            f"electrode {earlier + 1} (line {lines[earlier]})"
        )
        both = (quadrupoles == later).any(axis=1) & (quadrupoles == earlier).any(axis=1)
        if both.any():
            raise InputError(
                f"{data.path}, line {lines[later]}: {repeat}, but the reading on line "
                f"{data.lines[both][0]} uses both. Correct the position"
            )
        quadrupoles[quadrupoles == later] = earlier
        data = data.noting(f"{repeat.capitalize()}, so the two are taken as one.")
    kept = np.sort(first)
    quadrupoles = np.where(quadrupoles == REMOTE, REMOTE, np.searchsorted(kept, quadrupoles))
    return replace(data, electrodes=data.electrodes[kept], quadrupoles=quadrupoles)


def _add_topography(file: SurveyLines, data: ResistivityData) -> ResistivityData:
    what = f"the end after {len(data)} readings, or the number of topography points"
    points, lines, along_ground = _points(file, "topography point", what)
    if file.peek():
        file.take("the end")
        raise file.error("the file goes on after its electrodes, readings and topography")
    if data.electrodes[:, 1:].any() or points[:, 1].any() or not points[:, 2].any():
        return replace(data, topography=points)
    profile = file.profile(points[:, ::2], lines)
    stations = profile[:, 0]
    if along_ground:
        profile = level(profile, file.where)
    return replace(
        data,
        electrodes=drape(data.electrodes, stations, profile),
        factors=data.per_ohm() if data.quantity == "apparent resistivity" else data.factors,
        topography=np.insert(profile, 1, 0, axis=1),
    ).noting(
        "The electrodes have no heights, and are laid on the file's topography, with x measured "
        + ("along the ground." if along_ground else "horizontally.")
    )


def write_unified(path: Path, data: ResistivityData) -> None:
    """Write the readings in their order, with all the electrodes, at full precision."""
    columns = dict(zip("abmn", data.quadrupoles.T + 1, strict=True))
    if data.quantity and data.values is not None:
        columns[_QUANTITIES[data.quantity][0]] = data.values
    others = {"i": data.currents, "k": data.factors, "err": data.errors, "ip": data.ip}
    columns |= {name: column for name, column in others.items() if column is not None}
    axes = "xyz" if data.electrodes[:, 1].any() or data.topography[:, 1].any() else "xz"
    electrodes, topography = (
        {axis: points[:, "xyz".index(axis)] for axis in axes}
        for points in (data.electrodes, data.topography)
    )
    with replacing(path) as file:
        for table in (electrodes, columns, topography):
            rows = list(zip(*(column.tolist() for column in table.values()), strict=True))
            file.write(f"{len(rows)}\n" + (f"# {' '.join(table)}\n" if rows else ""))
            file.writelines("\t".join(map(repr, row)) + "\n" for row in rows)
