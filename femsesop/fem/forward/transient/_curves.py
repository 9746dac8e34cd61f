"""A formula as a function of time: where it switches, and which steps fail to follow it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import evaluate
from femsesop.fem.discrete._bounds import Bounds
from femsesop.fem.forward.transient._scheme import rounding

# No piece of the run may hide more than this share of a formula's integral.
NEGLIGIBLE = 1e-5
# Bisection ends at this many pieces, for formulas whose bounds are far too wide.
_MOST_PIECES = 2**16
_BISECTIONS = 60
# A formula that varies by less than this share of its size is constant.
_CONSTANT = 1e-9
# The share of a formula's integral that one step may miss, and that all steps together may.
_MISSED_BY_ONE, _MISSED_BY_ALL = 1e-4, 1e-2
# The Gauss points of a step, from -1 to 1, and the matrix from values there to their cubic.
_NODES = np.polynomial.legendre.leggauss(4)[0]
_TO_CUBIC = np.linalg.inv(np.vander(_NODES))


@dataclass(frozen=True, eq=False)
class Curve:
    """A scalar expression over time, at some points. Its arrays have a row for each point.

    Attributes:
        expression: With its derivatives expanded.
        t: The time.
        fixed: The values of those parts that are no numbers, and do not change.
        knots: Times between which the state changes linearly.
        states: For the state and its derivatives, each component at those times.
    """

    expression: Any
    t: Any
    fixed: Mapping[Any, Any] = field(default_factory=dict)
    knots: Array = field(default_factory=lambda: np.empty(0))
    states: Mapping[Any, dict[Any, Array]] = field(default_factory=dict)

    def values(self, times: Array) -> Array:
        """At these times, with zero where it is not finite."""
        values = self._evaluate(lambda trajectory: trajectory(times)) + np.zeros((1, times.size))
        return np.where(np.isfinite(values), values, 0.0)

    def bounds(self, starts: Array, ends: Array) -> Bounds:
        """Over intervals that have no knot inside."""

        def hull(trajectory: Callable[[Array], Array]) -> Bounds:
            first, last = trajectory(starts), trajectory(ends)
            return Bounds(np.minimum(first, last), np.maximum(first, last))

        found, zero = Bounds.of(self._evaluate(hull)), np.zeros((1, starts.size))
        return Bounds(found.low + zero, found.high + zero)

    def ranges(self, starts: Array, ends: Array) -> Array:
        """How far it can vary within each interval; zero where it is not defined."""
        bounds = self.bounds(starts, ends)
        with np.errstate(all="ignore"):
            ranges = bounds.high - bounds.low
        return np.where(np.isnan(ranges), 0.0, ranges)

    def _evaluate(self, take: Callable[[Callable[[Array], Array]], Any]) -> Any:
        """With what ``take`` makes of each input that is a function of time."""

        def linear(rows: Array) -> Callable[[Array], Array]:
            return lambda times: np.array([np.interp(times, self.knots, row) for row in rows])

        given = {**self.fixed, self.t: take(lambda times: times)}
        for item, components in self.states.items():
            given[item] = {index: take(linear(rows)) for index, rows in components.items()}
        return evaluate(self.expression, given)


def sign_changes(side: Callable[[Any], Any], start: float, end: float) -> Array:
    """The last time before each change of a condition.

    Args:
        side: Gives the condition at times, or its ``Bounds`` from theirs.
        start: The first time to look at.
        end: The last.
    """
    times = [starts := np.array([start]), ends := np.array([end])]
    while 0 < starts.size <= _MOST_PIECES and (ends - starts).max() > rounding(times[1] - start):
        bounds = Bounds.of(side(Bounds(starts, ends)))
        is_open = np.broadcast_to(bounds.low != bounds.high, starts.shape)
        starts, ends = starts[is_open], ends[is_open]
        middles = (starts + ends) / 2
        if not ((starts < middles) & (middles < ends)).all():
            break
        times.append(middles)
        starts, ends = np.r_[starts, middles], np.r_[middles, ends]
    probes = np.unique(np.concatenate(times))
    sides = np.broadcast_to(side(probes), probes.shape)
    changes = np.flatnonzero(sides[1:] != sides[:-1])
    low, high = probes[changes], probes[changes + 1]
    for _ in range(_BISECTIONS if changes.size else 0):
        middle = (low + high) / 2
        is_before = side(middle) == sides[changes]
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


class Resolution:
    """Judges steps by how much of a curve's integral lies between their samples.

    The run is first cut into pieces, in none of which the curve's bounds leave room for a pulse.
    A step is then judged by the integral, over those pieces, of the distance between the curve and
    a cubic through four samples. Halving the steps shows the error that the cubic causes. The rest
    is what they miss.

    Args:
        curve: The formula.
        switches: The start, the times at which it may jump, and the end.
        least: The ``size`` of the same formula elsewhere, beside which this one may be negligible.

    Attributes:
        size: The integral of the curve's distance from its mean, averaged over its points.
        doubt: A time near which its bounds are too wide to rule out a pulse, if there is one.
    """

    def __init__(self, curve: Curve, switches: Array, least: float = 0.0) -> None:
        self._curve, self._margin = curve, rounding(switches)
        self.doubt: float | None = None
        edges = np.union1d(switches, curve.knots)
        starts, ends = edges[:-1], edges[1:]
        values, ranges = self._pieces(starts, ends)
        while True:
            lengths = ends - starts
            self.size = max(_variation(values, lengths), least)
            wide = (ranges * lengths > NEGLIGIBLE * self.size) & (lengths > 8 * self._margin)
            if not wide.any():
                break
            if starts.size > _MOST_PIECES:
                if (worst := ranges * lengths * wide).max() > _MISSED_BY_ALL * self.size:
                    self.doubt = float(starts[worst.argmax()])
                break
            middles = (starts + ends)[wide] / 2
            halves = np.r_[starts[wide], middles], np.r_[middles, ends[wide]]
            kept = (each[..., ~wide] for each in (starts, ends, values, ranges))
            pairs = zip(kept, (*halves, *self._pieces(*halves)), strict=True)
            starts, ends, values, ranges = (np.concatenate(pair, axis=-1) for pair in pairs)
        self._edges, self._points = starts, len(values)

    def missed(self, steps: Array) -> Array:
        """The share of ``size`` that each step misses."""
        edges = np.union1d(steps, self._edges)
        middles, step = (edges[:-1] + edges[1:]) / 2, np.searchsorted(steps, edges[1:]) - 1
        centres, radii = (steps[:-1] + steps[1:]) / 2, np.diff(steps) / 2
        samples = self._curve.values((centres[:, None] + np.outer(radii, _NODES)).ravel())
        cubics = samples.reshape(self._points, -1, _NODES.size) @ _TO_CUBIC.T
        fitted = np.polyval(
            np.moveaxis(cubics[:, step], 2, 0), (middles - centres[step]) / radii[step]
        )
        distances = np.abs(self._curve.values(middles) - fitted).mean(axis=0)
        return np.bincount(step, distances * np.diff(edges), radii.size) / (self.size or np.inf)

    def too_long(self, steps: Array) -> np.ndarray:
        """Which steps have to be halved."""
        missed = self.missed(steps)
        # The errors at different points are of either sign.
        marked = missed > _MISSED_BY_ONE * self._points**0.5
        if not marked.any() and missed.sum() > _MISSED_BY_ALL:
            marked = missed > missed.mean() / 2
        return marked & (np.diff(steps) > 64 * self._margin)

    def _pieces(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """The values in the middle of each, and how far they can vary on average."""
        ranges = self._curve.ranges(starts + self._margin, ends - self._margin)
        return self._curve.values((starts + ends) / 2), (ranges / len(ranges)).sum(axis=0)


def _variation(values: Array, lengths: Array) -> float:
    means = values @ lengths / lengths.sum()
    distances = np.maximum(np.abs(values - means[:, None]), _CONSTANT * np.abs(values))
    return float(np.mean(distances @ lengths))
