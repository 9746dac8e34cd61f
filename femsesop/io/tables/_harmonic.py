"""Readings at frequencies: real and imaginary parts, amplitude and phase, or amplitude alone."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Literal

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._text import listing, quote
from femsesop.io.tables._columns import find_column
from femsesop.io.tables._readings import PointTable, point_table, table_of
from femsesop.io.tables._sources import split_sources
from femsesop.io.tables._table import Table

type Kind = Literal["complex", "amplitude", "decibels", "plain"]

_WORDS = {
    "real": {"real", "re"},
    "imag": {"imag", "im", "imaginary"},
    "phase": {"phase", "phi", "arg", "angle", "φ"},
    "amplitude": {"amplitude", "amp", "ampl", "magnitude", "mag", "abs", "modulus"},
    "decibels": {"db", "decibel", "decibels"},
}
_ANGLES = {"degrees": {"deg", "degree", "degrees", "°"}, "radians": {"rad", "radian", "radians"}}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
# Rounding in a file may leave a wrapped phase this far beyond a whole turn.
_ROUNDING = 1.01


@dataclass(frozen=True)
class HarmonicTable(PointTable):
    """Values measured at points and frequencies.

    Attributes:
        frequencies: That of each value in hertz, if the file gives them.
        kind: What the values are. "plain" ones have a heading that does not tell.
        sources: The position of each value's point source, if the file gives them.
        directions: Likewise the direction of its plane wave.
        incident: The field that was measured without the object, if any was.
    """

    frequencies: np.ndarray | None
    kind: Kind
    sources: np.ndarray | None = None
    directions: np.ndarray | None = None
    incident: np.ndarray | None = None


def read_harmonic(
    path: Path, dimension: int, column: str, *, is_named: bool, phase_unit: str | None = None
) -> HarmonicTable:
    """Read the columns frequency, x, y[, z], and real and imag or amplitude and phase.

    Args:
        path: The file.
        dimension: The number of coordinates.
        column: The quantity's name, which headings may add, as in ``u_real`` or ``Re(u)``.
        is_named: Whether they must add it, because the file holds several quantities.
        phase_unit: "degrees" or "radians", for a heading that gives neither.
    """
    table = table_of(path, dimension, column)
    if not table.labels:
        raise InputError(f"{path}: name the columns, as in frequency, x, y, real, imag")
    stated, (table, vectors) = table, split_sources(table, dimension)
    found = _roles(table, column, is_named)
    pairs = [("real", "imag"), ("amplitude", "phase"), ("decibels", "phase")]
    roles = next(
        (each for each in [*pairs, ("amplitude",), ("decibels",)] if {*each} <= {*found}), ()
    )
    if found and not roles:
        raise InputError(
            f"{path}: the column {listing(quote(table.labels[k].text) for k in found.values())} is "
            "not enough. Give real and imag, amplitude and phase, or amplitude alone"
        )
    first = table.labels[found[roles[0]]] if roles else None
    if first and [each.name for each in table.labels].count(first.name) == 1:
        column = first.name  # Without its unit, so that a column such as sigma_amplitude is found.
    elif first:
        column = first.text
    read = point_table(table, dimension, column)
    rows, notes = np.isin(table.rows, read.rows), list(read.notes)
    values, sigma = read.values, read.sigma
    if roles[:1] == ("amplitude",) and (values < 0).any():
        cause = "an amplitude is negative. If they are in decibels, call the column amplitude (dB)"
        raise table.error(read.rows[np.argmax(values < 0)], cause)
    if len(roles) == 2:
        second = _finite(table, found[roles[1]], rows)
        if roles[0] == "decibels":
            values = 10 ** (values / 20)
            sigma = None if sigma is None else sigma * values * np.log(10) / 20
        if roles[0] == "real":
            values = values + 1j * second
        else:
            unit = _radians(table, found["phase"], second, phase_unit, notes)
            sigma = _with_phase_error(table, found["phase"], rows, sigma, unit * values, notes)
            values = values * np.exp(1j * unit * second)
    keys: dict[str, Any] = {each.name: getattr(read, each.name) for each in fields(read)}
    keys |= {"values": values, "sigma": sigma, "notes": notes}
    keys["kind"] = "complex" if len(roles) == 2 else roles[0] if roles else "plain"
    for key, columns in vectors.items():
        keys[key] = np.column_stack([_finite(stated, k, rows) for k in columns])
    return HarmonicTable(**keys, frequencies=frequencies_in(table, rows))


def _words(table: Table, column: int) -> list[str]:
    label = table.labels[column]
    return re.findall(r"[^\W_]+|°", f"{label.text} {label.unit_below}")


def _roles(table: Table, name: str, is_named: bool) -> dict[str, int]:
    """The column of each role. Those that name the quantity come before those that name none."""
    own = {*re.findall(r"[^\W_]+", name.lower())}
    fillers = {
        "part",
        "in",
        *(word for each in (_WORDS, _ANGLES) for k in each for word in each[k]),
    }
    named: dict[str, list[int]] = {}
    bare: dict[str, list[int]] = {}
    for k, label in enumerate(table.labels):
        words = {each.lower() for each in _words(table, k)}
        roles = [role for role, known in _WORDS.items() if words & known - own]
        rest = {*re.findall(r"[^\W_]+", label.name.lower())} - fillers
        if roles and (rest <= own):
            role = "decibels" if "decibels" in roles else roles[0]
            (named if own <= words else bare).setdefault(role, []).append(k)
    found = named if named or is_named else bare
    for role, columns in found.items():
        if len(columns) > 1:
            headings = listing(quote(table.labels[k].text) for k in columns)
            raise InputError(f"{table.source}: {headings} all hold the {role}. Keep one")
    return {role: columns[0] for role, columns in found.items()}


def _finite(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    values = table.numbers([column])[rows, 0]
    if not np.isfinite(values).all():
        cause = (
            f"{table.labels[column].text} is missing. Fill it in, or leave out the whole reading"
        )
        raise table.error(table.rows[rows][np.argmin(np.isfinite(values))], cause)
    return values


def _with_phase_error(
    table: Table, phase: int, rows: np.ndarray, sigma: Any, arcs: np.ndarray, notes: list[str]
) -> np.ndarray | None:
    """The deviation of each part. ``arcs`` is how far a unit of phase moves each reading."""
    if (column := find_column(table, f"sigma_{table.labels[phase].name}")) is None:
        return sigma
    if sigma is None or table.labels[column].unit not in ("", table.labels[phase].unit):
        raise InputError(
            f"{table.source}: give {table.labels[column].name} in the unit of the phases, and the "
            "amplitudes a sigma too"
        )
    notes.append(
        f"{table.source}: the real and the imaginary part each get the root mean square of the "
        "errors of amplitude and phase. Where those differ much, the error bars are rough."
    )
    return np.hypot(sigma, arcs * _finite(table, column, rows)) / np.sqrt(2)


def _radians(
    table: Table, column: int, phases: np.ndarray, stated: str | None, notes: list[str]
) -> float:
    """The phases' unit, in radians."""
    words = {each.lower() for each in _words(table, column)}
    unit = next((unit for unit, known in _ANGLES.items() if words & known), stated)
    if stated and unit != stated:
        raise InputError(f"{table.source}: the phases are in {unit}, but phase_unit is {stated}")
    if unit is None:
        largest = np.abs(phases).max()
        unit = "degrees" if largest > _ROUNDING * 2 * np.pi else "radians"
        notes.append(
            f"{table.source}: the phases reach {largest:.3g}, and are taken to be in {unit}. To "
            'state their unit, call the column "phase (deg)" or "phase (rad)".'
        )
    return np.pi / 180 if unit == "degrees" else 1.0


