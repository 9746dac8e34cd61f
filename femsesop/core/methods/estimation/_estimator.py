"""The Gauss-Newton loop as a method: it yields states, and can resume from one."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._gauss_newton import NoDescentError, Objective, StepControl, gauss_newton
from femsesop.core.methods._method import Stalled
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel
from femsesop.core.statistics._whitened import WhitenedData


@dataclass(frozen=True)
class AtOptimum(Stopping):
    """Stops where the estimator says that it has arrived, whatever the residual."""

    def verdict(self, state: State) -> tuple[str, str] | None:
        reached = f"The residual is {state.residual:.3g} at iteration {state.iteration}"
        if state.memory["arrived"][0]:
            return "converged", f"{reached}, the optimum."
        if state.iteration >= self.max_iterations:
            return "max_iterations", f"{reached}, short of the optimum. Raise max_iterations."
        return None


def reopened(state: State) -> State:
    """The state at an optimum, as the start of a search with other weights on the readings."""
    return replace(state, memory={**state.memory, "arrived": [0.0], "radius": []})


class EndPoint(NamedTuple):
    """Where a step ends, the gradient of the negative log prior there, and its share of a whole."""

    point: Point
    dual: Array
    share: float


class Estimator(Objective[EndPoint]):
    """The objective of one run. After ``start``, ``gauss_newton`` takes it to its minimum.

    Args:
        whitened: The problem.
        tau: A noise level within τδ never contradicts the stated δ.
    """

    name: ClassVar[str]
    goal: ClassVar[str]
    advice: ClassVar[str]
    control: ClassVar[StepControl]
    run: Evaluator
    point: Point
    state: State

    def __init__(self, whitened: WhitenedData, tau: float) -> None:
        self.whitened, self._tau = whitened, tau

    def default_tau(self, stated: float | None) -> float:
        """τ only says from where on a residual contradicts the stated noise."""
        return 1.1 if stated is None else stated

    def iterate(self, run: Evaluator, stopping: Stopping, start: State | None) -> Iterator[State]:
        """Yield the iterates."""
        if start:
            self._resume(run, start)
        else:
            self.start(run, run.problem.initial)
            yield self._report(stopping, math.inf)
        first = min(self.state.memory.get("radius", []), default=math.inf)
        try:
            for radius in gauss_newton(self, self.control, first):
                yield self._report(stopping, radius)
        except NoDescentError as error:
            residual = f"The residual is {self.state.residual:.3g}, short of {self.goal}"
            raise Stalled("stalled", f"{residual}, and {error}. {self.advice}") from error

    def start(self, run: Evaluator, x: Array) -> bool:
        """Linearise at x, whose fields are at their means. Return whether it is the minimum."""
        self.run, self.point = run, run.at(x)
        return self._arrive(replace(State.first(run, self.point, 0.0, 0.0), dual=np.zeros_like(x)))

    def move(self, point: EndPoint | None) -> bool:
        self.point, dual, share = point or (self.point, self.state.dual, 0.0)
        state = replace(self.state, iteration=self.state.iteration + 1, dual=dual, steps=(share,))
        return self._arrive(replace(state, x=self.point.x, residual=self.point.norm))

    def approximation(self, run: Evaluator, state: State) -> tuple[Point, Laplace | None]:
        """The point of the last state, and the posterior's approximation there if there is one."""
        if not hasattr(self, "point"):
            self._resume(run, state)
        return self.point, self.laplace()

    @abstractmethod
    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        """Linearise at a new point, and return the memory of the state there."""

    @abstractmethod
    def recall(self, point: Point, state: State) -> None:
        """Linearise as ``examine`` did when it made this state."""

    @abstractmethod
    def noise(self) -> NoiseLevel:
        """The noise level that the current linearisation gives."""

    @abstractmethod
    def laplace(self) -> Laplace | None:
        """The Laplace approximation at the current point."""

    @abstractmethod
    def leverages(self) -> Array:
        """The share of each whitened reading that the linearised fit uses up."""

    def slopes(self) -> Array | None:
        """The whitened readings' derivative by each unknown, if those are all parameters."""
        return None

    def _resume(self, run: Evaluator, state: State) -> None:
        self.run, self.point, self.state = run, run.at(state.x), state
        self.recall(self.point, state)

    def _arrive(self, state: State) -> bool:
        self.state = replace(state, memory=self.examine(self.point, state))
        return bool(self.state.memory["arrived"][0])

    def _report(self, stopping: Stopping, radius: float) -> State:
        noise = self.noise()
        level = noise.stated or noise.used
        memory = {**self.state.memory, "radius": [radius] if math.isfinite(radius) else []}
        return replace(self.state, noise=level, target=stopping.tau * level, memory=memory)
