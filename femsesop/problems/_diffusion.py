"""The diffusion-reaction equation."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import dolfinx
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.fem.statement._conditions import Dirichlet, PointSource
from femsesop.fem.statement._model import Condition, Model
from femsesop.fem.statement._time import Time
from femsesop.fem.statement._unknown import Unknowns
from femsesop.problems._revolved import Revolved

type Tags = str | int | tuple[str | int, ...]


def diffusion_model(
    domain: Domain,
    state: dolfinx.fem.Function,
    unknown: Unknowns,
    *,
    a: Any = 1.0,
    b: Any = None,
    c: Any = 0.0,
    f: Any = 0.0,
    dirichlet: Mapping[Tags, Any] | None = None,
    neumann: Mapping[Tags, Any] | None = None,
    robin: Mapping[Tags, tuple[Any, Any]] | None = None,
    sources: Sequence[PointSource] = (),
    time: Time | None = None,
    m: Any = 1.0,
    axisymmetric: bool = False,
    petsc_options: Mapping[str, Any] | None = None,
) -> Model:
    """The model ``-div(a grad u) + b·grad u + c u = f``, with ``m ∂u/∂t`` if it has a time.

    A coefficient is a number, a Constant, a Function or a UFL expression, which may hold the
    state. Boundaries that are not named have zero flux. If nothing fixes a stationary state's
    level, as with Neumann conditions alone and ``c = 0``, it has zero mean.

    Args:
        domain: The mesh and its tags.
        state: u, a Function in a scalar Lagrange space.
        unknown: The Functions and Constants that are sought, as for ``Model``.
        a: The diffusivity: a scalar or a matrix.
        b: The velocity, a vector. Advection is not stabilised.
        c: The reaction rate.
        f: The source.
        dirichlet: For each boundary, u: like a coefficient, but continuous.
        neumann: For each boundary, the inflow ``a ∂u/∂n``.
        robin: For each boundary, the pair (α, ambient) that adds ``α (ambient - u)`` to the inflow.
        sources: Point sources, which add to f.
        time: For an equation in time: as for ``Model``, with a ``rate`` and no ``acceleration``.
        m: With a time, the capacity.
        axisymmetric: Whether the mesh is the section (r, z) or the radius r of a body of
            revolution. Every integral then has the weight 2πr, and a source is a ring with its
            stated total rate. No condition holds on the axis. A zero mean is that of the body.
        petsc_options: As for ``Model``.

    Example:
        >>> model = diffusion_model(domain, u, c, c=c, f=1, dirichlet={("left", "right"): 0})
    """
    space, u = state.function_space, state
    v = ufl.TestFunction(space)
    if axisymmetric:
        domain = Revolved(domain)
    weight = circumference(domain) if axisymmetric else 1

    def constant(value: Any) -> Any:
        # As a Constant, a number is no part of the form's signature, so nothing is recompiled.
        return dolfinx.fem.Constant(domain.mesh, float(value)) if isinstance(value, Real) else value

    def term(coefficient: Any, rest: Any, measure: ufl.Measure) -> ufl.Form | int:
        if coefficient is None or _is_zero(coefficient):
            return 0
        coefficient = constant(coefficient)
        if not _is_polynomial(coefficient):
            measure = measure(degree=quadrature_degree(space))
        return ufl.inner(coefficient, rest) * weight * measure

    dx = domain.dx()
    if getattr(a, "ufl_shape", ()):
        gradients = ufl.outer(ufl.grad(v), ufl.grad(u))
    else:
        gradients = ufl.dot(ufl.grad(u), ufl.grad(v))
    terms = [
        term(a, gradients, dx),
        term(b, ufl.grad(u) * v, dx),
        term(c, u * v, dx),
        term(f, -v, dx),
    ]
    if time is not None:
        if time.rate is None or time.acceleration is not None:
            raise InputError("diffusion needs a Time with a rate, and without an acceleration")
        terms.append(term(m, time.rate * v, dx))
    for on, inflow in (neumann or {}).items():
        terms.append(term(inflow, -v, domain.ds(on)))
    for on, (transfer, ambient) in (robin or {}).items():
        terms.append(term(transfer, (u - constant(ambient)) * v, domain.ds(on)))
    bcs = [_held(domain, space, on, constant(value)) for on, value in (dirichlet or {}).items()]
    has_feedback = u in inputs_of(f, *(neumann or {}).values())
    floating = not (dirichlet or robin or has_feedback) and _is_zero(c)
    if floating and time is not None and isinstance(time.initial, str):
        raise InputError(
            'nothing fixes the level of the "steady" initial state. Give a Dirichlet or Robin '
            "condition or a reaction rate, or state the initial field"
        )
    return Model(
        sum(terms),
        u,
        unknown,
        bcs,
        sources=sources,
        time=time,
        zero_mean=floating and time is None,
        mean_weight=weight,
        petsc_options=petsc_options,
    )


def circumference(domain: Domain) -> Any:
    """2πr, where r is the first coordinate."""
    return 2 * math.pi * ufl.SpatialCoordinate(domain.mesh)[0]


def boundary_dofs(domain: Domain, space: dolfinx.fem.FunctionSpace, on: Tags) -> Any:
    """The local nodes on a boundary, ghosts included."""
    facets = domain.facets(on)
    return dolfinx.fem.locate_dofs_topological(space, domain.mesh.topology.dim - 1, facets)


def quadrature_degree(space: dolfinx.fem.FunctionSpace) -> int:
    """The degree that keeps the state's order of convergence, whatever the coefficients are.

    UFL's own estimate for a formula is far higher, and would dominate the time on large meshes.
    """
    return 2 * space.ufl_element().degree


def _held(domain: Domain, space: dolfinx.fem.FunctionSpace, on: Tags, value: Any) -> Condition:
    """DOLFINx's own condition wherever it will do, since that needs no compiling."""
    if isinstance(value, dolfinx.fem.Constant):
        return dolfinx.fem.dirichletbc(value, boundary_dofs(domain, space, on), space)
    if isinstance(value, dolfinx.fem.Function) and value.function_space == space:
        return dolfinx.fem.dirichletbc(value, boundary_dofs(domain, space, on))
    return Dirichlet(value, domain.facets(on))


def _is_zero(coefficient: Any) -> bool:
    return isinstance(coefficient, Real) and coefficient == 0


def _is_polynomial(coefficient: Any) -> bool:
    if isinstance(coefficient, dolfinx.fem.Function):
        return not coefficient.ufl_element().is_quadrature
    return isinstance(coefficient, dolfinx.fem.Constant)
