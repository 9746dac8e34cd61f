"""A run that ends at an optimum, and what can be said about the unknowns there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from femsesop.core._errors import InputError
from femsesop.core._problem import Evaluator, Problem
from femsesop.core._solve import Progress, Result, drive
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.estimation._estimator import AtOptimum, Estimator
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.methods.estimation._mode import PosteriorMode
from femsesop.core.statistics._assumptions import Assumptions
from femsesop.core.statistics._caveats import caveats, is_saturated, on_bounds
from femsesop.core.statistics._frame import Frame
from femsesop.core.statistics._noise_level import NoiseLevel
from femsesop.core.statistics._posterior import Posterior

# A stated noise level that is too small gets a warning, and beyond this factor a status too.
_FAR_ABOVE = 2.0


@dataclass(frozen=True, eq=False)
class Inference:
    """The outcome of a run, with what can be said about its uncertainty.

    Attributes:
        result: As from ``drive``. After ``infer`` it has the last, most probable iterate.
        method: The name of the method.
        posterior: The error bars, if there are any.
        why_not: Otherwise the reason, to follow "There are no error bars, because".
        warnings: What limits the error bars or the estimates.
    """

    result: Result
    method: str
    posterior: Posterior | None = None
    why_not: str = ""
    warnings: tuple[str, ...] = ()


def infer(
    problem: Problem,
    assumptions: Assumptions,
    stopping: Stopping,
    error: Callable[[Array], float] = lambda x: float("nan"),
    observe: Callable[[Progress], bool] = lambda progress: False,
    progress: Progress | None = None,
) -> Inference:
    """Find the most probable x under the assumptions. The other arguments are as for ``drive``."""
    frame = Frame(problem, assumptions)
    estimator = _estimator(frame, stopping.tau)

    def follow(latest: Progress) -> bool:
        nonlocal progress
        progress = latest
        return observe(latest)

    result = drive(problem, estimator, AtOptimum(**vars(stopping)), None, error, follow, progress)
    assert progress is not None
    state = progress.state
    result = replace(result, x=state.x, residual=state.residual, error=progress.history[-1].error)
    if not result.converged:
        return Inference(result, estimator.name, why_not="the run did not reach the optimum")
    reached = f"The residual is {state.residual:.3g} at iteration {state.iteration}"
    result = replace(result, message=f"{reached}, {estimator.goal}.")

    solves = getattr(problem.operator, "solves", 0)
    point, laplace = estimator.approximation(Evaluator(problem), state)
    noise, warnings = estimator.noise(), tuple(on_bounds(frame, state.x))
    posterior, why_not = None, ""
    if laplace is None:
        why_not = "they need the data's norm to be 2"
    elif not assumptions.fields and not noise.freedom:
        why_not = "the noise level is unknown, and no reading is left over to estimate it"
    else:
        posterior = Posterior(point, laplace, noise)
        warnings += tuple(caveats(posterior))

    solves = getattr(problem.operator, "solves", 0) - solves
    result = replace(_judged(result, noise, posterior), solves=result.solves + solves)
    return Inference(result, estimator.name, posterior, why_not, warnings)


def _judged(result: Result, noise: NoiseLevel, posterior: Posterior | None) -> Result:
    """The status and the message at an optimum."""
    message, excess = result.message, noise.used / noise.stated if noise.stated else 0.0
    if posterior and posterior.laplace.parameters:
        message += f" {learnt(posterior)}"
    elif posterior and not posterior.laplace.sketch.by_numbers.any():
        message = "The readings depend on none of the numbers here. Try other initial values."
        return replace(result, status="stalled", message=message)
    if excess <= _FAR_ABOVE or (posterior and is_saturated(posterior)):
        return replace(result, message=message)
    message += (
        f" The data scatter {excess:.1f} times as much as the stated noise level allows: check "
        "that level, the model and the mesh."
    )
    return replace(result, status="noise_too_small", message=message)


def _estimator(frame: Frame, tau: float) -> Estimator:
    names = [each.name for each in frame.numbers]
    if len(names) > frame.count:
        raise InputError(
            f"{len(names)} numbers are sought ({', '.join(names)}), but there are only "
            f"{frame.count} readings. Fix some of the numbers, or add readings"
        )
    if not frame.assumptions.fields:
        return LeastSquares(frame, tau)
    if frame.Y.exponent != 2:
        raise InputError(
            f'"matern" takes the noise to be Gaussian, so the data\'s norm must be 2, not '
            f'{frame.Y.exponent:g}. For that norm, use the penalty "h1"'
        )
    return PosteriorMode(frame, tau)


def learnt(posterior: Posterior) -> str:
    """How much the data taught about the fields, as a sentence."""
    fields = zip(posterior.frame.assumptions.fields, posterior.variance_removed, strict=True)
    first, *others = ((_percent(share), each.name) for each, share in fields)
    removed = f"{first[0]} of the prior variance of {first[1]}"
    removed += "".join(f" and {share} of that of {name}" for share, name in others)
    freedom = posterior.laplace.freedom
    return f"The data determine {freedom:.0f} degrees of freedom, and remove {removed}."


def _percent(share: float) -> str:
    return "over 99 %" if share > 0.99 else f"{100 * share:.0f} %"
