"""The report on the fit of the readings, and on the errors that they share."""

from collections.abc import Iterator
from functools import partial

from femsesop.io.records._record import Record
from femsesop.viz import _figures
from femsesop.viz._derivative import diagnostic, responses
from femsesop.viz._numbers import as_float, rounded
from femsesop.viz._series import has_series
from femsesop.viz._units import time_label
from femsesop.viz.sections._parts import Part, Picture, TextTable

_MOST_NUISANCE = 100


def readings(record: Record) -> Iterator[Part]:
    """The pictures of the measured and the predicted readings."""
    if record.readings and has_series(record.readings):
        yield Picture(
            "series.png",
            "Each sensor's readings (dots) and the model (lines) over time. Residuals that drift "
            "or swing together point to something that the model lacks.",
            partial(_figures.series, record.readings, time_label(record)),
        )
    if responses(record):
        yield Picture(
            "derivative.png",
            "The change since the start, such as a drawdown, and its derivative by the logarithm "
            "of time, until the change peaks. At a constant rate, a level derivative means radial "
            "flow. One that falls points to leakage or recharge, and one that rises to a barrier. "
            "Marks that leave their line show what the model lacks.",
            partial(diagnostic, record),
        )
    if record.readings is not None:
        yield Picture(
            "fit.png",
            "After a good fit the differences look like noise. A pattern in them points to a "
            "fault in the model, or to stopping early.",
            partial(_figures.fit, record.readings),
        )


def nuisance(record: Record) -> Iterator[Part]:
    """The table of the offsets, gains and rigid motions."""
    found, sizes = record.summary.get("nuisance", {}), record.summary.get("nuisance_sizes", {})
    if not found:
        return
    rows = {f"Standard deviation of {name}": {"value": size} for name, size in sizes.items()}
    rows |= dict(list(found.items())[:_MOST_NUISANCE])
    heading = f"First {_MOST_NUISANCE} of {len(found):,}" if len(found) > _MOST_NUISANCE else "Name"
    columns = {heading: list(rows)}
    for key, digits in (("value", 4), ("std", 2)):
        columns[key.title()] = [rounded(as_float(each.get(key)), digits) for each in rows.values()]
    yield TextTable(
        columns,
        "These were fitted with the unknowns, whose error bars allow for them. The predicted "
        "readings include them.",
    )
