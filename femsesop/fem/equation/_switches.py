"""Conditions at which a model jumps: those that cannot be followed are refused or named."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_indices

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._unknown import Unknown, names_of
from femsesop.fem.discrete._cuts import position_tests
from femsesop.fem.discrete._edges import moving_branches
from femsesop.fem.discrete._fractions import WEIGHED_INTEGRALS
from femsesop.fem.discrete._inputs import Input, inputs_of, is_field, storage, symbolic
from femsesop.fem.discrete._jumps import Range, find_jump, summands
from femsesop.fem.discrete._points import bounding_box
from femsesop.fem.equation._residual import switch_times_of

_SMOOTH = "Switch smoothly: in place of a < b, write (1 + tanh((b - a) / width)) / 2"
_SIGNS = {classes.LT: "<", classes.LE: "<=", classes.GT: ">", classes.GE: ">="}
_SIGNS |= {classes.EQ: "==", classes.NE: "!="}
_LONGEST_TEXT = 100
_FOLLOWED = (
    "An unknown constant may move an edge in an integral over cells or the boundary, or in an "
    "initial value, and a switch in time in the equation, a source or a boundary value. The "
    "condition can hold no field, and the formulas on its two sides no roots, logarithms or "
    "divisors that differ and vary"
)
_SOME_SHARE = 0.37


class Switches:
    """The conditions in a UFL model and its observations. Every method is collective."""

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        definition, time = ProblemDefinition(model, measurements), model.time
        self._model, self._measurements = model, definition.elementary
        self._expressions = [*definition.expressions(), *(time.initial_values if time else ())]
        self._unknowns = {each.function: each for each in model.unknowns}
        self._names = dict(zip(self._unknowns, names_of(model.unknowns), strict=True))
        self._fields, self._times = {model.state: "u"}, switch_times_of(model)
        if time:
            rates = zip((time.rate, time.acceleration), ("u_t", "u_tt"), strict=True)
            self._fields |= {field: name for field, name in rates if field is not None}
            histories = time.histories.items()
            self._names |= {c: self._names[each] for c, each in histories if each in self._names}

    def check_unknowns(self) -> None:
        """Raise ``InputError`` if the derivative would lack the share of an edge that they move."""
        if cause := self.unknown_jump(list(self.unfollowed())):
            raise InputError(cause)
        for form in (each for each in self._expressions if isinstance(each, ufl.Form)):
            for integral in form.integrals_by_type("interior_facet"):
                for test in position_tests(integral.integrand()):
                    if not inputs_of(test).isdisjoint(self._names):
                        raise InputError(self._refusal(test))

    def unfollowed(self) -> Iterator[Any]:
        """The model's expressions, without the conditions that are followed as unknowns move."""
        model, time = self._model, self._model.time
        sources = [*model.sources, *(each for m in self._measurements for each in m.sources)]
        held = [bc.value for bc in model.bcs if isinstance(bc, Dirichlet)]
        yield self._decided(model.residual, in_space=True, in_time=True)
        yield from (self._decided(each, in_time=True) for each in held)
        for source in sources:
            yield from (self._decided(source.rate, in_time=True), source.at)
        for each in time.initial_values if time else ():
            is_projected = isinstance(each, ufl.core.expr.Expr) and len(each.ufl_shape) < 2
            yield self._decided(each, in_space=True) if is_projected else each
        for seen in (each.observation for each in self._measurements):
            if isinstance(seen, ufl.Form):
                yield self._decided(seen, in_space=True)
            elif getattr(seen, "is_integrated", False):
                yield self._decided(vars(seen)["quantity"], in_space=True)
            else:
                yield from vars(seen).values()

    def unknown_jump(self, things: Sequence[Any]) -> str | None:
        """The refusal, if any of these forms and expressions has such an edge."""
        return next(map(self._refusal, self._jumps(list(symbolic(things)), self._names)), None)

    def notes(self) -> list[str]:
        """What the user should know about jumps on the state."""
        return [
            f"The model jumps at the condition {self._text(comparison)}, where u is the state. "
            "Derivatives do not see this switch move. If it changes within the experiment, the "
            f"estimates and their error bars may be wrong. {_SMOOTH}."
            for comparison in self._jumps(self._expressions, self._fields)
        ][:1]

    def notes_on_steps(self) -> list[str]:
        """Of an integral that may jump between stated steps, where nothing checks their error."""
        time = self._model.time
        if time is None or time.steps is None:
            return []
        ends = np.asarray(time.steps if np.ndim(time.steps) else [])
        between = [m for m in self._measurements if not np.isin(np.asarray(m.times), ends).all()]
        seen: list[Any] = [each.observation for each in between]
        wholes = [
            each if isinstance(each, ufl.Form) else each.quantity
            for each in seen
            if isinstance(each, ufl.Form) or hasattr(each, "is_integrated")
        ]
        return [
            f"The integrand jumps at the condition {self._text(comparison)}. Its integral is "
            "interpolated between the stated steps, so it may be wrong near that moment. Leave "
            "out `steps`, or list them so that one ends at each reading."
            for comparison in self._jumps(list(symbolic(wholes)), [*self._fields, time.t])
        ][:1]

    @cached_property
    def cause_of_failure(self) -> str:
        """Sentences that name a jump of the residual on the state, or none."""
        for comparison in self._jumps([self._model.residual], self._fields):
            return (
                f". The residual jumps at the condition {self._text(comparison)}, where u is the "
                f"state, and no state may satisfy it there. {_SMOOTH}"
            )
        return ""

    def _decided(self, thing: Any, in_space: bool = False, in_time: bool = False) -> Any:
        """A form or expression with a fixed mean of the branches of each followed condition."""
        if isinstance(thing, ufl.Form):
            integrals = []
            for each in thing.integrals():
                is_weighed = in_space and each.integral_type() in WEIGHED_INTEGRALS
                terms = [self._decided(t, is_weighed, in_time) for t in summands(each.integrand())]
                integrals.append(each.reconstruct(sum(terms[1:], terms[0])))
            return ufl.Form(integrals)
        if in_time and self._times and (branches := self._times.branches(thing)):
            thing = branches.mean([_SOME_SHARE] * len(branches.levels))
        if in_space and (branches := moving_branches(thing, self._names)):
            thing = branches.mean([_SOME_SHARE] * len(branches.levels))
        return thing

    def _refusal(self, comparison: Any) -> str:
        tested = inputs_of(comparison)
        names = " and ".join(dict.fromkeys(n for k, n in self._names.items() if k in tested))
        return (
            f"the model jumps at the condition {self._text(comparison)}, which holds the unknown "
            f"{names}. This jump has no derivative. {_FOLLOWED}. {_SMOOTH}, with a width of about "
            "a cell or a time step"
        )

    def _jumps(self, things: Sequence[Any], items: Collection[Input]) -> Iterator[Any]:
        found = (find_jump(each, items, self._range) for each in things)
        return (each for each in found if each is not None)

    def _text(self, comparison: Any) -> str:
        """A condition with the names of the unknowns, and the values of other Constants."""
        names = self._fields | self._names
        if self._model.time:
            names[self._model.time.t] = "t"
        stand_ins, words = {}, {}
        for item in inputs_of(comparison):
            if is_field(item):
                stand_ins[item], plain = ufl.Coefficient(item.function_space), item.name
            else:
                mesh = self._model.state.function_space.mesh
                stand_ins[item], plain = ufl.Constant(mesh, item.ufl_shape), str(storage(item))
            words[str(stand_ins[item])] = names.get(item, plain)
        left, right = (
            expand_indices(ufl.replace(each, stand_ins)) for each in comparison.ufl_operands
        )
        text = f"{left} {_SIGNS[type(comparison)]} {right}"
        for word in sorted(words, key=len, reverse=True):
            text = text.replace(word, words[word])
        return f'"{text}"' if len(text) <= _LONGEST_TEXT else f'"{text[:_LONGEST_TEXT]}..."'

    def _range(self, leaf: Any) -> Range:
        """The values that a leaf may take while the problem is solved."""
        model, time = self._model, self._model.time
        if isinstance(leaf, classes.SpatialCoordinate):
            low, high = bounding_box(model.state.function_space.mesh)
            return _between(low[:, None], high[:, None])
        if leaf in self._unknowns:
            return _around(self._unknowns[leaf])
        if time and leaf is time.t:
            ends = [np.asarray(each.times).max() for each in self._measurements]
            return _between(time.start, max(ends))
        changes = leaf in self._fields or (time and leaf in time.histories)
        if changes or not isinstance(leaf, Input.__value__):
            return _anything
        givens = [(each.given or {}).get(leaf) for each in self._measurements]
        if not is_field(leaf):
            return _one_of([storage(leaf) if each is None else each for each in givens], leaf)
        if any(each is not None for each in givens):
            return _anything
        values = storage(leaf)
        low, high = (
            model.comm.allreduce(e.min(initial=np.inf), MPI.MIN) for e in (values, -values)
        )
        return _between(low, -high)


