"""A run that ends at an optimum, and what can be said about the unknowns there."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from femsesop.core._errors import InputError
from femsesop.core._problem import Evaluator, Point, Problem
from femsesop.core._solve import Progress, Result, drive
from femsesop.core._verdict import Ending, failure
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._stopping import Stopping
from femsesop.core.methods.estimation._estimator import AtOptimum, Estimator
from femsesop.core.methods.estimation._least_squares import LeastSquares
from femsesop.core.methods.estimation._mode import PosteriorMode
from femsesop.core.statistics._assumptions import Assumptions
from femsesop.core.statistics._caveats import FAR_ABOVE, caveats, is_saturated, on_bounds
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import NoiseLevel
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._variance_components import NoiseLevels, Scatter
from femsesop.core.statistics._whitened import WhitenedData


@dataclass(frozen=True, eq=False)
class Inference:
    """The outcome of a run, with what can be said about its uncertainty.

    Attributes:
        result: As from ``drive``. After ``infer`` it has the last, most probable iterate.
        method: The name of the method.
        posterior: The error bars, if there are any.
        why_not: Otherwise the reason, to follow "There are no error bars, because".
        warnings: What limits the error bars or the estimates.
        noise_levels: That of each block of the data, in its own units, if they are known.
    """

    result: Result
    method: str
    posterior: LaplacePosterior | None = None
    why_not: str = ""
    warnings: tuple[str, ...] = ()
    noise_levels: tuple[float, ...] = ()


def infer(
    problem: Problem,
    assumptions: Assumptions,
    stopping: Stopping,
    error: Callable[[Array], float] = lambda x: float("nan"),
    observe: Callable[[Progress], bool] = lambda progress: False,
    progress: Progress | None = None,
) -> Inference:
    """Find the most probable x under the assumptions. The other arguments are as for ``drive``."""
    return Optimization(problem, assumptions, stopping, error, observe, progress).inference()


class Optimization:
    """A search for the most probable x, which the constructor runs. See ``infer``.

    Attributes:
        result: As from ``drive``, but with the last iterate.
        progress: The run up to there.
    """

    def __init__(
        self,
        problem: Problem,
        assumptions: Assumptions,
        stopping: Stopping,
        error: Callable[[Array], float],
        observe: Callable[[Progress], bool],
        progress: Progress | None,
    ) -> None:
        self._problem, self._whitened = problem, WhitenedData(problem, assumptions)
        self._estimator = _estimator(self._whitened, stopping.tau)

        def follow(latest: Progress) -> bool:
            nonlocal progress
            progress = latest
            return observe(latest)

        rule = AtOptimum(**vars(stopping))
        result = drive(problem, self._estimator, rule, None, error, follow, progress)
        assert progress is not None
        self.progress, state, row = progress, progress.state, progress.history[-1]
        self.result = replace(result, x=state.x, residual=state.residual, error=row.error)

    def scatter(self) -> Scatter:
        """What the optimum leaves of each block of the data."""
        point, _ = self._approximation()
        redundancy = 1 - self._whitened.own(self._estimator.leverages())
        return Scatter.of(self._problem, point.residual, redundancy)

    def laplace(self) -> Laplace | None:
        """The Gaussian about the optimum, if the data's norm is 2."""
        return self._approximation()[1]

    def inference(self, levels: NoiseLevels | None = None) -> Inference:
        """The verdict and the error bars. ``levels`` are those that have weighted the blocks."""
        if not self.result.converged:
            why_not = "the run did not reach the optimum"
            return Inference(self.result, self._estimator.name, why_not=why_not)
        before = getattr(self._problem.operator, "solves", 0)
        found = self._at_optimum(levels)
        solves = found.result.solves + getattr(self._problem.operator, "solves", 0) - before
        return replace(found, result=replace(found.result, solves=solves))

    def _approximation(self) -> tuple[Point, Laplace | None]:
        return self._estimator.approximation(Evaluator(self._problem), self.progress.state)

    def _at_optimum(self, levels: NoiseLevels | None) -> Inference:
        whitened, estimator, result = self._whitened, self._estimator, self.result
        point, laplace = self._approximation()
        noise, warnings = estimator.noise(), tuple(on_bounds(whitened, result.x))
        ending = Ending(
            Evaluator(self._problem),
            whitened.assumptions,
            result.x,
            result.residual,
            result.noise,
            result.iterations,
            is_vouched_for=noise.used == noise.stated and not (levels and levels.groups),
            freedom=laplace.freedom if laplace else len(whitened.parameters),
            optimum=point,
            slopes=estimator.slopes(),
        )
        if failed := failure(ending):
            result = replace(result, status=failed[0], message=failed[1])
            return Inference(result, estimator.name, None, "the fit has failed", warnings)

        posterior, why_not = None, ""
        if laplace is None:
            why_not = "they need the data's norm to be 2"
        elif not whitened.assumptions.fields and not noise.freedom:
            why_not = "the noise level is unknown, and no reading is left over to estimate it"
        else:
            posterior = LaplacePosterior(point, laplace, noise, levels)
            warnings += tuple(caveats(posterior))
        reached = f"The residual is {result.residual:.3g} at iteration {result.iterations}"
        result = replace(result, message=f"{reached}, {estimator.goal}.")
        result = _with_noise(result, noise, levels, posterior)
        return Inference(result, estimator.name, posterior, why_not, warnings)


