"""Quadrupoles that could be measured with the electrodes of a survey."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femsesop.core._errors import InputError
from femsesop.io.resistivity._data import ResistivityData
from femsesop.io.resistivity._matching import match_electrodes
from femsesop.io.resistivity._read import read_survey
from femsesop.io.tables._candidates import read_candidates
from femsesop.io.tables._columns import find_column


def read_quadrupoles(path: Path, survey: ResistivityData, scale: float) -> ResistivityData:
    """Those of a survey's file, or of a CSV table with the columns a, b, m, n and perhaps err.

    The table counts electrodes from 1, and has 0 for a remote one, as the unified format does.
    """
    if path.suffix.lower() == ".csv" and (listed := _from_table(path, survey)):
        return listed
    offered = match_electrodes([survey, read_survey(path, scale=scale, measured=False)])[1]
    if len(offered.electrodes) > len(survey.electrodes):
        raise InputError(f"{path} has electrodes where {survey.path} has none")
    return offered


def _from_table(path: Path, survey: ResistivityData) -> ResistivityData | None:
    table = read_candidates(path)
    columns = [k for name in "abmn" if (k := find_column(table, name)) is not None]
    if len(columns) < 4:
        return None
    numbers, lines = table.numbers(columns)[~table.empty], table.rows[~table.empty]
    count = len(survey.electrodes)
    for line in lines[~np.isin(numbers, np.arange(count + 1)).all(axis=1)]:
        raise table.error(line, f"an electrode is a number from 1 to {count}, or 0 if it is remote")
    offered = ResistivityData(
        path, "table", survey.electrodes, numbers.astype(int) - 1, lines, np.arange(len(lines))
    )
    if (column := find_column(table, "err")) is None:
        return offered
    return replace(offered, errors=table.numbers([column])[~table.empty, 0])
