"""Advection with dispersion, and its stabilisation."""

from typing import Any

import ufl

from femsesop.core._errors import InputError
from femsesop.fem.equation._peclet import TINY, crossing_rate
from femsesop.problems._system import EquationSystem, FluxAndSource


def transport(
    system: EquationSystem,
    name: str,
    *,
    velocity: Any,
    diffusion: Any = 0.0,
    dispersivity: Any = 0.0,
    capacity: Any = 1.0,
    source: Any = 0.0,
    stabilise: bool = True,
) -> FluxAndSource:
    """The terms of ``capacity ∂c/∂t + velocity · grad c - div(D grad c) = source``.

    The flux is the dispersive one, so a boundary without a condition lets the substance flow out.

    Args:
        system: The system.
        name: That of the concentration c, a scalar state.
        velocity: A vector, which may hold another state, as Darcy's law does.
        diffusion: The part of D that needs no flow: a scalar or a matrix.
        dispersivity: A length, or the pair of lengths along and across the flow. Times the speed,
            it adds to D.
        capacity: In a transient system, the porosity or the retardation factor.
        source: All other terms, such as a decay ``-rate * c``. Give them here, because the
            stabilisation needs the whole equation.
        stabilise: Whether cells with a Péclet number above 1 are stabilised by SUPG.

    Example:
        >>> plume = transport(system, "c", velocity=[1e-5, 0], dispersivity=[alpha, alpha / 10])
        >>> system.equation("c", plume.flux, plume.source, dirichlet={"left": 1})
    """
    c, unit = system[name], ufl.Identity(system.dimension)
    if c.ufl_shape:
        raise InputError(f"transport needs a scalar, but {name} is a vector")
    gradient = system.grad(c)
    b, lengths = system.shaped(velocity, gradient, "velocity"), system.as_expression(dispersivity)
    spreading = system.as_expression(diffusion)
    if spreading.ufl_shape:
        spreading = system.shaped(spreading, unit, "diffusion")
    if not isinstance(lengths, ufl.classes.Zero):
        if lengths.ufl_shape not in ((), (2,)):
            raise InputError("dispersivity is one length, or those along and across the flow")
        along, across = lengths if lengths.ufl_shape else (lengths, lengths)
        speed = ufl.sqrt(ufl.dot(b, b) + TINY)
        spreading = spreading if spreading.ufl_shape else spreading * unit
        spreading += across * speed * unit + (along - across) * ufl.outer(b, b) / speed
    source = system.shaped(source, c, "source") - ufl.dot(b, gradient)
    if system.is_transient:
        source -= system.shaped(capacity, c, "capacity") * system.dt(c)
    flux = spreading * gradient
    if stabilise and not isinstance(b, ufl.classes.Zero):
        flux += _upwind_flux(system, name, b, spreading, source)
    return FluxAndSource(flux, source)


def _upwind_flux(system: EquationSystem, name: str, b: Any, spreading: Any, source: Any) -> Any:
    """SUPG (Brooks and Hughes 1982) as a flux: τ b times the equation's residual in each cell.

    With h the cell's length along the flow, τ = max(0, 1 − 1/Pe) h / 2|b|. That is the least
    which keeps a layer from oscillating, and it leaves a mesh that resolves the flow alone.
    """
    c, mesh = system[name], system.domain.mesh
    matrix = spreading if spreading.ufl_shape else spreading * ufl.Identity(system.dimension)
    crossings = crossing_rate(b, mesh, system.space(name).ufl_element().degree)
    speed_squared = ufl.dot(b, b) + TINY
    along = (ufl.dot(b, matrix * b) + TINY * ufl.tr(matrix)) / speed_squared
    tau = ufl.max_value(0, 1 - 2 * along * crossings / speed_squared) / (2 * crossings)
    divergence = ufl.tr(matrix * ufl.grad(ufl.grad(c)))
    if system.is_axisymmetric:
        divergence += (matrix * ufl.grad(c))[0] / ufl.SpatialCoordinate(mesh)[0]
    return -tau * (divergence + source) * b
