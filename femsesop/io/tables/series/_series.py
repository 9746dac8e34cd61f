"""Long tables, wide tables, a file for each sensor, and logs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.statistics._plausibility import screen_readings
from femsesop.io._text import listing, quote
from femsesop.io.tables.series._clock import Clock, seconds_in
from femsesop.io.tables.series._sheet import FileReadings, Sheet

type Position = Sequence[float] | np.ndarray


@dataclass(frozen=True)
class SeriesTable:
    """Values measured at points and times, in the order of their files.

    Attributes:
        times: The time of each reading, in the model's unit.
        points: Its coordinates, of shape (m, dimension).
        values: Its value.
        sigma: Its standard deviation, if the files give one.
        sensors: Its sensor, as an index into ``names``.
        names: The sensors' names: the caller's, their files' stems, or their coordinates.
        sources: The file of each sensor, with the word for its rows.
        rows: The line or row of each reading in that file, from 1.
        missing: The number of readings that were dropped because they have no value.
        start: The moment of t = 0, if the times are dates.
        notes: What else the user should know.
        absent: The sensors that the table lacks, as indices into ``names``.
    """

    times: np.ndarray
    points: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    sensors: np.ndarray
    names: list[str]
    sources: list[str]
    rows: np.ndarray
    missing: int
    start: datetime | None
    notes: list[str]
    absent: Collection[int] = ()

    def describe(self, index: int) -> str:
        """Name a reading, for messages."""
        sensor = self.sensors[index]
        return f"{self.names[sensor]} in {self.sources[sensor]} {self.rows[index]}"


@dataclass(frozen=True)
class Log:
    """One quantity over time, such as a pump's rate.

    Attributes:
        times: Ascending, in the model's unit. Equal ones keep their order, and so mark a jump.
        values: The value at each.
        start: The moment of t = 0, if the times are dates.
        notes: What the user should know, which includes a count of missing values.
    """

    times: np.ndarray
    values: np.ndarray
    start: datetime | None
    notes: list[str]


def read_series(
    path: str | Path,
    dimension: int,
    clock: Clock,
    *,
    column: str = "u",
    positions: Mapping[str, Position] | None = None,
    elsewhere: Collection[str] = (),
    needs_all: bool = True,
) -> SeriesTable:
    """Read a long or a wide table.

    Args:
        path: A text file or a workbook.
        dimension: The number of coordinates.
        clock: How to read the times.
        column: The name of the values in a long table, as for `read_readings`.
        positions: The coordinates of each sensor, if the table has their names instead.
        elsewhere: The columns of a wide table that have another use, such as a boundary's log.
        needs_all: Whether it is an error if the table lacks one of these sensors.
    """
    sheet = Sheet(Path(path), clock, list(positions or ()))
    if positions is None:
        part, points = sheet.by_place(dimension, column)
        names = [f"({', '.join(f'{x:g}' for x in point)})" for point in points]
    else:
        names, points = list(positions), _points(positions, dimension)
        part = sheet.by_name(column, elsewhere, needs_all)
    series = _series([part], names, points, [sheet.source] * len(names), clock)
    return replace(series, absent=sheet.absent)


def read_sensor_files(
    files: Sequence[tuple[str | Path, Position]], clock: Clock, *, column: str = "u"
) -> SeriesTable:
    """Read a file of times and values, and perhaps sigma, for each position."""
    if not files:
        raise InputError("there are no files of sensors to read")
    paths = [Path(path) for path, _ in files]
    stems = Counter(path.stem for path in paths)
    names = [path.stem if stems[path.stem] == 1 else str(path) for path in paths]
    dimension = np.size(files[0][1])
    points = np.vstack([_points({str(path): place}, dimension) for path, place in files])
    parts, sources = [], []
    for number, path in enumerate(paths):
        sheet = Sheet(path, clock)
        part = sheet.single(column)
        parts.append(replace(part, sensors=part.sensors + number))
        sources.append(sheet.source)
    _check_alike(parts, paths, clock)
    return _series(_from_one_start(parts, clock), names, points, sources, clock)


def read_log(path: str | Path, clock: Clock, *, column: str = "u") -> Log:
    """Read one column over time."""
    sheet = Sheet(Path(path), clock)
    part = sheet.single(column)
    times, values, notes = part.times.values, part.values, part.notes
    if part.missing:
        notes.append(f"{path}: {part.missing} of {part.missing + len(times)} values are missing.")
    # Beside nothing but zeros, 9999 is a pump's rate.
    screened = screen_readings(None, values, None, lambda k: f"{sheet.source} {part.rows[k]}", 1)
    if values[screened.keep].any():
        times, values, notes = times[screened.keep], values[screened.keep], notes + screened.notes
    order = np.arange(len(times))
    order = order[::-1] if np.all(np.diff(times) <= 0) and times[0] > times[-1] else order
    order = order[np.argsort(times[order], kind="stable")]
    return Log(times[order], values[order], part.times.start, notes + _start_note([part], clock))


def _points(positions: Mapping[str, Position], dimension: int) -> np.ndarray:
    if not positions:
        raise InputError("no sensor has a position")
    for name, place in positions.items():
        if np.size(place) != dimension or not np.isfinite(place).all():
            raise InputError(f"the position of {quote(name)} needs {dimension} finite coordinates")
    return np.array([np.ravel(place) for place in positions.values()], dtype=float)


def _check_alike(parts: list[FileReadings], paths: list[Path], clock: Clock) -> None:
    """Refuse files whose readings cannot stand side by side."""

    def refuse_mixed(kinds: Sequence[object], cause: str) -> None:
        told = {kind: path for kind, path in zip(kinds, paths, strict=True) if kind is not None}
        if len(told) > 1:
            raise InputError(f"{listing(map(str, told.values()))} {cause}")

    units = [seconds_in(part.times.unit or "") for part in parts]
    refuse_mixed(units, "have times in different units. Give the model's unit to convert them.")
    units_of_values = [part.unit or None for part in parts]
    refuse_mixed(units_of_values, "have values in different units. Convert them to one.")
    refuse_mixed([part.sigma is None for part in parts], "must all have a column sigma, or none.")
    if clock.start is None:
        starts = [part.times.start for part in parts]
        refuse_mixed([not start for start in starts], "mix dates and elapsed times. Give start.")
        refuse_mixed(
            [start and not start.tzinfo for start in starts], "differ in zones. Give zone."
        )


def _from_one_start(parts: list[FileReadings], clock: Clock) -> list[FileReadings]:
    """Each file's dates count from its own first one, unless the user gave a start."""
    starts = [part.times.start for part in parts if part.times.start]
    if clock.start is not None or not starts:
        return parts
    first, unit = min(starts), seconds_in(clock.unit or "") or 1.0
    shifted = []
    for part, start in zip(parts, starts, strict=True):
        values = part.times.values + (start - first).total_seconds() / unit
        shifted.append(replace(part, times=replace(part.times, values=values, start=first)))
    return shifted


def _start_note(parts: list[FileReadings], clock: Clock) -> list[str]:
    start = parts[0].times.start
    if clock.start is None and start:
        return [f"The first date, {start}, is taken as t = 0. Give start if it is not."]
    return []


def _series(
    parts: list[FileReadings],
    names: list[str],
    points: np.ndarray,
    sources: list[str],
    clock: Clock,
) -> SeriesTable:
    sensors = np.concatenate([part.sensors for part in parts])
    sigmas = [part.sigma for part in parts if part.sigma is not None]
    return SeriesTable(
        times=np.concatenate([part.times.values for part in parts]),
        points=points[sensors],
        values=np.concatenate([part.values for part in parts]),
        sigma=np.concatenate(sigmas) if sigmas else None,
        sensors=sensors,
        names=names,
        sources=sources,
        rows=np.concatenate([part.rows for part in parts]),
        missing=sum(part.missing for part in parts),
        start=next((part.times.start for part in parts if part.times.start), None),
        notes=[note for part in parts for note in part.notes] + _start_note(parts, clock),
    )
