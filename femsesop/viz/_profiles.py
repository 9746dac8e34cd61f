"""The picture of the parameters' profiles."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase
from scipy.interpolate import PchipInterpolator

from femsesop.io.records._record import Record
from femsesop.viz._layout import (
    PANEL_WIDTH,
    Strip,
    add_axes,
    stacked,
    tidy,
    use_plain_powers,
    use_short_numbers,
)
from femsesop.viz._numbers import Number, as_float, numbers

_COLUMNS = 3
# In inches: a panel with its margins, and its axes.
_WIDTH, _HEIGHT, _AXES = 3.8, 3.2, (2.9, 2.3)
# Values that span more than this factor get a logarithmic axis.
_WIDE = 30.0

type _Curve = tuple[Number, dict[str, Any]]


def profiled(record: Record) -> list[_Curve]:
    """The numbers that have a profile to draw, each with it."""
    stored = record.summary.get("profiles", {})
    pairs = [(row, stored.get(row.name, {})) for row in numbers(record)]
    return [(row, each) for row, each in pairs if _points(each).shape[1] > 1]


def profiles(record: Record) -> Figure:
    """A panel for each profile, with the threshold and the interval."""
    curves = profiled(record)
    width = min(len(curves), _COLUMNS) * _WIDTH / PANEL_WIDTH
    rows = [curves[start : start + _COLUMNS] for start in range(0, len(curves), _COLUMNS)]
    return stacked([Strip(width, _HEIGHT, partial(_draw, curves=row)) for row in rows])


def _points(profile: dict[str, Any]) -> np.ndarray:
    """The finite values and their rises, as two rows."""
    columns = (np.atleast_1d(profile.get(key, [])) for key in ("values", "rises"))
    pairs = {as_float(value): as_float(rise) for value, rise in zip(*columns, strict=False)}
    points = np.array(sorted(pairs.items())).reshape(-1, 2)
    return points[np.isfinite(points).all(axis=1)].T


def _draw(figure: FigureBase, curves: list[_Curve]) -> None:
    for column, (number, profile) in enumerate(curves):
        axes = add_axes(figure, 0.7 + column * _WIDTH, 0.6, *_AXES)
        (values, rises), threshold = _points(profile), as_float(profile.get("threshold"))
        is_wide = values[0] > 0 and values[-1] > _WIDE * values[0]
        spaced, scaled = (np.geomspace, np.log) if is_wide else (np.linspace, np.asarray)
        # The signed root of the rise is nearly straight, so it interpolates well.
        roots = PchipInterpolator(scaled(values), np.sign(values - number.value) * np.sqrt(rises))
        fine = spaced(values[0], values[-1], 200)
        axes.plot(fine, roots(scaled(fine)) ** 2, color="C0")
        axes.plot(values, rises, ".", color="C0")
        axes.axvspan(*np.clip([number.lower, number.upper], *values[[0, -1]]), alpha=0.12, lw=0)
        if np.isfinite(threshold):
            axes.axhline(threshold, color="0.3", linewidth=0.8, linestyle="--")
            axes.set_ylim(0, 1.6 * threshold)
        axes.set_xscale("log" if is_wide else "linear")
        if is_wide:
            use_plain_powers(axes.xaxis)
        else:
            axes.locator_params(axis="x", nbins=5)
            use_short_numbers(axes.xaxis)
        interval = number.cells().get("95 % interval", "")
        axes.set_xlabel(f"{number.name}: {interval} {number.unit}", fontsize=10, parse_math=False)
        axes.set_ylabel("Rise of χ²", fontsize=10)
        tidy(axes)
