"""The report on complex readings: their amplitudes and phases, measured and predicted."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure, FigureBase

from femsesop.io.records._columns import Table
from femsesop.io.records._record import Record
from femsesop.viz._layout import CURVE_HEIGHT, CURVE_MARGINS, Strip, add_panels, stacked, tidy
from femsesop.viz._units import literal, with_unit
from femsesop.viz.sections._parts import Part, Picture

_MOST_CURVES = 6
# Amplitudes that span this factor get a logarithmic axis, and so do frequencies.
_WIDE = 30.0


def amplitudes_and_phases(record: Record) -> Iterator[Part]:
    """The picture of the complex readings."""
    table = record.readings or {}
    if "part" in table and (table["part"] == "real").any():
        yield Picture(
            "phases.png",
            f"The readings (dots) and the model (lines), for up to {_MOST_CURVES} sensors or "
            "frequencies. A phase is drawn within half a turn of the model's, which is unwrapped.",
            partial(_figure, table),
        )


def _figure(table: Table) -> Figure:
    real, imag = (np.flatnonzero(table["part"] == part) for part in ("real", "imag"))
    rows = {name: column[real] for name, column in table.items()}
    for name in ("measured", "predicted"):
        rows[name] = table[name][real] + 1j * table[name][imag]
    quantities = rows.get("quantity", np.full(real.size, ""))
    groups = [{k: v[quantities == q] for k, v in rows.items()} for q in dict.fromkeys(quantities)]
    return stacked([Strip(2.4, CURVE_HEIGHT, partial(_draw, each)) for each in groups])


def _draw(rows: Table, figure: FigureBase) -> None:
    across, label, keys = _abscissa(rows)
    keys = [key for key in keys if key in rows and np.ptp(np.nan_to_num(rows[key]))]
    marks = np.column_stack([np.zeros(across.size), *(np.nan_to_num(rows[key]) for key in keys)])
    curves, which = np.unique(marks, axis=0, return_inverse=True)
    shown = np.unique(np.linspace(0, len(curves) - 1, _MOST_CURVES).round().astype(int))
    amplitude, phase = add_panels(figure, 2, [CURVE_HEIGHT], CURVE_MARGINS)
    for colour, curve in enumerate(shown):
        own = np.flatnonzero(which == curve)
        own = own[np.argsort(across[own], kind="stable")]
        x, measured, predicted = across[own], rows["measured"][own], rows["predicted"][own]
        angles = np.unwrap(np.angle(predicted))
        name = ", ".join(
            _name(key, value) for key, value in zip(keys, curves[curve, 1:], strict=True)
        )
        dots: dict[str, Any] = {"color": f"C{colour}", "markersize": 3 if own.size < 100 else 1}
        line: dict[str, Any] = {"color": f"C{colour}", "linewidth": 1}
        amplitude.plot(x, np.abs(measured), "o", **dots)
        amplitude.plot(x, np.abs(predicted), label=name, **line)
        phase.plot(x, np.degrees(angles + np.angle(measured * predicted.conj())), "o", **dots)
        phase.plot(x, np.degrees(angles), **line)
    sizes, unit = np.abs(rows["predicted"]), rows.get("unit", [""])[0]
    if sizes.max() > _WIDE * sizes.min() > 0:
        amplitude.set_yscale("log")
    amplitude.set(xlabel=label, ylabel=with_unit("amplitude", literal(unit)))
    phase.set(xlabel=label, ylabel="phase (°)")
    for axes in (amplitude, phase):
        if across is rows["frequency"] and across.max() > _WIDE * across.min():
            axes.set_xscale("log")
        tidy(axes)
    amplitude.set_title(literal(rows.get("quantity", [""])[0]), fontsize=11, loc="left")
    if keys:
        figure.legend(loc="upper center", ncols=3, fontsize=8, frameon=False, borderaxespad=0)


def _abscissa(rows: Table) -> tuple[np.ndarray, str, list[str]]:
    """Whichever of frequency and place has more values, and the columns that tell curves apart."""
    axes = [axis for axis in "xyz" if axis in rows]
    places = np.column_stack([np.zeros(len(rows["frequency"])), *(rows[axis] for axis in axes)])
    _, first, sensor = np.unique(np.nan_to_num(places), True, True, axis=0)
    if np.unique(rows["frequency"]).size >= first.size:
        return rows["frequency"], "frequency (Hz)", ["experiment", *axes, "component"]
    keys, varying = ["experiment", "frequency", "component"], [a for a in axes if np.ptp(rows[a])]
    if len(varying) == 1:
        return rows[varying[0]], varying[0], keys
    return np.argsort(np.argsort(first))[sensor] + 1, "sensor", keys


def _name(key: str, value: float) -> str:
    if key == "frequency":
        return f"{value:.4g} Hz"
    return f"{key} = {value:.4g}" if key in "xyz" else f"{key} {value:g}"
