"""Coupled equations, each of which is a flux and a source."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import basix.ufl
import dolfinx
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import Dirichlet, PointSource
from femsesop.fem.definition._frequency import Convention, Frequency
from femsesop.fem.definition._model import BalanceLaw, Condition, Model
from femsesop.fem.definition._time import Time
from femsesop.fem.definition._unknown import Unknowns, as_unknowns
from femsesop.fem.discrete._dependence import tested_inputs
from femsesop.fem.discrete._derivative import differentiate
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import inputs_of, is_field
from femsesop.fem.discrete._jumps import summands
from femsesop.fem.equation._quadrature import is_polynomial
from femsesop.io._text import listing
from femsesop.io.meshes._wells import Well
from femsesop.problems._absorbing import AbsorbingBoundary
from femsesop.problems._calculus import Calculus, is_zero, shape_of
from femsesop.problems._revolved import Revolved
from femsesop.problems._wells import MeshedWell, ground

type Tags = str | int | tuple[str | int, ...]


@dataclass(frozen=True)
class FluxAndSource:
    """The terms of a ready-made equation, −div(flux) = source.

    Attributes:
        flux: The flux.
        source: The source, with any time derivative.
        quantities: Other expressions that may be observed, by their names.
    """

    flux: Any
    source: Any
    quantities: Mapping[str, Any] = field(default_factory=dict)


class EquationSystem(Calculus):
    """One or several states, each with an equation −div(flux) = source, which give one ``Model``.

    ``system[name]`` is a state, for use in UFL expressions. Take its derivatives with the
    system's ``grad``, ``div``, ``curl``, ``dt`` and ``dtt``, which know the body and the time.

    Args:
        domain: The mesh and its tags.
        states: The polynomial degree of each state, by its name. Or the Function of a single one.
        vectors: The names of the states that have a component for each axis of the mesh.
        transient: Whether the equations hold time derivatives.
        harmonic: Whether the states are the complex amplitudes of an oscillation, so that ``dt`` is
            a factor iω. In place of True, this may be the convention of a ``Frequency``.
        axisymmetric: Whether the mesh is the section (r, z) or the radius r of a body of
            revolution. Every integral then has the weight 2πr, and a matrix has a last row and
            column for the hoop direction. On the axis, a vector has no radial component.

    Attributes:
        state: The Function that holds all states.
        names: Theirs.
        is_transient: Whether there are time derivatives, as a harmonic system's are too.
        frequency: That of a harmonic system, or None.
        omega: The Constant that stands for its angular frequency.
        t: The Constant that stands for the time.
        displacements: The set of the names of the states that the report draws as a deformed
            body. ``elasticity`` adds its own.

    Example:
        >>> system = EquationSystem(domain, {"d": 2, "p": 1}, vectors=["d"], transient=True)
        >>> d, p = system["d"], system["p"]
        >>> solid = elasticity(system, "d", young=E, poisson=0.3, plane="strain")
        >>> system.equation("d", solid.flux - p * system.identity, dirichlet={"bottom": 0})
        >>> system.equation("p", k * system.grad(p), -system.div(system.dt(d)))
        >>> model = system.model([E, k])
    """

    def __init__(
        self,
        domain: Domain,
        states: Mapping[str, int] | dolfinx.fem.Function,
        *,
        vectors: Collection[str] = (),
        transient: bool = False,
        harmonic: bool | Convention = False,
        axisymmetric: bool = False,
    ) -> None:
        super().__init__(domain, axisymmetric)
        if isinstance(states, dolfinx.fem.Function):
            self.state, self.names = states, [states.name]
        else:
            self.state, self.names = _new_state(domain, states, vectors), list(states)
        # Results call an unnamed state u, and then need no label for its readings.
        self._named = self.names if isinstance(states, Mapping) and self.names != ["u"] else []
        if transient and harmonic:
            raise InputError("a system is transient or harmonic, but not both")
        self.is_transient = transient or bool(harmonic)
        self.t, self.omega = (dolfinx.fem.Constant(domain.mesh, 0.0) for _ in range(2))
        convention = "exp(+iwt)" if harmonic is True else harmonic
        self.frequency = Frequency(self.omega, convention=convention) if convention else None
        space = self.state.function_space
        self._rate, self._acceleration = (
            dolfinx.fem.Function(space, name=f"{self.state.name}_{each}") if transient else None
            for each in ("t", "tt")
        )
        self.displacements: set[str] = set()
        self._forms: dict[str, list[ufl.Form]] = {}
        self._balances: list[BalanceLaw] = []
        self._bcs: list[Condition] = []
        self._sources: list[PointSource] = []
        self._absorbing: list[AbsorbingBoundary] = []
        self._slugs: dict[str, Any] = {}
        self._initial: dict[str, tuple[Any, Any]] = {}

    def __getitem__(self, name: str) -> Any:
        return self._split(self.state, name)

    def space(self, name: str) -> dolfinx.fem.FunctionSpace:
        """A state's part of the space, for the ``part`` of a ``PointSource`` or ``TotalFlux``."""
        whole, index = self.state.function_space, self._index(name)
        return whole.sub(index) if len(self.names) > 1 else whole

    def function(self, name: str) -> dolfinx.fem.Function:
        """A state as a Function, to be observed by ``Points`` or ``Field``, or given a guess."""
        index = self._index(name)
        return self.state.sub(index) if len(self.names) > 1 else self.state

    def dt(self, expression: Any) -> Any:
        """The time derivative of an expression of the states and of ``t``."""
        if not self.is_transient:
            raise InputError(
                "a time derivative needs a system with transient=True or harmonic=True"
            )
        if self.frequency:
            return 1j * self.frequency.sign * self.omega * expression
        expression = expand_derivatives(ufl.as_ufl(expression))
        rates = {self.t: ufl.as_ufl(1.0), self.state: self._rate, self._rate: self._acceleration}
        if self._acceleration in inputs_of(expression):
            raise InputError("time derivatives beyond the second need a state of their own")
        if not tested_inputs(expression).isdisjoint(rates):
            raise InputError(
                "the expression under dt holds a condition, at which it may jump. Write a kink "
                "with min, max or abs"
            )
        present = [item for item in rates if item in inputs_of(expression)]
        parts = (differentiate(expression, item, rates[item])[0] for item in present)
        return sum(parts, ufl.zero(*expression.ufl_shape))

    def dtt(self, expression: Any) -> Any:
        """The second time derivative."""
        return self.dt(self.dt(expression))

    def equation(
        self,
        name: str,
        flux: Any = 0,
        source: Any = 0,
        *,
        dirichlet: Mapping[Tags, Any] | None = None,
        neumann: Mapping[Tags, Any] | None = None,
        robin: Mapping[Tags, tuple[Any, Any]] | None = None,
        storage: Mapping[Tags, Any] | None = None,
        absorbing: Tags | None = None,
        sources: Sequence[PointSource] = (),
        wells: Sequence[Well] = (),
        initial: Any = 0.0,
        initial_rate: Any = 0.0,
    ) -> None:
        """State a state's equation. Every term may hold all states and unknowns.

        A value is a number, a UFL expression, or a list of them for a vector. The number 0 is
        zero in any shape. A boundary that is not named has flux·n = 0.

        Args:
            name: The state's.
            flux: A vector for a scalar state, and a matrix for a vector.
            source: It has the state's shape.
            dirichlet: For each boundary, the state's value. In a list, None leaves a component
                free.
            neumann: For each boundary, flux·n: an inflow or a traction.
            robin: For each boundary, the pair (α, ambient) that adds α (ambient − state) to that.
            storage: For each boundary, the capacity of a unit of its area, such as a water table's
                specific yield. It takes that times ∂state/∂t from flux·n.
            absorbing: The boundary through which waves leave. The medium beyond is the one on it.
                docs/scattering.md says when the condition is exact.
            sources: Point sources that act on this state.
            wells: The mesh's wells, if this state is a head. The source does not act in them.
            initial: The state at the start, as for ``Time``.
            initial_rate: Its rate at the start, if the equations hold ``dtt``.
        """
        if name in self._forms:
            raise InputError(f"the state {name} has an equation already")
        u, v = self[name], self._split(ufl.TestFunction(self.state.function_space), name)
        meshed = [MeshedWell(each, self) for each in wells]
        gradient, dx, ds = self.grad(v), ground(self.domain, wells), self.domain.ds
        flux = self.shaped(flux, gradient, f"the flux of {name}")
        source = self.shaped(source, u, f"the source of {name}")
        terms = [(flux, gradient, dx), (source, -v, dx)]
        first = sum(math.prod(self[each].ufl_shape) for each in self.names[: self._index(name)])
        degree = self.space(name).ufl_element().degree
        self._balances.append(BalanceLaw(name, first, degree, flux, source))
        if wells and u.ufl_shape:
            raise InputError(f"a well acts on a head, but {name} is a vector")
        for well in meshed:
            terms += well.conduction(flux, v, self.state, self.space(name))
            terms += well.storage(self.dt(u) if self.is_transient else None, v)
            self._slugs[name] = self._slugs.get(name, 0) + well.slug()
        for on, capacity in (storage or {}).items():
            terms.append((self.as_expression(capacity) * self.dt(u), v, ds(on)))
        for on, inflow in (neumann or {}).items():
            terms.append((self.shaped(inflow, u, f"flux·n of {name}"), -v, ds(on)))
        for on, (transfer, ambient) in (robin or {}).items():
            excess = u - self.shaped(ambient, u, f"the ambient value of {name}")
            terms.append((self.as_expression(transfer) * excess, v, ds(on)))
        for on, value in (dirichlet or {}).items():
            self._bcs += self._held(name, value, self.domain.facets(on))
        if absorbing is not None:
            loads = (neumann or {}).items()
            exchanging = [*(robin or {}), *(storage or {})]
            exchanging += [on for on, inflow in loads if self.state in inputs_of(inflow)]
            self._absorbing.append(
                AbsorbingBoundary(
                    *(self, name, self.state, first, absorbing, flux, source),
                    held=[*(dirichlet or {})],
                    exchanging=exchanging,
                )
            )
        if isinstance(self.domain, Revolved) and self.domain.has_axis and u.ufl_shape:
            self._bcs += self._held(name, [0, None][: self.dimension], self.domain.axis)
        self._sources += [self.acting_on(name, each) for each in sources]
        initial, initial_rate = (
            self.shaped(each, u, f"an initial value of {name}")
            if isinstance(each, list | tuple)
            else each
            for each in (initial, initial_rate)
        )
        self._initial[name] = self.with_slugs(name, initial), initial_rate
        self._forms[name] = [
            self._integral(term, test, measure)
            for whole, test, measure in terms
            for term in summands(whole)
            if not isinstance(term, ufl.classes.Zero)
        ]

    def with_slugs(self, name: str, initial: Any) -> Any:
        """An initial value of a state, with the level raised in each well that has a slug."""
        if isinstance(slugs := ufl.as_ufl(self._slugs.get(name, 0)), ufl.classes.Zero):
            return initial
        if not isinstance(initial, Real | ufl.core.expr.Expr):
            raise InputError("a slug needs an initial state that is a number or an expression")
        return self.as_expression(initial) + slugs

    def acting_on(self, name: str, source: PointSource) -> PointSource:
        """A point source in the equation of this state, such as one for a ``Measurement``."""
        return replace(source, part=self.space(name)) if len(self.names) > 1 else source

    def shaped(self, value: Any, like: Any, role: str) -> Any:
        """A value in UFL. Raises ``InputError`` about its role unless it is shaped like another."""
        value = self.as_expression(value)
        if is_zero(value):
            return ufl.zero(*like.ufl_shape)
        if value.ufl_shape != like.ufl_shape:
            raise InputError(f"{role} must be {shape_of(like)}, but is {shape_of(value)}")
        return value

    def residual(self) -> ufl.Form:
        """The weak form of all equations."""
        for name in self.names:
            if not self._forms.get(name):
                raise InputError(f"the state {name} has no equation")
        first, *others = (form for each in self._forms.values() for form in each)
        return sum(others, first)

    @property
    def has_inertia(self) -> bool:
        """Whether the equations hold a second time derivative."""
        return self._acceleration in inputs_of(self.residual())

    def time(self, **options: Any) -> Time:
        """The ``Time`` of a transient system, with options such as ``start`` and ``steps``."""
        used = inputs_of(self.residual())
        if used.isdisjoint([self._rate, self._acceleration]):
            raise InputError("no equation holds a time derivative, dt(...) or dtt(...), of a state")
        values, rates = (
            list(each) if len(each) > 1 else each[0]
            for each in zip(*(self._initial[name] for name in self.names), strict=True)
        )
        if self._acceleration in used:
            options = {"acceleration": self._acceleration, "initial_rate": rates} | options
        elif any(rate != 0 for _, rate in self._initial.values()):
            raise InputError("only equations with dtt(...) take an initial_rate")
        options.setdefault("initial", values)
        return Time(self.t, self._rate, **options)

    def model(
        self,
        unknown: Unknowns,
        *,
        time: Time | None = None,
        zero_mean: str | None = None,
        petsc_options: Mapping[str, Any] | None = None,
    ) -> Model:
        """The model, once every state has its equation.

        Args:
            unknown: The Functions and Constants that are sought, as for ``Model``.
            time: For a transient system, by default ``system.time()``.
            zero_mean: The name of a state whose level or rigid motion nothing else fixes.
            petsc_options: As for ``Model``.
        """
        if self.frequency and self.t in inputs_of(self.residual()):
            raise InputError("a harmonic system cannot vary in time, but an equation holds t")
        residual, exterior, notes = self.residual(), None, []
        for each in self._absorbing:
            exterior, remarks = each.exterior(self.frequency, as_unknowns(unknown))
            notes += remarks
            if exterior is None:
                residual += self._dashpots(each)
        model = Model(
            residual,
            self.state,
            unknown,
            self._bcs,
            sources=self._sources,
            time=time or (self.time() if self.is_transient and not self.frequency else None),
            frequency=self.frequency,
            zero_mean=False if zero_mean is None else self.space(zero_mean),
            mean_weight=self.weight,
            petsc_options=petsc_options,
            state_names=self._named,
            displacements=sorted(self.displacements),
        )
        model.exterior, model.notes = exterior, notes
        model.balances = () if self.frequency else tuple(self._balances)
        return model

    def _dashpots(self, boundary: AbsorbingBoundary) -> ufl.Form:
        """The first-order absorbing condition."""
        u = self[boundary.name]
        v = self._split(ufl.TestFunction(self.state.function_space), boundary.name)
        if self.frequency:
            flux = boundary.impedance(None, self.frequency.sign) * u
        elif self.is_transient:
            flux = boundary.impedance(self._acceleration, 0) * self.dt(u)
        else:
            raise InputError("a boundary absorbs only in time, or at a frequency")
        return self._integral(flux, v, self.domain.ds(boundary.on))

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"there is no state {name!r}, only {listing(self.names)}")
        return self.names.index(name)

    def _split(self, whole: Any, name: str) -> Any:
        index = self._index(name)
        return ufl.split(whole)[index] if len(self.names) > 1 else whole

    def _integral(self, term: Any, test: Any, measure: ufl.Measure) -> ufl.Form:
        """Products of finite-element functions are integrated exactly."""
        integrand = ufl.inner(term, test)
        if (
            extract_type(term, ufl.SpatialCoordinate)
            or any(is_field(each) and each.ufl_element().is_quadrature for each in inputs_of(term))
            or not is_polynomial(expand_derivatives(integrand))
        ):
            measure = measure(degree=quadrature_degree(self.state.function_space))
        return integrand * self.weight * measure

    def _held(self, name: str, value: Any, facets: Any) -> list[Condition]:
        u, space, role = self[name], self.space(name), f"the Dirichlet value of {name}"
        is_whole = len(self.names) == 1
        if isinstance(value, list | tuple) and any(each is None for each in value):
            self.shaped([0 if each is None else each for each in value], u, role)
            stated = ((k, each) for k, each in enumerate(value) if each is not None)
            return [Dirichlet(self.as_expression(e), facets, part=space.sub(k)) for k, e in stated]
        value = self.shaped(value, u, role)
        if self.frequency:
            return [Dirichlet(value, facets, part=None if is_whole else space)]
        # DOLFINx's own condition needs no compiling.
        if is_whole and is_zero(value):
            value = dolfinx.fem.Constant(space.mesh, 0.0)
        if is_whole and isinstance(value, dolfinx.fem.Constant):
            return [dolfinx.fem.dirichletbc(value, boundary_dofs(space, facets), space)]
        if isinstance(value, dolfinx.fem.Function) and value.function_space == space:
            return [dolfinx.fem.dirichletbc(value, boundary_dofs(space, facets))]
        return [Dirichlet(value, facets, part=None if is_whole else space)]