def _with_noise(
    result: Result,
    noise: NoiseLevel,
    levels: NoiseLevels | None,
    posterior: LaplacePosterior | None,
) -> Result:
    """The status and the message at an optimum."""
    message, excess = result.message, noise.used / noise.stated if noise.stated else 0.0
    if levels and levels.groups:  # Estimated levels always fit, and would hide those that do not.
        excess = levels.excess(levels.stated)
    if posterior and posterior.laplace.kernels:
        message += f" {learnt(posterior)}"
    if excess <= FAR_ABOVE or (posterior and is_saturated(posterior)):
        return replace(result, message=message)
    message += (
        f" The data scatter {excess:.1f} times as much as the stated noise level allows: check "
        "that level, the model and the mesh."
    )
    return replace(result, status="noise_too_small", message=message)


def _estimator(whitened: WhitenedData, tau: float) -> Estimator:
    names = [each.name for each in whitened.parameters if not each.prior]
    if len(names) < len(whitened.parameters) and whitened.Y.exponent != 2:
        raise InputError("a parameter's prior needs Gaussian noise, so the data's norm must be 2")
    if len(names) > whitened.count:
        raise InputError(
            f"{len(names)} parameters are sought ({', '.join(names)}), but there are only "
            f"{whitened.count} readings. Fix some of them, or add readings"
        )
    if not whitened.assumptions.fields:
        return LeastSquares(whitened, tau)
    if whitened.Y.exponent != 2:
        raise InputError(
            f'"matern" takes the noise to be Gaussian, so the data\'s norm must be 2, not '
            f'{whitened.Y.exponent:g}. For that norm, use the penalty "h1"'
        )
    return PosteriorMode(whitened, tau)


def learnt(posterior: LaplacePosterior) -> str:
    """How much the data taught about the fields, as a sentence."""
    shares = posterior.variance_removed_at_sensors
    fields = zip(posterior.whitened.assumptions.fields, shares, strict=True)
    first, *others = ((_percent(share), each.name) for each, share in fields)
    removed = f"{first[0]} of the prior variance of {first[1]}"
    removed += "".join(f" and {share} of that of {name}" for share, name in others)
    removed += " among the sensors" if posterior.whitened.survey.is_placed.any() else ""
    freedom = posterior.laplace.freedom
    return f"The data determine {freedom:.0f} degrees of freedom, and remove {removed}."


def _percent(share: float) -> str:
    return "over 99 %" if share > 0.99 else f"{100 * share:.0f} %"
