"""The report on natural modes."""

import math
from collections.abc import Iterator
from functools import partial

from femsesop.io.records._record import Record
from femsesop.viz import _modes
from femsesop.viz.sections._parts import Part, Picture, TextTable


def modes(record: Record) -> Iterator[Part]:
    """The measured against the fitted frequencies, and the modes' shapes."""
    if fit := _modes.fitted_frequencies(record):
        yield Picture(
            "frequencies.png",
            "After a good fit the differences look like noise. A step in them points to a missed "
            "or a spurious mode, and a steady rise to a coarse mesh.",
            partial(_modes.frequencies, fit),
        )
        yield _table(fit)
    if _modes.mode_arrays(record):
        yield Picture(
            "modes.png",
            f"The fitted model's modes, up to the lowest {_modes.MOST_DRAWN}, with any sign and "
            "scale. A displacement deforms the body, and is largest where that is yellow. A scalar "
            "is red where it is positive, and blue where it is negative.",
            partial(_modes.shapes, record),
        )


def _table(fit: _modes.FittedFrequencies) -> TextTable:
    columns = {"Experiment": [*map(str, fit.experiment)]} if len({*fit.experiment}) > 1 else {}
    columns["Mode"] = [*map(str, fit.mode)]
    columns[f"Measured ({fit.unit})"] = [
        "missed" if math.isnan(each) else f"{each:#.6g}" for each in fit.measured
    ]
    columns[f"Fitted ({fit.unit})"] = [f"{each:#.6g}" for each in fit.fitted]
    columns["Difference"] = ["–" if math.isnan(each) else f"{each:+.3f} %" for each in fit.percent]
    return TextTable(columns, "Rigid motions are not counted, and a double mode stands twice.")
