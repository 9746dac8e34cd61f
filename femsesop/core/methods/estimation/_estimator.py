"""What the methods that seek an optimum have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from femsesop.core._problem import Evaluator, Point
from femsesop.core.geometry._spaces import Array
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


@dataclass(frozen=True, eq=False)
class Step:
    """An accepted step.

    Attributes:
        point: Where it ends.
        dual: The gradient of the prior's negative logarithm there.
        share: The part of the Gauss-Newton step that it took.
    """

    point: Point
    dual: Array
    share: float


class Estimator(ABC):
    """A Gauss-Newton method for one run. It holds its model of the problem at the latest point."""

    name: ClassVar[str]
    goal: ClassVar[str]

    def __init__(self, whitened: WhitenedData) -> None:
        self.whitened = whitened
        self._point: Point | None = None

    def default_tau(self, stated: float | None) -> float:
        """τ only says from where on a residual contradicts the stated noise."""
        return 1.1 if stated is None else stated

    def iterate(self, run: Evaluator, stopping: Stopping, start: State | None) -> Iterator[State]:
        """Yield the iterates."""
        if start:
            state = start
            self._restore(run, state)
        else:
            point = run.at(run.problem.initial)
            first = replace(State.first(run, point, 0.0, 0.0), dual=np.zeros_like(point.x))
            yield (state := self._arrive(point, first, stopping))
        while True:
            step = self.step(run, state)
            state = replace(
                state, iteration=state.iteration + 1, dual=step.dual, steps=(step.share,)
            )
            yield (state := self._arrive(step.point, state, stopping))

    def approximation(self, run: Evaluator, state: State) -> tuple[Point, Laplace | None]:
        """The point of the last state, and the posterior's approximation there if there is one."""
        if self._point is None:
            self._restore(run, state)
        assert self._point is not None
        return self._point, self.laplace()

    @abstractmethod
    def examine(self, point: Point, state: State) -> dict[str, list[float]]:
        """Model the problem at a new point, and return the memory of the state there."""

    @abstractmethod
    def recall(self, point: Point, state: State) -> None:
        """Model the problem as ``examine`` did when it made this state."""

    @abstractmethod
    def step(self, run: Evaluator, state: State) -> Step:
        """Find a better point, or raise ``Stalled``."""

    @abstractmethod
    def noise(self) -> NoiseLevel:
        """The noise, as the present model has it."""

    @abstractmethod
    def laplace(self) -> Laplace | None:
        """The posterior's approximation by the present model."""

    @abstractmethod
    def leverages(self) -> Array:
        """The share of each whitened reading that the present model's fit uses up."""

    def slopes(self) -> Array | None:
        """The whitened readings' derivative by each unknown, if those are all parameters."""
        return None

    def _restore(self, run: Evaluator, state: State) -> None:
        self._point = run.at(state.x)
        self.recall(self._point, state)

    def _arrive(self, point: Point, state: State, stopping: Stopping) -> State:
        memory = self.examine(point, state)
        self._point, noise = point, self.noise()
        level = noise.stated or noise.used
        target = stopping.tau * level
        return replace(
            state, x=point.x, residual=point.norm, noise=level, target=target, memory=memory
        )