def frequencies_in(table: Table, rows: np.ndarray) -> np.ndarray | None:
    """In hertz. A column f counts only if there is none with a longer name."""
    for names in ({"frequency", "frequencies", "freq"}, {"omega", "ω"}, {"f"}):
        for k in range(len(table.labels)):
            first, *unit = [each for each in _words(table, k) if each != "in"] or [""]
            if first.lower() in names:
                values = _finite(table, k, rows) * _hertz(table, k, unit, "omega" in names)
                if (values <= 0).any():
                    row = table.rows[rows][np.argmax(values <= 0)]
                    raise table.error(row, "a frequency must be positive")
                return values
    return None


def _hertz(table: Table, column: int, unit: list[str], is_angular: bool) -> float:
    if unit == ["rad", "s"] or (is_angular and unit in ([], ["1", "s"])):
        return 1 / (2 * np.pi)
    if unit == ["mHz"]:
        return 1e-3
    if unit in ([], ["1", "s"]) or (len(unit) == 1 and unit[0].lower() in _HERTZ):
        return _HERTZ.get("".join(unit).lower(), 1.0)
    raise InputError(
        f"{table.source}: the unit of {quote(table.labels[column].text)} is not known. Use mHz, "
        "Hz, kHz, MHz, GHz, THz or rad/s"
    )
