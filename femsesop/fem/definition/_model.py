"""A PDE, given as a UFL residual."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import Dirichlet, Source, as_sources
from femsesop.fem.definition._exterior import Exterior
from femsesop.fem.definition._frequency import Frequency
from femsesop.fem.definition._time import Time
from femsesop.fem.definition._unknown import Unknowns, as_unknowns
from femsesop.fem.discrete._inputs import inputs_of, storage

type Condition = dolfinx.fem.DirichletBC | Dirichlet


@dataclass(frozen=True, eq=False)
class BalanceLaw:
    """The equation −div(flux) = source of one part of the state.

    Attributes:
        name: The part's.
        component: Its first one, among those of the whole state.
        degree: That of its elements.
        flux: A UFL expression.
        source: Another.
    """

    name: str
    component: int
    degree: int
    flux: Any
    source: Any


class Model:
    """The equation ``residual(state, unknown; v) = 0`` for all test functions v.

    Its tangent and adjoint are derived from the form. If it is not linear in the state, it is
    solved by Newton's method, in load steps if need be, from the values that ``state`` holds.

    Args:
        residual: A UFL form that is linear in one test function from the state's space.
        state: The PDE's solution: scalar, vector-valued or mixed.
        unknown: The Function or Constant to find, holding its initial value, or an ``Unknown``
            that adds prior knowledge, or a list of those.
        bcs: Dirichlet conditions. Where they overlap, the later one holds.
        sources: Point sources that act in every experiment.
        time: For an equation in time: what stands for t and for the state's derivatives.
        frequency: In place of ``time``: makes the state the complex amplitude of an oscillation.
        zero_mean: For an equation that fixes its state only up to constants or rigid motions,
            such as a pure Neumann problem or a free body: True, or the subspace concerned
            (``W.sub(1)`` for a pressure). Each piece of the mesh gets a mean of its own.
        mean_weight: The weight in that mean, such as the radius in a body of revolution. It is a
            scalar expression that is positive inside the mesh, and holds no state or unknown.
        petsc_options: Options for the KSP and SNES. A ``pc_type`` replaces the automatic choice
            of linear solver.
        state_names: For a mixed state, the name of each part in the result's files and pictures,
            such as ``["d", "p"]``.
        displacements: Those of ``state_names`` that are displacements, which the report draws as
            a deformed body. A state that is not mixed may go by its Function's name.

    Example:
        >>> residual = (ufl.dot(ufl.grad(u), ufl.grad(v)) + c * u * v - f * v) * ufl.dx
        >>> model = Model(residual, u, c, bcs=[bc])
    """

    def __init__(
        self,
        residual: ufl.Form,
        state: dolfinx.fem.Function,
        unknown: Unknowns,
        bcs: Sequence[Condition] = (),
        *,
        sources: Sequence[Source] = (),
        time: Time | None = None,
        frequency: Frequency | None = None,
        zero_mean: bool | dolfinx.fem.FunctionSpace = False,
        mean_weight: Any = 1,
        petsc_options: Mapping[str, Any] | None = None,
        state_names: Sequence[str] = (),
        displacements: Sequence[str] = (),
    ) -> None:
        if not isinstance(state, dolfinx.fem.Function):
            raise InputError("the state must be a dolfinx.fem.Function, not a trial function")
        space = state.function_space
        tests = residual.arguments() if isinstance(residual, ufl.Form) else ()
        if [test.ufl_function_space() for test in tests] != [space]:
            raise InputError(
                "the residual must be a form with one test function, from the state's space, and "
                "no trial function: write it with the state itself"
            )
        self.residual, self.state, self.comm = residual, state, space.mesh.comm
        self.bcs = [bcs] if isinstance(bcs, Condition.__value__) else list(bcs)
        self.unknowns = as_unknowns(unknown)
        self.sources, self.time, self.frequency = as_sources(sources), time, frequency
        self.zero_mean = space if zero_mean is True else zero_mean or None
        self.mean_weight = mean_weight
        # An ``EquationSystem`` sets these three.
        self.balances: Sequence[BalanceLaw] = ()
        self.exterior: Exterior | None = None
        self.notes: Sequence[str] = ()
        self.petsc_options = dict(petsc_options or {})
        self.state_names = _checked_names(state_names, space)
        self.displacements = _checked_displacements(displacements, self.state_names, state)
        if not all(isinstance(each, Condition.__value__) for each in self.bcs):
            raise InputError("bcs must be made by dolfinx.fem.dirichletbc, or be Dirichlet")
        functions = [each.function for each in self.unknowns]
        if any(isinstance(each, np.ndarray) for each in functions):
            raise InputError("the unknown of a UFL model must be a dolfinx Function or Constant")
        if state in set(functions):
            raise InputError("the state cannot be the unknown")
        if frequency is not None:
            self._check_frequency(frequency)
        rates = [item for each in (time, frequency) if each for item in each.derivatives]
        if {state, *rates}.isdisjoint(residual.coefficients()):
            raise InputError(
                "the residual must depend on the state, or on a derivative that `time` names"
            )
        if time is not None:
            self._check_time(time)
        self._check_feedback()
        self._check_mean_weight()

    def _check_mean_weight(self) -> None:
        weight = self.mean_weight
        if not (isinstance(weight, Real) or getattr(weight, "ufl_shape", None) == ()):
            raise InputError(f"mean_weight must be a scalar UFL expression, not {weight!r}")
        if isinstance(weight, Real) and not 0 < float(weight) < np.inf:
            raise InputError(f"mean_weight must be positive and finite, not {weight}")
        changing = [self.state, *(each.function for each in self.unknowns)]
        if not inputs_of(weight).isdisjoint(changing):
            raise InputError("mean_weight cannot hold the state or an unknown")

    def _check_feedback(self) -> None:
        """Refuse values that are to be given, but would change while the state is solved for."""
        fields = [self.state, *(self.time.derivatives if self.time else ())]

        def holds_state(items: Iterable[Any]) -> bool:
            return any(np.may_share_memory(storage(a), storage(b)) for a in items for b in fields)

        for bc in self.bcs:
            if holds_state(inputs_of(bc.value) if isinstance(bc, Dirichlet) else [bc.g]):
                raise InputError(
                    "a Dirichlet value cannot hold the state. For its present values, take a "
                    "copy. A condition that depends on the state belongs in the residual"
                )
        for value in self.time.initial_values if self.time else ():
            if holds_state(inputs_of(value)) and not any(value is each for each in fields):
                raise InputError(
                    "an initial value cannot be an expression of the state. For its present "
                    "values, take a copy"
                )

    def _check_frequency(self, frequency: Frequency) -> None:
        if not isinstance(frequency, Frequency):
            raise InputError(
                f"frequency must be a Frequency, such as Frequency(omega), not {frequency!r}. "
                "Each Measurement states its own in hertz"
            )
        if self.time is not None:
            raise InputError("a model has a time or a frequency, but not both")
        self._check_derivatives(frequency.derivatives)

    def _check_derivatives(self, derivatives: Sequence[dolfinx.fem.Function]) -> None:
        space, fields = self.state.function_space, [self.state, *derivatives]
        if len(set(fields)) < len(fields) or any(f.function_space != space for f in fields):
            raise InputError(
                "each time derivative needs a Function of its own in the state's space"
            )

    def _check_time(self, time: Time) -> None:
        if not isinstance(time, Time):
            raise InputError(f"time must be a Time, such as Time(t, u_t), not {time!r}")
        self._check_derivatives(time.derivatives)
        if self.zero_mean is self.state.function_space:
            raise InputError(
                "the initial state fixes the mean of an equation in time; keep zero_mean for a "
                "part without a time derivative, such as a pressure"
            )


def _checked_displacements(
    displacements: Sequence[str], names: Sequence[str], state: dolfinx.fem.Function
) -> tuple[str, ...]:
    parts = ufl.split(state) if state.ufl_element().is_mixed else [state]
    shape = (state.function_space.mesh.geometry.dim,)
    pairs = zip(names or [state.name], parts, strict=False) if names or len(parts) == 1 else ()
    vectors = [name for name, part in pairs if part.ufl_shape == shape]
    if not isinstance(displacements, list | tuple) or any(n not in vectors for n in displacements):
        raise InputError(
            f"displacements must be a list of the names of vector states, which are {vectors}, "
            f"not {displacements!r}"
        )
    return tuple(displacements)


def _checked_names(names: Sequence[str], space: dolfinx.fem.FunctionSpace) -> tuple[str, ...]:
    count = space.num_sub_spaces if space.ufl_element().is_mixed else 1
    are_texts = isinstance(names, list | tuple) and all(isinstance(n, str) and n for n in names)
    if not are_texts or (names and not len(names) == len(set(names)) == count):
        raise InputError(
            f"state_names must be a list of {count} different names, one for each part of the "
            f"state, not {names!r}"
        )
    return tuple(names)
