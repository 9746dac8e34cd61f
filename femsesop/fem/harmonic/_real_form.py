"""A model at a frequency, as a stationary model of its state's real and imaginary parts."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.fem import DirichletBC, Function, FunctionSpace
from ufl.algorithms import expand_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import Dirichlet, PlaneWave, Source
from femsesop.fem.definition._frequency import Frequency
from femsesop.fem.definition._model import Condition, Model
from femsesop.fem.discrete._dependence import is_affine
from femsesop.fem.discrete._inputs import Input, inputs_of, storage
from femsesop.fem.discrete._jumps import summands
from femsesop.fem.discrete._parallel import anywhere
from femsesop.fem.harmonic._complex import conjugates, is_complex, parts
from femsesop.fem.rediscretisation._held import held_entities, with_values

_NOT_LINEAR = (
    "an equation at a frequency must be linear in its states, and this one is nonlinear. It would "
    "answer with other frequencies too. Linearise it, or solve it in time"
)


class RealForm(Model):
    """The real model that stands for one with a ``Frequency``.

    Each part of the state gets twice as many components: the real parts, and then the imaginary
    ones. The residual is Re a(u, v) for a complex test function, which is not conjugated. So a
    complex symmetric equation gives a symmetric matrix, and a load f enters as (Re f, −Im f).

    Args:
        model: The model with a ``Frequency``.
        given: What experiments give values to. DOLFINx's own conditions do not name their inputs.

    Attributes:
        complex_state: The state as the user's forms name it.
        omega: The Constant that holds the angular frequency.
    """

    frequency: Frequency

    def __init__(self, model: Model, given: Collection[Input] = ()) -> None:
        assert model.frequency
        frequency, old = model.frequency, model.state.function_space
        self.frequency, self.complex_state = frequency, model.state
        stated = frequency.omega
        self.omega: Any = dolfinx.fem.Constant(old.mesh, 0.0) if stated is None else stated
        elements = [_doubled(each.ufl_element()) for each in top_parts(old)]
        element = basix.ufl.mixed_element(elements) if old.ufl_element().is_mixed else elements[0]
        self.state = Function(dolfinx.fem.functionspace(old.mesh, element), name=model.state.name)
        named = [*given, *(each.function for each in model.unknowns), *inputs_of(model.residual)]
        means = self.subspaces(model.zero_mean) if model.zero_mean else [False]
        if len(means) > 1:
            raise InputError("at a frequency, zero_mean takes a whole state, not a component")
        super().__init__(
            self._residual(model.residual),
            self.state,
            model.unknowns,
            [own for each in model.bcs for own in self._conditions(each, named)],
            sources=[own for each in model.sources for own in self.loads(each)],
            zero_mean=means[0],
            mean_weight=model.mean_weight,
            petsc_options=model.petsc_options,
            state_names=model.state_names,
        )
        self.frequency, self.exterior, self.notes = frequency, model.exterior, model.notes
        self.displacements = tuple(f"{name}_real" for name in model.displacements)
        if not is_affine(self.residual, [self.state]):
            raise InputError(_NOT_LINEAR)

    def parts(self, expression: Any) -> tuple[Any, Any]:
        """The real and the imaginary part of an expression of the user's, in the new state."""
        real, imag = self._halves(self.state)
        u, frequency = real + 1j * imag, self.frequency
        values = {
            self.complex_state: u,
            frequency.rate: 1j * frequency.sign * self.omega * u,
            frequency.acceleration: -(self.omega**2) * u,
        }
        known = {item: value for item, value in values.items() if item is not None}
        return parts(ufl.replace(expand_derivatives(ufl.as_ufl(expression)), known))

    def subspaces(self, part: FunctionSpace | None) -> list[FunctionSpace]:
        """The subspace that stands for a part of the old space; two for a single component."""
        old, new = self.complex_state.function_space, self.state.function_space
        path = [] if part is None else list(part.component())
        if path and old.ufl_element().is_mixed:
            index = int(path.pop(0))
            old, new = old.sub(index), new.sub(index)
        if not path:
            return [new]
        if new.ufl_element().is_mixed:
            raise InputError("at a frequency, the parts of a mixed state cannot be mixed again")
        return [new.sub(int(path[0]) + offset) for offset in (0, old.num_sub_spaces)]

    def loads(self, source: Source) -> list[Source]:
        """The real point sources that stand for one."""
        real, imag = self.parts(source.rate)
        if isinstance(source, PlaneWave):
            return [replace(source, amplitude=stacked(real, -imag))]
        placed = self._placed(source.part, real, -imag, "a point source's rate")
        return [replace(source, rate=rate, part=part) for part, rate in placed]

    def _halves(self, whole: Any) -> tuple[Any, Any]:
        """The real and imaginary parts that a function of the new space holds, in the old shape."""
        real: list[int] = []
        imag: list[int] = []
        start = 0
        for each in top_parts(self.complex_state.function_space):
            size = math.prod(each.value_shape)
            real += range(start, start + size)
            imag += range(start + size, start + 2 * size)
            start += 2 * size
        shape = self.complex_state.ufl_shape
        return _entries(whole, np.reshape(real, shape)), _entries(whole, np.reshape(imag, shape))

    def _residual(self, form: ufl.Form) -> ufl.Form:
        (test,) = form.arguments()
        fields = {self.complex_state, *self.frequency.derivatives}
        real_test, imag_test = self._halves(ufl.TestFunction(self.state.function_space))
        integrals = []
        for integral in expand_derivatives(form).integrals():
            for term in summands(integral.integrand()):
                if not conjugates(term, fields):
                    integrand = term
                elif is_complex(term) or ufl.algorithms.extract_type(term, ufl.classes.Imag):
                    raise InputError(
                        "at a frequency, the equation cannot hold the conjugate of its state, or "
                        "one part alone. Mind that inner(a, b) conjugates b, so put the state first"
                    )
                else:  # A real equation in time means no conjugate by `inner`.
                    integrand = remove_complex_nodes(term)
                if not inputs_of(_tests_in(integrand)).isdisjoint(fields):
                    raise InputError(_NOT_LINEAR)
                real = self.parts(ufl.replace(integrand, {test: real_test}))[0]
                imag = self.parts(ufl.replace(integrand, {test: imag_test}))[1]
                integrals.append(integral.reconstruct(real - imag))
        return ufl.Form(integrals)

    def _placed(
        self, part: FunctionSpace | None, real: Any, imag: Any, role: str
    ) -> list[tuple[FunctionSpace | None, Any]]:
        """The values for a part of the old space, each with its part of the new one."""
        shape = tuple((part or self.complex_state.function_space).value_shape)
        if real.ufl_shape != shape:
            raise InputError(f"{role} must have the shape {shape}, not {real.ufl_shape}")
        spaces = self.subspaces(part)
        if len(spaces) == 2:
            return list(zip(spaces, (real, imag), strict=True))
        return [(spaces[0] if len(spaces[0].component()) else None, stacked(real, imag))]

    def _conditions(self, bc: Condition, named: Sequence[Input]) -> Iterator[Condition]:
        if isinstance(bc, Dirichlet):
            for part, value in self._placed(bc.part, *self.parts(bc.value), "a Dirichlet value"):
                yield Dirichlet(value, bc.facets, part=part)
        else:
            yield from self._native_conditions(bc, named)

    def _native_conditions(self, bc: DirichletBC, named: Sequence[Input]) -> Iterator[Condition]:
        part = self.complex_state.function_space
        for index in bc.function_space.component():
            part = part.sub(int(index))
        inputs = [item for item in named if np.may_share_memory(storage(item), storage(bc.g))]
        is_zero = not (inputs or anywhere(part.mesh.comm, storage(bc.g)))
        topology = part.mesh.topology
        for dim, entities in held_entities(bc, self.complex_state, part):
            if is_zero:
                topology.create_connectivity(dim, topology.dim)
                yield from (_held_at_zero(each, dim, entities) for each in self.subspaces(part))
            elif dim == topology.dim - 1:
                value = inputs[0] if inputs else with_values(bc, part)
                yield from self._conditions(Dirichlet(value, entities, part=part), named)
            else:
                raise InputError("at a frequency, only whole facets can be held at other than zero")


