"""The report on the parameters: their table, intervals, correlations and profiles."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz import _figures
from femsesop.viz._numbers import as_float, correlations, numbers, rounded, table
from femsesop.viz._profiles import profiled, profiles
from femsesop.viz._verdict import has_error_bars
from femsesop.viz.sections._parts import Part, Picture, TextTable


def estimates(record: Record) -> TextTable:
    """A row for each parameter."""
    rows = numbers(record)
    if not rows:
        return TextTable({})
    columns = {"Unknown": [row.name for row in rows], **table(rows)}
    matrix = correlations(record, rows)
    np.fill_diagonal(matrix, np.nan)
    if np.isfinite(matrix).any():
        partners = np.nan_to_num(np.abs(matrix), nan=-1).argmax(axis=1)
        columns["Strongest correlation"] = [
            f"{rounded(row[k], 3)} with {rows[k].name}" if np.isfinite(row[k]) else "–"
            for row, k in zip(matrix, partners, strict=True)
        ]
    caption = (
        "Std is the standard deviation for white noise. The interval is wider than it implies "
        "if the residuals are correlated, or if the noise level comes from few readings."
    )
    stored = record.summary["estimates"]
    if any("mean" in each for each in stored.values()):
        columns["Mean"] = [rounded(as_float(stored[row.name].get("mean")), 4) for row in rows]
        caption = "The value is the best fit. The other columns come from draws of the posterior."
    return TextTable(columns, caption if has_error_bars(record) else "")


def intervals(record: Record) -> Iterator[Part]:
    """The full table, and the pictures of the intervals and of the profiles."""
    if any(each.has_interval for each in numbers(record)):
        yield estimates(record)
        yield Picture(
            "estimates.png",
            "Two parameters with a correlation near ±1 can make up for each other: the data "
            "determine a combination of them better than either.",
            partial(_figures.estimates, record),
        )
    if profiled(record):
        yield Picture(
            "profiles.png",
            "How much worse the best fit becomes when one parameter is held at another value. Its "
            "interval (shaded) ends at the dashed line, or else it is open.",
            partial(profiles, record),
        )
