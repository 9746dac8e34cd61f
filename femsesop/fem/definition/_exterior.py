"""The uniform medium beyond an absorbing boundary."""

from dataclasses import dataclass
from typing import Any

import ufl

from femsesop.core.geometry._spaces import Array


@dataclass(frozen=True, eq=False)
class Mirror:
    """The plane ``normal · x = offset``, a wall that goes on beyond the mesh.

    Attributes:
        normal: It points away from the medium, and has three components.
        offset: The plane's distance from the origin, along that.
        sign: That of a source's image: 1 if the wall has no flux, and -1 if the state is zero.
    """

    normal: Array
    offset: float
    sign: int


@dataclass(frozen=True, eq=False)
class Exterior:
    """The medium in which a scalar state obeys ``-a Δu + q u = 0``, and only leaves the mesh.

    Attributes:
        on: The absorbing boundary.
        medium: The real and imaginary parts of a, and then those of q, as expressions. They are
            uniform on that boundary, and hold no unknown.
        mirrors: The walls that close the boundary, if it is not closed by itself.
        is_axisymmetric: Whether the mesh is the section of a body of revolution.
        sign: That of the exponent in exp(±iωt).
    """

    on: ufl.Measure
    medium: tuple[Any, ...]
    mirrors: tuple[Mirror, ...]
    is_axisymmetric: bool
    sign: int
