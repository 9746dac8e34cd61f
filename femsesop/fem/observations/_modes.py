"""Natural frequencies, and the shapes of their modes."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from femsesop.core._errors import InputError
from femsesop.fem.definition._measurement import Observation
from femsesop.fem.observations._points import Points


@dataclass(frozen=True, eq=False)
class Modes(Observation):
    """The lowest natural frequencies of an equation with a second time derivative.

    They are in cycles per unit of time, rise, and leave out rigid motions. A double mode stands
    twice. In a ``Measurement``, NaN marks a mode that was missed, and the noise is relative.

    Attributes:
        count: How many frequencies there are, with the missed ones.

    Example:
        >>> problem = Problem(model, Measurement(Modes(len(measured)), measured, noise=1e-3))
    """

    count: int
    is_modal: ClassVar[bool] = True
    is_relative: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _check_number(self.count, "the count of Modes")


@dataclass(frozen=True, eq=False)
class ModeShape(Points):
    """The shape of one mode at some points, with any sign and scale.

    The prediction is the multiple of the computed shape that fits the measured one best. Modes
    within 0.5 % in frequency mix easily, so the best combination of those is taken. If a
    mode nearby is clearly more like the measured one, it takes this place in ``Modes`` too.

    Attributes:
        quantity: The state, a part of it, or an expression that is linear in it, such as a strain.
        points: Their coordinates, as for ``Points``.
        snap: As for ``Points``.
        describe: As for ``Points``.
        scattered: Must be False: a mode has no incident field.
        mode: Its place in the list of ``Modes``, from 1.
    """

    mode: int = field(kw_only=True)
    is_modal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        _check_number(self.mode, "the mode of a ModeShape")
        if self.scattered:
            raise InputError("a mode has no incident field, so its shape cannot be scattered")


def _check_number(number: Any, role: str) -> None:
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < 1:
        raise InputError(f"{role} must be a whole number, at least 1, not {number!r}")
