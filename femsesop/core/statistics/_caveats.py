"""Checks of what the error bars assume. Each yields its warnings, and is collective.

A warning is given only if it could change a decision, and it says what to do.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from femsesop.core._errors import EvaluationError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._variance_components import NoiseLevels
from femsesop.core.statistics._whitened import WhitenedData

# An interval that changes by less than this factor leads to the same decisions.
_NOTABLE = 1.2
# A stated noise level fails if the data scatter this many times as much.
FAR_ABOVE = 2.0
# A parameter is loose if its standard deviation is this share of its size: its interval nears zero.
_LOOSE = 0.4
# Two loose parameters are tied from this correlation on, and any two from the second.
_TIED, _LOCKED = 0.99, 0.9999
# The linearisation is doubted if samples misfit this many times as much as it predicts.
_NONLINEAR, _SAMPLES = 3.0, 4
# Fields have taught nothing below this many degrees of freedom. Noise alone gives about 1.
_NOTHING_LEARNT = 2.0
# A noise level that rests on fewer degrees of freedom than this can be off by a factor of 2.
_FEW_LEFT = 5.0
# An estimated level of this share of the readings' size leaves nothing of them for the fit.
_ALL_NOISE = 0.7
# The data contradict a prior if they move the parameter by this many of its deviations.
_CONFLICT = 3.5
# A lattice should have this many points in a correlation length.
_POINTS_A_LENGTH = 4.0
CORRELATED = "neighbouring residuals are correlated"


def caveats(posterior: LaplacePosterior) -> Iterator[str]:
    """All warnings about a posterior."""
    yield from _noise(posterior)
    yield from _correlated(posterior)
    yield from _parameters(posterior)
    yield from _priors(posterior)
    yield from _fields(posterior)
    yield from _nonlinearity(posterior)


def on_bounds(whitened: WhitenedData, x: Array) -> Iterator[str]:
    """Name the parameters that ended on a bound."""
    for parameter, entry in zip(whitened.parameters, whitened.values(x), strict=True):
        for side, bound in (("lower", parameter.lower), ("upper", parameter.upper)):
            if math.isclose(entry, bound, rel_tol=1e-12):
                value = parameter.decode(np.array([entry]))[0]
                yield (
                    f"{parameter.name} ended on its {side} bound, {value:.4g}, and the data would "
                    "take it further. Check the bound and the model"
                )


def doubtful_levels(levels: NoiseLevels) -> Iterator[str]:
    """Name the measurements whose weight beside the others may be far off."""
    if levels.is_common:
        return
    guessed: list[int] = []
    given_up: list[int] = []
    for group in levels.groups:
        if levels.scatter.freedom[group].sum() < _FEW_LEFT:
            guessed += [k for k in group if levels.scatter.counts[k]]
        else:
            given_up += [k for k in group if levels.values[k] > _ALL_NOISE * levels.sizes[k]]
    if guessed:
        yield (
            f"too few readings are left over to show the noise of {_measurements(guessed)}, so its "
            f"level of {_listed(f'{levels.values[k]:.2g}' for k in sorted(guessed))} is a rough "
            "guess. State it"
        )
    if given_up:
        yield (
            f"the fit takes nearly all of {_measurements(given_up)} for noise. If there is a "
            "signal in it, try other initial values, or state its noise level"
        )
    excesses = {k: levels.excess(np.array([k])) for k in levels.stated}
    if misfits := [k for k, excess in excesses.items() if excess > FAR_ABOVE]:
        yield (
            f"the readings of {_measurements(misfits)} scatter about the fit by up to "
            f"{max(excesses.values()):.1f} times their stated noise level. Check that level and "
            'the model, or use noise = "auto" there'
        )


def is_saturated(posterior: LaplacePosterior) -> bool:
    """Whether the data hold more signal than the functionals of them that were affordable."""
    laplace = posterior.laplace
    partial = bool(laplace.kernels) and laplace.jacobian.count < posterior.whitened.count
    return partial and 2 * laplace.freedom > laplace.jacobian.count


def _noise(posterior: LaplacePosterior) -> Iterator[str]:
    noise, laplace = posterior.noise, posterior.laplace
    if is_saturated(posterior):
        yield (
            f"the data determine more detail than the {laplace.jacobian.count} combinations of "
            "them that were used. The rest counts as noise, so the error bars are wider than need "
            'be. For a sharper picture without error bars, use the penalty "h1"'
        )
    elif noise.is_contradicted and noise.used > _NOTABLE * noise.stated:
        yield (
            f"the data scatter about the fit by {noise.used:.3g}, {noise.used / noise.stated:.1f} "
            "times the stated noise level, so the error bars use that. Check it and the model"
        )
    if laplace.kernels and noise.freedom < _FEW_LEFT:
        yield (
            f"there are too few readings to tell noise from signal, so the level of "
            f"{noise.used:.2g} is a rough guess. State it if you know it"
        )


def _correlated(posterior: LaplacePosterior) -> Iterator[str]:
    effects = []
    if (factor := posterior.widening.max(initial=1.0)) > _NOTABLE:
        effects.append(
            f"The intervals are widened up to {factor:.1f} times to allow for this, so quote them "
            "and not the standard deviations"
        )
    if posterior.correlated and posterior.laplace.kernels:
        effects.append(
            "The fields' error bars take the errors to be independent, and are too narrow"
        )
    if not effects:
        return
    kinds = _listed(f"in {each.direction} ({each.strength:.2f})" for each in posterior.correlated)
    yield (
        f"{CORRELATED} {kinds}: the readings' errors are not independent, or the model "
        f"misses something. {'. '.join(effects)}. Look at the residuals for what the model lacks"
    )


def _loose(posterior: LaplacePosterior) -> np.ndarray:
    whitened = posterior.whitened
    sizes = np.where(whitened.logarithmic, 1.0, np.abs(whitened.values(posterior.point.x)))
    return posterior.deviations > _LOOSE * sizes


def _parameters(posterior: LaplacePosterior) -> Iterator[str]:
    whitened, loose = posterior.whitened, _loose(posterior)
    names = np.array([each.name for each in whitened.parameters])
    unlimited = np.isinf(posterior.deviations)
    least = np.where(np.outer(loose, loose), _TIED, _LOCKED)
    ties = (np.abs(posterior.correlations) > least) | np.outer(unlimited, unlimited)
    unseen = ~posterior.laplace.jacobian.by_parameters.any(axis=0)
    ties &= np.outer(~unseen, ~unseen)
    if unseen.any():
        yield (
            f"the data do not depend on {_listed(names[unseen])} at all here. Try other initial "
            "values, or add readings of another kind"
        )
    told = unseen.copy()
    for k in np.flatnonzero(loose):
        if not told[k] and ties[k].sum() > 1:
            told |= ties[k]
            yield (
                f"the data cannot tell {_listed(names[ties[k]])} apart. Fix one of them, or add "
                "readings of another kind"
            )
    # A parameter that may have either sign is loose whenever it is near zero, which is an answer.
    if (weak := loose & ~told & whitened.logarithmic & (posterior.deviations > 1)).any():
        yield (
            f"the data hardly determine {_listed(names[weak])}: not to within a factor of 7. "
            "Use a value from elsewhere, or add readings of another kind"
        )


def _priors(posterior: LaplacePosterior) -> Iterator[str]:
    whitened = posterior.whitened
    for each, entry in zip(whitened.parameters, whitened.values(posterior.point.x), strict=True):
        if each.prior and (distance := abs(entry - each.prior[0]) / each.prior[1]) > _CONFLICT:
            yield (
                f"{each.name} lies {distance:.1f} standard deviations from its prior's mean. Check "
                "the prior" + ", which is that of the logarithm" * each.logarithmic
            )


def _fields(posterior: LaplacePosterior) -> Iterator[str]:
    laplace = posterior.laplace
    priors = laplace.jacobian.priors
    for prior, rows, kernel in zip(
        priors, laplace.jacobian.by_fields, laplace.kernels, strict=True
    ):
        name, lattice = prior.field.name, prior.covariance.lattice
        if not rows[: laplace.jacobian.count].any():
            yield (
                f"the data do not depend on {name} here, so its error bars are only the prior's. "
                "Try another initial value, or add readings that feel it"
            )
        points = kernel.length / np.median(lattice.spacings)
        if points < _POINTS_A_LENGTH and not lattice.is_exact:
            yield (
                f"the correlation length of {name} spans only {points:.1f} cells of the lattice "
                "that carries its prior, so finer detail is not reconstructed. If that matters, "
                'seek the field in a smaller region, or use the penalty "h1"'
            )
    chosen = [each.field.name for each in priors if each.field.scale is None]
    if chosen and laplace.freedom - laplace.regression.basis.shape[1] < _NOTHING_LEARNT:
        yield (
            f"the data show too little variation of {_listed(chosen)} to choose a prior, so the "
            "scale and the error bars are rough. State the scale and the length if you know them"
        )


def _nonlinearity(posterior: LaplacePosterior) -> Iterator[str]:
    whitened, point = posterior.whitened, posterior.point
    worth_testing = posterior.laplace.kernels or _loose(posterior).any()
    if not worth_testing or np.isinf(posterior.deviations).any():
        return
    residual, ratios = whitened.readings(point.residual), []
    samples = np.array([posterior.sample(0, index) for index in range(_SAMPLES)])
    changes = whitened.readings(point.linearization.tangents(samples - point.x))
    for x, change in zip(samples, changes, strict=True):
        predicted = max(
            np.linalg.norm(residual + change), posterior.noise.used * whitened.count**0.5
        )
        try:
            value = whitened.problem.operator.linearize(x).value
        except EvaluationError:
            ratios.append(math.inf)
        else:
            ratios.append(
                np.linalg.norm(whitened.readings(value - whitened.problem.data)) / predicted
            )
    ratio = np.median(np.nan_to_num(ratios, nan=math.inf, posinf=math.inf))
    if ratio > _NONLINEAR:
        what = f"misfit the data {ratio:.0f} times as much as the linearisation predicts"
        yield (
            f"posterior samples {what if ratio < math.inf else 'make the model fail'}. The model "
            "is far from linear within the error bars, so take them as approximate, and the "
            "samples not as fits"
        )


def _measurements(indices: Iterable[int]) -> str:
    numbers = [str(k + 1) for k in sorted(indices)]
    return f"measurement{'s' * (len(numbers) > 1)} {_listed(numbers)}"


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