def _anything(z: Array, shared: Array) -> Array:
    """Either sign, and sizes from 1e-12 to 1e12."""
    return 1e-12 * np.sinh(56 * z)


def _between(low: Any, high: Any) -> Range:
    return lambda z, shared: low + (high - low) * (1 + z) / 2


def _one_of(values: Sequence[Any], leaf: Any) -> Range:
    """A Constant's value in one experiment, which is the same for all Constants."""
    table = np.stack([np.resize(np.asarray(v, dtype=float), leaf.ufl_shape) for v in values], -1)
    count = len(values)
    return lambda z, shared: table[..., ((1 + shared) / 2 * count).astype(int).clip(0, count - 1)]


def _around(unknown: Unknown) -> Range:
    """Within its bounds. A number keeps its sign, and stays within 1000 times its size."""
    stated = zip(unknown.bounds, (-np.inf, np.inf), strict=True)
    low, high = (each if isinstance(each, int | float) else none for each, none in stated)
    low = max(low, unknown.valid[0], 1e-300 if unknown.transform == "log" else -np.inf)
    high, item = min(high, unknown.valid[1]), unknown.function
    start = np.zeros(1) if is_field(item) else storage(item).reshape(*item.ufl_shape, 1)

    def values(z: Array, shared: Array) -> Array:
        free = np.where(start == 0, _anything(z, shared), start * np.exp(z + 6 * z**3))
        return free.clip(low, high)

    return values
