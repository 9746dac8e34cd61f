"""The measured and the fitted readings of a resistivity survey, and what is left between them."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from femsesop.core.statistics._outliers import OUTLYING
from femsesop.io.records._columns import Table
from femsesop.io.records._record import Record
from femsesop.io.resistivity._pseudosection import PSEUDO_DEPTH, pseudo_places
from femsesop.viz._ground import COLUMNS, RESISTIVITY_COLOURS, add_bar, logarithmic
from femsesop.viz._layout import new_figure
from femsesop.viz._readings import require

_MOST_SURVEYS = 3
# The colours of the residuals reach to so many times their median size.
_REACH = 5.0


def down_weighted(table: Table) -> np.ndarray:
    """A mask of the readings that the fit took for outliers."""
    return table["weight"] <= OUTLYING**2


def residuals(table: Table) -> np.ndarray:
    """Measured less fitted, in per cent of the fitted value."""
    return 100 * (table["measured"] - table["predicted"]) / abs(table["predicted"])


def pseudosections(record: Record) -> Figure:
    """A column of three panels for each survey. Of many, the first, a middle one and the last."""
    table = record.tables["apparent_resistivity"]
    require(table, "apparent_resistivity.csv", *"abmn", "measured", "predicted", "weight")
    quadrupoles = np.column_stack([table[each] for each in "abmn"]).astype(int) - 1
    electrodes, facts = np.vstack(record.electrodes or []), record.summary["ert"]
    left = residuals(table)
    reach = max(_REACH * np.median(abs(left)), 0.1)
    scale = ScalarMappable(logarithmic(table["measured"]), RESISTIVITY_COLOURS)
    scale.set_cmap(scale.get_cmap().with_extremes(bad="0.5"))
    panels = [
        ("Measured apparent resistivity (Ωm)", table["measured"], scale),
        ("Fitted (Ωm)", table["predicted"], scale),
        ("Measured − fitted (%)", left, ScalarMappable(Normalize(-reach, reach), "RdBu_r")),
    ]
    surveys = table.get("survey", np.ones(len(left)))
    shown = np.unique(np.linspace(1, surveys.max(), _MOST_SURVEYS).astype(int))
    figure = new_figure(max(COLUMNS, 1.3 * len(shown)), 8.0, "constrained")
    grid = figure.subplots(3, len(shown), squeeze=False, sharex=True, sharey=True)
    for column, number in zip(grid.T, shown, strict=True):
        rows = np.flatnonzero(surveys == number)
        (across, x), (up, y) = pseudo_places(
            facts["geometry"], electrodes, quadrupoles[rows]
        ).items()
        spacing = np.median(np.diff(np.sort(electrodes[:, 0]))) if up == PSEUDO_DEPTH else 1.0
        # Where readings overlap, the worst is on top.
        order, is_bad = np.argsort(abs(left[rows])), down_weighted(table)[rows]
        boxes = _boxes(x, y, spacing, 0.5 * spacing if up == PSEUDO_DEPTH else 1.0)[order]
        for axes, (title, values, colours) in zip(column, panels, strict=True):
            faces = colours.to_rgba(values[rows][order])
            axes.add_collection(PolyCollection(boxes, facecolors=faces, linewidths=0))  # type: ignore[arg-type]
            axes.set(ylabel=up, facecolor="0.93")
            axes.set_title(title + f", survey {number}" * (len(shown) > 1), fontsize=11)
            if number == shown[-1]:
                add_bar(axes, colours)
        column[-1].plot(x[is_bad], y[is_bad], "kx", markersize=4, markeredgewidth=0.8)
        column[-1].set_xlabel(across)
        column[-1].autoscale_view()
    grid[0, 0].invert_yaxis()
    return figure


def _boxes(x: np.ndarray, y: np.ndarray, width: float, height: float) -> np.ndarray:
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [width / 2, height / 2]
    return np.column_stack([x, y])[:, None] + corners
