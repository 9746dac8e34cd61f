"""The inverse problem F(x) = y as the methods see it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal, Protocol

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._real import complex_refusal
from femsesop.core.geometry._factors import Factors, LinearOperator
from femsesop.core.geometry._penalties import LpPenalty, Penalty
from femsesop.core.geometry._spaces import Array, LpSpace


@dataclass(frozen=True, eq=False)
class Linearization:
    """F and its derivative at one point. It stays valid whatever is evaluated later.

    Attributes:
        value: F(x).
        tangent: ``h -> F'(x) h``.
        adjoint: ``w -> F'(x)* w``, in the weighted pairings of the two spaces.
        block_tangent: Optional. ``(h, k) -> F'(x) h`` on block k of the data and zero
            elsewhere, for operators that can compute that for less.
        row_tangents: Optional. ``tangent`` of each row of a matrix, for operators that can
            compute them together for less. Callers use ``tangents``.
        row_adjoints: Optional. Likewise for ``adjoint``. Callers use ``adjoints``.
        factors: Optional. The same derivative through shorter vectors, on which the default
            method then works.
    """

    value: Array
    tangent: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]
    block_tangent: Callable[[Array, int], Array] | None = None
    row_tangents: Callable[[Array], Array] | None = None
    row_adjoints: Callable[[Array], Array] | None = None
    factors: Factors | None = None

    def tangents(self, rows: Array) -> Array:
        """The tangent of each row. There must be at least one."""
        if self.row_tangents:
            return self.row_tangents(rows)
        return np.array([self.tangent(row) for row in rows])

    def adjoints(self, rows: Array) -> Array:
        """The adjoint of each row. There must be at least one."""
        if self.row_adjoints:
            return self.row_adjoints(rows)
        return np.array([self.adjoint(row) for row in rows])


class Operator(Protocol):
    """A differentiable map F.

    An operator may keep a running count of its linear solves in an attribute ``solves``.
    Without one, each linearisation, tangent and adjoint counts as one solve.
    """

    def linearize(self, x: Array) -> Linearization:
        """Evaluate F at x, or raise ``EvaluationError`` if x is outside its domain."""
        ...


@dataclass(frozen=True, eq=False)
class Problem:
    """Find x with ``F(x) = y``, from data within ``noise`` of y.

    Attributes:
        operator: F.
        unknown_space: X.
        data_space: The space Y. Its gauge is not used.
        data: The measured y.
        initial: The starting point x_0.
        noise: δ, in the norm of Y; 0 for exact data; "auto" to estimate it.
        penalty: The functional behind the Bregman distances. The default is ``‖x‖^p / p``.
        coarse: Cheaper approximations of F between the same spaces, coarsest first. The default
            method takes its derivatives from them for as long as they are good enough.
        logarithm: One at the entries that are the unbounded logarithm of a field, and zero at the
            others. The default method limits their steps, and may first shift them all alike.
        numbers: The unit vector of each entry that is a number of its own. A misfit that one of
            these explains is no reason for such a shift.
        blocks: The parts of the data that Kaczmarz sweeps visit in turn.
        least_noise: Error bars rest on no estimate of δ below this, such as the model's own error.
    """

    operator: Operator
    unknown_space: LpSpace
    data_space: LpSpace
    data: Array
    initial: Array
    noise: float | Literal["auto"] = 0.0
    _: KW_ONLY
    penalty: Penalty | None = None
    coarse: Sequence[Operator] = ()
    logarithm: Array | None = None
    numbers: Sequence[Array] = ()
    blocks: Sequence[slice] = (slice(None),)
    least_noise: float = 0.0

    def __post_init__(self) -> None:
        check_noise(self.noise)
        for name, vector, space in (
            ("data", self.data, self.data_space),
            ("initial value", self.initial, self.unknown_space),
        ):
            if np.iscomplexobj(vector):
                raise complex_refusal(f"the {name}")
            if vector.shape != space.weights.shape:
                raise InputError(
                    f"the {name} has shape {vector.shape}, but its space has {space.weights.shape}"
                )
            if not math.isfinite(space.norm(vector)):
                raise InputError(f"the {name} is not finite everywhere")


def check_noise(noise: object) -> None:
    """Raise ``InputError`` unless this is a noise level."""
    if noise != "auto" and not (isinstance(noise, int | float) and 0 <= noise < math.inf):
        raise InputError(f'noise must be a number, at least 0, or "auto", not {noise!r}')


@dataclass(frozen=True, eq=False)
class Point:
    """A point with its linearisation, its residual ``R = F(x) - y`` and the norm of R."""

    x: Array
    linearization: Linearization
    residual: Array
    norm: float


class Evaluator:
    """A problem during one run: evaluates its operators and counts the work."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.X = problem.unknown_space
        self.Y = problem.data_space.with_exponents(problem.data_space.exponent, 2)
        self.origin = problem.initial  # where the projections set out from
        self.penalty = problem.penalty or LpPenalty(self.X)
        self.linearizations, self.solves = 0, getattr(problem.operator, "solves", 0)

    def at(self, x: Array) -> Point:
        """Linearise F at x."""
        self.linearizations += 1
        linearization = self.linearize(x, level=0)
        if np.iscomplexobj(linearization.value):
            raise complex_refusal("the model's output")
        residual = linearization.value - self.problem.data
        norm = self.Y.norm(residual)
        if not math.isfinite(norm):
            raise EvaluationError("the model's output is not finite")
        return Point(x, linearization, residual, norm)

    def linearize(self, x: Array, level: int) -> Linearization:
        """Linearise F (level 0) or one of its coarser approximations (levels 1, 2, ...)."""
        operator = self.problem.coarse[-level] if level else self.problem.operator

        def counted[**P, T](action: Callable[P, T]) -> Callable[P, T]:
            def call(*args: P.args, **kwargs: P.kwargs) -> T:
                before = getattr(operator, "solves", 0)
                try:
                    return action(*args, **kwargs)
                finally:
                    self.solves += getattr(operator, "solves", 1) - before

            return call

        local = counted(operator.linearize)(x)
        factors = local.factors
        return Linearization(
            local.value,
            counted(local.tangent),
            counted(local.adjoint),
            local.block_tangent and counted(local.block_tangent),
            local.row_tangents and counted(local.row_tangents),
            local.row_adjoints and counted(local.row_adjoints),
            factors and replace(factors, middle=LinearOperator(*map(counted, factors.middle))),
        )
