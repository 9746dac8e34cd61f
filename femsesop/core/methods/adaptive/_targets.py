"""How closely the default method fits the data, given what is known about the noise."""

from dataclasses import dataclass, replace

from femsesop.core.methods._stopping import Stopping
from femsesop.core.statistics._noise import NoiseEstimate

# A fit only approaches the width of its stripes, so it needs room above them. On the last step
# the target is at least this multiple of the width.
_LAST_ROOM = 1.1
# On other steps the room is this share of the width, or of the reduction if that is less.
_ROOM = 0.3
# The last step aims this share of its room below the target, for the linearisation's error.
_UNDERSHOOT = 0.05
# An estimate of the noise takes in the linearisation's error, unless the residual is within this
# multiple of the target.
_NEAR = 3.0
# Even then it is made again after a step whose linearisation erred by this share of the noise.
_BENT = 0.1
# The statistical rule stops above the best predictor's residual, and projects to below it. The
# residual falls by about 1/m for each degree of freedom fitted, so these are shares of those.
_ABOVE_BEST, _BELOW_BEST = 0.03, 0.1


@dataclass(frozen=True)
class Goal:
    """What one fit sets out to do.

    Attributes:
        width: The stripes' half-width η.
        residual: The linearised residual at which there are enough of them.
    """

    width: float
    residual: float


@dataclass(frozen=True)
class Targets:
    """The residuals that matter near the end of a run. Checkpoints hold them in this order.

    Attributes:
        noise: δ, as stated or estimated.
        target: The residual at which the stopping rule is met.
        floor: The narrowest stripes. Narrower ones would exclude the solution.
        estimated_at: The residual at the latest estimate of the noise; 0 before the first.
    """

    noise: float
    target: float
    floor: float
    estimated_at: float = 0.0

    @classmethod
    def stated(cls, noise: float, target: float) -> "Targets":
        """For the discrepancy principle, or for exact data."""
        return cls(noise, target, max(noise, target / _LAST_ROOM))

    @property
    def are_final(self) -> bool:
        """Whether the noise was estimated near enough to the end to be trusted."""
        return 0 < self.estimated_at < _NEAR * self.target

    def are_refuted(self, error: float) -> bool:
        """Whether a step's linearisation error shows that the estimate may have taken in more."""
        return self.are_final and error > _BENT * self.noise

    def goal(self, residual: float, reduction: float) -> Goal:
        """The goal of a step that is to remove the share ``reduction`` of this residual."""
        width = (1 - reduction) * residual
        if width <= self.floor:
            return Goal(self.floor, self.target - _UNDERSHOOT * (self.target - self.floor))
        return Goal(width, width + _ROOM * min(width, residual - width))

    def informed(
        self, estimate: NoiseEstimate, residual: float, stopping: Stopping, stated: bool
    ) -> "Targets":
        """The targets of ``noise="auto"`` or of the statistical rule."""
        noise = self.noise if stated else estimate.noise
        tolerance = stopping.tolerance or 0.0
        # An estimate takes in the errors of the model and errs upwards, so it needs less margin.
        tau = stopping.tau if stated else stopping.tau**0.5
        targets = Targets.stated(noise, max(tau * noise, tolerance))
        best = max(estimate.residual * (1 + _ABOVE_BEST * estimate.fitted), tolerance)
        if stopping.rule == "statistical" and (best < targets.target or not stated):
            targets = Targets(noise, best, best * (1 - _BELOW_BEST * estimate.fitted))
        return replace(targets, estimated_at=residual)
