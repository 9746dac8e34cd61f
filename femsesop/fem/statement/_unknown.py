"""An unknown, and what is known about it beforehand."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import dolfinx
import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._nodes import check_nodal
from femsesop.fem.discrete._values import FieldLike

type PenaltyName = Literal["lp", "h1", "tv", "sparse"]


@dataclass(frozen=True)
class Transform:
    """An increasing change of variable, entry by entry. The method works on the new variable.

    Attributes:
        forward: From the unknown to the new variable, such as ``np.log``.
        inverse: Back again, such as ``np.exp``.
        inverse_derivative: The derivative of ``inverse``.
    """

    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    inverse_derivative: Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Unknown:
    """A Function to reconstruct, with prior knowledge. docs/priors.md helps to choose.

    Wherever a field is expected, a number, a function of x (as for ``interpolate``), a UFL
    expression or a Function on any mesh will do.

    Attributes:
        function: It holds the initial value, and is left unchanged. A ``CustomModel`` may also
            have a NumPy array of parameters here.
        penalty: "lp" is the paper's; "h1" favours smooth changes, "tv" piecewise constant fields,
            and "sparse" few departures from ``background``.
        norm: r. It is the norm of "lp" and "sparse", and errors are reported in it.
        gauge: p, for "lp" without bounds. The default is max(2, r).
        bounds: Lower and upper fields that every iterate respects. None is no bound.
        known: A field with the unknown's value where that is known, and NaN elsewhere.
        transform: "log", or a ``Transform``.
        valid: The open interval outside which the model means nothing. Unlike ``bounds`` it is no
            constraint: a step that leaves it is rejected.
        on: A measure such as ``ds(2)``, for an unknown on a boundary or a part of the mesh.
        background: The centre of "lp" and "sparse". The default is the initial value for
            "sparse" and with a transform, and otherwise zero, as in the paper.
        length: The distance over which "h1" smooths. The default is the region's size.
        scale: The size of the variations to expect (of the transformed unknown). It balances
            several unknowns and calibrates "tv" and "sparse". The default is estimated.
    """

    function: Any
    _: KW_ONLY
    penalty: PenaltyName = "lp"
    norm: float = 2.0
    gauge: float | None = None
    bounds: tuple[FieldLike | None, FieldLike | None] = (None, None)
    known: FieldLike | None = None
    transform: Literal["log"] | Transform | None = None
    valid: tuple[float, float] = (-math.inf, math.inf)
    on: ufl.Measure | None = None
    background: FieldLike | None = None
    length: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.function, dolfinx.fem.Function):
            check_nodal(self.function.function_space, "the unknown")
        elif not isinstance(self.function, np.ndarray) or self.function.ndim != 1:
            raise InputError(f"the unknown must be a dolfinx.fem.Function, not {self.function!r}")
        names = get_args(PenaltyName.__value__)
        if self.penalty not in names:
            raise InputError(f"the penalty must be one of {names}, not {self.penalty!r}")
        if not (self.transform in (None, "log") or isinstance(self.transform, Transform)):
            raise InputError(f'the transform must be "log" or a Transform, not {self.transform!r}')
        if len(self.bounds) != 2:
            raise InputError("bounds must be a pair: (lower, upper)")
        for name, value in (("length", self.length), ("scale", self.scale)):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive, not {value:g}")
        free = self.penalty == "lp" and self.known is None and all(b is None for b in self.bounds)
        if self.gauge not in (None, self.norm) and not free:
            raise InputError(
                'a gauge other than the norm needs the penalty "lp", without bounds or known values'
            )


type Unknowns = dolfinx.fem.Function | Unknown | Sequence[dolfinx.fem.Function | Unknown]


def as_unknowns(unknown: Unknowns) -> list[Unknown]:
    """A list of ``Unknown`` from any of the ways to name them."""
    listed = unknown if isinstance(unknown, list | tuple) else [unknown]
    if not listed:
        raise InputError("a model needs at least one unknown")
    return [each if isinstance(each, Unknown) else Unknown(each) for each in listed]
