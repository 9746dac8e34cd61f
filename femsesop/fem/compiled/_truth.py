"""The true values of the unknowns, which serve the reported errors and nothing else."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._values import FieldLike
from femsesop.fem.priors._variable import Variable
from femsesop.fem.priors._variables import Variables

type TruthLike = FieldLike | Sequence[FieldLike | None] | None


class Truth:
    """What a user gave as the truth.

    Attributes:
        values: Each unknown's true values on its support, or None where none are given.
    """

    def __init__(self, variables: Variables, given: TruthLike) -> None:
        self._variables = variables
        is_listed = isinstance(given, list) or (len(variables) > 1 and given is not None)
        listed: Any = given if is_listed else [given] * len(variables)
        if not isinstance(listed, Sequence) or len(listed) != len(variables):
            raise InputError("the truth must be a list with a field, or None, for each unknown")
        self.values = [_on_support(*each) for each in zip(variables, listed, strict=True)]

    def point(self) -> Array | None:
        """The truths as one point of X, if they make one."""
        pairs = zip(self._variables, self.values, strict=True)
        parts = [variable.encode(truth) for variable, truth in pairs if truth is not None]
        if len(parts) < len(self.values):
            return None
        x = np.concatenate(parts)
        return x if math.isfinite(self._variables.space.norm(x)) else None

    def error(self, x: Array) -> float:
        """The largest relative error among the unknowns that have a truth, each in its norm."""
        errors = [
            variable.space.norm(variable.values(part) - truth) / (variable.space.norm(truth) or 1.0)
            for (variable, part), truth in zip(self._variables.parts(x), self.values, strict=True)
            if truth is not None
        ]
        return max(errors, default=math.nan)


def _on_support(variable: Variable, given: FieldLike | None) -> Array | None:
    if given is None:
        return None
    values = variable.support.take(given, "the truth")
    variable.support.require(np.isfinite(values), "the truth is not finite")
    return values
