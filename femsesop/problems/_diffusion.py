"""The diffusion-reaction equation."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import dolfinx

from femsesop.core._errors import InputError
from femsesop.fem.definition._conditions import PointSource
from femsesop.fem.definition._model import Model
from femsesop.fem.definition._time import Time
from femsesop.fem.definition._unknown import Unknowns
from femsesop.fem.discrete._domain import Domain
from femsesop.fem.discrete._inputs import inputs_of
from femsesop.problems._system import EquationSystem, Tags
from femsesop.problems._transport import transport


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
        b: The velocity, a vector. Cells with a Péclet number above 1 are stabilised by SUPG.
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
    system, name = EquationSystem(domain, state, axisymmetric=axisymmetric), state.name
    source = system.as_expression(f) - system.as_expression(c) * state
    if time is not None:
        if time.rate is None or time.acceleration is not None:
            raise InputError("diffusion needs a Time with a rate, and without an acceleration")
        source -= system.as_expression(m) * time.rate
    terms = transport(system, name, velocity=0 if b is None else b, diffusion=a, source=source)
    conditions: dict[str, Any] = {"dirichlet": dirichlet, "neumann": neumann, "robin": robin}
    system.equation(name, terms.flux, terms.source, **conditions, sources=sources)
    is_free = not (dirichlet or robin) and needs_mean(
        state, time, c, [f, *(neumann or {}).values()]
    )
    return system.model(
        unknown, time=time, zero_mean=name if is_free else None, petsc_options=petsc_options
    )


def needs_mean(state: Any, time: Time | None, c: Any, inflows: Iterable[Any]) -> bool:
    """Whether nothing fixes the level of a state that has no Dirichlet or Robin condition."""
    is_floating = isinstance(c, Real) and c == 0 and state not in inputs_of(*inflows)
    if is_floating and time is not None and isinstance(time.initial, str):
        raise InputError(
            'nothing fixes the level of the "steady" initial state. Give a Dirichlet or Robin '
            "condition or a reaction rate, or state the initial field"
        )
    return is_floating and time is None
