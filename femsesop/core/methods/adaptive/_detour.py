"""A restart on compressed data, for a run that is caught in a local minimum.

Where readings span decades, the few largest steer every step, and can lead to a point from which
one of them cannot be fitted. On a logarithmic scale all readings have a say, and the solution
found there is a good start for the problem as it was stated.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from femsesop.core._problem import Evaluator, Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._step_control import FIRST_REDUCTION
from femsesop.core.methods.adaptive._stepper import Iterate, Stepper
from femsesop.core.statistics._noise import CONCENTRATED, concentration

# A linear F has no local minima, and gets as far as it can in fewer steps than these.
_NONLINEAR_STEPS = 6
# Readings are compressed above this multiple of the noise, where the noise no longer matters.
_KNEE = 10.0
# The most steps on each of the two legs; about twice what they have been seen to need.
_MOST_STEPS = 50
# The restart has found another valley once it is below this share of the earlier residual.
_CLEARLY_LOWER = 0.9


def detour(stepper: Stepper, stuck: Iterate, impasse: Stalled) -> Iterate:
    """The next iterate of a run that can make no step from ``stuck``.

    Raises:
        Stalled: The impasse itself, unless its residual sits in a few readings. That is no sign
            of a wrong noise level, so if the restart fails too, the message names them.
    """
    Y, state = stepper.run.Y, stuck.state
    kurtosis = concentration(Y, stuck.model.point.residual)
    if kurtosis < CONCENTRATED or state.iteration < _NONLINEAR_STEPS:
        raise impasse
    if not stuck.memory.detoured:
        enough = max(_CLEARLY_LOWER * state.residual, state.target)
        for here in _descent(stepper, _second_start(stepper, stuck)):
            if here.state.residual <= enough:
                return replace(here, state=replace(here.state, iteration=state.iteration + 1))
    raise Stalled(
        "stalled",
        f"The residual is {state.residual:.3g}, above the target of {state.target:.3g}, and most "
        f"of it sits in about {max(round(Y.size / kurtosis), 1)} of the {Y.size} readings. If they "
        "are outliers, remove them or use a data norm near 1. Otherwise this is a local minimum: "
        "try another initial value, bounds or a smoother penalty.",
    ) from impasse


def _second_start(stepper: Stepper, stuck: Iterate) -> Iterate:
    """Where the method ends on the compressed data, as an iterate of the stated problem."""
    run, problem, target = stepper.run, stepper.run.problem, stuck.state.target
    per_reading = target / run.Y.norm(np.ones_like(problem.data))
    operator = _Compressed(run, _KNEE * per_reading)
    data = operator.compress(problem.data)
    compressed = replace(problem, operator=operator, data=data, noise=0.0, coarse=())
    # The compressed noise is not white. A stated tolerance keeps its statistics out of the run.
    tolerance = per_reading * run.Y.norm(operator.slope(problem.data))
    stopping = Stopping("discrepancy", stepper.stopping.tau, tolerance, _MOST_STEPS)
    leg = replace(stepper, run=Evaluator(compressed), stopping=stopping)
    start = leg.begin()
    for end in _descent(leg, leg.shift(start) or start):
        if end.state.residual <= tolerance:
            break
    point = run.at(end.state.x)
    state = replace(State.first(run, point, stuck.state.noise, target), dual=end.state.dual)
    memory = replace(stuck.memory, reduction=FIRST_REDUCTION, residuals=(), detoured=True)
    return stepper.arrive(point, state, memory)


def _descent(stepper: Stepper, here: Iterate) -> Iterator[Iterate]:
    """This iterate and those that follow it, up to an impasse."""
    yield here
    with suppress(Stalled):
        for _ in range(_MOST_STEPS):
            here = stepper.step(here)
            yield here


@dataclass(frozen=True)
class _Compressed:
    """F, followed by a scale that is linear below the knee and logarithmic above it."""

    run: Evaluator
    knee: float

    def compress(self, values: Array) -> Array:
        return self.knee * np.arcsinh(values / self.knee)

    def slope(self, values: Array) -> Array:
        return 1 / np.hypot(1, values / self.knee)

    def linearize(self, x: Array) -> Linearization:
        plain = self.run.at(x).linearization
        slope = self.slope(plain.value)
        return Linearization(
            self.compress(plain.value),
            lambda h: slope * plain.tangent(h),
            lambda w: plain.adjoint(slope * w),
        )
