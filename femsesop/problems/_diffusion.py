"""The diffusion-reaction equation."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import dolfinx
import ufl

from femsesop.core._errors import InputError
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.statement._model import Model
from femsesop.fem.statement._unknown import Unknowns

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
    petsc_options: Mapping[str, Any] | None = None,
) -> Model:
    """The model ``-div(a grad u) + b . grad u + c u = f``.

    A coefficient is a number, a Constant, a Function or a UFL expression. Boundaries that are not
    named have zero flux. Without a Dirichlet or Robin condition and with ``c = 0``, the state has
    zero mean.

    Args:
        domain: The mesh and its tags.
        state: u, a Function in a scalar Lagrange space.
        unknown: The Functions among the coefficients that are sought, as for ``Model``.
        a: The diffusivity.
        b: The velocity, a vector. Advection is not stabilised.
        c: The reaction rate.
        f: The source.
        dirichlet: For each boundary, u: a number, a Constant or a Function in the state's space.
        neumann: For each boundary, the inflow ``a ∂u/∂n``.
        robin: For each boundary, the pair (α, ambient) that adds ``α (ambient - u)`` to the inflow.
        petsc_options: As for ``Model``.

    Example:
        >>> model = diffusion_model(domain, u, c, c=c, f=1, dirichlet={("left", "right"): 0})
    """
    space, u = state.function_space, state
    v = ufl.TestFunction(space)

    def constant(value: Any) -> Any:
        # As a Constant, a number is no part of the form's signature, so nothing is recompiled.
        return dolfinx.fem.Constant(domain.mesh, float(value)) if isinstance(value, Real) else value

    def term(coefficient: Any, rest: Any, measure: ufl.Measure) -> ufl.Form | int:
        if coefficient is None or _is_zero(coefficient):
            return 0
        coefficient = constant(coefficient)
        if not _is_polynomial(coefficient):
            measure = measure(degree=quadrature_degree(space))
        return ufl.inner(coefficient, rest) * measure

    dx = domain.dx()
    terms = [
        term(a, ufl.dot(ufl.grad(u), ufl.grad(v)), dx),
        term(b, ufl.grad(u) * v, dx),
        term(c, u * v, dx),
        term(f, -v, dx),
    ]
    for on, inflow in (neumann or {}).items():
        terms.append(term(inflow, -v, domain.ds(on)))
    for on, (transfer, ambient) in (robin or {}).items():
        terms.append(term(transfer, (u - constant(ambient)) * v, domain.ds(on)))
    bcs = []
    for on, value in (dirichlet or {}).items():
        dofs = boundary_dofs(domain, space, on)
        where = () if isinstance(value, dolfinx.fem.Function) else (space,)
        bcs.append(dolfinx.fem.dirichletbc(constant(value), dofs, *where))
    floating = not (dirichlet or robin) and _is_zero(c)
    if floating and b is not None:
        raise InputError("with advection, give a Dirichlet or Robin condition or a reaction rate")
    return Model(sum(terms), u, unknown, bcs, zero_mean=floating, petsc_options=petsc_options)


def boundary_dofs(domain: Domain, space: dolfinx.fem.FunctionSpace, on: Tags) -> Any:
    """The local nodes on a boundary, ghosts included."""
    facets = domain.facets(on)
    return dolfinx.fem.locate_dofs_topological(space, domain.mesh.topology.dim - 1, facets)


def quadrature_degree(space: dolfinx.fem.FunctionSpace) -> int:
    """The degree that keeps the state's order of convergence, whatever the coefficients are.

    UFL's own estimate for a formula is far higher, and would dominate the time on large meshes.
    """
    return 2 * space.ufl_element().degree


def _is_zero(coefficient: Any) -> bool:
    return isinstance(coefficient, Real) and coefficient == 0


def _is_polynomial(coefficient: Any) -> bool:
    if isinstance(coefficient, dolfinx.fem.Function):
        return not coefficient.ufl_element().is_quadrature
    return isinstance(coefficient, dolfinx.fem.Constant)
