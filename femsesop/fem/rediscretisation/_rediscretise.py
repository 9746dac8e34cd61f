"""Carrying every form, Function and condition of a definition over to another discretisation."""

import copy
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Protocol

import dolfinx
import numpy as np
import ufl
from dolfinx.fem import Function, FunctionSpace, IntegralType
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import Dirichlet
from femsesop.fem.definition._definition import ProblemDefinition
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._poles import Poles
from femsesop.fem.discrete._domain import Subdomains, subdomain_groups
from femsesop.fem.discrete._inputs import Input, inputs_of, storage
from femsesop.fem.rediscretisation._held import held_entities, with_values


class Discretisation(Protocol):
    """Where a definition is carried to, and how values and places get there."""

    @property
    def mesh(self) -> dolfinx.mesh.Mesh:
        """The new mesh, which may be the old one."""
        ...

    def element(self, space: FunctionSpace) -> Any:
        """The element that replaces that of a space."""
        ...

    def fill(self, new: Function, old: Function) -> None:
        """Give a new Function the values of an old one."""
        ...

    def entities(self, dim: int, old: np.ndarray) -> np.ndarray:
        """The local entities of the new mesh that stand for these of the old one."""
        ...

    def metadata(self, old: Mapping[str, Any]) -> Mapping[str, Any]:
        """The options of an integral, such as its quadrature degree."""
        ...


def rediscretise(definition: ProblemDefinition, target: Discretisation) -> ProblemDefinition:
    """The definition with new Functions and Constants, which hold the old ones' present values.

    Raises:
        InputError: It is no UFL model, or holds something that cannot be carried over.
    """
    model = definition.model
    carrier = _Carrier(state_of(definition), target, inputs_of(*_leaves(definition)))
    measurements = [carrier.carry(each) for each in definition.measurements]
    return ProblemDefinition(carrier.carry(model), measurements, definition.norm)


def state_of(definition: ProblemDefinition) -> Function:
    """The state of a definition that can be rediscretised. Any other raises ``InputError``."""
    if not isinstance(definition.model, Model):
        raise InputError("a CustomModel cannot be discretised on another mesh")
    if any(isinstance(each.observation, Poles) for each in definition.measurements):
        raise InputError("the weights of readings between poles belong to their own mesh")
    return definition.model.state


def mesh_of(definition: ProblemDefinition) -> dolfinx.mesh.Mesh:
    """The mesh of ``state_of``."""
    return state_of(definition).function_space.mesh


