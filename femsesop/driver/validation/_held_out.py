"""What a fit to some of a problem's readings predicts for the others. All of it is collective."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr, splu

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.driver._run import Run
from femsesop.driver.forecasts._noise import deviations
from femsesop.fem.compiled._data import Data
from femsesop.fem.compiled._inversion import Inversion

# Beside a field, so many samples give the spread of the predictions, to about 6 %.
_SAMPLES = 128
# The share of its diagonal that keeps a normal matrix with dependent columns invertible.
_RIDGE = 1e-10


class HeldOut(NamedTuple):
    """For each held-out reading: its prediction, the half-width of its interval, and its noise."""

    predicted: Array
    reach: Array
    noise: Array


def held_out(whole: Inversion, run: Run, is_held: np.ndarray) -> HeldOut:
    """The predictions of a run from which these readings of the ``whole`` problem were kept."""
    data, outcome, posterior = whole.compiled.data, run.outcome, run.inference.posterior
    with whole.preserving():
        # The run's steps were chosen for its own readings alone.
        if (stepping := whole.stepping) and run.inversion.stepping:
            whole.context.steps = run.inversion.stepping.steps
            level = stepping.level(outcome.noise or outcome.target)
            stepping.repair(outcome.x, stepping.error(outcome.x), level)
        here = whole.unweighted.linearize(outcome.x)
        predicted = data.index.whole(here.value)
        changes = [each for steps in _root(posterior) for each in here.tangents(steps)]
    spread = np.reshape(list(map(data.index.whole, changes)), (len(changes), predicted.size)).T
    noise, shared = _noise(data, run, is_held), np.zeros(predicted.size)
    if run.inversion.compiled.data.has_added_errors and not data.nuisance:
        (data := copy(data)).add_sensor_errors()
    if data.nuisance:
        predicted, spread, shared = _with_sensor_errors(
            data, run, is_held, predicted, spread, noise
        )
    std = np.sqrt(np.sum(spread**2, axis=1) + shared + noise**2)
    half_width = posterior.half_width if posterior else np.nan
    return HeldOut(predicted[is_held], half_width * std[is_held], noise[is_held])


def _root(posterior: LaplacePosterior | None) -> Iterator[Array]:
    """Batches of changes of x, whose outer products add up to the posterior's covariance."""
    if posterior is None:
        return
    laplace, whitened = posterior.laplace, posterior.whitened
    if not laplace.kernels:
        rows = laplace.regression.root.T
        yield whitened.with_values(np.zeros((len(rows), posterior.point.x.size)), rows)
        return
    for batch in whitened.batches(_SAMPLES):
        draws = [laplace.draw(0, index) for index in range(batch.start, batch.stop)]
        yield np.array(draws) / _SAMPLES**0.5


def _noise(data: Data, run: Run, is_held: np.ndarray) -> Array:
    """The deviation of each reading's noise, by the levels that the run has found."""
    posterior, model, index = run.inference.posterior, data.noise_model, data.index
    level = posterior.noise.used if posterior else run.outcome.noise or 1.0
    levels = level / run.inversion.compiled.data.scales
    is_seen = np.isin(np.arange(levels.size), index.measurement[index.is_present & ~is_held])
    for k in np.flatnonzero(np.isnan(model.stated) & ~is_seen):
        if (alike := levels[is_seen & (model.quantities == model.quantities[k])]).size:
            levels[k] = np.sqrt(np.mean(alike**2))
    return deviations(data, 1.0) * (levels * data.scales)[index.measurement]


def _with_sensor_errors(
    data: Data, run: Run, is_held: np.ndarray, predicted: Array, spread: Array, noise: Array
) -> tuple[Array, Array, Array]:
    """The predictions as sensors would show them, their spread, and the variance that this adds.

    Offsets and gains come from the fitted readings. A sensor that has none keeps its prior. Only a
    free error that no fitted reading shows is taken from the held-out ones.
    """
    nuisance, index, fitted = data.nuisance, data.index, run.inversion.compiled.data
    assert nuisance
    effects = fitted.nuisance.effects if fitted.nuisance else []
    found = {each.name: size for each, size in zip(effects, fitted.weighting.sizes, strict=True)}
    pairs = zip(nuisance.effects, data.weighting.sizes, strict=True)
    sizes = nuisance.of_each(np.array([found.get(each.name, size) for each, size in pairs]))
    design, weights = nuisance.design(predicted), np.where(index.is_present, 1 / noise, 0.0)
    robust = 1.0 if fitted.weighting.factors is None else fitted.weighting.factors
    seen = sparse.diags_array(weights * robust * ~is_held)
    columns = seen @ design
    diagonal = columns.power(2).sum(axis=0) + sizes**-2.0
    priors = np.where(diagonal > 0, sizes**-2.0 + _RIDGE * diagonal, 1.0)
    normal = splu(sparse.csc_array(columns.T @ columns + sparse.diags_array(priors)))
    # The misfit, and each change of it, less what the sensors' errors take.
    left = np.column_stack([predicted - index.values, spread])
    left -= design @ normal.solve(columns.T @ (seen @ left))
    if (is_new := diagonal == 0).any():
        new = design[:, np.flatnonzero(is_new)]
        whitened = sparse.diags_array(weights) @ new
        for each in left.T:
            each[:] -= new @ lsmr(whitened, weights * each, atol=1e-10, btol=1e-10)[0]
    rows, shared = (design[np.flatnonzero(is_held)] * ~is_new).toarray(), np.zeros(noise.size)
    shared[is_held] = np.sum(rows * normal.solve(rows.T).T, axis=1)
    return left[:, 0] + index.values, left[:, 1:], shared
