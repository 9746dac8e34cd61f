"""A table of readings that could be taken."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.tables._columns import coordinate_columns, find_column
from femsesop.io.tables._harmonic import frequencies_in
from femsesop.io.tables._table import POINTS, Table, read_table
from femsesop.io.tables.series._column import is_time


@dataclass(frozen=True, eq=False)
class CandidateRows:
    """Each array has an entry for each candidate. None stands for a column that is absent.

    Attributes:
        cells: All columns under their headings, as they are written.
        time_unit: That in the heading of the times, or "".
    """

    cells: dict[str, np.ndarray]
    points: np.ndarray
    times: np.ndarray | None
    time_unit: str
    frequencies: np.ndarray | None
    sigma: np.ndarray | None
    experiments: np.ndarray | None
    notes: list[str]


def read_candidates(path: Path) -> Table:
    """The table, with the text of all its cells."""
    table = read_table(path, dialect=replace(POINTS, keep_text=True))
    if not table.labels:
        raise InputError(f"{path}: name the columns of the candidates, as in x, y")
    return table


def candidate_rows(table: Table, dimension: int, has_frequencies: bool) -> CandidateRows:
    """Read the columns x, y, z, and any of t, frequency, sigma and experiment."""
    columns, rows = coordinate_columns(table, dimension), ~table.empty
    columns.check_places(dimension, rows)
    time = next((k for k, label in enumerate(table.labels) if is_time(label)), None)

    def numbers(column: int | None, least: float = -np.inf) -> np.ndarray | None:
        if column is None:
            return None
        values = table.numbers([column])[rows, 0]
        for row in table.rows[rows][~(np.isfinite(values) & (values > least))]:
            wanted = "a number" if np.isinf(least) else "a positive number"
            raise table.error(row, f"{table.labels[column].text} must be {wanted}")
        return values

    written = [table.written[row] for row in table.rows[rows].tolist()]
    cells = {
        label.text: np.array(
            [
                _cell(row[k], value)
                for row, value in zip(written, table.values[rows, k], strict=True)
            ]
        )
        for k, label in enumerate(table.labels)
    }
    return CandidateRows(
        cells,
        columns.points(dimension, rows),
        numbers(time),
        "" if time is None else table.labels[time].unit or "",
        frequencies_in(table, rows) if has_frequencies else None,
        numbers(find_column(table, "sigma"), 0.0),
        numbers(find_column(table, "experiment"), 0.0),
        [*table.notes, *columns.notes],
    )


def _cell(text: str, value: float) -> str:
    """A decimal comma would not suit the table that is written."""
    return repr(float(value)) if "," in text and np.isfinite(value) else text.strip()