def top_parts(space: FunctionSpace) -> list[FunctionSpace]:
    """The parts of a mixed space, or the space itself."""
    is_mixed = space.ufl_element().is_mixed
    return [space.sub(k) for k in range(space.num_sub_spaces)] if is_mixed else [space]


def stacked(real: Any, imag: Any) -> Any:
    """The vector of all real parts, and then all imaginary ones."""
    indices = list(np.ndindex(real.ufl_shape))
    return ufl.as_vector([each[k] if k else each for each in (real, imag) for k in indices])


def _doubled(element: Any) -> Any:
    size = math.prod(element.reference_value_shape)
    if element.is_mixed or element.is_symmetric or _is_vector(element):
        return basix.ufl.mixed_element([element, element])
    scalar = element.sub_elements[0] if element.sub_elements else element
    return basix.ufl.blocked_element(scalar, (2 * size,))


def _is_vector(element: Any) -> bool:
    """Whether its basis functions themselves are vectors, as Nédélec's are."""
    return bool(element.reference_value_shape) and not element.sub_elements


def _entries(vector: Any, indices: np.ndarray) -> Any:
    if not indices.ndim:
        return vector[int(indices)]
    return ufl.as_tensor([_entries(vector, each) for each in indices])


def _tests_in(expression: Any) -> list[Any]:
    """What an expression compares, or takes the larger or smaller of."""
    kinds = ufl.classes.Condition, ufl.classes.MinValue, ufl.classes.MaxValue
    return [node for kind in kinds for node in ufl.algorithms.extract_type(expression, kind)]


def _held_at_zero(space: FunctionSpace, dim: int, entities: np.ndarray) -> DirichletBC:
    if not len(space.component()):
        dofs = dolfinx.fem.locate_dofs_topological(space, dim, entities)
        return dolfinx.fem.dirichletbc(Function(space), dofs)
    alone = space.collapse()[0]
    pairs = dolfinx.fem.locate_dofs_topological((space, alone), dim, entities)
    return dolfinx.fem.dirichletbc(Function(alone), pairs, space)
