"""The map from a UFL model's unknowns to the readings of all its measurements."""

from collections.abc import Mapping, Sequence

import dolfinx
import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._problem import Linearization
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._assembly import FormMatrix, assign, new_function, owned, split
from femsesop.fem.discrete._nodes import Nodes, node_coordinates
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.discrete._values import FieldLike, Input, storage, values_at
from femsesop.fem.forward._equation import Experiment, System, Work
from femsesop.fem.observations._readings import Sampler, Source
from femsesop.fem.statement._model import Model


class Forward:
    """Unknowns' owned entries, one after the other, to readings, one block a measurement.

    Its linearisations' ``adjoint`` is the plain transpose; ``Setup`` adds the weights.

    Args:
        model: The equation.
        samplers: What each measurement reads.
        givens: Each measurement's values of Functions and Constants.
        work: Counts and tolerances.
        few_solves: Whether derivatives will mostly come from elsewhere.
    """

    def __init__(
        self,
        model: Model,
        samplers: Sequence[Sampler],
        givens: Sequence[Mapping[Input, FieldLike]],
        work: Work,
        few_solves: bool = False,
    ) -> None:
        self.model, self.samplers, self.work = model, samplers, work
        self.comm = model.state.function_space.mesh.comm
        self.sizes = [owned(each.function).size for each in model.unknowns]
        items = list(dict.fromkeys(item for given in givens for item in given))
        self.inputs = written_by_solves(model, givens)
        operator = [k for k, item in enumerate(items) if item in model._jacobian_inputs]
        settings: list[list[Array]] = []
        self.experiments: list[Experiment] = []
        self.experiment_of: list[int] = []
        for given in givens:
            values = [_stored(item, given.get(item)) for item in items]
            twin = self._find(settings, values, range(len(items)))
            self.experiment_of.append(len(settings) if twin is None else twin)
            if twin is None:
                kin = self._find(settings, values, operator) if model._linear else None
                system = (
                    System(model, work, few_solves) if kin is None else self.experiments[kin].system
                )
                settings.append(values)
                self.experiments.append(
                    Experiment(model, dict(zip(items, values, strict=True)), system, work)
                )
        self._matrices: dict[tuple[int, int], FormMatrix] = {}
        self._assembled: dict[int, object] = {}
        self._latest: tuple[Array, list[Array]] | None = None

    def _find(self, known: list[list[Array]], new: list[Array], which: Sequence[int]) -> int | None:
        for index, old in enumerate(known):
            if not anywhere(self.comm, [not np.array_equal(old[k], new[k]) for k in which]):
                return index
        return None

    def linearize(self, values: Array) -> Linearization:
        """Solve every experiment. The derivative's matrices are assembled when first used."""
        local = _Local(self, values)
        self._latest = values, local.states
        return Linearization(local.value, local.tangent, local.transpose, local.tangent)

    def states(self, values: Array) -> list[dolfinx.fem.Function]:
        """New Functions with each experiment's state."""
        if self._latest is None or anywhere(self.comm, self._latest[0] != values):
            self._latest = values, _Local(self, values).states
        model, states = self.model.state, self._latest[1]
        numbers = [f"_{k + 1}" for k in range(len(states))] if len(states) > 1 else [""]
        return [
            new_function(model.function_space, state, model.name + number)
            for state, number in zip(states, numbers, strict=True)
        ]

    def set_unknowns(self, values: Array) -> None:
        """Write values into the model's Functions."""
        for unknown, part in zip(self.model.unknowns, split(values, self.sizes), strict=True):
            assign(unknown.function, part)

    def matrix(self, experiment: int, form: dolfinx.fem.Form) -> FormMatrix:
        """The storage for one form in one experiment."""
        key = experiment, id(form)
        if key not in self._matrices:
            self._matrices[key] = FormMatrix(form)
        return self._matrices[key]

    def sources(self, experiment: int) -> list[tuple[int, Source]]:
        """The measurements of one experiment, by index, with their sources."""
        pairs = enumerate(zip(self.samplers, self.experiment_of, strict=True))
        return [(k, each.source) for k, (each, e) in pairs if e == experiment]


def written_by_solves(model: Model, givens: Sequence[Mapping[Input, FieldLike]]) -> list[Input]:
    """The user's Functions and Constants that evaluating the model overwrites."""
    items = dict.fromkeys(item for given in givens for item in given)
    return [model.state, *(each.function for each in model.unknowns), *items]


