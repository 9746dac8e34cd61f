"""An expression as a function of its leaves: the fields, gradients and numbers in it."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._inputs import inputs_of, is_uniform
from femsesop.fem.discrete._leaves import leaves_of, tabulate
from femsesop.fem.equation._equation import Equation


class Composite:
    """A quantity that is computed, row by row, from a table with a column for each leaf's entry.

    Args:
        quantity: The expression.
        equation: Numbers get a column if they are its unknowns or change with its time. The others
            keep their own values.
        moves: Whether the points move, so that all which varies in space needs a derivative.

    Attributes:
        clock: The Constant that holds the time, or None.
        columns: For each leaf, its columns.
        entries: The UFL vector of all that the columns stand for.
    """

    def __init__(self, quantity: Any, equation: Equation, moves: bool = False) -> None:
        self._moves = moves
        self.shape, mesh = quantity.ufl_shape, equation.state.function_space.mesh
        self._differentiated = {*equation.fields, *equation.unknowns, *equation.sought}
        self.clock = equation.clock
        varying = self._differentiated | equation.timed
        expanded = expand_derivatives(quantity)
        entries: list[Any] = []
        self.columns: dict[Any, np.ndarray] = {}
        for leaf in leaves_of(expanded):
            if leaf in varying or not is_uniform(leaf):
                self.columns[leaf] = len(entries) + np.arange(math.prod(leaf.ufl_shape))
                entries += [leaf[index] for index in np.ndindex(leaf.ufl_shape)]
        self.entries, self._row = ufl.as_vector(entries), ufl.Constant(mesh, (len(entries),))
        stand_ins = {
            leaf: self._stand_in(own.reshape(leaf.ufl_shape)) for leaf, own in self.columns.items()
        }
        self._expression = ufl.replace(expanded, stand_ins)

    def values(self, table: Array) -> Array:
        """A row with the quantity's components for each row of the table."""
        return self._rows(self._expression, table)

    def jacobian(self, table: Array, columns: np.ndarray) -> Array:
        """For each row, the components' derivatives by these columns. Those not needed are zero."""
        result = np.zeros((len(table), math.prod(self.shape), columns.size))
        for k, column in enumerate(columns.tolist()):
            if column in self._partials:
                result[:, :, k] = self._rows(self._partials[column], table)
        return result

    @cached_property
    def _partials(self) -> dict[int, Any]:
        units = np.eye(len(self.entries)).tolist()
        return {
            k: differentiate(self._expression, self._row, ufl.as_vector(units[k]))[0]
            for leaf, own in self.columns.items()
            if not inputs_of(leaf).isdisjoint(self._differentiated)
            or (self._moves and not is_uniform(leaf))
            for k in own.tolist()
        }

    def _stand_in(self, columns: np.ndarray) -> Any:
        if not columns.ndim:
            return self._row[int(columns)]
        return ufl.as_tensor([self._stand_in(each) for each in columns])

    def _rows(self, formula: Any, table: Array) -> Array:
        return tabulate(formula, {self._row: table.T}, len(table)).T
