"""What makes an equation in time one for the complex amplitude of an oscillation."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

import dolfinx

from femsesop.core._errors import InputError

type Convention = Literal["exp(+iwt)", "exp(-iwt)"]


@dataclass(frozen=True, eq=False)
class Frequency:
    """Makes a ``Model``'s state the complex amplitude u of the oscillation Re(u exp(iωt)).

    A time derivative is then a factor iω. The equation must be linear in the state. Its
    coefficients, sources and boundary values may hold ω and imaginary numbers such as ``1j``.
    Each ``Measurement`` states its frequency, and takes complex values.

    Attributes:
        omega: The Constant that stands for the angular frequency ω, if the model uses it.
        rate: The Function that stands for ∂u/∂t in the residual, if any does.
        acceleration: Likewise for ∂²u/∂t².
        convention: With "exp(-iwt)", a time derivative is a factor −iω. Complex coefficients and
            readings follow the same convention.

    Example:
        >>> residual = (dot(grad(u), grad(v)) + u_tt * v / c**2) * dx
        >>> model = Model(residual, u, c, [shaker], frequency=Frequency(acceleration=u_tt))
    """

    omega: dolfinx.fem.Constant | None = None
    rate: dolfinx.fem.Function | None = None
    _: KW_ONLY
    acceleration: dolfinx.fem.Function | None = None
    convention: Convention = "exp(+iwt)"

    def __post_init__(self) -> None:
        if self.convention not in ("exp(+iwt)", "exp(-iwt)"):
            raise InputError(
                f'the convention must be "exp(+iwt)" or "exp(-iwt)", not {self.convention!r}'
            )
        is_scalar = isinstance(self.omega, dolfinx.fem.Constant) and not self.omega.ufl_shape
        if not (self.omega is None or is_scalar):
            raise InputError(
                f"omega must be a scalar dolfinx.fem.Constant, not {self.omega!r}. Each "
                "Measurement gives it a value, by its `frequency`"
            )
        if not all(isinstance(each, dolfinx.fem.Function) for each in self.derivatives):
            raise InputError("rate and acceleration must be Functions in the state's space")

    @property
    def sign(self) -> int:
        """That of iωt in the exponent."""
        return 1 if self.convention == "exp(+iwt)" else -1

    @property
    def derivatives(self) -> list[dolfinx.fem.Function]:
        """The Functions that stand for time derivatives."""
        return [each for each in (self.rate, self.acceleration) if each is not None]
