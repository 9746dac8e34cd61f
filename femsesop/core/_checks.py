"""Checks of an operator's derivative and adjoint."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Problem
from femsesop.core.geometry._spaces import Array

# A share of the shortest step. A remainder is clear of the one there if it is this many times that.
_MINUTE, _CLEAR = 1e-4, 30
# However large that is, it hides no more than this share of the change in the longest step.
_HIDDEN = 0.01


@dataclass(frozen=True)
class TaylorTest:
    """Remainders ``‖F(x + εh) - F(x) - εF'(x)h‖`` as ε is halved.

    Attributes:
        steps: The values of ε.
        remainders: The remainder at each.
        order: Their order of decay: 2 for a correct derivative and 1 for a wrong one. It is
            infinite if they are all rounding error, as for a linear operator.
    """

    steps: tuple[float, ...]
    remainders: tuple[float, ...]
    order: float

    @property
    def passed(self) -> bool:
        """Whether the remainders are of second order."""
        return self.order > 1.8


def _direction(problem: Problem, seed: int) -> Array:
    """A random change in proportion to each entry, so that small ones keep their sign."""
    X, x = problem.unknown_space, problem.initial
    return np.where(x != 0, np.abs(x), 1.0) * (0.5 + 0.5 * X.random(seed))


def taylor_test(problem: Problem, seed: int = 0) -> TaylorTest:
    """Check the derivative at the initial value of ``problem``, in a direction set by ``seed``."""
    return taylor_test_beside(problem, seed, 0.0)


def taylor_test_beside(problem: Problem, seed: int, distance: float) -> TaylorTest:
    """The same from a point that lies so far along that direction, clear of a kink at the start."""
    Y, h = problem.data_space, _direction(problem, seed)
    x = problem.initial + distance * h
    here = problem.operator.linearize(x)
    slope = here.tangent(h)
    steps, remainders = [], []
    for step in 0.02 * 0.5 ** np.arange(20):
        try:
            value = problem.operator.linearize(x + step * h).value
        except EvaluationError:
            continue
        steps.append(float(step))
        remainders.append(Y.norm(value - here.value - step * slope))
        if len(steps) == 5:
            break
    else:
        raise InputError("the model fails arbitrarily close to the initial value")
    rounding = 1e-11 * (Y.norm(here.value) + Y.norm(slope))

    def above(level: float) -> TaylorTest:
        clear = [each for each in remainders if each > level]
        order = float(np.log2(clear[-2] / clear[-1])) if len(clear) > 1 else np.inf
        return TaylorTest(tuple(steps), tuple(remainders), order)

    if not above(rounding).passed:
        # An ill-conditioned model has more rounding error, which a minute step shows alone.
        with suppress(EvaluationError):
            step = _MINUTE * steps[-1]
            noise = Y.norm(
                problem.operator.linearize(x + step * h).value - here.value - step * slope
            )
            rounding = max(rounding, min(_CLEAR * noise, _HIDDEN * steps[0] * Y.norm(slope)))
    return above(rounding)


def adjoint_test(problem: Problem, seed: int = 0) -> float:
    """Check the adjoint at the initial value of ``problem``, for random h and w set by ``seed``.

    Returns:
        The relative gap between ``<w, F'h>`` and ``<F'* w, h>``.
    """
    X, Y = problem.unknown_space, problem.data_space.with_exponents(2)
    here, h = problem.operator.linearize(problem.initial), _direction(problem, seed)
    slope, noise = here.tangent(h), Y.random(seed + 1)
    # Noise alone is almost orthogonal to the smooth F'h, which would leave nothing to compare.
    w = slope / (Y.norm(slope) or 1.0) + 0.5 * noise / Y.norm(noise)
    left, right = Y.pair(w, slope), X.pair(here.adjoint(w), h)
    return abs(left - right) / (max(abs(left), abs(right)) or 1.0)
