"""The density of the whitened readings under a fitted model, by which models are compared.

Whatever has a Gaussian prior is integrated out, in the Laplace approximation. All else is held at
its best value, and is counted. That is the marginal likelihood of a mixed model.
"""

import math

import numpy as np

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior


def log_likelihood(posterior: LaplacePosterior, used_up: int) -> tuple[float, int]:
    """The logarithm of the density, and the number of values that were chosen to raise it.

    Collective. Free nuisance parameters have ``used_up`` so many further readings.
    """
    whitened, noise, levels = posterior.whitened, posterior.noise, posterior.levels
    count, level = whitened.count + used_up, noise.used
    chosen = used_up + sum(not each.prior for each in whitened.parameters)
    chosen += max(len(levels.groups) if levels else 0, int(noise.used != noise.stated))
    if posterior.laplace.kernels:
        fields = whitened.assumptions.fields
        chosen += sum((each.length is None) + (each.scale is None) for each in fields)
        cost = _with_fields(posterior) + used_up * math.log(level)
    else:
        residual = whitened.readings(posterior.point.residual)
        if noise.used != noise.stated:  # The likeliest level is not the unbiased one.
            level *= math.sqrt(noise.freedom / count)
        misfit = float(residual @ residual) / level**2
        cost = count * math.log(level) + misfit / 2 + _priors(posterior)
    return -float(cost) - count * math.log(2 * math.pi) / 2, chosen


def _priors(posterior: LaplacePosterior) -> float:
    """What integrating over the parameters that have a prior adds to the cost."""
    whitened = posterior.whitened
    has_prior = np.array([bool(each.prior) for each in whitened.parameters])
    if not has_prior.any():
        return 0.0
    means, stds = np.array([each.prior for each in whitened.parameters if each.prior]).T
    departures = (whitened.values(posterior.point.x)[has_prior] - means) / stds
    slopes = posterior.laplace.whitened_slopes()[:, has_prior] * stds
    return float(departures @ departures + np.linalg.slogdet(slopes.T @ slopes)[1]) / 2


def residual_at_mode(posterior: LaplacePosterior) -> Array:
    """That in Y after one more linear step. A search for fields stops just short of their mode."""
    laplace, data = posterior.laplace, _linearised_data(posterior)
    jacobian, values = laplace.jacobian, laplace.jacobian.rows(data)
    fitted = jacobian.spread(values - laplace.noise**2 * laplace.multipliers(values))
    return posterior.whitened.distributed(fitted - data)


def _linearised_data(posterior: LaplacePosterior) -> Array:
    """The whitened readings that the fields' departures from their means have to explain."""
    point, departure = posterior.point, np.zeros_like(posterior.point.x)
    for prior in posterior.laplace.jacobian.priors:
        entries = prior.field.entries
        departure[entries] = prior.free * (point.x[entries] - prior.field.mean)
    return posterior.whitened.readings(point.linearization.tangent(departure) - point.residual)


def _with_fields(posterior: LaplacePosterior) -> float:
    """The cost of the linearised data, given the known entries of the fields."""
    laplace, jacobian = posterior.laplace, posterior.laplace.jacobian
    data = _linearised_data(posterior)
    values = jacobian.rows(data)
    cost = laplace.log_determinant - laplace.regression.log_volume
    cost += laplace.multipliers(values) @ values / 2
    # What the functionals leave of the data is noise.
    outside = max(float(data @ data - np.sum(values[: jacobian.count] ** 2)), 0.0)
    cost += (data.size - jacobian.count) * math.log(laplace.noise) + outside / laplace.noise**2 / 2
    covariance = jacobian.covariance(laplace.kernels, laplace.noise)
    return cost - sum(_cost(covariance[each, each], values[each]) for each in jacobian.pin_rows)


def _cost(covariance: Array, values: Array) -> float:
    return (
        float(np.linalg.slogdet(covariance)[1] + values @ np.linalg.solve(covariance, values)) / 2
    )
