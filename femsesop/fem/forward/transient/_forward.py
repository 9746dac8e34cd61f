"""The forward map of a UFL model in time."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.definition._combination import elementary
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._time import Series
from femsesop.fem.discrete._assembly import new_function, split
from femsesop.fem.discrete._inputs import assign_values, owned_values, preserved
from femsesop.fem.equation._equation import enter
from femsesop.fem.forward._direct import with_direct_sensitivities
from femsesop.fem.forward._protocol import Norm
from femsesop.fem.forward._survey import Survey
from femsesop.fem.forward.transient._algebraic import check_start
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._experiment import Trajectory, TransientExperiment
from femsesop.fem.forward.transient._following import Following
from femsesop.fem.forward.transient._frames import states_at
from femsesop.fem.forward.transient._histories import switches_of
from femsesop.fem.forward.transient._matrices import Matrices
from femsesop.fem.forward.transient._plan import Plan
from femsesop.fem.forward.transient._scheme import rounding
from femsesop.fem.forward.transient._steps import StepSearch, Timeline
from femsesop.fem.forward.transient._stray import find_stray
from femsesop.fem.forward.transient._sweeps import Sweeps
from femsesop.fem.forward.transient._tape import TAPES
from femsesop.fem.forward.transient._timetable import Timetable, bind_sensors, timetable_of

# Where no noise level says otherwise, the steps' error is this share of the readings.
_SHARE_OF_READINGS = 1e-4
# An error of so many times that is worth a warning.
_NOTABLE = 10


def transient_survey(dynamics: Dynamics, measurements: Sequence[Measurement]) -> Survey[Timetable]:
    """Compile the observations of a model that has a ``time``."""
    parts = elementary(measurements)
    distinct = {id(each.observation): each.observation for each in parts}
    bound = {key: bind_sensors(each, dynamics.equation) for key, each in distinct.items()}
    timetables = [
        timetable_of(m, *bound[id(m.observation)], dynamics.time.histories) for m in parts
    ]
    times, start = np.concatenate([each.times for each in timetables]), dynamics.time.start
    if times.min() < start - rounding(times):
        raise InputError(
            f"a reading at t = {times.min():g} comes before the start, {start:g}. "
            "Leave it out, or start earlier"
        )
    if times.max() <= start + rounding(times):
        raise InputError(f"there is no reading after the start, t = {start:g}")
    return Survey(dynamics.equation, measurements, timetables)


class TransientForward:
    """A ``TimeStepping`` forward map. It takes the steps that its ``SolverContext`` holds."""

    def __init__(
        self, dynamics: Dynamics, survey: Survey[Timetable], context: SolverContext
    ) -> None:
        self._dynamics, self._survey, self._context = dynamics, survey, context
        self._comm, self._unknowns = dynamics.comm, dynamics.equation.unknowns
        self._sizes = [owned_values(each, self._comm).size for each in self._unknowns]
        self._timetables, experiments = survey.receivers, survey.experiments()
        matrices: dict[object, Matrices] = {}
        for group in survey.groups(experiments, dynamics.matrix_inputs):
            matrices |= dict.fromkeys(group, Matrices(dynamics, context))
        self._experiments: list[TransientExperiment] = []
        for each in experiments:
            operators = {number: table.operator for number, table in each.receivers.items()}
            self._experiments += [
                TransientExperiment(dynamics, each.setting, operators, matrices[each], context)
            ]
        self._timeline = self._find_timeline()
        self._following = Following(dynamics, self._experiments, self._timeline, context)
        self.are_steps_stated = dynamics.time.steps is not None
        if self.are_steps_stated and context.steps is None:
            context.steps = self._timeline.stated(dynamics.time.steps)
        self._plan: Plan | None = None
        self._recent: list[list[Sweeps]] = []
        self._is_start_checked = False

    def linearize(self, values: Array) -> Linearization:
        """Solve every experiment, and keep as much of its states as the memory allows."""
        values, plan = values.copy(), self._current_plan(values)
        stack = 8e-6 * (self._dynamics.order + 1) * self._comm.allreduce(self._dynamics.guess.size)
        sweeps = self._sweeps(values, plan, self._dynamics.time.memory / stack)
        self._activate(values, sweeps)
        if not self._is_start_checked:
            self._is_start_checked = True
            for each in self._experiments:
                check_start(Trajectory(each, plan, object()), self._timetables)
        value = self._joined(each.read() for each in sweeps)
        sizes = self._survey.sizes

        def tangents(rows: Array, block: int | None = None) -> Array:
            self._activate(values, sweeps)
            numbers = self._survey.numbers(block)
            chosen = [s for s in sweeps if s.trajectory.experiment.operators.keys() & numbers]
            changes = [split(h, self._sizes) for h in rows]
            by_experiment = [each.tangents(changes) for each in chosen]
            return np.array([self._joined(parts) for parts in zip(*by_experiment, strict=True)])

        def tangent(h: Array, block: int | None = None) -> Array:
            return tangents(h[None], block)[0]

        def transpose(w: Array) -> Array:
            self._activate(values, sweeps)
            result = np.zeros_like(values)
            for each in sweeps:
                each.add_transposed(split(w, sizes), split(result, self._sizes))
            return result

        local = Linearization(value, tangent, transpose, tangent, tangents)
        return self._survey.combined(with_direct_sensitivities(local, self._comm, values.size))

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """Each experiment's state at the time of the last reading."""
        return [next(series) for series in self.series(values, self._timeline.switches[-1:])]

    def series(self, values: Array, times: Array) -> Iterator[Iterator[dolfinx.fem.Function]]:
        """Each experiment's state at these rising times. Finish one series before the next."""
        plan, state, point = self._current_plan(values), self._dynamics.equation.state, object()
        for number, experiment in enumerate(self._experiments, start=1):
            self._set_unknowns(values)
            name = f"{state.name}_{number}" if len(self._experiments) > 1 else state.name
            frames = states_at(Trajectory(experiment, plan, point), times)
            yield (new_function(state.function_space, each, name) for each in frames)

    def can_take(self, steps: Array) -> bool:
        """Whether steps are the stated ones, or else end at the switches and the last reading."""
        stated = self._dynamics.time.steps
        return np.array_equal(steps, self._timeline.stated(steps if stated is None else stated))

    def choose_steps(self, values: Array, norm: Norm, tolerance: Norm) -> None:
        """Refine the steps until their error is within the tolerance for their readings."""
        self._choose(values, norm, tolerance)
        if (stray := self._timeline.stray) and stray.is_reading:
            self._context.tell(self._comm, f"Check the readings' times: {stray}.")

    def step_error(self, values: Array, readings: Array, norm: Norm) -> float:
        """The norm of the steps' error in the readings that these values give."""
        steps, search = self._current_plan(values).stages.steps, self._search(values, norm)
        # Halving alone would not show a pulse that has moved with the unknowns.
        self._set_unknowns(values)
        return norm(search.errors(search.following_laws(self._following.forcings(steps)), readings))

    def _choose(self, values: Array, norm: Norm, tolerance: Norm) -> float:
        """Choose the steps, and return their error as a multiple of the tolerance."""
        timeline, context = self._timeline, self._context
        self._set_unknowns(values)
        steps = self._following.forcings(
            timeline.first() if context.steps is None else context.steps
        )
        timeline.check_cost(steps)
        steps = timeline.levelled(steps) if context.steps is None else steps
        context.steps, excess = self._search(values, norm).sufficient(steps, tolerance)
        self._set_unknowns(values)
        self._following.warn_of_misses(context.steps)
        return excess

    def _current_plan(self, values: Array) -> Plan:
        def norm(readings: Array) -> float:
            return self._comm.allreduce(readings @ readings) ** 0.5

        if self._context.steps is None:
            excess = self._choose(values, norm, lambda found: _SHARE_OF_READINGS * norm(found))
            if excess > _NOTABLE:
                self._context.tell(
                    self._comm,
                    f"No more time steps are chosen, but their error is still "
                    f"{excess * _SHARE_OF_READINGS:.1%} of the readings. State more `steps`.",
                )
        elif self._plan is None and self.are_steps_stated:
            self._set_unknowns(values)
            self._following.warn_of_misses(self._context.steps)
        if self._plan is None or self._plan.stages.steps is not self._context.steps:
            self._plan = self._new_plan(self._context.steps)
        return self._plan

    def _new_plan(self, steps: Any) -> Plan:
        return Plan(self._dynamics, self._timetables, steps, self._timeline.switches)

    def _search(self, values: Array, norm: Norm) -> StepSearch:
        def simulate(steps: Array) -> Array:
            sweeps = self._sweeps(values, self._new_plan(steps), 0)
            return self._survey.combine(self._joined(each.read() for each in sweeps))

        def follow_laws(steps: Array) -> Array:
            self._set_unknowns(values)
            return self._following.laws(steps, self._new_plan)

        times = np.concatenate([each.local_times for each in self._survey.readings])
        return StepSearch(self._timeline, simulate, times, norm, follow_laws)

    def _sweeps(self, values: Array, plan: Plan, slots: float) -> list[Sweeps]:
        self._set_unknowns(values)
        point, share = object(), slots / len(self._experiments)
        return [Sweeps(Trajectory(each, plan, point), share) for each in self._experiments]

    def _activate(self, values: Array, sweeps: list[Sweeps]) -> None:
        """Go back to a linearisation. Only the latest keep their states; others recompute them."""
        self._set_unknowns(values)
        self._recent = [*(each for each in self._recent if each is not sweeps), sweeps]
        if len(self._recent) > TAPES:
            for each in self._recent.pop(0):
                each.tape.release()

    def _set_unknowns(self, values: Array) -> None:
        for item, part in zip(self._unknowns, split(values, self._sizes), strict=True):
            assign_values(item, part, self._comm)

    def _joined(self, parts: Iterable[dict[int, Array]]) -> Array:
        """All readings from some experiments', with zero for the others."""
        blocks = {k: np.zeros_like(t.readings.weights) for k, t in enumerate(self._timetables)}
        for each in parts:
            blocks |= each
        return np.concatenate(list(blocks.values()))

    def _find_timeline(self) -> Timeline:
        """All experiments take the same steps, so each has the switches of all."""
        time, readings = self._dynamics.time, np.concatenate([t.times for t in self._timetables])
        switches = [switches_of(each) for each in time.histories.values()]
        for experiment in self._experiments:
            with preserved(experiment.setting):
                enter(experiment.setting)
                switches.append(self._dynamics.formulas.switches(time.start, readings.max()))
        rows = [np.asarray(h.times) for h in time.histories.values() if isinstance(h, Series)]
        stray, is_graded = find_stray(time.start, readings, rows), self._dynamics.order == 1
        return Timeline.of(time.start, np.concatenate(switches), readings, is_graded, stray)
