"""The tables that Prosys exports from Syscal instruments, with positions in every row."""

import re
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import quote
from femsesop.io.resistivity._data import ElectricalQuantity, ResistivityData
from femsesop.io.resistivity._geometry import geometric_factors, number_electrodes
from femsesop.io.resistivity._lines import number, plain_lines
from femsesop.io.tables._cells import COMMENT

HEADING = re.compile(r"\b(spa\.1|xa ?\(m\))(?!\d)", re.I)

_POSITIONS = [f"spa.{index}" for index in range(1, 13)]
_SYNONYMS = {
    **dict(zip((axis + e for axis in "xyz" for e in "abmn"), _POSITIONS, strict=True)),
    **{"vmn": "vp", "iab": "in"},
}
_UNITS = {"": 1e-3, "mv": 1e-3, "ma": 1e-3, "v": 1.0, "a": 1.0}
_REMOTE_POSITIONS = (99999, 999999, 9999999)


def read_syscal(path: Path, text: str) -> ResistivityData:
    """Return all that the file holds, usable or not.

    The column Dev. is the scatter of one reading's stacks. It understates the error, so it is
    not used.
    """
    columns, lines = _columns(path, text)
    zero = np.zeros(len(lines))
    positions = np.reshape([columns.get(name, zero) for name in _POSITIONS], (3, 4, -1)).T
    if (missing := ~np.isfinite(positions).all(axis=(1, 2))).any():
        raise InputError(f"{path}, line {lines[missing][0]}: an electrode's position is missing")
    positions[np.isin(abs(positions).round(), _REMOTE_POSITIONS)] = np.nan
    electrodes, quadrupoles = number_electrodes(positions)
    if not len(electrodes):
        raise InputError(f"{path}: the file has no readings with positions")
    notes = [
        "The positions are those entered in the instrument. If they count electrodes or use "
        "another spacing, they must be scaled to metres."
    ]
    values = columns.get("rho")
    quantity: ElectricalQuantity | None = None if values is None else "apparent resistivity"
    if {"vp", "in"} <= columns.keys():
        quantity, values = "voltage", columns["vp"]
        # Some exports give the voltage's size alone, and leave its sign to the resistivity.
        if "rho" in columns and not (values < 0).any():
            factors = geometric_factors(electrodes, quadrupoles)
            if (negative := np.sign(factors) * columns["rho"] < 0).any():
                values = np.where(negative, -values, values)
                notes.append("The voltages have no signs, and take them from the column Rho.")
    return ResistivityData(
        path,
        "Syscal",
        electrodes,
        quadrupoles,
        lines,
        np.arange(len(lines)),
        quantity,
        values,
        currents=columns.get("in"),
        ip=columns.get("m"),
        notes=tuple(notes),
    )


def _columns(path: Path, text: str) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the columns that are of use, with volts and amperes, and the rows' lines."""
    rows = [row for row in enumerate(plain_lines(text), 1) if row[1].strip(" \t,;")]
    start = next(index for index, (_, row) in enumerate(rows) if HEADING.search(row))
    (top, heading), *rows = rows[start:]
    separator = next((mark for mark in "\t;,|" if mark in heading.strip()), None)
    cells = re.sub(r" +\(", "(", heading.lower()).strip().split(separator)
    labels = [cell.strip(" )").partition("(") for cell in cells]
    names = [_SYNONYMS.get(name, name) for name, _, _ in labels]
    if absent := [name for name in _POSITIONS[:4] if name not in names]:
        raise InputError(f"{path}, line {top}: the column {absent[0].title()} is missing")
    used = {n: names.index(n) for n in [*_POSITIONS, "rho", "vp", "in", "m"] if n in names}
    indent = len(heading) - len(heading.lstrip("\t"))
    table, lines = [], []
    for line, row in rows:
        if row.strip() == heading.strip() or COMMENT.match(row):
            continue
        cells = re.sub(f"^\t{{0,{indent}}}", "", row).split(separator)
        if separator is None:  # The array's name, the date and the time contain spaces.
            row = re.sub(r"(?<=\d) +(?=\d+:\d)|(?<=:\d\d) +(?=[AP]M)", "_", row)
            cells = re.sub(r"^\s*[^\W\d]\D*?(?=\s+-?\d)", "array", row).split()
        if len(cells) < len(names) - (not names[-1]) or "".join(cells[len(names) :]).strip():
            raise InputError(
                f"{path}, line {line}: the row has {len(cells)} cells, but the heading has "
                f"{len(names)}. The file may be damaged or cut short"
            )
        numbers = [number(cells[index]) for index in used.values()]
        if None in numbers:
            name, index = list(used.items())[numbers.index(None)]
            cell = quote(cells[index])
            raise InputError(f"{path}, line {line}: {cell} under {name.title()} is not a number")
        table.append(numbers)
        lines.append(line)
    if not table:
        raise InputError(f"{path}, line {top}: no readings follow the heading")
    columns = dict(zip(used, np.array(table, float).T, strict=True))
    for name in columns.keys() & {"vp", "in"}:
        if (unit := labels[used[name]][2]) not in _UNITS:
            raise InputError(f"{path}, line {top}: {name.title()} has the unknown unit {unit!r}")
        columns[name] *= _UNITS[unit]
    return columns, np.array(lines)
