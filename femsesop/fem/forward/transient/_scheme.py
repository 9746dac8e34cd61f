"""The two schemes, as stages that are all solved, differentiated and transposed alike.

A stage receives the *carry*: the state, and for a second-order equation its rate. It finds the
state U at its own time. The carry above U is its *stack*. The state and its time derivatives
there, the *fields*, are combinations of the stack's rows, and so is the next carry.
"""

import math
from dataclasses import dataclass

import numpy as np

from femsesop.core.geometry._spaces import Array

# The root of γ² - 2γ + 1/2 that makes the two-stage scheme L-stable, with stages inside the step.
_GAMMA = 1 - math.sqrt(0.5)
# Times are equal if they differ by this many roundings of the largest.
_ROUNDINGS = 64


@dataclass(frozen=True, eq=False)
class Rule:
    """The linear part of a stage.

    Attributes:
        fields: From the stack to the state and its derivatives.
        carry: From the stack to the next carry.
        is_solved: False if the stage only shows the carry.
    """

    fields: Array
    carry: Array
    is_solved: bool = True

    @property
    def gains(self) -> tuple[float, ...]:
        """The derivative of each time derivative by U. Equal gains give equal matrices."""
        return tuple(self.fields[1:, -1].tolist())


@dataclass(frozen=True, eq=False)
class Stages:
    """All stages of a run. The first is the initial state's.

    Attributes:
        steps: The start, and the end of each step.
        switches: Those of them at which the equation may jump, with the first and the last.
        rules: One a stage.
        times: Likewise.
        is_sample: Whether readings may be interpolated from each.
        spans: For each, the start and the end of its share of the step, which is its weight.
    """

    steps: Array
    switches: Array
    rules: list[Rule]
    times: Array
    is_sample: np.ndarray
    spans: Array


def rounding(times: Array) -> float:
    """The difference below which any of these times are the same."""
    return _ROUNDINGS * float(np.spacing(np.abs(times).max()))


def stages_of(steps: Array, switches: Array, order: int, is_steady: bool) -> Stages:
    """The stages of these steps, for an equation of this order in time."""
    starts, ends, sizes = steps[:-1], steps[1:], _sizes(steps)
    if order == 1:
        pairs = {size: _alexander(size) for size in set(sizes)}
        rules = [rule for size in sizes for rule in pairs[size]]
        edges = np.column_stack([starts + (1 - _GAMMA) * np.array(sizes), ends]).ravel()
        # The stage at the end of a step belongs to the time before a switch there.
        ends = ends - rounding(steps) * np.isin(ends, switches)
        times = np.column_stack([starts + _GAMMA * np.array(sizes), ends]).ravel()
        is_sample = np.column_stack([np.isin(starts, switches), np.ones(len(sizes), bool)]).ravel()
    else:
        by_size = {size: _midpoint(size) for size in set(sizes)}
        rules, times = [by_size[size] for size in sizes], (starts + ends) / 2
        is_sample, edges = np.ones(len(sizes), bool), ends
    rules.insert(0, _initial(order, is_steady))
    edges = np.r_[steps[0], steps[0], edges]
    spans = np.column_stack([edges[:-1], edges[1:]])
    return Stages(steps, switches, rules, np.r_[steps[0], times], np.r_[False, is_sample], spans)


def _sizes(steps: Array) -> list[float]:
    """The steps' lengths, made equal where only rounding tells them apart."""
    sizes, which = np.unique(np.diff(steps), return_inverse=True)
    is_new = np.diff(sizes, prepend=-np.inf) > np.minimum(rounding(steps), 1e-6 * sizes)
    return sizes[is_new][np.cumsum(is_new) - 1][which].tolist()


def _initial(order: int, is_steady: bool) -> Rule:
    carry, fields = np.eye(order, order + 1), np.zeros((order + 1, order + 1))
    if is_steady:
        carry[0] = fields[0] = np.eye(order + 1)[-1]
    else:
        fields[:order] = carry
    return Rule(fields, carry, is_solved=is_steady)


def _alexander(size: float) -> tuple[Rule, Rule]:
    """The two-stage diagonally implicit Runge-Kutta scheme that ends on its last stage.

    Both stages are implicit Euler steps of length γh, the second from an extrapolated state.
    """
    gain, reach = 1 / (_GAMMA * size), (1 - _GAMMA) / _GAMMA
    fields = np.array([[0, 1], [-gain, gain]])
    return Rule(fields, np.array([[1 - reach, reach]])), Rule(fields, np.array([[0.0, 1.0]]))


def _midpoint(size: float) -> Rule:
    """The implicit midpoint rule for the state and its rate. It keeps any quadratic energy."""
    gain = 2 / size
    fields = np.array([[0, 0, 1], [-gain, 0, gain], [-(gain**2), -gain, gain**2]])
    return Rule(fields, 2 * fields[:2] - np.eye(2, 3))
