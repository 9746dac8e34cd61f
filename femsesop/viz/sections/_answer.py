"""What the report opens with: the values that were sought, with their units and intervals."""

from collections.abc import Iterator

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz._contents import has_interval, places_of, where_sought
from femsesop.viz._numbers import coordinates, entries, numbers, rounded
from femsesop.viz._units import unit_of
from femsesop.viz._views import as_drawn, line_name, views
from femsesop.viz.sections._parts import Part, table_of_rows

_MEANING = "A 95 % interval is the range in which the true value lies, with that confidence."


def parameters(record: Record) -> Iterator[Part]:
    """A row for each parameter."""
    rows = []
    for each in numbers(record):
        cells = each.brief().cells()
        headings = ("Value", "95 % interval", "Unit", "Truth")
        rows.append({"Unknown": each.name} | {h: cells[h] for h in headings if cells.get(h)})
    yield table_of_rows(rows, _MEANING * any("95 % interval" in row for row in rows))


def fields(record: Record) -> Iterator[Part]:
    """The lowest and the highest value of each scalar field, and where they are."""
    rows: list[dict[str, str]] = []
    for view in views(as_drawn(record)):
        for name in view.summary["unknowns"]:
            if not entries(record, name) and view.fields.arrays[name].ndim == 1:
                rows += _extremes(view, name, line_name(record, view.fields))
    caption = "An interval holds for its place alone."
    yield table_of_rows(rows, caption * any("95 % interval" in row for row in rows))


def _extremes(view: Record, name: str, line: str) -> Iterator[dict[str, str]]:
    grid = where_sought(view.fields, name)
    values = grid.arrays[name]
    if not np.isfinite(values).any():
        return
    for word, index in (("lowest", np.nanargmin(values)), ("highest", np.nanargmax(values))):
        row = {"Field": f"{name}, {word}", "Value": rounded(values[index], 3)}
        if has_interval(grid, name):
            ends = (grid.arrays[f"{name}_{end}"][index] for end in ("lower", "upper"))
            row["95 % interval"] = " to ".join(rounded(end, 3, values[index]) for end in ends)
        if unit := unit_of(view, name):
            row["Unit"] = unit
        [place] = places_of(grid, name, np.array([index]))
        yield row | {"At": coordinates(place, line)}
