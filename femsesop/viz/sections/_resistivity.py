"""The report on a resistivity survey: the section, its bounds, its change and the readings."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz import _ground, _pseudosections
from femsesop.viz._contents import has_interval, is_resistivity_survey
from femsesop.viz._numbers import rounded
from femsesop.viz.sections._parts import Part, Picture, table_of_rows

_MOST_ROWS, _MOST_CHANGES = 50, 6


def section(record: Record) -> Iterator[Part]:
    """The pictures of the ground."""
    if not is_resistivity_survey(record):
        return
    yield Picture(
        "reconstruction.png",
        "The ground to scale, with the electrodes as dots. The colours fade where the data say "
        "little, so that the result there is mostly the prior.",
        partial(_ground.section, record),
    )
    first, *later = record.summary["ert"].get("files", [""])
    if later:
        titles = {f"ratio_{k}": f"{name} / {first}" for k, name in enumerate(later, 2)}
        yield Picture(
            "change.png",
            "The resistivity of each later survey as a multiple of the first one's. Red ground has "
            "become more resistive. Where the least change is white, there may have been none."
            + f" These are the last {_MOST_CHANGES}."
            * (len(later) > _MOST_CHANGES),
            partial(_ground.changes, record, dict([*titles.items()][-_MOST_CHANGES:])),
        )


def bounds(record: Record) -> Iterator[Part]:
    """The picture of the intervals."""
    if is_resistivity_survey(record) and has_interval(record.fields, "resistivity"):
        yield Picture(
            "uncertainty.png",
            "The ends of the 95 % interval, on a scale of their own. A feature is certain "
            "if both show it. The interval holds for each place by itself, not for all at once.",
            partial(_ground.bounds, record),
        )


def readings(record: Record) -> Iterator[Part]:
    """The pseudosections, and the readings that count little or not at all."""
    if not (is_resistivity_survey(record) and "apparent_resistivity" in record.tables):
        return
    yield Picture(
        "pseudosections.png",
        "Each box is a reading, and no picture of the ground. After a good fit the differences "
        "look like noise. A stripe points to a bad electrode, and crosses mark outliers. Negative "
        "apparent resistivities are dark grey.",
        partial(_pseudosections.pseudosections, record),
    )
    table, facts = record.tables["apparent_resistivity"], record.summary["ert"]
    outliers, rows = np.flatnonzero(_pseudosections.down_weighted(table)), []
    for k in outliers[np.argsort(table["weight"][outliers])][:_MOST_ROWS]:
        row = {"File": facts["files"][int(table["survey"][k]) - 1]} if "survey" in table else {}
        row["Line"] = f"{table['line'][k]:.0f}"
        row["a, b, m, n"] = ", ".join(f"{table[each][k]:.0f}" for each in "abmn")
        row["Measured (Ωm)"] = rounded(table["measured"][k], 3)
        row["Fitted (Ωm)"] = rounded(table["predicted"][k], 3)
        rows.append(row | {"Weight": rounded(table["weight"][k], 2)})
    yield table_of_rows(
        rows,
        f"Readings that were given little weight: {outliers.size:,}, the worst first."
        + " The file apparent_resistivity.csv has them all." * (outliers.size > _MOST_ROWS),
    )
    dropped = facts.get("dropped", [])
    yield table_of_rows(
        [{key.title(): str(value) for key, value in e.items()} for e in dropped[:_MOST_ROWS]],
        f"Readings that were dropped: {len(dropped):,}."
        + " The file summary.json has them all." * (len(dropped) > _MOST_ROWS),
    )
