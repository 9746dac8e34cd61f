"""What the default method carries from step to step, beside the iterate."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass

from femsesop.core.methods.adaptive._targets import Targets


@dataclass(frozen=True)
class Memory:
    """The typed form of ``State.memory``.

    Attributes:
        targets: Where the run is to end.
        reduction: The share of the residual that the next step sets out to remove.
        residuals: The latest residuals, the current one last.
        shift: The constant that was added to a logarithm before the first projection.
        detoured: Whether the run has already left a local minimum by a restart.
    """

    targets: Targets
    reduction: float
    residuals: tuple[float, ...] = ()
    shift: float = 0.0
    detoured: bool = False

    @classmethod
    def from_stored(cls, stored: Mapping[str, list[float]]) -> "Memory":
        """Read ``State.memory``, whose keys are part of the checkpoint's format."""
        (reduction,) = stored["reach"]
        shift = sum(stored.get("shift", []))
        detoured = any(stored.get("detoured", []))
        return cls(Targets(*stored["aim"]), reduction, tuple(stored["residuals"]), shift, detoured)

    def stored(self) -> dict[str, list[float]]:
        """The inverse of ``from_stored``."""
        return {
            "aim": list(astuple(self.targets)),
            "reach": [self.reduction],
            "residuals": list(self.residuals),
            "shift": [self.shift],
            "detoured": [float(self.detoured)],
        }
