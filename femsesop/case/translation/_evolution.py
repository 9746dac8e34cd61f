"""What [time] adds to the equation of a case."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl

import femsesop as fs
from femsesop.case.schema._time import TimeSection
from femsesop.case.schema._unknown import UnknownSection
from femsesop.case.schema._values import FieldValue, symbols_in
from femsesop.case.translation._scope import Scope
from femsesop.case.translation._timeline import CaseTimes
from femsesop.case.translation._values import sample
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.problems import EquationSystem

# The steps of an unknown history. The equation's own steps end at each of them.
_HISTORY_STEPS = 20
# A stated time is the start or the end if it misses that by this share of the run.
_ROUNDING = 1e-9


def time_axis(section: UnknownSection, timeline: CaseTimes, level: int) -> fs.Domain:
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
        system: Has the states and the time.
        timeline: The case's.
        sought: The Function of each unknown history, by its name.

    Attributes:
        constants: What stands for each history in formulas. Until the model runs, they hold their
            least values, and t the middle of the run, to check formulas with.
    """

    def __init__(
        self,
        system: EquationSystem,
        timeline: CaseTimes,
        sought: Mapping[str, dolfinx.fem.Function],
    ) -> None:
        self._system, self._space, self._start = system, system.state.function_space, timeline.start
        self._histories: dict[str, Any] = {**timeline.logs, **sought}
        system.t.value = (timeline.start + timeline.end) / 2
        values = {name: np.asarray(log.values).min() for name, log in timeline.logs.items()}
        for name, function in sought.items():
            values[name] = min(
                self._space.mesh.comm.allgather(function.x.array.min(initial=np.inf))
            )
        self.constants = {
            name: dolfinx.fem.Constant(self._space.mesh, value) for name, value in values.items()
        }

    def initial(self, field: FieldValue, scope: Scope, name: str) -> Any:
        """A state's value or rate at the start, as ``Time`` takes it."""
        system, state = self._system, self._system[name]
        if not scope.can_sample(field) or system.state.ufl_shape:
            value = system.shaped(scope.anywhere(field, name, t=self._start), state, "it")
            if not inputs_of(value).isdisjoint(self.constants.values()):
                raise fs.InputError("it cannot use a logged table or a history")
            return 0.0 if isinstance(value, ufl.classes.Zero) else value
        arrays = scope.arrays(symbols_in(field), self._space) | {"t": self._start}
        values = sample(field, self._space, system.domain, name, arrays=arrays)
        system.state.x.array[:] = values.x.array  # Formulas of the state are checked with these.
        is_ufl = symbols_in(field) - {"t"} or isinstance(field, list) or scope.edges(field)
        return scope.piecewise(field, t=self._start) if is_ufl else values

    def time(self, section: TimeSection, steps: Any) -> fs.Time:
        """The argument of the model, once the system has its equations."""
        return self._system.time(
            start=self._start,
            histories={self.constants[name]: each for name, each in self._histories.items()},
            steps=steps,
            **section.model_dump(include={"memory"}, exclude_none=True),
            **{"initial": "steady"} if section.initial == "steady" else {},
        )
