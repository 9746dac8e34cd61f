"""A finished run: what ``Result`` shows, and what the files are made from."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from femsesop import core
from femsesop.core._infer import Inference
from femsesop.driver._findings import Findings
from femsesop.driver._reading_errors import ReadingErrors
from femsesop.driver._saved_inputs import SavedInputs
from femsesop.driver._step_check import StepCheck
from femsesop.driver._uncertainty import Uncertainty
from femsesop.driver._unchanging import unchanging
from femsesop.driver.forecasts._forecast import Forecaster
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._truth import Truth


@dataclass(frozen=True, eq=False)
class Run:
    """The outcome of an iteration, with the problem that gives its vector a meaning.

    Attributes:
        inversion: The problem.
        inference: The core's result, with its error bars.
        truth: For the reported errors.
        settings: From ``run_settings``.
        warnings: What was noticed before and during the iteration.
        factorizations: Their number, before any restart too.
        seconds: The time for "setup", "solve" and "mesh_error".
        iterates: The folder of the time series, if there is one.
        mesh_error: That in the readings, in the data's norm; NaN if it was not estimated.
        steps: Those in time.
        inputs: The values that the user's Functions, Constants and arrays had.
        errors: The nuisance parameters and the outliers.
        interpret: The method ``findings`` of the problem, if it has one.
        forecaster: Predicts other readings from it.
    """

    inversion: Inversion
    inference: Inference
    truth: Truth
    settings: dict[str, Any]
    warnings: list[str]
    factorizations: int
    seconds: dict[str, float]
    iterates: Path | None
    mesh_error: float
    steps: StepCheck
    inputs: SavedInputs
    errors: ReadingErrors
    forecaster: Forecaster
    interpret: Callable[["Run"], Findings] | None = None

    @contextmanager
    def as_solved(self) -> Iterator[None]:
        """Whatever reads the problem after the run belongs in this block."""
        with self.inputs.restored(), self.inversion.preserving():
            yield

    @property
    def outcome(self) -> core.Result:
        """The verdict, the counts and x."""
        return self.inference.result

    @cached_property
    def findings(self) -> Findings:
        """What a ready-made problem adds, if the run came to an end."""
        has_ended = self.outcome.status not in ("interrupted", "model_failed")
        return self.interpret(self) if self.interpret and has_ended else Findings()

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """What is known about the errors."""
        return Uncertainty(self.inversion, self.inference, self.inputs, self.forecaster)

    @unchanging
    def unknowns(self) -> list[Any]:
        """The reconstruction, as new Functions, Constants or arrays."""
        with self.as_solved():
            return self.inversion.unknowns(self.outcome.x)

    @unchanging
    def states(self) -> list[Any]:
        """The state of each experiment."""
        with self.as_solved():
            return self.inversion.states(self.outcome.x)

    @unchanging
    def predicted(self) -> list[Any]:
        """Each measurement's readings, in the form of ``Problem.data``."""
        with self.as_solved():
            return self.inversion.predicted(self.outcome.x)

    @property
    def weights(self) -> list[Any]:
        """The weight that a robust fit has left each reading, in the form of ``Problem.data``."""
        compiled = self.inversion.compiled
        return compiled.give(compiled.data.parts(compiled.data.robust_weights()))

    def sensitivity(self) -> list[Any]:
        """How strongly the data depend on each unknown at each place."""
        with self.as_solved():
            return self.inversion.sensitivity(self.outcome.x)
