"""An unknown, and what is known about it beforehand."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import ufl

from femsesop.core._errors import InputError
from femsesop.core._real import complex_refusal, require_real
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import Input, is_field, storage
from femsesop.fem.discrete._nodes import check_measure, check_nodal
from femsesop.fem.discrete._values import FieldLike

# Each has a module of that name in fem/priors/penalties.
type PenaltyName = Literal["lp", "h1", "tv", "sparse", "matern"]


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
    """A field or a few parameters to find, with prior knowledge. docs/priors.md helps to choose.

    Wherever a field is expected, a number, a function of x (as for ``interpolate``), a UFL
    expression or a Function on any mesh will do.

    Attributes:
        function: A Function or a Constant. It holds the initial value, and is left unchanged. A
            ``CustomModel`` may also have a NumPy array of parameters here.
        name: What messages and results call it. The default is a Function's own name.
        zones: Seek one number for each of these named measures, such as
            ``{"sand": domain.dx("sand")}``. The Function must be a scalar in DG0, and keeps its
            values in the other cells.
        penalty: "lp" is the paper's; "h1" favours smooth changes, "tv" piecewise constant fields,
            and "sparse" few departures from ``background``. "matern" is a Gaussian prior that the
            data choose, and gives error bars. Parameters need no penalty, and heed only "sparse".
        norm: The exponent r of the norm of "lp" and "sparse". Errors are reported in this norm.
        gauge: p, for "lp" without bounds. The default is max(2, r).
        bounds: Lower and upper fields that every iterate respects at its nodes. None is no bound.
        known: A field with the unknown's value where that is known, and NaN elsewhere.
        transform: "log", or a ``Transform``.
        valid: The open interval outside which the model means nothing. Unlike ``bounds`` it is no
            constraint: a step that leaves it is rejected.
        on: A measure such as ``ds(2)``, for an unknown on a boundary or a part of the mesh.
        background: The centre of "lp", "sparse" and "matern". The default is the initial value,
            but for "lp" without a transform it is zero, as in the paper.
        length: The distance over which "h1" smooths. The default is the region's size. For
            "matern", the distance at which the correlation is 0.14, or one for each axis.
        shortest: The least length that the data may choose for "matern", on any axis.
        layered: Lets the data choose a length of its own for the last axis of "matern".
        coordinates: A field for each axis, in which "matern" measures distances, such as x and
            the depth below a slope. The default is the position.
        scale: The size of the variations to expect (of the transformed unknown). It balances
            several unknowns and calibrates "tv" and "sparse"; for "matern" it is the standard
            deviation. The default is estimated.
        prior: A Gaussian prior for a number, as ``{"mean": 2.0, "std": 0.5}``. It is that of the
            transformed number, and holds for each component or zone. The default is flat.
        unit: What the report writes after its values, such as "m²/d". Nothing is converted.
    """

    function: Any
    _: KW_ONLY
    name: str | None = None
    zones: Mapping[str, ufl.Measure] | None = None
    penalty: PenaltyName = "lp"
    norm: float = 2.0
    gauge: float | None = None
    bounds: tuple[FieldLike | None, FieldLike | None] = (None, None)
    known: FieldLike | None = None
    transform: Literal["log"] | Transform | None = None
    valid: tuple[float, float] = (-math.inf, math.inf)
    on: ufl.Measure | None = None
    background: FieldLike | None = None
    length: float | tuple[float, ...] | None = None
    shortest: float | None = None
    layered: bool = False
    coordinates: Sequence[FieldLike] | None = None
    scale: float | None = None
    prior: Mapping[str, float] | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        self._check_kind()
        self._check_prior()
        if not isinstance(self.unit, str | None):
            raise InputError(f"unit must be text, not {self.unit!r}")
        # A field's entries are spread over the ranks, so its type decides.
        if np.iscomplexobj(storage(self.function)):
            raise complex_refusal("the initial value of an unknown")
        for name in ("bounds", "length", "scale", "norm"):
            require_real(getattr(self, name), f"an unknown's {name}")
        check_measure(self.on, sums=self.penalty in ("lp", "sparse"))
        names = get_args(PenaltyName.__value__)
        if self.penalty not in names:
            raise InputError(f"the penalty must be one of {names}, not {self.penalty!r}")
        if not (self.transform in (None, "log") or isinstance(self.transform, Transform)):
            raise InputError(f'the transform must be "log" or a Transform, not {self.transform!r}')
        if len(self.bounds) != 2:
            raise InputError("bounds must be a pair: (lower, upper)")
        if (self.shortest or self.layered or self.coordinates) and self.penalty != "matern":
            raise InputError('shortest, layered and coordinates are for the penalty "matern"')
        if np.iterable(self.length):
            if self.penalty != "matern":
                raise InputError('only the penalty "matern" takes a length for each axis')
            object.__setattr__(self, "length", tuple(map(float, self.length)))
        lengths = self.length if isinstance(self.length, tuple) else [self.length]
        sizes = ("scale", self.scale), ("shortest", self.shortest)
        for name, value in (*(("length", each) for each in lengths), *sizes):
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive, not {value:g}")
        free = self.penalty == "lp" and self.known is None and all(b is None for b in self.bounds)
        if self.gauge not in (None, self.norm) and not free:
            raise InputError(
                'a gauge other than the norm needs the penalty "lp", without bounds or known values'
            )

    @property
    def mean_and_std(self) -> tuple[float, float] | None:
        """Those of ``prior``, if there is one."""
        return (float(self.prior["mean"]), float(self.prior["std"])) if self.prior else None

    def _check_prior(self) -> None:
        if (prior := self.prior) is None:
            return
        is_complete = isinstance(prior, Mapping) and set(prior) == {"mean", "std"}
        if not (is_complete and all(isinstance(v, Real) for v in prior.values())):
            raise InputError(f'a prior is two numbers, {{"mean": ..., "std": ...}}, not {prior!r}')
        if not (math.isfinite(prior["mean"]) and 0 < prior["std"] < math.inf):
            raise InputError(f"a prior needs a finite mean and a positive std, not {prior!r}")
        if is_field(self.function) and self.zones is None:
            raise InputError('prior is for numbers. A field gets one by the penalty "matern"')

    def _check_kind(self) -> None:
        item = self.function
        is_list = isinstance(item, np.ndarray) and item.ndim == 1
        if is_field(item):
            check_nodal(item.function_space, "the unknown")
        elif not (is_list or isinstance(item, Input.__value__)):
            raise InputError(
                f"the unknown must be a dolfinx.fem.Function or Constant, not {item!r}"
            )
        elif self.on is not None and not is_list:
            raise InputError("a Constant is the same everywhere, so it takes no `on`")
        if self.zones is None:
            return
        measures = list(self.zones.values()) if isinstance(self.zones, Mapping) else []
        if not measures or not all(_is_over_cells(each) for each in measures):
            raise InputError('zones must map names to cells, as in {"sand": domain.dx("sand")}')
        if not is_field(item) or item.ufl_shape or item.ufl_element().degree:
            raise InputError("an unknown with zones must be a scalar Function in DG0")
        if self.on is not None:
            raise InputError("the zones say where the unknown is sought, so it takes no `on`")


def _is_over_cells(measure: object) -> bool:
    return isinstance(measure, ufl.Measure) and measure.integral_type() == "cell"


type Unknowns = Input | Unknown | Sequence[Input | Unknown]


def as_unknowns(unknown: Unknowns) -> list[Unknown]:
    """A list of ``Unknown`` from any of the ways to name them."""
    listed = unknown if isinstance(unknown, list | tuple) else [unknown]
    if not listed:
        raise InputError("a model needs at least one unknown")
    unknowns = [each if isinstance(each, Unknown) else Unknown(each) for each in listed]
    if len({id(each.function) for each in unknowns}) < len(unknowns):
        raise InputError("an unknown is listed twice")
    return unknowns


def names_of(unknowns: Sequence[Unknown]) -> list[str]:
    """What each unknown is called. A name that is taken gets a number."""
    names: list[str] = []
    for each in unknowns:
        unnamed = "parameters" if isinstance(each.function, np.ndarray) else "constant"
        names.append(free_name(each.name or getattr(each.function, "name", unnamed), names))
    return names


def free_name(name: str, taken: Collection[str]) -> str:
    """This name or, if it is taken, the same with the first free number."""
    candidates = (name, *(f"{name}_{k}" for k in range(2, len(taken) + 2)))
    return next(each for each in candidates if each not in taken)
