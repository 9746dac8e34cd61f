"""Linear, isotropic elasticity."""

from numbers import Real
from typing import Any, Literal

import ufl

from femsesop.core._errors import InputError
from femsesop.problems._system import EquationSystem, FluxAndSource


def elasticity(
    system: EquationSystem,
    name: str,
    *,
    young: Any,
    poisson: Any = 0.0,
    plane: Literal["strain", "stress"] | None = None,
    density: Any = 0.0,
    thermal_strain: Any = 0.0,
) -> FluxAndSource:
    """The terms of ``density ∂²d/∂t² - div(stress) = 0``, with the quantities stress and strain.

    Each coefficient is a number or a scalar UFL expression. In a plane, the matrices hold the
    components in that plane, and forces are those on a unit of thickness. In 1D the body is a bar.

    Args:
        system: The system.
        name: That of the displacement d, a vector state.
        young: Young's modulus.
        poisson: Poisson's ratio.
        plane: For a plane body, and for the radius of a long cylinder or a thin disc: whether the
            strain or the stress across the plane is zero.
        density: It gives a transient system its inertia.
        thermal_strain: The free expansion in each direction, such as α (T − T₀).

    Example:
        >>> solid = elasticity(system, "d", young=E, poisson=0.3, plane="stress")
        >>> system.equation("d", solid.flux, solid.source, dirichlet={"left": [0, None]})
        >>> gauges = Points(solid.quantities["strain"][0, 0], points)
    """
    d, identity = system[name], system.identity
    if not d.ufl_shape:
        raise InputError(f"elasticity needs a vector, but {name} is a scalar")
    _check(len(identity[0, :]), plane, young, poisson)
    system.displacements.add(name)
    modulus, nu, expansion, density = (
        system.shaped(value, d[0], role)
        for role, value in {
            "young": young,
            "poisson": poisson,
            "thermal_strain": thermal_strain,
            "density": density,
        }.items()
    )
    strain = ufl.sym(system.grad(d))
    if identity.ufl_shape == (1, 1):
        stress = modulus * (strain - expansion * identity)
    else:
        # The stress of a unit of free expansion, which is 3λ + 2μ in three dimensions.
        bulk = modulus / (1 - nu if plane == "stress" else 1 - 2 * nu)
        pressure = bulk * (nu / (1 + nu) * ufl.tr(strain) - expansion)
        stress = modulus / (1 + nu) * strain + pressure * identity
    inertia = density * system.dtt(d) if system.is_transient else ufl.zero(*d.ufl_shape)
    return FluxAndSource(stress, -inertia, {"stress": stress, "strain": strain})


def _check(directions: int, plane: str | None, young: Any, poisson: Any) -> None:
    if directions == 2 and plane not in ("strain", "stress"):
        raise InputError(
            'a plane body needs plane = "stress" if it is thin, or plane = "strain" if it is long'
        )
    if directions != 2 and plane is not None:
        raise InputError("plane applies only to a plane body; remove it")
    if isinstance(young, Real) and not float(young) > 0:
        raise InputError(f"young must be positive, not {young}")
    is_rubber = isinstance(poisson, Real) and poisson == 0.5 and plane == "stress"
    if isinstance(poisson, Real) and not (-1 < float(poisson) < 0.5 or is_rubber):
        raise InputError(f"poisson must lie between -1 and 0.5, not {poisson}")
