"""Choosing the steps.

A *phase* runs from one switch to the next. Within it, the steps of a diffusive equation form
*blocks*, one for each octave of the time since the switch. Steps are only ever halved, so that few
sizes, and few matrices, serve a whole run.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.forward.transient._scheme import rounding

# Fewer steps than this say little about their own error.
_FEWEST = 8
# No more are chosen. The run then reports the error that is left.
_MOST = 20_000
# The first steps reach down by this many octaves in a phase, and in all phases together.
_OCTAVES, _ALL_OCTAVES = 24, 64
# A step may pass over this share of a formula's range. So no pulse falls between two stages.
_VARIATION = 0.5
# How often all steps are halved for a nonlinear solve that fails.
_RETRIES = 4
# Halving the steps of a second-order scheme removes this share of their error.
_REMOVED = 0.75


@dataclass(frozen=True, eq=False)
class Timeline:
    """What the steps have to cover.

    Attributes:
        switches: The start, the switches and the last reading's time, in order.
        readings: The distinct times of all readings.
        is_graded: Whether the solution slows down after a switch, as diffusion does.
    """

    switches: Array
    readings: Array
    is_graded: bool

    @classmethod
    def of(cls, start: float, switches: Array, readings: Array, is_graded: bool) -> "Timeline":
        """From switches in any order, of which some may be repeated or out of range."""
        end = readings.max()
        margin = 4 * rounding(np.array([start, end]))
        inner = np.sort(switches[(start + margin < switches) & (switches < end - margin)])
        inner = inner[np.diff(inner, prepend=start) > margin]
        return cls(np.r_[start, inner, end], np.unique(readings), is_graded)

    def stated(self, steps: Any) -> Array:
        """The user's steps, with one more end at each switch."""
        start, end = self.switches[[0, -1]]
        if not np.ndim(steps):
            # The midpoint rule needs two samples in a phase to interpolate between.
            counts = np.round(steps * np.diff(self.switches) / (end - start))
            return _divided(self.switches, counts.clip(1 if self.is_graded else 2))
        times, margin = np.asarray(steps, dtype=float), 4 * rounding(self.switches)
        if times[-1] < end - margin:
            raise InputError(f"the steps end at {times[-1]:g}, before the last reading at {end:g}")
        following = np.searchsorted(self.switches, times - margin).clip(max=self.switches.size - 1)
        return np.union1d(self.switches, times[times < self.switches[following] - margin])

    def first(self, probes: Array, formulas: Iterable[Array]) -> Array:
        """Few steps that see each phase's first reading, and formulas with these probed values."""
        edges = np.concatenate([self._octaves(*phase) for phase in pairwise(self.switches)])
        edges = np.union1d(self.switches, edges)
        shares = np.diff(edges) / np.ptp(edges)
        steps = _divided(edges, 2 ** np.ceil(np.log2(_FEWEST * shares) - 1e-9).clip(1))
        for values in formulas:
            while (marked := _varied(steps, probes, values)).any() and steps.size < _MOST / 2:
                steps = self.refined(steps, marked)
        return steps

    def refined(self, steps: Array, marked: np.ndarray) -> Array:
        """Halve the marked steps, and the earlier ones of their phase that are then longer."""
        if not self.is_graded:
            return halved(steps)
        sizes = np.diff(steps)
        wanted = np.where(marked, sizes / 2, sizes)
        for phase in np.split(wanted, np.searchsorted(steps, self.switches[1:-1])):
            phase[::-1] = np.minimum.accumulate(phase[::-1])
        return _divided(steps, np.round(sizes / wanted))

    def blocks(self, steps: Array) -> np.ndarray:
        """The number of each step's block."""
        if not self.is_graded:
            return np.zeros(steps.size - 1, dtype=int)
        phase = np.searchsorted(self.switches, steps[1:]) - 1
        elapsed = (steps[1:] - self.switches[phase]) / np.diff(self.switches)[phase]
        octave = np.ceil(np.log2(elapsed) - 1e-6)
        return np.r_[0, np.cumsum((np.diff(phase) != 0) | (np.diff(octave) != 0))]

    def _octaves(self, start: float, end: float) -> Array:
        margin = 4 * rounding(self.switches)
        inside = self.readings[(start + margin < self.readings) & (self.readings <= end)]
        if not (self.is_graded and inside.size):
            return np.empty(0)
        wanted = math.ceil(math.log2((end - start) / (inside[0] - start)) - 1e-6)
        count = min(wanted, _OCTAVES, _ALL_OCTAVES // (self.switches.size - 1))
        return start + (end - start) * 0.5 ** np.arange(1, count + 1)


def halved(steps: Array) -> Array:
    """Twice as many steps."""
    return _divided(steps, np.full(steps.size - 1, 2))


@dataclass(frozen=True, eq=False)
class StepSearch:
    """Judges steps by the readings that they give, at one value of the unknowns. Collective.

    Attributes:
        timeline: What they cover.
        simulate: From steps to this rank's readings.
        times: The time of each of those.
        norm: That of readings.
    """

    timeline: Timeline
    simulate: Callable[[Array], Array]
    times: Array
    norm: Callable[[Array], float]

    def errors(self, steps: Array, readings: Array) -> Array:
        """The error of these readings, by Richardson's extrapolation."""
        return (readings - self.simulate(halved(steps))) / _REMOVED

    def sufficient(self, steps: Array, tolerance: Callable[[Array], float]) -> Array:
        """Refine steps until their error is within the tolerance for their readings."""
        before, failures = math.inf, 0
        while True:
            try:
                readings = self.simulate(steps)
                errors = self.errors(steps, readings)
            except EvaluationError:
                if (failures := failures + 1) > _RETRIES:
                    raise
                steps = halved(steps)
                continue
            error, allowed = self.norm(errors), tolerance(readings)
            if not error > allowed or 2 * (steps.size - 1) > _MOST:
                return steps
            # If the last refinement missed its mark, the error arises before the readings do.
            everywhere = error > before / 2
            marked = everywhere | self._at_fault(steps, errors, allowed)
            steps, before = self.timeline.refined(steps, marked), math.inf if everywhere else error

    def _at_fault(self, steps: Array, errors: Array, allowed: float) -> np.ndarray:
        """The steps of the blocks whose readings take more than their share of the error."""
        blocks = self.timeline.blocks(steps)
        of_reading = blocks[np.searchsorted(steps[1:-1], self.times - rounding(steps))]
        parts = np.array([self.norm(errors * (of_reading == k)) for k in range(blocks[-1] + 1)])
        share = allowed / math.sqrt(np.count_nonzero(parts))
        return (parts >= min(share, parts.max()))[blocks]


def _divided(edges: Array, counts: Array) -> Array:
    """Each interval in its count of equal parts."""
    whole = counts.astype(int)
    interval = np.arange(whole.size).repeat(whole)
    part = np.arange(whole.sum()) - (np.cumsum(whole) - whole)[interval]
    return np.r_[edges[interval] + np.diff(edges)[interval] * part / whole[interval], edges[-1]]


def _varied(steps: Array, probes: Array, values: Array) -> np.ndarray:
    """Within which steps a formula passes over too much of its range."""
    step = np.searchsorted(steps[1:-1], probes)
    margin = 4 * rounding(steps)
    inside = (steps[step] + margin < probes) & (probes < steps[step + 1] - margin)
    low, high = np.full(steps.size - 1, np.inf), np.full(steps.size - 1, -np.inf)
    np.minimum.at(low, step[inside], values[inside])
    np.maximum.at(high, step[inside], values[inside])
    spread = max(np.ptp(values), 1e-9 * np.abs(values).max())
    return high - low > _VARIATION * spread
