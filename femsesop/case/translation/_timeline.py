"""All that a case's tables say over time, on one axis."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

import femsesop as fs
from femsesop.case.schema._case import Case
from femsesop.case.schema._data import ExperimentSection
from femsesop.case.schema._time import TimeSection, listed
from femsesop.case.translation._columns import read_columns
from femsesop.case.translation._values import naming
from femsesop.fem.discrete._parallel import from_root
from femsesop.io._text import listing
from femsesop.io.tables.series import (
    Clock,
    Log,
    SeriesTable,
    read_log,
    read_sensor_files,
    read_series,
)

# A log may end this share of the run before the last reading, or one of its own intervals.
_SHORTFALL = 0.1


@dataclass(frozen=True)
class CaseTimes:
    """The same on every rank.

    Attributes:
        start: The first time.
        end: That of the last reading.
        series: The point readings of each experiment that has a table, by its name, and the
            values of each single reading that has one, by `reading_place`.
        logs: The logged tables, by their variables in formulas.
        notes: What the user should know about the tables.
    """

    start: float
    end: float
    series: dict[str, SeriesTable]
    logs: dict[str, fs.Series]
    notes: list[str]


@dataclass(frozen=True)
class _Table:
    place: str
    reader: Callable[[Clock], Any]
    clock: Clock

    def read(self, **changes: Any) -> Any:
        with naming(self.place):
            return self.reader(replace(self.clock, **changes))


def reading_place(place: str, number: int) -> str:
    """What a single reading of an experiment is called."""
    return f"{place} reading {number}"


def read_timeline(case: Case, domain: fs.Domain) -> CaseTimes | None:
    """Read the tables of a case that has a [time]. Collective."""
    if case.time is None:
        return None
    return from_root(MPI.COMM_WORLD, partial(_read, case, case.time, domain.mesh.geometry.dim))


def _read(case: Case, time: TimeSection, dimension: int) -> CaseTimes:
    sources = _tables(case, time, dimension)
    tables = _on_one_axis(sources)
    _check_shared_sensors(case, tables)
    notes = [note for each in tables.values() for note in each.notes]
    notes += _other_starts(sources, tables)
    series, logs = {}, {}
    for key, table in tables.items():
        if isinstance(table, Log):
            logs[key] = fs.Series(table.times, table.values, held=case.logs[key].held)
            notes += _late_start(table, case.logs[key].file.name, time.first)
        else:
            with naming(key):
                series[key], remarks = _from_start(table, time.first)
            notes += [f"{key} {remark}" for remark in remarks]
    stated = [each.times for each in case.experiments.values()]
    stated += [reading.times for each in case.experiments.values() for reading in each.reading]
    times = [*(listed(each) for each in stated if each), *(each.times for each in series.values())]
    end = float(max(each.max() for each in times))
    if end <= time.first:
        raise fs.InputError(f"[time]: no reading is later than the start, {time.first:g}")
    for key, log in logs.items():
        if not case.logs[key].held:
            notes += _early_end(log, case.logs[key].file.name, time.first, end)
    return CaseTimes(time.first, end, series, logs, list(dict.fromkeys(notes)))


def _tables(case: Case, time: TimeSection, dimension: int) -> dict[str, _Table]:
    tables = {}
    for place, experiment in case.experiments.items():
        clock = time.clock(experiment, experiment.start)
        if experiment.has_table:
            elsewhere = _columns_in_use(case, experiment.file)
            needs_all = not _shares_sensors(case, experiment)
            points = partial(_read_points, experiment, dimension, elsewhere, needs_all)
            tables[place] = _Table(place, points, clock)
        for number, each in enumerate(experiment.reading, 1):
            if each.file:
                key, files = reading_place(place, number), [(each.file, [0.0])]
                reader = partial(read_sensor_files, files, column=each.column or "u")
                tables[key] = _Table(key, reader, clock)
    for name, log in case.logs.items():
        place = f"[time] logs.{name}" if name in time.logs else "a logged table"
        logged = partial(read_log, log.file, column=log.column or "u")
        tables[name] = _Table(place, logged, time.clock(log, log.start))
    return tables


def _columns_in_use(case: Case, file: Path | None) -> list[str]:
    """The columns of a table that any log, sensor or single reading of the case takes."""
    experiments = case.experiments.values()
    names = [log.column for log in case.logs.values() if log.file == file]
    names += [one.column for each in experiments for one in each.reading if one.file == file]
    names += [sensor.name for each in experiments if each.file == file for sensor in each.sensor]
    return [name for name in names if name]


def _read_points(
    experiment: ExperimentSection,
    dimension: int,
    elsewhere: list[str],
    needs_all: bool,
    clock: Clock,
) -> SeriesTable:
    read = partial(_read_column, experiment, dimension, elsewhere, needs_all, clock)
    return read_columns(experiment, read)


def _read_column(
    experiment: ExperimentSection,
    dimension: int,
    elsewhere: list[str],
    needs_all: bool,
    clock: Clock,
    column: str,
) -> SeriesTable:
    sensors = experiment.sensor
    for each in sensors:
        if len(each.at) != dimension:
            cause = f"the mesh is {dimension}D, so `at` needs as many coordinates"
            raise fs.InputError(f"the sensor at {each.at}: {cause}")
    if experiment.file is None:
        files = [(each.file, each.at) for each in sensors if each.file]
        series = read_sensor_files(files, clock, column=column)
        pairs = zip(sensors, series.names, strict=True)
        return replace(series, names=[each.name or stem for each, stem in pairs])
    if not experiment.file.exists():
        raise fs.InputError(
            f"{experiment.file.name} is yet to be written, so it has no times. To simulate it, "
            "give points and times in place of file"
        )
    positions = {each.name: each.at for each in sensors if each.name} or None
    return read_series(
        experiment.file,
        dimension,
        clock,
        column=column,
        positions=positions,
        elsewhere=elsewhere,
        needs_all=needs_all,
    )


def _shares_sensors(case: Case, experiment: ExperimentSection) -> bool:
    """Whether its sensors are those of a whole campaign, of which a test may lack some."""
    return (
        len(case.experiments) > 1
        and len(case.tables) == 1
        and experiment.sensor == case.tables[0].sensor
    )


def _check_shared_sensors(case: Case, tables: Mapping[str, SeriesTable | Log]) -> None:
    """A sensor that no test has is most likely mistyped."""
    sharing = [tables.get(k) for k, each in case.experiments.items() if _shares_sensors(case, each)]
    lacking = [set(each.absent) for each in sharing if isinstance(each, SeriesTable)]
    if lacking and (nowhere := set.intersection(*lacking)):
        absent = [repr(case.tables[0].sensor[number].name) for number in sorted(nowhere)]
        raise fs.InputError(
            f"[data] sensor: no experiment's table has readings of {listing(absent)}. Spell each "
            "name as the tables do, or remove it"
        )


def _other_starts(
    sources: Mapping[str, _Table], tables: Mapping[str, SeriesTable | Log]
) -> list[str]:
    """A start without a zone takes that of each table, and these may differ."""
    moments = defaultdict(set)
    for key, table in tables.items():
        if (start := sources[key].clock.start) and table.start and table.start.tzinfo:
            moments[start].add(table.start)
    return [
        f"The tables differ in their zones, and so start = '{start}' is another moment in each. If "
        "they share t = 0, give zone in [time]."
        for start, found in moments.items()
        if len(found) > 1
    ]


def _on_one_axis(tables: Mapping[str, _Table]) -> dict[str, SeriesTable | Log]:
    """Dates without a stated start count from the first of them all."""
    read = {key: each.read() for key, each in tables.items()}
    starts = {k: each.start for k, each in read.items() if each.start and not tables[k].clock.start}
    if len({each.tzinfo is None for each in starts.values()}) > 1:
        raise fs.InputError("[time]: the dates of some tables have a zone, and not all. Give zone")
    first = min(starts.values(), default=None)
    return read | {key: tables[key].read(start=first) for key in starts if starts[key] != first}


def _from_start(series: SeriesTable, start: float) -> tuple[SeriesTable, list[str]]:
    """The readings that the run covers, and remarks on all others."""
    kept, remarks = series.times >= start, []
    if not kept.any():
        raise fs.InputError(
            f"the last reading is at t = {series.times.max():g}, before the start, {start:g}"
        )
    if series.missing:
        remarks.append(f"{series.missing} of {series.missing + kept.size} readings are missing.")
    if early := kept.size - kept.sum():
        remarks.append(f"{early} of {kept.size} readings are before the start, and are left out.")
    keys = "times", "points", "values", "sigma", "sensors", "rows"
    arrays = {key: each[kept] for key in keys if (each := getattr(series, key)) is not None}
    return replace(series, **arrays), remarks


def _late_start(log: Log, name: str, start: float) -> list[str]:
    if log.times[0] <= start or not log.values[0]:
        return []
    return [
        f"The log in {name} begins at t = {log.times[0]:g}. Its first value, {log.values[0]:g}, is "
        "taken to hold from the start."
    ]


def _early_end(log: fs.Series, name: str, start: float, end: float) -> list[str]:
    times, last = np.asarray(log.times), np.asarray(log.values)[-1]
    if end - times[-1] <= np.diff(times).max(initial=_SHORTFALL * (end - start)) or not last:
        return []
    return [
        f"The log in {name} ends at t = {times[-1]:g}. Its last value, {last:g}, is taken to hold "
        f"until the last reading, at {end:g}."
    ]
