"""The report on forecasts, and on the test against readings that were held out."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from femsesop.io.records._columns import Table
from femsesop.io.records._record import Record
from femsesop.viz import _forecasts
from femsesop.viz._numbers import Number, as_float, rounded
from femsesop.viz._paths import without_folders
from femsesop.viz._units import time_unit
from femsesop.viz._verdict import percent
from femsesop.viz.sections._parts import Part, Picture, table_of_rows

# Of a longer forecast, the answer gives the extremes.
_MOST_ROWS = 4
_MOST_FOLDS = 30


def answer(record: Record) -> Iterator[Part]:
    """The forecasts' values and intervals."""
    rows = []
    for name, table in record.forecasts.items():
        unit = record.summary.get("forecasts", {}).get(name, {}).get("unit")
        values = table["value"]
        chosen = [(name, row) for row in range(min(len(values), _MOST_ROWS))]
        if len(values) > _MOST_ROWS:
            chosen = [
                (f"{name}, lowest", int(np.nanargmin(values))),
                (f"{name}, highest", int(np.nanargmax(values))),
            ]
        for title, row in chosen:
            place = _forecasts.where(table, row, time_unit(record))
            cells = {"Forecast": title, **_cells(table, row), "Unit": unit, "At": place}
            rows.append({heading: text for heading, text in cells.items() if text})
    caption = "A new reading has a wider interval than the quantity, because of its own noise."
    yield table_of_rows(rows, caption * any("A new reading" in row for row in rows))


def _cells(table: Table, row: int) -> dict[str, str]:
    def number(*keys: str) -> Number:
        found = (table[key][row] if key in table else math.nan for key in ("value", "std", *keys))
        value, std, lower, upper = map(float, found)
        return Number("", value, std, lower, upper, math.nan, math.nan, has_profile=True)

    cells = number("lower", "upper").brief().cells()
    cells.pop("Std", None)
    if not np.isnan((reading := number("reading_lower", "reading_upper")).lower):
        cells["A new reading"] = reading.brief().interval()
    return cells


def forecasts(record: Record) -> Iterator[Part]:
    """The picture of the forecasts."""
    if any(len(table.get("value", ())) > 1 for table in record.forecasts.values()):
        yield Picture(
            "forecasts.png",
            "The dark band or thick bar is the 95 % interval of the quantity, and the light or "
            "thin one that of a new reading of it. One that reaches the panel's edge is open.",
            partial(_forecasts.forecasts, record),
        )


def held_out(record: Record) -> Iterator[Part]:
    """The verdict, the picture and the table of a cross-validation."""
    if not (facts := record.summary.get("validation")):
        return
    yield without_folders(facts.get("verdict", ""))
    yield Picture(
        "validation.png",
        "Each reading was predicted by a fit that had not seen it. Grey bars are the 95 % "
        "intervals, and readings outside them are red. About one in twenty should be.",
        partial(_forecasts.held_out, record),
    )
    folds = facts.get("folds", [])
    total = facts | {"name": "All", "readings": sum(each.get("readings", 0) for each in folds)}
    caption = "The error is a root mean square. Coverage is the share within their intervals."
    caption += f" These are the first {_MOST_FOLDS} of {len(folds)}." * (len(folds) > _MOST_FOLDS)
    yield table_of_rows([_fold(each) for each in (total, *folds[:_MOST_FOLDS])], caption)


def _fold(facts: dict[str, Any]) -> dict[str, str]:
    row = {"Held out": str(facts.get("name")), "Readings": f"{facts.get('readings', 0):,}"}
    for prefix, whose in (("", ""), ("uniform_", ", uniform model")):
        error, coverage = (as_float(facts.get(prefix + key)) for key in ("error", "coverage"))
        if not math.isnan(error):
            row[f"Error{whose}"] = rounded(error, 2)
        if not math.isnan(coverage):
            row[f"Coverage{whose}"] = percent(coverage)
    return row
