"""Stopping rules. Each one comes down to a residual to reach."""

import math
from dataclasses import dataclass
from typing import Literal

from femsesop.core._errors import InputError
from femsesop.core._problem import Evaluator
from femsesop.core.methods._state import State

type Rule = Literal["discrepancy", "statistical"]


@dataclass(frozen=True)
class Stopping:
    """The settings of ``solve`` that say when to stop, with τ already chosen."""

    rule: Rule
    tau: float
    tolerance: float | None
    max_iterations: int

    def __post_init__(self) -> None:
        if self.rule not in ("discrepancy", "statistical"):
            raise InputError(f'stopping must be "discrepancy" or "statistical", not {self.rule!r}')
        if not 1 < self.tau < math.inf:
            raise InputError(f"tau must be above 1, not {self.tau:g}")
        if self.tolerance is not None and not 0 < self.tolerance < math.inf:
            raise InputError(f"tolerance must be positive, not {self.tolerance:g}")
        if self.max_iterations < 0:
            raise InputError(f"max_iterations cannot be {self.max_iterations}")

    def target(self, run: Evaluator, noise: float, first_residual: float) -> float:
        """τδ, or the tolerance if that is larger or the data are exact."""
        if noise or self.tolerance:
            return max(self.tau * noise, self.tolerance or 0.0)
        return max(1e-3 * first_residual, 1e-10 * run.Y.norm(run.problem.data))

    def verdict(self, state: State) -> tuple[str, str] | None:
        """The status and message to stop with, or None to go on."""
        reached = f"The residual is {state.residual:.3g} at iteration {state.iteration}"
        if state.residual <= state.target:
            return "converged", f"{reached}, within the target of {state.target:.3g}."
        if state.iteration >= self.max_iterations:
            return "max_iterations", (
                f"{reached}, above the target of {state.target:.3g}. "
                "Raise max_iterations, or check the noise level."
            )
        return None
