"""The result folder. Nothing here needs DOLFINx or MPI."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io.fields._field_files import read_fields, write_fields
from femsesop.io.fields._fields import Fields
from femsesop.io.records._columns import Table, read_columns
from femsesop.io.records._draws import Draws, write_draws
from femsesop.io.records._forecasts import forecast_file, forecast_files
from femsesop.io.records._series import STATE_FILES, Frames, write_collection, write_states
from femsesop.io.records._summary import FORMAT_VERSION, read_summary
from femsesop.io.tables._writing import write_table

# While a new result is being moved into a folder, this subfolder holds all of it.
COMPLETE = ".complete"
_FIELDS, _VALIDATION = "fields.vtu", "validation.csv"
_DRAWS = "posterior.nc"
# The summary comes first: once it is gone, what remains does not pass for a result.
_RECORD_FILES = f"summary.json {_FIELDS} fields_[0-9].vtu history.csv fit.csv electrodes.csv"
# The further tables that ready-made problems write.
TABLES = ("resistivity", "apparent_resistivity")
_DRAWN_FILES = (
    "report.html reconstruction.png reconstruction_[0-9].png surface.png volume.png "
    "uncertainty.png uncertainty_[0-9].png estimates.png profiles.png series.png "
    "derivative.png forecasts.png validation.png "
    "pseudosections.png change.png "
    "modes.png frequencies.png "
    "shape.png "
    "phases.png "
    "sensitivity.png state.png deformed.png convergence.png fit.png misfit.png iterates.gif"
)


@dataclass
class Record:
    """All that is kept of a run. ``docs/results.md`` lists the keys, columns and arrays.

    Attributes:
        summary: The verdict, counts, versions and settings.
        history: Columns with a row for each iteration.
        grids: The unknowns, states and what else is known on each mesh, the unknown's first.
        readings: Columns with a row for each reading, unless the data are a field.
        electrodes: For each electrode, the vertices of its facets.
        series: Each experiment's states over time. They are written, but not read back.
        draws: Those from the posterior, if it was sampled. They are not read back either.
        tables: Those of ``TABLES`` that the problem has, by name.
        forecasts: The table of each, by name.
        validation: Columns with a row for each reading that was held out and predicted.
    """

    summary: dict[str, Any]
    history: Table
    grids: list[Fields]
    readings: Table | None = None
    electrodes: list[np.ndarray] | None = None
    series: Sequence[Frames] = ()
    draws: Draws | None = None
    tables: dict[str, Table] = field(default_factory=dict)
    validation: Table | None = None
    forecasts: dict[str, Table] = field(default_factory=dict)

    @property
    def fields(self) -> Fields:
        """The grid that is drawn."""
        return self.grids[0]


def record_files(folder: Path) -> list[Path]:
    """The files in a folder that hold a record's numbers."""
    names = [
        *_RECORD_FILES.split(),
        _VALIDATION,
        _DRAWS,
        *STATE_FILES.split(),
        *(f"{t}.csv" for t in TABLES),
    ]
    return [path for name in names for path in folder.glob(name)] + forecast_files(folder)


def drawn_files(folder: Path) -> list[Path]:
    """The pictures and the report in a folder."""
    return [path for name in _DRAWN_FILES.split() for path in folder.glob(name)]


def iterate_files(folder: Path) -> list[Path]:
    """The files of the time series in a folder."""
    return [*folder.glob("iterates.pvd"), *list_iterates(folder).values()]


def result_files(folder: Path) -> list[Path]:
    """All files in a folder that a new result replaces, the summary first."""
    return [*record_files(folder), *drawn_files(folder), *iterate_files(folder)]


