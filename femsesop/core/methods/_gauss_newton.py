"""The damped Gauss-Newton loop, which every method with a choice of step length shares.

A ``Descent`` says which step to try within a radius, and ``StepControl`` says whether to take it
and which radius to try next. Neither knows the other's business, so they combine freely.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from femsesop.core._errors import EvaluationError


class NoDescentError(ArithmeticError):
    """Every step was rejected. The message says why, and can follow "and"."""


@dataclass(frozen=True, eq=False)
class Step[P]:
    """A step that has not been tried yet. It ends at a point of the type P.

    Attributes:
        length: At most the radius, in whatever measure the descent uses.
        predicted: The fall of the objective, according to the linearisation.
        evaluate: Runs the model, and returns the end point and the objective's actual fall.
            A step that is not worth a run returns None and 0.
        is_negligible: Whether the current point counts as the minimum if this step fails.
    """

    length: float
    predicted: float
    evaluate: Callable[[], tuple[P | None, float]]
    is_negligible: bool = False


class Descent[P](ABC):
    """Proposes steps from the current point."""

    @abstractmethod
    def step(self, radius: float) -> Step[P]:
        """The best step within this radius, which may be infinite."""

    def revise(self) -> bool:
        """After a rejection, mend a cause other than the step's length. False if there is none."""
        return False


class Objective[P](Descent[P]):
    """A function to minimise, linearised at its current point."""

    @abstractmethod
    def move(self, point: P | None) -> bool:
        """Linearise at this point, or stay if it is None. Return whether that is the minimum."""


@dataclass(frozen=True)
class StepControl:
    """Judges a step by its gain ratio, the actual fall over the predicted one.

    The defaults give a backtracking line search, which starts each time with the whole step.

    Attributes:
        acceptable: A step is taken if its ratio is above this.
        good: The radius grows if the ratio is above this.
        shrink, grow: The factors by which the radius changes.
        tries, shortest: The search gives up after this many steps, or at this radius.
    """

    acceptable: float = 0.0
    good: float = 0.0
    shrink: float = 2.0
    grow: float = math.inf
    tries: int = 10
    shortest: float = 0.0

    def search[P](self, descent: Descent[P], radius: float) -> tuple[P | None, float]:
        """The end of the first acceptable step, or None at the minimum, and the next radius."""
        failure = "no step lowers it"
        for _ in range(self.tries):
            if radius <= self.shortest:
                break
            step = descent.step(radius)
            try:
                point, actual = step.evaluate()
            except EvaluationError as error:
                failure = str(error)
            else:
                if actual > max(self.acceptable * step.predicted, 0.0):
                    return point, radius * (self.grow if actual > self.good * step.predicted else 1)
            if step.is_negligible:
                return None, math.inf
            if not descent.revise():
                radius = step.length / self.shrink
        raise NoDescentError(failure)


def gauss_newton[P](
    objective: Objective[P], control: StepControl, radius: float = math.inf
) -> Iterator[float]:
    """Move the objective to its minimum. After each step, yield the radius to resume with."""
    is_minimum = False
    while not is_minimum:
        point, radius = control.search(objective, radius)
        is_minimum = objective.move(point)
        yield radius
