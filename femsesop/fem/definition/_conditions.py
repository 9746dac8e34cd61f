"""Parts of an equation that no UFL form can hold: boundary values and point sources."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import dolfinx
import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.fem.discrete._inputs import inputs_of, is_field, is_uniform


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A Dirichlet condition whose value is an expression, which may hold unknowns.

    A ``dolfinx.fem.dirichletbc`` does as well where the value is the unknown itself.

    Attributes:
        value: A UFL expression of Constants, continuous Functions and the position.
        facets: Their local indices, such as ``domain.facets("left")``.
        part: The subspace that is held, such as ``V.sub(0)``. The default is the whole state.

    Example:
        >>> Dirichlet(bottom + gradient * x[1], domain.facets("left"))
    """

    value: Any
    facets: ArrayLike
    _: KW_ONLY
    part: dolfinx.fem.FunctionSpace | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", _as_expression(self.value, "a Dirichlet value"))
        if np.ndim(self.facets) != 1:
            raise InputError(f'give the facets as domain.facets("left") does, not {self.facets!r}')
        for item in filter(is_field, inputs_of(self.value)):
            if item.ufl_element().sobolev_space == ufl.L2:
                raise InputError(f"a Dirichlet value must be continuous, and {item.name} is not")


@dataclass(frozen=True, eq=False)
class PointSource:
    """The source ``rate δ(x - at)``. It adds ``-rate v(at)`` to the residual.

    Attributes:
        at: Its coordinates: numbers, or expressions of Constants, which may be unknowns.
        rate: A number, or a UFL expression of Constants, which may be unknowns. For a
            vector-valued state it is a force.
        part: The subspace that it acts on, such as ``W.sub(0)``. The default is the whole state.
    """

    at: Any
    rate: Any = 1.0
    _: KW_ONLY
    part: dolfinx.fem.FunctionSpace | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", _as_position(self.at))
        object.__setattr__(self, "rate", _as_expression(self.rate, "a point source's rate"))
        for item in filter(is_field, inputs_of(self.rate)):
            raise InputError(f"a point source's rate holds Constants, not the field {item.name}")


@dataclass(frozen=True, eq=False)
class PlaneWave:
    """A plane wave that comes in through an absorbing boundary. It stands among the ``sources``.

    Attributes:
        direction: That in which it travels. Its length does not matter.
        amplitude: Its complex value at the origin: a number, or a UFL expression of Constants,
            which may be unknowns.
    """

    direction: Any
    amplitude: Any = 1.0

    def __post_init__(self) -> None:
        require_real(self.direction, "a plane wave's direction")
        direction = np.array(0.0 if inputs_of(self.direction) else self.direction, float, ndmin=1)
        if direction.ndim > 1 or not 0 < np.linalg.norm(direction) < np.inf:
            raise InputError(
                f"a plane wave's direction is a vector of numbers, not {self.direction}"
            )
        object.__setattr__(self, "direction", direction)
        object.__setattr__(self, "amplitude", _as_expression(self.amplitude, "an amplitude"))
        if not is_uniform(self.amplitude):
            raise InputError("a plane wave's amplitude holds Constants, not fields or x")

    @property
    def at(self) -> Any:
        """The direction, which places it as a position does a point source."""
        return self.direction

    @property
    def rate(self) -> Any:
        """The amplitude, which scales it as a rate does a point source."""
        return self.amplitude


type Source = PointSource | PlaneWave


def as_sources(sources: Any) -> tuple[Source, ...]:
    """A tuple of sources from one, or from a list of them."""
    listed = tuple(sources) if isinstance(sources, list | tuple) else (sources,)
    if not all(isinstance(each, PointSource | PlaneWave) for each in listed):
        raise InputError(f"sources must be a PointSource, or a list of them, not {sources!r}")
    return listed


def _as_position(at: Any) -> Any:
    """An array, or a UFL vector if it holds Constants."""
    require_real(at, "a point source's position")
    if not inputs_of(at):
        position = np.array(at, dtype=float, ndmin=1)
        if position.ndim == 1 and np.isfinite(position).all():
            return position
    else:
        is_scalar = isinstance(at, ufl.core.expr.Expr) and not at.ufl_shape
        parts = [_as_expression(each, "a coordinate") for each in ([at] if is_scalar else at)]
        if not all(map(is_uniform, parts)):
            raise InputError("a point source's position holds Constants, not fields or x")
        if not any(each.ufl_shape for each in parts):
            return ufl.as_vector(parts)
    raise InputError(f"a point source is at one point, not at {at!s}")


def _as_expression(value: Any, role: str) -> ufl.core.expr.Expr:
    if isinstance(value, ufl.core.expr.Expr):
        return value
    try:
        return (
            ufl.as_tensor(np.asarray(value).tolist()) if np.ndim(value) else ufl.as_ufl(1.0 * value)
        )
    except (TypeError, ValueError):
        raise InputError(f"{role} must be a number or a UFL expression, not {value!r}") from None
