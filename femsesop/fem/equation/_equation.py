"""A model's equation at one time, compiled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.algebra._system import Jacobian
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._inputs import Input, is_field, storage
from femsesop.fem.discrete._nodes import Nodes, node_coordinates
from femsesop.fem.discrete._terms import Term
from femsesop.fem.discrete._values import FieldLike, values_at
from femsesop.fem.equation._boundary import Boundary
from femsesop.fem.equation._residual import residual_of
from femsesop.fem.equation._sources import source_terms
from femsesop.fem.equation._switches import Switches
from femsesop.fem.exterior._incident import IncidentFields, incident_sources
from femsesop.fem.exterior._open_boundary import open_boundary


class Equation:
    """``Σ terms = 0`` at the free entries of the state, and the boundary's values at the others.

    Attributes:
        state: The Function that holds the state.
        fields: That, and any which hold its time derivatives.
        unknowns: The Functions and Constants that hold the unknowns.
        clock: The Constant that holds the time, or None.
        timed: The Constants that change with the time, and the time itself.
        sought: For each of those whose history is an unknown, the number of that unknown.
        residual: The weak form.
        switches: The conditions in the model.
        point_loads: The terms of the point sources, those of all experiments.
        incident: The incident fields, if there is an exact absorbing boundary.
        nonlocal_terms: That boundary's term.
        notes: What the user should know about the model's absorbing boundaries.
        terms: All together.
        boundary: The Dirichlet conditions.
        jacobian: The derivative of the terms by the state.
    """

    def __init__(self, model: Model, measurements: Sequence[Measurement]) -> None:
        space = model.state.function_space
        self.state, self.comm = model.state, model.comm
        self.fields = [model.state, *(model.time.derivatives if model.time else ())]
        self.unknowns: list[Input] = [each.function for each in model.unknowns]
        self.clock = model.time.t if model.time else None
        histories = model.time.histories if model.time else {}
        self.timed: set[Input] = {model.time.t, *histories} if model.time else set()
        numbers = {unknown: k for k, unknown in enumerate(self.unknowns)}
        self.sought = {c: numbers[each] for c, each in histories.items() if each in numbers}
        self.residual = residual_of(model)
        self.switches = Switches(model, measurements)
        if self.residual.switch_times:
            self.timed.add(self.residual.switch_times.span)
        bcs = [self._spread(bc, "value") if isinstance(bc, Dirichlet) else bc for bc in model.bcs]
        self.boundary = Boundary(space, bcs)
        self._common = model.sources
        own = (source for each in measurements for source in each.sources)
        self._sources = list(dict.fromkeys([*model.sources, *own]))
        self._active = dolfinx.fem.Constant(space.mesh, np.zeros(len(self._sources) or 1))
        boundary = open_boundary(model)
        incident = incident_sources(boundary, self._sources, measurements)
        local = {
            k: self._spread(each, "rate")
            for k, each in enumerate(self._sources)
            if k not in incident
        }
        self.incident = IncidentFields(boundary, incident, self._active) if boundary else None
        self.point_loads = source_terms(space, local, self._active)
        self.point_loads += [self.incident.load()] if self.incident and incident else []
        self.nonlocal_terms: list[Term] = [boundary] if boundary else []
        self.terms: list[Term] = [self.residual, *self.nonlocal_terms, *self.point_loads]
        self.notes = model.notes
        is_linear = model.state not in self.residual.jacobian_inputs
        self.jacobian = Jacobian(
            space,
            self.residual.by_state,
            self.boundary.bcs,
            model.zero_mean,
            model.mean_weight,
            model.petsc_options,
            is_linear,
            is_constant=is_linear and self.residual.jacobian_inputs.isdisjoint(self.unknowns),
            nonlocal_part=boundary.matrix if boundary else None,
        )

    def settings(self, measurements: Sequence[Measurement]) -> list[dict[Input, Array]]:
        """For each measurement, the contents of all inputs that any of them sets."""
        givens = [dict(each.given or {}) for each in measurements]
        for given, each in zip(givens, measurements, strict=True):
            if self._sources:
                acting = [*self._common, *each.sources]
                given[self._active] = [acting.count(source) for source in self._sources]
        items = list(dict.fromkeys(item for given in givens for item in given))
        return [{item: _contents(item, given.get(item)) for item in items} for given in givens]

    def _spread(self, condition: Any, key: str) -> Any:
        """A boundary condition or a source, with its unknown switches spread over a stage."""
        value = self.residual.spread(stated := getattr(condition, key))
        return condition if value is stated else replace(condition, **{key: value})


def enter(setting: Mapping[Input, Array]) -> None:
    """Give the model's Functions and Constants the values of one of ``Equation.settings``."""
    for item, values in setting.items():
        storage(item)[...] = values


def _contents(item: Any, value: FieldLike | None) -> Array:
    """What a Function or Constant holds when it is given this value; its own for None."""
    if not isinstance(item, Input.__value__):
        raise InputError(f"the keys of `given` must be Functions or Constants, not {item!r}")
    if value is None:
        return storage(item).copy()
    if not is_field(item):
        if np.shape(value) not in ((), item.ufl_shape):
            raise InputError(f"a Constant of shape {item.ufl_shape} cannot be given {value!r}")
        values = np.broadcast_to(np.asarray(value, dtype=float), item.ufl_shape)
        return values.reshape(storage(item).shape).copy()
    space, empty = item.function_space, np.empty(0)
    nodes = Nodes(space, slice(None), empty, empty.astype(np.uint64), node_coordinates(space))
    values = values_at(nodes, value, f"the value given to {item.name}")
    return new_function(space, values).x.array.copy()
