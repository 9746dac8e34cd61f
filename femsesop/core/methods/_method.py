"""What a method is: an iterator over explicit states."""

from collections.abc import Iterator
from typing import ClassVar, Protocol

from femsesop.core._problem import Evaluator
from femsesop.core.methods._state import State
from femsesop.core.methods._stopping import Stopping


class Stalled(Exception):
    """A method can go no further. Carries the result's status and message."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class Method(Protocol):
    """An iteration for ``F(x) = y``."""

    name: ClassVar[str]

    def default_tau(self, stated: float | None) -> float:
        """Check a stated τ of the discrepancy principle, or choose one."""
        ...

    def iterate(self, run: Evaluator, stopping: Stopping, start: State | None) -> Iterator[State]:
        """Yield the initial state (unless ``start`` continues a run), then one state a step."""
        ...
