"""What makes a model time-dependent."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core._real import require_real
from femsesop.core.geometry._spaces import Array
from femsesop.fem.discrete._inputs import is_field
from femsesop.fem.discrete._nodes import check_nodal

# The most steps, or times in a range, that may be asked for. Each step costs a solve or two.
MOST_TIMES = 1_000_000


@dataclass(frozen=True, eq=False)
class Series:
    """A logged quantity, such as a pump's rate. Beyond its ends it keeps its first and last value.

    Attributes:
        times: In the model's unit, in order. A time that is listed twice is a jump.
        values: One for each time.
        held: Whether each value lasts until the next time. By default it changes linearly.
    """

    times: ArrayLike
    values: ArrayLike
    _: KW_ONLY
    held: bool = False

    def __post_init__(self) -> None:
        times = as_times(self.times, "the times of a Series")
        values = as_times(self.values, "the values of a Series")
        if times.ndim != 1 or times.shape != values.shape:
            shapes = f"{times.shape} and {values.shape}"
            raise InputError(f"a Series needs a list of times and as many values, not {shapes}")
        if (falls := np.flatnonzero(np.diff(times) < 0)).size:
            before, after = times[falls[0] : falls[0] + 2]
            raise InputError(f"the times of a Series must rise, but {after:g} follows {before:g}")
        object.__setattr__(self, "times", times)
        object.__setattr__(self, "values", values)


@dataclass(frozen=True, eq=False)
class Time:
    """Makes a ``Model`` an equation in time, which runs from ``start`` to the last reading.

    Attributes:
        t: A scalar Constant that stands for the time, in the residual, ``Dirichlet`` values,
            rates and observed quantities. Steps end wherever a ``ufl.conditional`` on it switches.
        rate: A Function in the state's space that stands for ∂u/∂t.
        acceleration: Likewise for ∂²u/∂t². With it, the scheme keeps the energy of waves.
            Without it, the scheme damps what the steps cannot resolve.
        initial: The state at ``start``: a number, a function of x, a Function, or a UFL
            expression, which may hold unknowns. For a mixed state, also a list with one for each
            part. "steady" solves the equation at ``start`` without its time derivatives.
        initial_rate: ∂u/∂t at ``start``, likewise, for an equation with an ``acceleration``.
        start: The first time.
        histories: Scalar Constants that change with time, each with what it follows: a
            ``Series``, or a Function on an interval mesh whose coordinate is the time. That
            Function may be an unknown, with any penalty.
        steps: The number of equal steps, or the times at which they end. By default they are
            chosen so that their error in the readings is well below the noise.
        memory: The megabytes that stored states may take, on all ranks together. States beyond
            that are recomputed when they are needed.

    Example:
        >>> t, u_t = fem.Constant(mesh, 0.0), fem.Function(V)
        >>> residual = (u_t * v + a * ufl.dot(ufl.grad(u), ufl.grad(v)) - ufl.sin(t) * v) * ufl.dx
        >>> model = Model(residual, u, a, bcs, time=Time(t, u_t, initial=20.0))
        >>> problem = Problem(model, Measurement(Points(u, points), values, times=times))
    """

    t: dolfinx.fem.Constant
    rate: dolfinx.fem.Function | None = None
    acceleration: dolfinx.fem.Function | None = None
    _: KW_ONLY
    initial: Any = 0.0
    initial_rate: Any = None
    start: float = 0.0
    histories: Mapping[dolfinx.fem.Constant, Series | dolfinx.fem.Function] = field(
        default_factory=dict
    )
    steps: int | ArrayLike | None = None
    memory: float = 2000.0

    def __post_init__(self) -> None:
        if not _is_scalar_constant(self.t):
            raise InputError(
                f"t must be a scalar Constant, fem.Constant(mesh, 0.0), not {self.t!r}"
            )
        if not self.derivatives or not all(map(is_field, self.derivatives)):
            raise InputError("Time needs a Function for the state's rate, or for its acceleration")
        if self.initial_rate is not None and self.acceleration is None:
            raise InputError("only an equation with an acceleration takes an initial_rate")
        if isinstance(self.initial, str) and self.initial != "steady":
            raise InputError(f'the initial state must be a field or "steady", not {self.initial!r}')
        require_real(self.initial_values, "the initial state")
        if as_times(self.start, "start").ndim:
            raise InputError(f"start must be one number, not {self.start!r}")
        if not 0 < self.memory <= math.inf:
            raise InputError(f"memory must be a positive number of megabytes, not {self.memory!r}")
        self._check_steps()
        self._check_histories()

    @property
    def derivatives(self) -> list[dolfinx.fem.Function]:
        """The Functions that stand for time derivatives."""
        return [each for each in (self.rate, self.acceleration) if each is not None]

    @property
    def initial_values(self) -> list[Any]:
        """Every part of ``initial`` and ``initial_rate``."""
        values = self.initial, self.initial_rate
        lists = [each if isinstance(each, list | tuple) else [each] for each in values]
        return [part for each in lists for part in each]

    def _check_steps(self) -> None:
        if self.steps is None:
            return
        steps = as_times(self.steps, "steps")
        if not steps.ndim and (steps < 1 or steps % 1):
            raise InputError(f"steps must be a positive whole number or a list, not {self.steps}")
        if (count := steps.size if steps.ndim else float(steps)) > MOST_TIMES:
            raise InputError(
                f"steps asks for {count:.7g} time steps, and at most {MOST_TIMES:,} are taken. "
                "Leave it out to have the steps chosen"
            )
        if steps.ndim and (steps.ndim > 1 or (np.diff(steps) <= 0).any() or steps[0] < self.start):
            raise InputError(f"the times in steps must rise from the start, {self.start:g}")

    def _check_histories(self) -> None:
        if not isinstance(self.histories, Mapping):
            raise InputError("histories must map Constants to what they follow: {q: Series(...)}")
        for constant, history in self.histories.items():
            if not _is_scalar_constant(constant) or constant is self.t:
                raise InputError(f"a history belongs to a scalar Constant, not to {constant!r}")
            if isinstance(history, Series):
                continue
            if not is_field(history) or history.function_space.mesh.geometry.dim != 1:
                raise InputError("a history is a Series, or a Function on an interval mesh of time")
            if history.ufl_shape:
                raise InputError(f"the history {history.name} must be a scalar")
            check_nodal(history.function_space, f"the history {history.name}")


def as_times(given: Any, role: str) -> Array:
    """A new array of at least one finite number."""
    require_real(given, role)
    try:
        is_date = np.asarray(given).dtype.kind in "mM"
        times = np.array(np.nan if is_date else given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        times = np.array(np.nan)
    if not times.size or not np.isfinite(times).all():
        raise InputError(f"{role} must be finite numbers, in the model's units")
    return times


def _is_scalar_constant(item: Any) -> bool:
    return isinstance(item, dolfinx.fem.Constant) and not item.ufl_shape
