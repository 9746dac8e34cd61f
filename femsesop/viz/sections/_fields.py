"""The report on fields: the unknowns, their priors and error bars, and the states."""

import math
from collections.abc import Iterator

import numpy as np

from femsesop.io.records._record import Record
from femsesop.viz._contents import coverage, has_interval, is_logarithmic, is_resistivity_survey
from femsesop.viz._numbers import as_float, rounded
from femsesop.viz._verdict import percent, variance_removed
from femsesop.viz.sections._parts import Part, Picture, TextTable, table_of_rows


def reconstruction(record: Record) -> Iterator[Part]:
    """The maps and scenes of the unknowns."""
    if is_resistivity_survey(record):
        return
    marks = "Red bars are electrodes." if record.electrodes else "Any dots are sensors."
    yield Picture("reconstruction.png", f"The unknown. {marks}")
    yield Picture("reconstruction_[0-9].png", "A further unknown.")
    yield Picture("shape.png", "The fitted shape, as its mean over each cell.")
    yield Picture("surface.png", "The unknown as a height.")
    yield Picture("volume.png", "Slices through the strongest feature, and isosurfaces.")


def uncertainty(record: Record) -> Iterator[Part]:
    """The priors, and the maps of the intervals or of the sensitivity."""
    yield _priors(record)
    if is_resistivity_survey(record):
        return
    yield Picture(
        "uncertainty.png",
        "The interval holds for each place by itself, not for all at once. Where little of the "
        "prior's variance is removed, the result is mostly the prior.",
    )
    yield Picture("uncertainty_[0-9].png", "The same for a further unknown.")
    yield Picture(
        "sensitivity.png",
        "Where this is low, the data say little about the unknown, and the result there owes "
        "more to the initial value and the penalty. It is not an error bar.",
    )


def misfit(_: Record) -> Iterator[Part]:
    """The maps of data that fill a region."""
    yield Picture("misfit.png", "The data, and what the model leaves unexplained.")


def states(_: Record) -> Iterator[Part]:
    """The maps of the states."""
    yield Picture(
        "state.png",
        "The state that belongs to the result (of the first experiments, if many). If it changes "
        "with time, the state at the last reading. Arrows show a vector's direction.",
    )
    yield Picture(
        "deformed.png",
        "Each component of the displacement, on the deformed body. The title gives the "
        "magnification.",
    )


def _priors(record: Record) -> TextTable:
    rows, shares = [], variance_removed(record)
    for name, prior in record.summary.get("priors", {}).items():
        grid = next((each for each in record.grids if has_interval(each, name)), None)
        share, held = shares.get(name, math.nan), coverage(grid, name) if grid else math.nan
        row = {"Prior of": f"log {name}" if grid and is_logarithmic(grid, name) else name}
        for key in ("length", "scale"):
            row[key.title()] = " × ".join(rounded(as_float(v), 3) for v in np.ravel(prior.get(key)))
        if not math.isnan(share):
            row["Variance removed"] = percent(share)
        if not math.isnan(held):
            row["Truth within the interval"] = f"at {percent(held)} of the nodes"
        rows.append(row)
    return table_of_rows(
        rows,
        "The prior is a Gaussian field. At the distance of its length the correlation has fallen "
        "to 0.14, and its scale is its standard deviation. The data chose both, unless the "
        "settings in the appendix state them.",
    )
