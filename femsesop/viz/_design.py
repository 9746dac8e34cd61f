"""A design: where the chosen readings lie among the candidates, and what each gains."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from femsesop.io.resistivity._pseudosection import PSEUDO_DEPTH
from femsesop.viz._layout import new_figure, tidy

_MOST_NUMBERED = 40
_ALONE = "Gain by itself (bits)"


def design_figure(
    places: Mapping[str, np.ndarray],
    alone: np.ndarray,
    chosen: np.ndarray,
    gains: np.ndarray,
    std: np.ndarray,
    target: str | None,
) -> Figure:
    """The arguments are the candidates' columns and their gains, and those of a ``Design``."""
    figure = new_figure(2.3, 4.2, "constrained")
    left, right = figure.subplots(1, 2, width_ratios=[1.3, 1])
    _draw_candidates(left, places, alone, chosen, is_relative=bool(np.isinf(gains[0])))
    counts = np.arange(gains.size + 1)
    if target:
        right.plot(counts, np.where(np.isfinite(std), std, np.nan), "o-")
        right.set_ylim(0, 1.2 * std[np.isfinite(std)].max(initial=0.0) or 1.0)
        right.set_title(f"Standard deviation of {target}", parse_math=False)
        right.set_xlabel("Candidates taken")
    else:
        right.bar(counts[1:], np.where(np.isfinite(gains), gains, 0.0))
        right.set(title="Gain of each (bits)", xlabel="Order of worth")
    for count in counts[np.isinf(std)] if target else counts[1:][np.isinf(gains)]:
        right.text(count, 0.93, "∞", ha="center", size=14, transform=right.get_xaxis_transform())
    right.set_xlim(-0.5 if target else 0.4, gains.size + 0.6)
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    tidy(right)
    return figure


def _draw_candidates(
    axes: Axes,
    places: Mapping[str, np.ndarray],
    alone: np.ndarray,
    chosen: np.ndarray,
    is_relative: bool,
) -> None:
    """Over the first two columns that vary."""
    label, worth = _ALONE, alone
    if is_relative:
        label, worth = "Gain by itself, less the best (bits)", alone - alone.max()
    varying = [(name, each) for name, each in places.items() if np.ptp(each)][:2]
    varying = varying or [("Candidate", np.arange(1.0, alone.size + 1))]
    (across, x), (up, y) = [*varying, (label, worth)][:2]
    if len(varying) == 1:
        axes.plot(x, y, ".", color="0.55")
    else:
        order, size = np.argsort(worth), float(np.clip(3e4 / x.size, 4, 60))
        least = max(worth.min(), worth.max() - 6)
        dots = axes.scatter(x[order], y[order], size, worth[order], linewidths=0, vmin=least)
        axes.figure.colorbar(dots, ax=axes, label=label)
        if {across, up} <= {*"xyz"} and 0.2 < np.ptp(y) / np.ptp(x) < 5:
            axes.set_aspect("equal")
    axes.plot(x[chosen], y[chosen], "o", markersize=13, color="white", markeredgecolor="crimson")
    for number, row in enumerate(chosen[:_MOST_NUMBERED], 1):
        axes.text(x[row], y[row], str(number), ha="center", va="center_baseline", size=8)
    axes.set(xlabel=across, ylabel=up, title="The candidates, and those chosen")
    axes.yaxis.set_inverted(up == PSEUDO_DEPTH)
