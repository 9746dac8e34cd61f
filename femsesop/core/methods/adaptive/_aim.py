"""How closely the default method fits the data, given what is known about the noise."""

from dataclasses import dataclass, replace

from femsesop.core.methods._stopping import Stopping
from femsesop.core.statistics._noise import NoiseEstimate


@dataclass(frozen=True)
class Aim:
    """The residuals that matter near the end of a run.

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
    def stated(cls, noise: float, target: float) -> "Aim":
        """For the discrepancy principle, or for exact data."""
        return cls(noise, target, max(noise, target / 1.1))

    @property
    def is_final(self) -> bool:
        """Whether the noise was estimated near enough to the end to be trusted."""
        return 0 < self.estimated_at < 3 * self.target

    def width_and_goal(self, residual: float, reach: float) -> tuple[float, float]:
        """The stripes' half-width η, and the linearised residual at which they are enough."""
        width = max((1 - reach) * residual, self.floor)
        if width == self.floor:
            return width, self.target - 0.05 * (self.target - self.floor)
        return width, min(1.3 * width, width + 0.3 * (residual - width))

    def informed(
        self, estimate: NoiseEstimate, residual: float, stopping: Stopping, stated: bool
    ) -> "Aim":
        """The aim of ``noise="auto"`` or of the statistical rule."""
        noise = self.noise if stated else estimate.noise
        # An estimate takes in the errors of the model and errs upwards, so it needs less margin.
        tau = stopping.tau if stated else stopping.tau**0.5
        aim = Aim.stated(noise, max(tau * noise, stopping.tolerance or 0.0))
        # The residual falls by about 1/m for each degree of freedom that is fitted, so these
        # margins are a small share of those.
        least = max(estimate.residual * (1 + 0.03 * estimate.fitted), stopping.tolerance or 0.0)
        if stopping.rule == "statistical" and (least < aim.target or not stated):
            aim = Aim(noise, least, least * (1 - 0.1 * estimate.fitted))
        return replace(aim, estimated_at=residual)
