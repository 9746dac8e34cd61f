"""The outcome of a reconstruction."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

from femsesop import core
from femsesop.core._spaces import Array
from femsesop.fem._setup import Setup


class Result:
    """What ``solve`` returns.

    Attributes:
        unknowns: New Functions with the iterate that met the stopping rule, or else the one with
            the least residual.
        status: "converged", or why not: "max_iterations", "noise_too_small", "stalled",
            "model_failed" or "interrupted".
        message: The status in words, with what to try next.
        warnings: What the method noticed on its way.
        iterations: The number of steps taken.
        residual: The norm of predicted minus measured data.
        error: The relative error, the largest among the unknowns; NaN without a truth.
        noise: δ, as stated or estimated.
        target: The residual that the stopping rule asked for.
        linearizations: Evaluations of the model on the finest mesh.
        factorizations: Matrices that were factorised or preconditioned, on every mesh.
        solves: Linear solves of the PDE, on every mesh.
        history: One ``Iteration`` for the initial value and one a step.
    """

    def __init__(
        self,
        setup: Setup,
        outcome: core.Result,
        truths: Sequence[Array | None],
        warnings: list[str],
    ) -> None:
        self._setup, self._x, self._truths = setup, outcome.x, truths
        self.unknowns = setup.unknowns(outcome.x)
        self.status, self.message, self.warnings = outcome.status, outcome.message, warnings
        self.iterations, self.history = outcome.iterations, outcome.history
        self.residual, self.error = outcome.residual, outcome.error
        self.noise, self.target = outcome.noise, outcome.target
        self.linearizations, self.solves = outcome.linearizations, outcome.solves
        self.factorizations = setup.counts.factorizations

    def __repr__(self) -> str:
        return f"<Result: {self.status}. {self.message}>"

    @property
    def converged(self) -> bool:
        """Whether the stopping rule was met."""
        return self.status == "converged"

    @property
    def unknown(self) -> Any:
        """The reconstruction of the first, or only, unknown."""
        return self.unknowns[0]

    @cached_property
    def states(self) -> list[Any]:
        """The state of each experiment, for the reconstruction."""
        with self._setup.preserving():
            return self._setup.states(self._x)

    @cached_property
    def predicted(self) -> list[Any]:
        """Each measurement's readings for the reconstruction, in the form of ``Problem.data``."""
        with self._setup.preserving():
            return self._setup.predicted(self._x)

    def sensitivity(self) -> list[Any]:
        """How strongly the data depend on each unknown at each place, to about 15 %."""
        with self._setup.preserving():
            return self._setup.sensitivity(self._x)
