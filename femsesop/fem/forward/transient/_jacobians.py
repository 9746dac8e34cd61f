"""Terms and Jacobians that are assembled once a run where they can be, and else once a stage."""

from collections.abc import Sequence

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._terms import Term
from femsesop.fem.forward.transient._dynamics import Dynamics


class StageSum:
    """A sum of terms.

    Attributes:
        changes: Whether any of them changes from stage to stage.
    """

    def __init__(self, dynamics: Dynamics, terms: Sequence[Term]) -> None:
        self._changing = [term for term in terms if dynamics.changes(term)]
        self._lasting = [term for term in terms if not dynamics.changes(term)]
        self._zero = np.zeros(dynamics.guess.size)
        self._point: object = None
        self.changes = bool(self._changing)

    def value(self, point: object) -> Array:
        """The sum at the current stage, for the unknowns that ``point`` stands for."""
        if self._point is not point:
            self._rest = sum((term.value() for term in self._lasting), self._zero)
            self._point = point
        return sum((term.value() for term in self._changing), self._rest)


class StageJacobians:
    """The derivative of a sum of terms by several inputs, of which None stands for a fixed one.

    Attributes:
        changes: Whether any part of it changes from stage to stage.
    """

    def __init__(
        self, dynamics: Dynamics, terms: Sequence[Term], items: Sequence[Input | None]
    ) -> None:
        self._jacobians = [
            (k, jacobian, dynamics.changes(term, item))
            for term in terms
            for k, item in enumerate(items)
            if item is not None and (jacobian := term.jacobian(item)) is not None
        ]
        self._point: object = None
        self.changes = any(changes for *_, changes in self._jacobians)

    def __bool__(self) -> bool:
        return bool(self._jacobians)

    def assemble(self, point: object) -> None:
        """Make it that of the current stage, for the unknowns that ``point`` stands for."""
        for _, jacobian, changes in self._jacobians:
            if changes or self._point is not point:
                jacobian.assemble()
        self._point = point

    def apply(self, changes: Sequence[Array] | Array, size: int) -> Array:
        """The change of the sum, which has ``size`` entries here, for a change of each input."""
        total = np.zeros(size)
        for k, jacobian, _ in self._jacobians:
            total += jacobian.apply(changes[k])
        return total

    def add_transposed(self, y: Array, sums: Sequence[Array] | Array) -> None:
        """Add the transpose of ``apply`` to an array for each input."""
        for k, jacobian, _ in self._jacobians:
            sums[k][:] += jacobian.apply_transpose(y)
