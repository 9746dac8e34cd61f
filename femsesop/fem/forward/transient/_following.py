"""Refining steps until no pulse or switch of a model's formulas falls between their samples."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward.transient._curves import Curve, Resolution
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._experiment import Trajectory, TransientExperiment
from femsesop.fem.forward.transient._formulas import TimeFormula
from femsesop.fem.forward.transient._plan import Plan
from femsesop.fem.forward.transient._steps import MOST_STEPS, Timeline

# Steps that miss this share of a formula's integral have lost a pulse.
_LOST = 0.25


class Following:
    """Fits steps to the formulas, at the values that the unknowns hold. Collective.

    Each method returns the very steps that it was given, if they will do.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        experiments: Sequence[TransientExperiment],
        timeline: Timeline,
        context: SolverContext,
    ) -> None:
        self._dynamics, self._experiments = dynamics, experiments
        self._timeline, self._context = timeline, context

    def forcings(self, steps: Array) -> Array:
        """Steps that resolve the formulas in t and x."""
        for formula in self._forcings():
            for batch, resolution in enumerate(formula.resolutions(self._timeline.switches)):
                before, steps = steps, self._timeline.resolving(steps, resolution.too_long)
                # Points that the steps were not made for show that they suit the rest too.
                if batch and steps is before:
                    break
        return steps

    def laws(self, steps: Array, plan_of: Callable[[Array], Plan]) -> Array:
        """Steps that resolve the nonlinear laws, along the solution that these steps give."""
        if not self._dynamics.formulas.laws or steps.size > MOST_STEPS:
            return steps
        plan, point = plan_of(steps), object()
        for experiment in self._experiments:
            for curve in self._curves(Trajectory(experiment, plan, point)):
                resolution = Resolution(curve, self._timeline.switches)
                steps = self._timeline.resolving(steps, resolution.too_long)
        return steps

    def warn_of_misses(self, steps: Array) -> None:
        """Name each formula in t and x whose pulses these steps lose, or may."""
        for formula in self._forcings():
            # The steps were fitted to the first batch of points, and perhaps to no other.
            for resolution in islice(formula.resolutions(self._timeline.switches), 2):
                if note := _miss(formula, resolution, steps):
                    self._context.tell(self._dynamics.comm, note)
                    break

    def _forcings(self) -> Iterator[TimeFormula]:
        """Each formula, once for each experiment that may change it, which the model then holds."""
        for formula in self._dynamics.formulas.forcings:
            is_shared = inputs_of(formula.curve.expression).isdisjoint(self._experiments[0].setting)
            for experiment in self._experiments[: 1 if is_shared else None]:
                enter(experiment.setting)
                yield formula

    def _curves(self, trajectory: Trajectory) -> list[Curve]:
        """Solve the equation, and return each law along the solution."""
        laws, stages = self._dynamics.formulas.laws, trajectory.plan.stages
        watched = [law.watched() for law in laws]
        records: list[list[list[Array]]] = [[] for _ in laws]
        stack = None
        for stage, is_sample in enumerate(stages.is_sample):
            stack = trajectory.advance(stage, stack)
            if is_sample:
                trajectory.move_to(stage, stack)
                for law, sites, record in zip(laws, watched, records, strict=True):
                    record.append([sites.values(item) for item in law.states])
        times = stages.times[stages.is_sample]
        parts = zip(laws, watched, records, strict=True)
        return [law.along(sites, times, record) for law, sites, record in parts]


def _miss(formula: TimeFormula, resolution: Resolution, steps: Array) -> str | None:
    if (missed := resolution.missed(steps)).sum() > _LOST:
        start, end = steps[np.argmax(missed) :][:2]
        advice = "State more `steps`" if steps.size > MOST_STEPS / 2 else "Leave `steps` out"
        return (
            f"The time steps miss much of {formula}, most of all between t = {start:.6g} and "
            f"{end:.6g}. {advice}, or list shorter ones where it changes."
        )
    if resolution.doubt is not None:
        return (
            f"A pulse of {formula} near t = {resolution.doubt:.6g} cannot be ruled out, and may be "
            "lost. Write it with t in fewer places, such as (t - t0)**2 for its expansion."
        )
    return None
