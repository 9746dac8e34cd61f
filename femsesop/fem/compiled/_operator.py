"""The core's operator, made from a forward map."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from femsesop import core
from femsesop.core.geometry._spaces import Array, LpSpace
from femsesop.fem.discrete._assembly import split
from femsesop.fem.priors._variable import Variable
from femsesop.fem.statement._measurement import Data


class Operator:
    """F: transforms, then the forward map, then the data's scaling; with weighted adjoints."""

    def __init__(
        self, forward: Any, variables: Sequence[Variable], X: LpSpace, data: Data, counts: Any
    ) -> None:
        self._forward, self._variables, self._X, self._data = forward, variables, X, data
        self._counts = counts
        self._sizes = [each.initial.size for each in variables]
        self._latest: tuple[Array, core.Linearization] | None = None

    @property
    def solves(self) -> int:
        return self._counts.solves

    def values(self, x: Array) -> Array:
        wholes = self._each(Variable.decode, x)
        for variable, whole in zip(self._variables, wholes, strict=True):
            variable.check(whole)
        return np.concatenate(wholes)

    def readings(self, x: Array) -> Array:
        return self._local(x).value

    def linearize(self, x: Array) -> core.Linearization:
        local, data, variables = self._local(x), self._data, self._variables
        slopes = self._each(Variable.slope, x)

        def change(h: Array) -> Array:
            parts = zip(variables, slopes, split(h, self._sizes), strict=True)
            return np.concatenate([v.embed(slope * part) for v, slope, part in parts])

        def adjoint(w: Array) -> Array:
            wholes = split(local.adjoint(data.scaled_adjoint(w)), self._forward.sizes)
            parts = zip(variables, slopes, wholes, strict=True)
            plain = np.concatenate([slope * whole[v.support.entries] for v, slope, whole in parts])
            return plain / self._X.weights

        block = local.block_tangent
        return core.Linearization(
            data.scaled(local.value),
            lambda h: data.scaled(local.tangent(change(h))),
            adjoint,
            block and (lambda h, k: data.scaled(block(change(h), k))),
        )

    def _local(self, x: Array) -> core.Linearization:
        # Calibration and the result ask again for points that the method has evaluated.
        if self._latest is None or self._X.integral(self._latest[0] != x):
            self._latest = x.copy(), self._forward.linearize(self.values(x))
        return self._latest[1]

    def _each(self, action: Callable[[Variable, Array], Any], x: Array) -> list[Any]:
        return list(map(action, self._variables, split(x, self._sizes)))