class _Local:
    """The states at one value of the unknowns, and the derivative there.

    All linearisations share the matrices and solvers of their ``Forward``. One that finds them
    filled by another assembles its own again, so it stays valid and costs no memory meanwhile.
    """

    def __init__(self, forward: Forward, values: Array) -> None:
        self._forward, self._values, self._token = forward, values.copy(), object()
        forward.set_unknowns(values)
        self.states, blocks = [], {}
        for index, experiment in enumerate(forward.experiments):
            state = experiment.solve(self._token)
            self.states.append(state)
            for k, source in forward.sources(index):
                if source.form:
                    experiment.enter(state)
                    field = source.inverse_mass @ source.form.assemble()
                else:
                    field = state[source.entries]
                blocks[k] = forward.samplers[k].sample(field)
        self._sizes = [blocks[k].size for k in range(len(blocks))]
        self.value = np.concatenate([blocks[k] for k in range(len(blocks))])

    def _activate(self, index: int) -> System:
        forward, experiment = self._forward, self._forward.experiments[index]
        stale = forward._assembled.get(index) is not self._token
        if stale or not experiment.system.holds(self._token):
            forward.set_unknowns(self._values)
            experiment.enter(self.states[index])
            experiment.system.prepare(self._token)
            experiment.system.solver.expect_many_solves()
        if stale:
            observed = [form for _, source in forward.sources(index) for form in source.derivatives]
            for form in filter(None, [*forward.model._sensitivities, *observed]):
                forward.matrix(index, form).assemble()
            forward._assembled[index] = self._token
        return experiment.system

    def _apply(self, index: int, forms: Sequence, vectors: Sequence[Array], size: int) -> Array:
        total = np.zeros(size)
        for form, vector in zip(forms, vectors, strict=True):
            if form:
                total += self._forward.matrix(index, form).apply(vector)
        return total

    def _add_transposes(self, index: int, forms: Sequence, y: Array, sums: Sequence[Array]) -> None:
        for form, total in zip(forms, sums, strict=True):
            if form:
                total += self._forward.matrix(index, form).apply_transpose(y)

    def tangent(self, h: Array, block: int | None = None) -> Array:
        forward, result = self._forward, np.zeros_like(self.value)
        changes, blocks = split(h, forward.sizes), split(result, self._sizes)
        for index, state in enumerate(self.states):
            if block is not None and forward.experiment_of[block] != index:
                continue
            system = self._activate(index)
            load = self._apply(index, forward.model._sensitivities, changes, state.size)
            change = system.solve(-load, forward.work.derivative_rtol)
            for k, source in forward.sources(index):
                if source.inverse_mass is None:
                    field = change[source.entries]
                else:
                    size = source.inverse_mass.shape[0]
                    field = self._apply(index, source.derivatives, [change, *changes], size)
                    field = source.inverse_mass @ field
                blocks[k][:] = forward.samplers[k].sample(field)
        return result

    def transpose(self, w: Array) -> Array:
        forward, result = self._forward, np.zeros_like(self._values)
        sums, blocks = split(result, forward.sizes), split(w, self._sizes)
        for index, state in enumerate(self.states):
            sources = forward.sources(index)
            several = len(self.states) > 1
            if several and not anywhere(forward.comm, [blocks[k].any() for k, _ in sources]):
                continue
            system, load = self._activate(index), np.zeros_like(state)
            for k, source in sources:
                field = forward.samplers[k].spread(blocks[k])
                if source.inverse_mass is None:
                    load[source.entries] += field
                else:
                    field = source.inverse_mass.T @ field
                    self._add_transposes(index, source.derivatives, field, [load, *sums])
            adjoint = system.solve(-load, forward.work.derivative_rtol, transpose=True)
            self._add_transposes(index, forward.model._sensitivities, adjoint, sums)
        return result


def _stored(item: Input, value: FieldLike | None) -> Array:
    """What a Function or Constant holds when it is given this value; its own for None."""
    if not isinstance(item, dolfinx.fem.Function | dolfinx.fem.Constant):
        raise InputError(f"the keys of `given` must be Functions or Constants, not {item!r}")
    if value is None:
        return storage(item).copy()
    if isinstance(item, dolfinx.fem.Constant):
        if np.shape(value) not in ((), item.value.shape):
            raise InputError(f"a Constant of shape {item.value.shape} cannot be given {value!r}")
        return np.broadcast_to(np.asarray(value, dtype=float), item.value.shape).copy()
    space, empty = item.function_space, np.empty(0)
    nodes = Nodes(space, slice(None), empty, empty.astype(np.uint64), node_coordinates(space))
    values = values_at(nodes, value, f"the value given to {item.name}")
    return new_function(space, values).x.array.copy()