def boundary_dofs(space: dolfinx.fem.FunctionSpace, facets: Any) -> Any:
    """The local nodes on some facets, ghosts included."""
    return dolfinx.fem.locate_dofs_topological(space, space.mesh.topology.dim - 1, facets)


def quadrature_degree(space: dolfinx.fem.FunctionSpace) -> int:
    """The degree that keeps the state's order of convergence, whatever the coefficients are.

    UFL's own estimate for a formula is far higher, and would dominate the time on large meshes.
    """
    return 2 * space.ufl_element().degree


def _new_state(
    domain: Domain, degrees: Mapping[str, int], vectors: Collection[str]
) -> dolfinx.fem.Function:
    mesh, vectors = domain.mesh, {vectors} if isinstance(vectors, str) else {*vectors}
    if not degrees or not all(isinstance(each, int) and each > 0 for each in degrees.values()):
        raise InputError('states must give each name a degree of 1 or more, as in {"u": 1}')
    for name in sorted(vectors - degrees.keys()):
        raise InputError(f"vectors names {name!r}, which is not among the states")
    shapes = dict.fromkeys(vectors, (mesh.geometry.dim,))
    elements = [
        basix.ufl.element("Lagrange", mesh.basix_cell(), degree, shape=shapes.get(name))
        for name, degree in degrees.items()
    ]
    element = basix.ufl.mixed_element(elements) if len(elements) > 1 else elements[0]
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element), name="_".join(degrees))
