"""Where the default method consults the statistics of the residual, so as not to fit noise."""

import warnings
from dataclasses import replace

from femsesop.core.methods._method import Stalled
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.adaptive._local_model import LocalModel
from femsesop.core.methods.adaptive._targets import Goal, Targets
from femsesop.core.statistics._noise import (
    CONCENTRATED,
    NoiseEstimate,
    estimate_noise,
)

# With a stated δ, the statistical rule has nothing to say until a step aims within this multiple.
_NEAR_NOISE = 1.5
# With fewer readings to spare, cross-validation is often wrong by a factor of 2. With fewer, or
# with a smaller share, it does not overrule the user.
_SPARE_READINGS, _SPARE_SHARE = 30, 0.5
# An estimate may take this many Lanczos steps, however few directions may be stored.
_LANCZOS_STEPS = 100


def updated(targets: Targets, model: LocalModel, reduction: float, stopping: Stopping) -> Targets:
    """The targets at a new iterate, for ``noise="auto"`` and for the statistical rule."""
    stated, ahead = model.run.problem.noise, (1 - reduction) * model.point.norm
    needed = stated == "auto" or (stopping.rule == "statistical" and ahead < _NEAR_NOISE * stated)
    if not needed or targets.are_final:
        return targets
    if estimate := _estimate(model, below=ahead):
        targets = targets.informed(estimate, model.point.norm, stopping, stated != "auto")
        if targets.are_final:
            _warn_of_few_readings(model, estimate)
    elif stated == "auto" and model.point.norm <= targets.target and stopping.tolerance is None:
        warnings.warn(
            f"these {model.run.Y.size} readings cannot tell noise from signal, so they were fitted "
            f"to a residual of {model.point.norm:.2g}, with any noise that they hold. State the "
            "noise level, or 0 if the data are exact.",
            stacklevel=2,
        )
    return targets


def cross_validated(targets: Targets, model: LocalModel, goal: Goal, tau: float) -> Targets:
    """The targets for this step, after a fit that may have run into noise."""
    estimate = _estimate(model, below=goal.residual)
    if estimate is None:
        return targets
    spare = 1 - estimate.fitted
    if spare < _SPARE_SHARE or spare * model.run.Y.size < _SPARE_READINGS:
        return targets
    if estimate.residual < targets.target:
        return replace(targets, floor=max(targets.floor, estimate.residual))
    return Targets.stated(estimate.noise, tau * estimate.noise)


def only_noise(targets: Targets, residual: float, noise: float) -> Stalled:
    """The end of a run whose residual cross-validation takes for ``noise``."""
    return Stalled(
        "noise_too_small",
        f"The data cannot be fitted to the target of {targets.target:.3g}: the residual of "
        f"{residual:.3g} looks like noise of level {min(noise, 1.1 * residual):.3g}. "
        'State that level, or noise = "auto", or check the model.',
    )


def _warn_of_few_readings(model: LocalModel, estimate: NoiseEstimate) -> None:
    Y = model.run.Y
    spare = (1 - estimate.fitted) * Y.size
    if estimate.kurtosis > CONCENTRATED:
        # A residual that sits in a few readings is no better a sample than those few.
        spare = min(spare, Y.size / estimate.kurtosis)
    if spare < _SPARE_READINGS:
        warnings.warn(
            f"these {Y.size} readings cannot tell noise from signal well: the estimated noise "
            f"level of {estimate.noise:.2g} rests on about {max(spare, 1):.0f} of them, and can be "
            "wrong by more than a factor of 2. State the level, and stop by the discrepancy.",
            stacklevel=3,
        )


def _estimate(model: LocalModel, below: float) -> NoiseEstimate | None:
    most = max(model.capacity, _LANCZOS_STEPS)
    return estimate_noise(model.run, model.point, model.derivative, below, most)
