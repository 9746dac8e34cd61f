"""Equations without a time derivative, which the initial state need not satisfy."""

from collections.abc import Sequence

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import assign
from femsesop.fem.discrete._inputs import preserved
from femsesop.fem.forward.transient._dynamics import Dynamics
from femsesop.fem.forward.transient._experiment import Trajectory
from femsesop.fem.forward.transient._scheme import rounding
from femsesop.fem.forward.transient._timetable import Timetable

# An equation is satisfied if a change of the state by this share would upset it more.
_TOLERANCE = 1e-6

_JUMP_AT_START = (
    "A reading at the start sees the initial state as given, but that does not satisfy an equation "
    "without a time derivative, such as a solid's balance of forces. So the state jumps at once. "
    "If the reading was taken after that jump, give it a slightly later time."
)


def check_start(trajectory: Trajectory, timetables: Sequence[Timetable]) -> None:
    """Warn if a system is read at the start, and its state jumps there. Collective."""
    dynamics, experiment, steps = (
        trajectory.dynamics,
        trajectory.experiment,
        trajectory.plan.stages.steps,
    )
    if dynamics.is_steady or not dynamics.equation.state.ufl_element().is_mixed:
        return
    if min(timetables[k].times.min() for k in experiment.operators) <= steps[0] + rounding(steps):
        trajectory.move_to(0, None)
        if _violates_algebraic_equation(dynamics):
            experiment.context.tell(dynamics.comm, _JUMP_AT_START)


def _violates_algebraic_equation(dynamics: Dynamics) -> bool:
    equation, comm = dynamics.equation, dynamics.comm
    zero = np.zeros_like(dynamics.guess)
    state = sum((term.value() for term in dynamics.initial[0]), zero)

    def residual(state: Array, rate: float) -> Array:
        values = [state, *[zero + rate] * dynamics.order]
        for function, each in zip(dynamics.fields, values, strict=True):
            assign(function, each)
        return np.sum([term.value() for term in equation.terms], axis=0)

    with preserved(dynamics.fields):
        # NaN reaches exactly those rows that hold a time derivative.
        is_algebraic = ~np.isnan(residual(state, np.nan))
        held = equation.boundary.constrained
        state = np.where(is_algebraic & held, equation.boundary.values(), state)
        found = residual(state, 0.0)
        nudge = _TOLERANCE * np.random.default_rng(comm.rank).uniform(-1, 1, state.size)
        upset = residual(state * (1 + nudge), 0.0) - found
    free = is_algebraic & ~held
    found, upset = (comm.allreduce(np.abs(each[free]).sum()) for each in (found, upset))
    return bool(found > upset)
