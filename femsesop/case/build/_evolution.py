"""What [time] adds to the equation of a case."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np

import femsesop as fs
from femsesop.case.build._scope import Scope
from femsesop.case.build._timeline import Timeline
from femsesop.case.build._values import naming, sample
from femsesop.case.schema._time import TimeSection
from femsesop.case.schema._unknown import UnknownSection
from femsesop.case.schema._values import symbols_in

# The steps of an unknown history. The equation's own steps end at each of them.
_HISTORY_STEPS = 20
# A stated time is the start or the end if it misses that by this share of the run.
_ROUNDING = 1e-9


def time_axis(section: UnknownSection, timeline: Timeline, level: int) -> fs.Domain:
    """The mesh of an unknown history, with its steps halved ``level`` times."""
    steps, start, end = section.steps or _HISTORY_STEPS, timeline.start, timeline.end
    if isinstance(steps, int):
        knots = np.linspace(start, end, steps + 1)
    else:
        margin = _ROUNDING * (end - start)
        if steps[0] < start - margin:
            raise fs.InputError(
                f"[unknown] {section.name}: steps cannot end before the start, {start:g}"
            )
        inside = [each for each in steps if start + margin < each < end - margin]
        knots = np.union1d(inside, [start, end])
    axis = fs.builtin_mesh("interval", (knots.size - 1) * 2**level)
    nodes = axis.mesh.geometry.x[:, 0]
    nodes[:] = np.interp(nodes, np.linspace(0, 1, knots.size), knots)
    return axis


class Evolution:
    """The time, and all that follows a history, on one mesh.

    Args:
        state: u.
        timeline: The case's.
        sought: The Function of each unknown history, by its name.

    Attributes:
        constants: What stands for t and for each history in formulas. Until the model runs, they
            hold the middle of the run and each history's least value, to check formulas with.
    """

    def __init__(
        self,
        state: dolfinx.fem.Function,
        timeline: Timeline,
        sought: Mapping[str, dolfinx.fem.Function],
    ) -> None:
        self._state, self._space, self._start = state, state.function_space, timeline.start
        self._histories: dict[str, Any] = {**timeline.logs, **sought}
        values = {"t": (timeline.start + timeline.end) / 2}
        values |= {name: np.asarray(log.values).min() for name, log in timeline.logs.items()}
        for name, function in sought.items():
            values[name] = min(
                self._space.mesh.comm.allgather(function.x.array.min(initial=np.inf))
            )
        self.constants = {
            name: dolfinx.fem.Constant(self._space.mesh, value) for name, value in values.items()
        }

    def first_state(self, section: TimeSection, scope: Scope, domain: fs.Domain) -> Any:
        """The Function that is the initial state, for the values that the unknowns hold now."""
        initial: Any = section.initial
        arrays = scope.arrays(symbols_in(initial), self._space) | {"t": self._start}
        with naming("[time] initial"):
            return sample(initial, self._space, domain, "u", arrays=arrays)

    def time(self, section: TimeSection, scope: Scope, steps: Any) -> fs.Time:
        """The argument of the model. The state must hold `first_state`, unless that is steady."""
        initial: Any = section.initial
        if not isinstance(initial, str):
            has_unknowns = symbols_in(initial) - {"t"}
            may_jump = isinstance(initial, list) or scope.edges(initial)
            is_ufl = has_unknowns or may_jump
            initial = scope.piecewise(initial, t=self._start) if is_ufl else self._state.copy()
        return fs.Time(
            self.constants["t"],
            dolfinx.fem.Function(self._space, name="u_t"),
            initial=initial,
            start=self._start,
            histories={self.constants[name]: each for name, each in self._histories.items()},
            steps=steps,
            **section.model_dump(include={"memory"}, exclude_none=True),
        )
