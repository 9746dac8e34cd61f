"""The result folder. Nothing here needs DOLFINx or MPI."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io._files import replacing
from femsesop.io.fields._field_files import read_fields, write_fields
from femsesop.io.fields._fields import Fields
from femsesop.io.tables._writing import write_table

FORMAT_VERSION = 1
_FIELDS = "fields.vtu"
_TEXT_COLUMNS = {"step_sizes"}
# The summary comes first: once it is gone, what remains does not pass for a result.
_RECORD_FILES = f"summary.json {_FIELDS} fields_[0-9].vtu history.csv fit.csv electrodes.csv"
_DRAWN_FILES = (
    "report.html reconstruction.png reconstruction_[0-9].png surface.png volume.png "
    "sensitivity.png state.png convergence.png fit.png misfit.png iterates.gif"
)

type Table = dict[str, np.ndarray]


@dataclass
class Record:
    """All that is kept of a run. ``docs/results.md`` lists the keys, columns and arrays.

    Attributes:
        summary: The verdict, counts, versions and settings.
        history: Columns with a row for each iteration.
        grids: The unknowns, states and what else is known on each mesh, the unknown's first.
        readings: Columns with a row for each reading, unless the data are a field.
        electrodes: For each electrode, the vertices of its facets.
    """

    summary: dict[str, Any]
    history: Table
    grids: list[Fields]
    readings: Table | None = None
    electrodes: list[np.ndarray] | None = None

    @property
    def fields(self) -> Fields:
        """The grid that is drawn."""
        return self.grids[0]


def record_files(folder: Path) -> list[Path]:
    """The files in a folder that hold a record's numbers."""
    return [path for name in _RECORD_FILES.split() for path in folder.glob(name)]


def drawn_files(folder: Path) -> list[Path]:
    """The pictures and the report in a folder."""
    return [path for name in _DRAWN_FILES.split() for path in folder.glob(name)]


def iterate_files(folder: Path) -> list[Path]:
    """The files of the time series in a folder."""
    return [*folder.glob("iterates.pvd"), *list_iterates(folder).values()]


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
    summary = _read_summary(folder)
    history = _read_table(folder / "history.csv")
    name = summary.get("fields", _FIELDS)
    paths = [folder / name, *sorted(folder.glob("fields_[0-9].vtu"))] if name else []
    record = Record(summary, history, [read_fields(path) for path in paths])
    if (folder / "fit.csv").exists():
        record.readings = _read_table(folder / "fit.csv")
    if (folder / "electrodes.csv").exists():
        numbers, *coordinates = _read_table(folder / "electrodes.csv").values()
        vertices = np.column_stack(coordinates)
        record.electrodes = [vertices[numbers == number] for number in np.unique(numbers)]
    return record


def write_iterate(folder: str | Path, iteration: int, fields: Fields) -> None:
    """Add an iterate to the time series ``iterates.pvd``.

    The series ends with it: later ones are left over from before a restart, and are removed.
    """
    Path(folder, "iterates").mkdir(parents=True, exist_ok=True)
    write_fields(Path(folder, "iterates", f"{iteration:04d}.vtu"), fields)
    series = list_iterates(folder)
    with replacing(Path(folder, "iterates.pvd")) as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="Collection">\n<Collection>\n')
        for number, path in series.items():
            if number <= iteration:
                file.write(f'<DataSet timestep="{number}" part="0" file="iterates/{path.name}"/>\n')
        file.write("</Collection>\n</VTKFile>\n")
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


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    if not path.is_file():
        cause = "it has no summary.json" if folder.is_dir() else "there is no such folder"
        cause = "it is a file" if folder.is_file() else cause
        raise InputError(f"{folder} is not a result folder: {cause}")
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{folder} is not a result folder: summary.json has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this femsesop reads up to "
            f"{FORMAT_VERSION}. Upgrade femsesop."
        )
    return summary


def _read_table(path: Path) -> Table:
    try:
        with path.open(encoding="utf-8") as file:
            names, first = (file.readline().strip().split(",") for _ in range(2))
        if first == [""]:
            return {name: np.empty(0) for name in names if name}
        # Floats are never written as bare digits, so the first row tells each column's type.
        types = [int if text.lstrip("-").isdecimal() else float for text in first]
        layout = [
            (name, object if name in _TEXT_COLUMNS else kind)
            for name, kind in zip(names, types, strict=True)
        ]
        rows = np.loadtxt(path, dtype=layout, delimiter=",", skiprows=1, ndmin=1, encoding="utf-8")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from error
    return {name: rows[name] for name in names}
