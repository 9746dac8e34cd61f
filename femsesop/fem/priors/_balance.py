"""Parameters beside regularised fields: each gets a penalty so weak that it holds nothing back."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from femsesop.core._problem import Linearization
from femsesop.core.geometry._penalties import LpPenalty, Penalty
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.fem.priors._variable import Variable

# A change of a number by its scale moves the readings this many times as far as the fields' does.
_DOMINANCE = 10.0
# A logarithm that the data hardly see is not given a scale beyond this.
_WIDEST_LOGARITHM = 30.0


class Balance:
    """Measures, at the initial value, how far each unknown moves the readings.

    Args:
        here: The linearisation there.
        X: The space of all unknowns.
        Y: The data's space.
        residual: The residual there.
    """

    def __init__(self, here: Linearization, X: LpSpace, Y: LpSpace, residual: Array) -> None:
        self._here, self._X, self._Y = here, X, Y.with_exponents(2)
        self._residual, self._response = residual, self._Y.norm(residual) or 1.0

    def include(self, penalty: Penalty, factor: float, entries: slice) -> None:
        """Take note of a field's response to a change whose penalty is about 1."""
        change, size = np.zeros_like(self._X.weights), self._Y.norm(self._residual) or 1.0
        gradient = self._here.adjoint(self._residual / size)[entries]
        change[entries] = penalty.smooth(gradient) / factor
        if cost := penalty.space.pair(gradient, change[entries]):
            response = self._Y.norm(self._here.tangent(change)) / math.sqrt(cost)
            self._response = max(self._response, response)

    def penalties(
        self, variable: Variable, units: Iterable[Array]
    ) -> Iterator[tuple[Penalty, float]]:
        """A quadratic penalty and its factor for each parameter, given its unit vector."""
        space, count = variable.space, variable.space.size
        for k, unit in enumerate(units):
            own, slope = slice(k, k + 1), self._Y.norm(self._here.tangent(unit))
            scale = (
                _DOMINANCE * self._response / slope if slope else variable.natural_scale() or 1.0
            )
            if variable.unknown.transform == "log":
                scale = min(scale, _WIDEST_LOGARITHM)
            single = LpSpace(space.weights[own], global_sum=space.global_sum)
            bounds = variable.limits and (variable.limits[0][own], variable.limits[1][own])
            penalty = LpPenalty(single, variable.initial[own], bounds=bounds)
            yield penalty, count / (variable.unknown.scale or scale) ** 2