def write_record(folder: str | Path, record: Record) -> None:
    """Write a result folder. It has a summary only while its other files belong to that summary."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for path in record_files(folder) + drawn_files(folder):
        path.unlink()
    for number, grid in enumerate(record.grids, start=1):
        write_fields(folder / (_FIELDS if number == 1 else f"fields_{number}.vtu"), grid)
    write_table(folder / "history.csv", record.history)
    if record.readings:
        write_table(folder / "fit.csv", record.readings)
    if record.electrodes:
        sizes = [len(vertices) for vertices in record.electrodes]
        numbers = np.repeat(np.arange(1, len(sizes) + 1), sizes)
        coordinates = dict(zip("xyz", np.concatenate(record.electrodes).T, strict=False))
        write_table(folder / "electrodes.csv", {"electrode": numbers} | coordinates)
    for name, table in record.forecasts.items():
        forecast_file(folder, name).parent.mkdir(exist_ok=True)
        write_table(forecast_file(folder, name), table)
    for name, table in record.tables.items():
        write_table(folder / f"{name}.csv", table)
    if record.validation:
        write_table(folder / _VALIDATION, record.validation)
    if record.draws:
        write_draws(folder / _DRAWS, record.draws)
    write_states(folder, record.series)
    write_summary(folder, record)


def write_summary(folder: str | Path, record: Record) -> None:
    """Write ``summary.json`` alone, atomically."""
    name = _FIELDS if record.grids else None
    content = strict({"format_version": FORMAT_VERSION, **record.summary, "fields": name})
    with replacing(Path(folder, "summary.json")) as file:
        print(json.dumps(content, indent=2, allow_nan=False), file=file)


def read_record(folder: str | Path) -> Record:
    """Read a result folder."""
    folder = Path(folder)
    if (folder / COMPLETE / "summary.json").is_file():
        folder /= COMPLETE
    summary = read_summary(folder)
    history = read_columns(folder / "history.csv")
    name = summary.get("fields", _FIELDS)
    paths = [folder / name, *sorted(folder.glob("fields_[0-9].vtu"))] if name else []
    record = Record(summary, history, [read_fields(path) for path in paths])
    _check_names(record, folder)
    if (folder / "fit.csv").exists():
        record.readings = read_columns(folder / "fit.csv")
    if "validation" in summary and (folder / _VALIDATION).exists():
        record.validation = read_columns(folder / _VALIDATION)
    record.forecasts = {path.stem: read_columns(path) for path in forecast_files(folder)}
    if record.grids and (folder / "electrodes.csv").exists():
        record.electrodes = _read_electrodes(folder / "electrodes.csv", record.fields.dimension)
    for name in TABLES:
        if (folder / f"{name}.csv").exists():
            record.tables[name] = read_columns(folder / f"{name}.csv")
    return record


def write_iterate(folder: str | Path, iteration: int, fields: Fields) -> None:
    """Add an iterate to the time series ``iterates.pvd``.

    The series ends with it: later ones are left over from before a restart, and are removed.
    """
    Path(folder, "iterates").mkdir(parents=True, exist_ok=True)
    write_fields(Path(folder, "iterates", f"{iteration:04d}.vtu"), fields)
    series = list_iterates(folder)
    names = {k: f"iterates/{path.name}" for k, path in series.items() if k <= iteration}
    write_collection(Path(folder, "iterates.pvd"), names)
    for number, path in series.items():
        if number > iteration:
            path.unlink()


def list_iterates(folder: str | Path) -> dict[int, Path]:
    """The files of the stored iterates, by iteration, in order."""
    paths = Path(folder, "iterates").glob("*.vtu")
    return dict(sorted((int(path.stem), path) for path in paths if path.stem.isdecimal()))


def strict(value: Any) -> Any:
    """JSON has no NaN and no infinity: they become null, and "inf" or "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float | str) else str(value)


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested settings as rows, under dotted keys. Lists of tables count from 1."""
    for key, value in table.items():
        if isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
            value = dict(enumerate(value, start=1))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _check_names(record: Record, folder: Path) -> None:
    """The summary must say which arrays are the unknowns, and name none that is not there."""
    path, arrays = folder / "summary.json", record.fields.arrays if record.grids else {}
    holds = f"The field file has: {', '.join(arrays)}" if arrays else "There are no fields"
    if record.grids and "unknowns" not in record.summary:
        raise InputError(f'{path} lacks "unknowns", the list of the arrays to draw. {holds}')
    record.summary.setdefault("unknowns", [])
    for key in ("unknowns", "states"):
        for name in record.summary.get(key, []):
            if name not in arrays:
                raise InputError(f'{path}: "{key}" names "{name}", which is no array. {holds}')


def _read_electrodes(path: Path, dimension: int) -> list[np.ndarray]:
    table, axes = read_columns(path), "xyz"[:dimension]
    for name in ("electrode", *axes):
        if name not in table or not np.isfinite(table[name]).all():
            raise InputError(f"{path} needs a column '{name}', with a number in every row")
    numbers, vertices = table["electrode"], np.column_stack([table[axis] for axis in axes])
    return [vertices[numbers == number] for number in np.unique(numbers)]
