"""Choosing the steps.

A *phase* runs from one switch to the next. Within it, the steps of a diffusive equation form
*blocks*, one for each octave of the time since the switch. Steps are only ever halved, so that few
sizes, and few matrices, serve a whole run. That holds for the steps around a pulse too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.forward.transient._scheme import rounding
from femsesop.fem.forward.transient._stray import Stray

# Fewer steps than this say little about their own error.
_FEWEST = 8
# No more are chosen. The run then reports the error that is left.
MOST_STEPS = 20_000
# The first steps reach down by this many octaves in a phase, and in all phases together.
_OCTAVES, _ALL_OCTAVES = 24, 64
# Around a pulse, a step is at most so many times as long as the one before, and the one after.
_GROWTH, _SHRINKAGE = 2, 4
# Waves get equal steps if so many resolve their formulas. They would soon need them anyway.
_FEW_FOR_WAVES = 512
# A time that lies far from the rest may cost this many steps.
_MOST_FOR_STRAY = 2000
# Refining moves the times at which the state crosses a threshold. This often, it is repeated.
_PASSES = 6
# How often all steps are halved for a nonlinear solve that fails.
_RETRIES = 4
# A refinement that leaves this share of the error is undone.
_IN_VAIN = 0.9
# Halving the steps of a second-order scheme removes this share of their error.
_REMOVED = 0.75


@dataclass(frozen=True, eq=False)
class Timeline:
    """What the steps have to cover.

    Attributes:
        switches: The start, the switches and the last reading's time, in order.
        readings: The distinct times of all readings.
        is_graded: Whether the solution slows down after a switch, as diffusion does.
        stray: The time that lies far from all others, if one does.
    """

    switches: Array
    readings: Array
    is_graded: bool
    stray: Stray | None

    @classmethod
    def of(
        cls, start: float, switches: Array, readings: Array, is_graded: bool, stray: Stray | None
    ) -> "Timeline":
        """From switches in any order, of which some may be repeated or out of range."""
        end = readings.max()
        margin = 4 * rounding(np.array([start, end]))
        inner = np.sort(switches[(start + margin < switches) & (switches < end - margin)])
        inner = inner[np.diff(inner, prepend=start) > margin]
        return cls(np.r_[start, inner, end], np.unique(readings), is_graded, stray)

    def stated(self, steps: Any) -> Array:
        """The user's steps, with one more end at each switch."""
        start, end = self.switches[[0, -1]]
        if not np.ndim(steps):
            if self.stray and self.stray.ratio > steps:
                self.stray.refuse(f"All others would fall into one of the {steps:g} steps")
            # The midpoint rule needs two samples in a phase to interpolate between.
            counts = np.round(steps * np.diff(self.switches) / (end - start))
            return _divided(self.switches, counts.clip(1 if self.is_graded else 2))
        times, margin = np.asarray(steps, dtype=float), 4 * rounding(self.switches)
        if times[-1] < end - margin:
            raise InputError(f"the steps end at {times[-1]:g}, before the last reading at {end:g}")
        following = np.searchsorted(self.switches, times - margin).clip(max=self.switches.size - 1)
        return np.union1d(self.switches, times[times < self.switches[following] - margin])

    def first(self) -> Array:
        """Few steps that see each phase's first reading."""
        if self.stray and not self.is_graded:
            self.stray.refuse("Waves would take as many times the steps")
        edges = np.concatenate([self._octaves(*phase) for phase in pairwise(self.switches)])
        edges = np.union1d(self.switches, edges)
        shares = np.diff(edges) / np.ptp(edges)
        return _divided(edges, 2 ** np.ceil(np.log2(_FEWEST * shares) - 1e-9).clip(1))

    def resolving(self, steps: Array, too_long: Callable[[Array], np.ndarray]) -> Array:
        """Halve steps until none is too long or there are too many, keeping neighbours alike."""
        while (marked := too_long(steps)).any() and steps.size + marked.sum() <= MOST_STEPS:
            while marked.any():
                steps = _divided(steps, 1 + marked)
                sizes, is_joined = np.diff(steps), ~np.isin(steps[1:-1], self.switches)
                growth = np.where(is_joined, sizes[1:] / sizes[:-1], 1.0)
                marked = np.r_[False, growth > 1.01 * _GROWTH]
                marked[:-1] |= growth < 0.99 / _SHRINKAGE
        return steps

    def levelled(self, steps: Array) -> Array:
        """Equal steps for waves, if few will do."""
        sizes = np.diff(steps)
        counts = 2 ** np.floor(np.log2(sizes / sizes.min()) + 1e-6)
        is_cheap = not self.is_graded and counts.sum() <= _FEW_FOR_WAVES
        return _divided(steps, counts) if is_cheap and counts.max() > 1 else steps

    def refined(self, steps: Array, marked: np.ndarray) -> Array:
        """Halve the marked steps, and the earlier ones of their phase that are then longer."""
        sizes = np.diff(steps)
        wanted = np.where(marked, sizes / 2, np.inf)
        for phase in np.split(wanted, np.searchsorted(steps, self.switches[1:-1])):
            phase[::-1] = np.minimum.accumulate(phase[::-1])
        return _divided(steps, np.where(sizes > 1.5 * wanted, 2.0, 1.0))

    def check_cost(self, steps: Array) -> None:
        """Refuse to spend many steps on a time that is probably mistyped."""
        if self.stray and steps.size > _MOST_FOR_STRAY:
            self.stray.refuse(f"That takes more than {_MOST_FOR_STRAY:,} steps")

    def blocks(self, steps: Array) -> np.ndarray:
        """The number of each step's block."""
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
        follow_laws: Refines steps where the state that they give passes a switch or a pulse.
    """

    timeline: Timeline
    simulate: Callable[[Array], Array]
    times: Array
    norm: Callable[[Array], float]
    follow_laws: Callable[[Array], Array]

    def errors(self, steps: Array, readings: Array) -> Array:
        """The error of these readings, by Richardson's extrapolation."""
        return (readings - self.simulate(halved(steps))) / _REMOVED

    def following_laws(self, steps: Array) -> Array:
        """Steps that resolve the nonlinear laws along their own solution, as far as they can."""
        for _ in range(_PASSES):
            if (finer := self.follow_laws(steps)) is steps:
                break
            steps = finer
        return steps

    def sufficient(self, steps: Array, tolerance: Callable[[Array], float]) -> tuple[Array, float]:
        """Refine steps until their error is within the tolerance for their readings.

        Returns:
            The steps, and their error as a multiple of the tolerance.
        """
        before, coarser, failures = math.inf, steps, 0
        while True:
            self.timeline.check_cost(steps)
            try:
                steps = self.following_laws(steps)
                readings = self.simulate(steps)
                errors = self.errors(steps, readings)
            except EvaluationError:
                if (failures := failures + 1) > _RETRIES:
                    raise
                steps = halved(steps)
                continue
            error, allowed = self.norm(errors), tolerance(readings)
            if not error > allowed or 2 * (steps.size - 1) > MOST_STEPS:
                return steps, error / (allowed or math.inf)
            # If the last refinement missed its mark, the error arises before the readings do.
            if error > before / 2:
                steps, before = halved(coarser if error > _IN_VAIN * before else steps), math.inf
            else:
                marked = self._at_fault(steps, errors, allowed)
                coarser, steps, before = steps, self.timeline.refined(steps, marked), error

    def _at_fault(self, steps: Array, errors: Array, allowed: float) -> np.ndarray:
        """The steps of the blocks whose readings take more than their share of the error."""
        if not self.timeline.is_graded:
            return np.diff(steps) > 0.499 * np.diff(steps).max()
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
