"""Keeping the error of the time steps well below the noise."""

import math
from collections.abc import Iterator

import dolfinx
import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._context import SolverContext
from femsesop.fem.compiled._data import Data
from femsesop.fem.compiled._operator import ForwardOperator
from femsesop.fem.forward._protocol import TimeStepping
from femsesop.fem.priors._variables import Variables

# The steps are chosen for an error of this share of the noise.
_AIM = 0.1
# m readings determine a number to 1/√m of their noise. The error may move it by this share of that,
# down to the second share of the noise.
_AIM_FOR_PARAMETERS, _LEAST_AIM = 0.25, 0.01
# The error may grow by this factor while the unknowns change, before the steps are refined.
_SLACK = 2.5
# Until a run has estimated it, the noise is taken to be this share of the data's variation.
_USUAL_NOISE, _OF_EXACT_DATA = 1e-2, 1e-3
# Exact data show next to no noise. An estimate is followed down to this share of their variation.
_LEAST_NOISE = 1e-4


class Stepping:
    """One run's time steps. Every method is collective, and evaluates the model."""

    def __init__(
        self,
        forward: TimeStepping,
        operator: ForwardOperator,
        variables: Variables,
        data: Data,
        context: SolverContext,
    ) -> None:
        self._forward, self._operator, self._variables = forward, operator, variables
        self._data, self._context = data, context
        self._aim = _AIM
        if any(each.support.kind == "parameters" for each in variables):
            self._aim = float(np.clip(_AIM_FOR_PARAMETERS / data.space.size**0.5, _LEAST_AIM, _AIM))

    @property
    def steps(self) -> Array:
        """The start, and the end of each step."""
        assert self._context.steps is not None
        return self._context.steps

    def begin(self) -> None:
        """Choose steps at the initial value, unless they are stated or come from a checkpoint."""
        if self._context.steps is not None:
            return
        try:
            self._choose(self._variables.initial, self._expected)
        except EvaluationError as error:
            raise InputError(f"the model fails at the initial value: {error}") from error

    def reconsider(self, x: Array) -> bool:
        """Do the same at an early iterate if need be, and say whether the steps have changed."""
        is_free = not self._forward.are_steps_stated
        return is_free and self.repair(x, self.error(x), self._expected)

    def adopt(self, steps: Array) -> bool:
        """Take an earlier run's steps, if they can be this problem's."""
        if suits := self._forward.can_take(steps):
            self._context.steps = steps
        return suits

    def error(self, x: Array) -> float:
        """The steps' error in the readings at x, in the data's norm; NaN if that fails."""
        try:
            readings = self._operator.readings(x)
            return self._forward.step_error(self._variables.values(x), readings, self._norm)
        except EvaluationError:
            return math.nan

    def level(self, found: float) -> float:
        """What the error is measured against, if a run has found this noise or target."""
        return self._stated or max(found, _LEAST_NOISE * self._variation)

    def repair(self, x: Array, error: float, level: float) -> bool:
        """Refine the steps if this error at x calls for it, and say whether they have changed."""
        before = self.steps
        if self._forward.are_steps_stated or not error > _SLACK * self._aim * level:
            return False
        try:
            self._choose(x, level)
        except EvaluationError:
            return False
        return self.steps is not before

    def series(self, x: Array, times: Array) -> Iterator[Iterator[dolfinx.fem.Function]]:
        """Each experiment's state at x, at these times."""
        return self._forward.series(self._variables.values(x), times)

    def _choose(self, x: Array, noise: float) -> None:
        size = self._data.space.norm(self._data.values)

        def tolerance(readings: Array) -> float:
            # Readings that are far too large have an error that will shrink with them.
            return self._aim * noise * max(self._norm(readings) / (size or math.inf), 1.0)

        self._forward.choose_steps(self._variables.values(x), self._norm, tolerance)

    def _norm(self, readings: Array) -> float:
        return self._data.space.norm(self._data.scaled(readings))

    @property
    def _stated(self) -> float:
        return 0.0 if self._data.noise == "auto" else self._data.noise

    @property
    def _expected(self) -> float:
        share = _USUAL_NOISE if self._data.noise == "auto" else _OF_EXACT_DATA
        return self._stated or share * self._variation

    @property
    def _variation(self) -> float:
        """The data's norm without their mean, which may be an arbitrary offset."""
        Y, values = self._data.space, self._data.values
        mean = Y.integral(values) / Y.integral(np.ones_like(values))
        return max(Y.norm(values - mean), _LEAST_NOISE * Y.norm(values)) or 1.0
