"""The paper's methods: one stripe per linearisation, with a stated cone constant."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import ClassVar

import numpy as np

from femsesop.core._errors import (
    ConeConditionWarning,
    EmptyIntersectionError,
    EvaluationError,
    InputError,
)
from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.geometry._stripes import Projection, Stripe, project, project_in_two_steps
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping


@dataclass(frozen=True)
class Sesop:
    """SESOP for exact data, RESESOP for noisy data. Two directions give the paper's method (B).

    Each step projects the iterate onto the stripes of the latest gradients. They contain the
    solutions if ``‖F(x) - F(z) - F'(x)(x - z)‖ <= ctc ‖F(x) - F(z)‖``. A step that is seen to
    break this tangential cone condition raises a ``ConeConditionWarning``.

    Attributes:
        directions: N, the number of stripes.
        ctc: c_tc, in [0, 1).
    """

    directions: int = 2
    ctc: float = 0.01
    name: ClassVar[str] = "sesop"

    def __post_init__(self) -> None:
        if not isinstance(self.directions, Integral) or self.directions < 1:
            raise InputError(f"directions must be at least 1, and whole, not {self.directions}")
        if not 0 <= self.ctc < 1:
            raise InputError(f"ctc must be at least 0 and below 1, not {self.ctc:g}")

    def default_tau(self, stated: float | None) -> float:
        """Check that τ > (1 + c_tc)/(1 - c_tc). The default is 1.1 times that."""
        least = (1 + self.ctc) / (1 - self.ctc)
        if stated is not None and not stated > least:
            raise InputError(f"tau = {stated:g} must exceed (1 + ctc)/(1 - ctc) = {least:.4g}")
        return stated or 1.1 * least

    def iterate(self, run: Evaluator, stopping: Stopping, start: State | None) -> Iterator[State]:
        """Yield the iterates."""
        noise = run.problem.noise
        if noise == "auto" or stopping.rule != "discrepancy":
            raise InputError(
                f'the method "{self.name}" needs a stated noise level and the discrepancy '
                "principle; the default method does not"
            )
        point = run.at(start.x if start else run.problem.initial)
        state = start or State.first(run, point, noise, stopping.target(run, noise, point.norm))
        if start is None:
            yield state
        limits = zip(*(state.memory.get(key, []) for key in ("offsets", "widths")), strict=True)
        stripes = [Stripe(u, *each) for u, each in zip(state.normals, limits, strict=True)]
        warned = False
        while True:
            w = run.Y.duality_map(point.residual)
            u = point.linearization.adjoint(w)
            width = noise + self.ctc * (point.norm + noise)
            stripes.append(Stripe(u, run.X.pair(u, point.x) - point.norm**2, width * point.norm))
            del stripes[: -self.directions]
            step = _project(run, state, stripes)
            try:
                previous, point = point, run.at(step.x)
            except EvaluationError as error:
                raise Stalled(
                    "model_failed",
                    f"A step left the model's domain ({error}). Set bounds or a larger ctc, "
                    "or use the default method, which shortens such steps.",
                ) from error
            warned = warned or self._warn_of_curvature(run, previous, point, w, u)
            state = replace(
                state,
                iteration=state.iteration + 1,
                x=step.x,
                dual=step.dual,
                residual=point.norm,
                steps=tuple(step.steps),
                width=width,
                normals=np.array([each.normal for each in stripes]),
                memory={
                    "offsets": [each.offset for each in stripes],
                    "widths": [each.width for each in stripes],
                },
            )
            yield state

    def _warn_of_curvature(self, run: Evaluator, a: Point, b: Point, w: Array, u: Array) -> bool:
        """Bound the linearisation error from below by its part along w, which costs no solve."""
        change = b.residual - a.residual
        error = abs(run.Y.pair(w, change) - run.X.pair(u, b.x - a.x)) / a.norm
        size = run.Y.norm(change)
        if error <= self.ctc * size + 1e-9 * run.Y.norm(run.problem.data):
            return False
        warnings.warn(
            f"a step showed that the cone constant is at least {error / max(size, 1e-300):.2g}, "
            f"but ctc = {self.ctc:g}: the stripes may exclude the solution, and a small residual "
            "may hide a large error. Raise ctc, or use the default method.",
            ConeConditionWarning,
            stacklevel=2,
        )
        return True


@dataclass(frozen=True)
class Landweber(Sesop):
    """The paper's method (A): ``Sesop`` with one direction, the current gradient.

    Attributes:
        ctc: The tangential cone constant, in [0, 1), as for ``Sesop``.
    """

    directions: int = field(default=1, init=False)
    name: ClassVar[str] = "landweber"


def _project(run: Evaluator, state: State, stripes: list[Stripe]) -> Projection:
    """Project onto the stripes, removing the oldest from the list while they do not meet."""
    while stripes:
        try:
            if len(stripes) == 2:
                return project_in_two_steps(run.penalty, state.x, state.dual, *stripes)
            return project(run.penalty, state.x, state.dual, stripes)
        except EmptyIntersectionError:
            del stripes[0]
    raise Stalled(
        "stalled",
        f"No admissible change of the unknown lowers the residual of {state.residual:.3g}. "
        "Check the noise level, the bounds, and that the data depend on the unknown.",
    )