class _Carrier:
    """Makes one counterpart of each thing on the old mesh, and leaves all else as it is."""

    def __init__(self, state: Function, target: Discretisation, inputs: set[Input]) -> None:
        self._state, self._old, self._target = state, state.function_space.mesh, target
        self._spaces: list[tuple[FunctionSpace, FunctionSpace]] = []
        self._subdomains: dict[int, Subdomains] = {}
        self._inputs: dict[Input, Input] = {}
        self._records: dict[int, Any] = {}
        # In their old order, which is part of a form's signature: nothing is compiled again.
        for item in sorted(inputs, key=lambda each: each.count()):
            if not self._is_part_of_state(item):
                self._input(item)

    def carry(self, thing: Any) -> Any:
        match thing:
            case Function() | dolfinx.fem.Constant():
                return self._input(thing)
            case ufl.core.expr.Expr():
                return self._expression(expand_derivatives(thing))
            case ufl.Form():
                integrals = expand_derivatives(thing).integrals()
                return ufl.Form([self._integral(each) for each in integrals])
            case ufl.Measure():
                return self._measure(thing)
            case FunctionSpace():
                return _part(self._space(self._state.function_space), thing.component())
            case Model():
                return self._model(thing)
            case Dirichlet():
                facets = self._target.entities(self._old.topology.dim - 1, np.asarray(thing.facets))
                return Dirichlet(self.carry(thing.value), facets, part=self.carry(thing.part))
            case Measurement():
                # Measured fields are valid on any mesh.
                return self._dataclass(thing, keep=("values", "sigma"))
            case Mapping():
                return {self.carry(key): self.carry(value) for key, value in thing.items()}
            case list() | tuple():
                return type(thing)(map(self.carry, thing))
        return self._dataclass(thing) if dataclasses.is_dataclass(thing) else thing

    def _dataclass(self, old: Any, keep: tuple[str, ...] = ()) -> Any:
        if id(old) not in self._records:  # measurements that share an observation still do
            names = [f.name for f in dataclasses.fields(old) if f.init and f.name not in keep]
            changes = {name: self.carry(getattr(old, name)) for name in names}
            self._records[id(old)] = dataclasses.replace(old, **changes)
        return self._records[id(old)]

    def _model(self, old: Model) -> Model:
        new = copy.copy(old)
        vars(new).update({name: self.carry(value) for name, value in vars(old).items()})
        new.comm, new.bcs = self._target.mesh.comm, []
        for bc in old.bcs:
            new.bcs += [self.carry(bc)] if isinstance(bc, Dirichlet) else self._conditions(bc)
        return new

    def _conditions(self, bc: dolfinx.fem.DirichletBC) -> list[dolfinx.fem.DirichletBC]:
        path = bc.function_space.component()
        part = _part(self._state.function_space, path)
        known = [item for item in self._inputs if np.may_share_memory(storage(item), storage(bc.g))]
        value = self._input(known[0] if known else with_values(bc, part))
        new = self.carry(part)
        conditions = []
        for dim, entities in held_entities(bc, self._state, part):
            new.mesh.topology.create_connectivity(dim, new.mesh.topology.dim)
            is_apart = isinstance(value, Function) and len(path) > 0
            spaces = (new, value.function_space) if is_apart else new
            places = self._target.entities(dim, entities)
            dofs = dolfinx.fem.locate_dofs_topological(spaces, dim, places)
            where = [new] if is_apart or not isinstance(value, Function) else []
            conditions.append(dolfinx.fem.dirichletbc(value, dofs, *where))
        return conditions

    def _input(self, old: Input) -> Input:
        if self._is_part_of_state(old):
            return _part(self._input(self._state), old.function_space.component())
        if not self._is_on_mesh(old):
            return old
        if old not in self._inputs:
            if isinstance(old, Function):
                whole = old.collapse() if old.function_space.component() else old
                self._inputs[old] = Function(self._space(whole.function_space), name=old.name)
                self._target.fill(self._inputs[old], whole)
            else:
                self._inputs[old] = dolfinx.fem.Constant(self._target.mesh, old.value.copy())
        return self._inputs[old]

    def _is_part_of_state(self, item: Input) -> bool:
        is_part = isinstance(item, Function) and len(item.function_space.component()) > 0
        return is_part and np.may_share_memory(storage(item), storage(self._state))

    def _is_on_mesh(self, thing: Any) -> bool:
        return ufl.domain.extract_unique_domain(thing) == self._old.ufl_domain()

    def _space(self, old: FunctionSpace) -> FunctionSpace:
        for known, new in self._spaces:
            if known == old:
                return new
        new = dolfinx.fem.functionspace(self._target.mesh, self._target.element(old))
        self._spaces.append((old, new))
        return new

    def _expression(self, old: Any) -> Any:
        counterparts = {}
        for each in traverse_unique_terminals(old):
            if isinstance(each, ufl.Argument):
                space = self._space(each.ufl_function_space())
                counterparts[each] = ufl.Argument(space, each.number())
            elif isinstance(each, ufl.classes.GeometricQuantity):
                counterparts[each] = type(each)(self._target.mesh)
            elif isinstance(each, Input.__value__):
                if not self._is_on_mesh(each):
                    raise InputError("a form with parts on a second mesh cannot be rediscretised")
                counterparts[each] = self._input(each)
        return ufl.replace(old, counterparts)

    def _integral(self, old: ufl.Integral) -> ufl.Integral:
        return old.reconstruct(
            self._expression(old.integrand()),
            domain=self._target.mesh.ufl_domain(),
            subdomain_data=self._subdomain_data(old),
            metadata=self._target.metadata(old.metadata()),
        )

    def _measure(self, old: ufl.Measure) -> ufl.Measure:
        return ufl.Measure(
            old.integral_type(),
            self._target.mesh,
            old.subdomain_id(),
            dict(self._target.metadata(old.metadata())),
            self._subdomain_data(old),
        )

    def _subdomain_data(self, owner: ufl.Integral | ufl.Measure) -> Any:
        old = owner.subdomain_data()
        if old is None or self._target.mesh is self._old:
            return old
        if id(old) not in self._subdomains:
            kind, topology = IntegralType[owner.integral_type()], self._target.mesh.topology
            new = self._subdomains[id(old)] = Subdomains()
            for number, dim, entities in subdomain_groups(self._old, old, kind):
                places = self._target.entities(dim, entities)
                topology.create_connectivity(topology.dim, dim)
                topology.create_connectivity(dim, topology.dim)
                new.append(
                    (number, dolfinx.fem.compute_integration_domains(kind, topology, places))
                )
        return self._subdomains[id(old)]


def _part(whole: Any, path: Any) -> Any:
    """The part of a space or a Function that these indices lead to."""
    for index in path:
        whole = whole.sub(int(index))
    return whole


def _leaves(thing: Any) -> Iterator[Any]:
    """All that a definition is made of, apart from the measured values."""
    if isinstance(thing, Measurement):
        thing = [thing.observation, thing.given, thing.sources]
    elif isinstance(thing, Model) or dataclasses.is_dataclass(thing):
        thing = list(vars(thing).values())
    elif isinstance(thing, Mapping):
        thing = list(thing.items())
    if isinstance(thing, list | tuple):
        for each in thing:
            yield from _leaves(each)
    else:
        yield thing
