"""The parts of a model that the steps have to follow: its formulas in t, and its nonlinear laws."""

import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._arithmetic import COMPARISONS, evaluate
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field
from femsesop.fem.forward.transient._curves import NEGLIGIBLE, Curve, Resolution, sign_changes
from femsesop.fem.forward.transient._sites import Locate, Sites

# A formula that varies in space is followed at this many points at a time.
_POINTS = 32
# What stands for a part whose value is not known beforehand, such as the state in exp(-u - t²).
_STAND_IN = 0.7310586

_SIDES: dict[type, Callable[..., Any]] = COMPARISONS | {
    classes.Abs: np.signbit,
    classes.MinValue: operator.lt,
    classes.MaxValue: operator.lt,
}
_NUMBERS = classes.Constant, classes.ConstantValue, classes.MultiIndex, classes.Label
_FUNCTIONS = (
    classes.MathFunction,
    classes.BesselFunction,
    classes.Atan2,
    classes.Abs,
    classes.MinValue,
    classes.MaxValue,
)


@dataclass(frozen=True, eq=False)
class TimeFormula:
    """A scalar part of a model that changes with time.

    Attributes:
        curve: Itself, without the values of the following.
        spatial: The position and the known fields that it holds.
        states: The state and those derivatives of it that it holds.
        locate: Finds the points at which it is evaluated.
    """

    curve: Curve
    spatial: Sequence[Any]
    states: Sequence[Any]
    locate: Locate

    def __str__(self) -> str:
        text = str(self.curve.expression).replace(str(self.curve.t), "t")
        return text if len(text) <= 80 else f"{text[:77]}..."

    def resolutions(self, switches: Array) -> Iterator[Resolution]:
        """A formula without the state, at ever new points until none is left that matters.

        Half of each batch are the points where it can vary most, and half are drawn from the rest.
        """
        if not self.spatial:
            yield Resolution(self.curve, switches)
            return
        sites, size = self.locate(), 0.0
        draws = sites.labels() / 2.0**64
        everywhere = self._with({item: sites.values(item) for item in self.spatial})
        ranges = everywhere.ranges(switches[:1], switches[-1:])[:, 0]
        while True:
            matters = ranges * np.ptp(switches) > NEGLIGIBLE * size
            sites, ranges, draws = sites[matters], ranges[matters], draws[matters]
            if not sites.mesh.comm.allreduce(ranges.size):
                return
            chosen = sites.least(draws - np.round(np.log2(ranges)).clip(max=2e3), _POINTS // 2)
            chosen |= sites.least(draws + chosen, _POINTS // 2)
            yield (resolution := Resolution(self._at(sites[chosen]), switches, size))
            size, ranges = resolution.size, np.where(chosen, 0.0, ranges)

    def watched(self) -> Sites:
        """The points at which to follow a formula that holds the state."""
        sites = self.locate()
        return sites[sites.least(sites.labels() / 2.0**64, _POINTS)]

    def along(self, sites: Sites, times: Array, states: Sequence[Sequence[Array]]) -> Curve:
        """Its curve, from the values of ``states`` at the watched points at each time."""
        courses = {
            item: _components(item, _gathered(sites, np.stack(values, axis=-1)))
            for item, values in zip(self.states, zip(*states, strict=True), strict=True)
        }
        return replace(self._at(sites), knots=times, states=courses)

    def _at(self, sites: Sites) -> Curve:
        return self._with({item: _gathered(sites, sites.values(item)) for item in self.spatial})

    def _with(self, values: Mapping[Any, Array]) -> Curve:
        columns = {item: _components(item, each[..., None]) for item, each in values.items()}
        return replace(self.curve, fixed={**self.curve.fixed, **columns})


class Formulas:
    """The formulas of a model.

    Args:
        expressions: Those to search, each with what finds its points.
        t: The time.
        fields: The state and its derivatives.
        histories: The other inputs that change with time.
        unknowns: The inputs that are sought.

    Attributes:
        forcings: Those that follow from t, wherever they stand.
        laws: The functions of the state that are no polynomials.
    """

    def __init__(
        self,
        expressions: Iterable[tuple[Any, Locate]],
        t: Input,
        fields: Sequence[Any],
        histories: Collection[Input],
        unknowns: Collection[Input],
    ) -> None:
        self._t = t
        self._switching: dict[Any, None] = {}
        forcings, laws = {}, {}
        mesh, varying = fields[0].function_space.mesh, {*fields, *histories}
        for expression, locate in expressions:
            root = expand_derivatives(expression)
            in_time = _Parts(root, t, (), varying, mesh)
            for each in in_time.formulas(root, locate):
                forcings[each.curve.expression, bool(each.spatial) and locate] = each
            self._switching |= dict.fromkeys(in_time.switching())
            for each in _Parts(root, t, fields, varying, mesh).formulas(root, locate):
                if each.states:
                    laws[each.curve.expression, locate] = each
        self.forcings, self.laws = list(forcings.values()), list(laws.values())
        # No step can end at a time that an unknown moves. A jump there is spread over a stage.
        self._switching = {n: None for n in self._switching if inputs_of(n).isdisjoint(unknowns)}

    def switches(self, start: float, end: float) -> Array:
        """Where those of t alone jump or have a kink, for the values that Constants hold now."""
        found = (sign_changes(partial(self._side, node), start, end) for node in self._switching)
        return np.concatenate([np.empty(0), *found])

    def _side(self, node: Any, times: Any) -> Any:
        return _SIDES[type(node)](*(evaluate(o, {self._t: times}) for o in node.ufl_operands))


class _Parts:
    """Sorts the parts of an expression by what their values follow from.

    Args:
        root: The expression.
        t: The time.
        states: Fields that count as known functions of time.
        varying: All inputs that change with time.
        mesh: The model's.
    """

    def __init__(
        self, root: Any, t: Input, states: Collection[Any], varying: Collection[Input], mesh: Any
    ) -> None:
        self._t = t
        self._timed: set[Any] = set()
        self._opaque: set[Any] = set()
        # For each part, in the order of evaluation, the position and the fields that it holds.
        self._fields: dict[Any, dict[Any, None]] = {}
        for node in unique_post_traversal(root):
            operands = node.ufl_operands
            self._fields[node] = {item: None for o in operands for item in self._fields[o]}
            is_spatial = isinstance(node, classes.SpatialCoordinate) or _has_values(node, mesh)
            if node is t or (is_spatial and node in states):
                self._timed.add(node)
            elif isinstance(node, classes.Derivative) or node in varying:
                self._opaque.add(node)
            elif operands:
                self._timed.update([] if self._timed.isdisjoint(operands) else [node])
                self._opaque.update([] if self._opaque.isdisjoint(operands) else [node])
            elif not (is_spatial or _is_number(node)):
                self._opaque.add(node)
            if is_spatial:
                self._fields[node] = {node: None}

    def switching(self) -> Iterator[Any]:
        """The comparisons and kinks that hold t, and otherwise only numbers."""
        for node, fields in self._fields.items():
            is_known = node in self._timed and not (fields or node in self._opaque)
            if is_known and type(node) in _SIDES and _is_scalar(node.ufl_operands[0]):
                yield node

    def formulas(self, root: Any, locate: Locate) -> Iterator[TimeFormula]:
        """The largest parts that change with time, without their fixed factors.

        A sum counts term by term, lest a large background hide a small pulse. It counts as a whole
        too, since the difference of two fronts is a pulse.
        """
        pending, seen = [(root, False)], set()
        while pending:
            node, is_term = entry = pending.pop()
            if entry in seen or node not in self._timed:
                continue
            seen.add(entry)
            is_formula, is_sum = self._is_nonlinear(node), self._is_sum_of_forcings(node)
            if is_formula or (is_sum and not is_term):
                yield self._formula(node, locate)
            if not is_formula or node in self._opaque:
                pending += [(each, is_term or is_sum) for each in node.ufl_operands]

    def _is_sum_of_forcings(self, node: Any) -> bool:
        is_sum = isinstance(node, classes.Sum) and self._timed.issuperset(node.ufl_operands)
        return is_sum and _is_scalar(node) and self._timed.isdisjoint(self._fields[node])

    def _is_nonlinear(self, node: Any) -> bool:
        """Whether this is a scalar that can hold a pulse although none of its operands does."""
        if isinstance(node, classes.Condition) or not node.ufl_operands:
            return False
        if not _is_scalar(node):
            return False
        first, last = node.ufl_operands[0], node.ufl_operands[-1]
        has_state = not self._timed.isdisjoint(self._fields[node])
        match node:
            case classes.Product():
                return self._timed.issuperset([first, last]) and not has_state
            case classes.Power():
                return not (has_state and isinstance(last, classes.IntValue) and int(last) > 0)
            case classes.Division():
                return last in self._timed
            case classes.Conditional():
                return first in self._timed
        return isinstance(node, _FUNCTIONS)

    def _formula(self, formula: Any, locate: Locate) -> TimeFormula:
        fields: dict[Any, None] = {}
        stand_ins, pending = {}, [formula]
        while pending:
            if (node := pending.pop()) not in self._opaque:
                fields |= self._fields[node]
            elif node in self._timed:
                pending += node.ufl_operands
            else:
                stand_ins[node] = _STAND_IN
        spatial = [item for item in fields if item not in self._timed]
        states = [item for item in fields if item in self._timed]
        return TimeFormula(Curve(formula, self._t, stand_ins), spatial, states, locate)


def _is_number(node: Any) -> bool:
    is_real = isinstance(node, classes.Coefficient) and not is_field(node)
    return is_real or isinstance(node, _NUMBERS)


def _has_values(node: Any, mesh: Any) -> bool:
    """Whether this is a field that can be evaluated at any point of the mesh."""
    if not is_field(node) or node.function_space.mesh is not mesh:
        return False
    element = node.ufl_element()
    return not (element.is_mixed or element.is_quadrature or element.is_symmetric)


def _gathered(sites: Sites, rows: Array) -> Array:
    return np.concatenate(sites.mesh.comm.allgather(rows))


def _components(item: Any, values: Array) -> dict[Any, Array]:
    """From an array whose axes are the points, the components and the times."""
    return dict(zip(np.ndindex(item.ufl_shape), np.moveaxis(values, 1, 0), strict=True))


def _is_scalar(node: Any) -> bool:
    """A number times a vector has no shape either, but a free index."""
    return not (node.ufl_shape or node.ufl_free_indices)
