"""Where to measure next: the best of some candidate readings. Everything here is collective."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from femsesop.core._errors import EvaluationError, InputError
from femsesop.core._problem import Evaluator
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._design import Designer
from femsesop.core.statistics._evidence import usual_kernel
from femsesop.core.statistics._jacobian import ProjectedJacobian
from femsesop.core.statistics._joint import JointRows
from femsesop.core.statistics._noise_level import stated_noise
from femsesop.core.statistics._posterior import LaplacePosterior
from femsesop.core.statistics._whitened import WhitenedData
from femsesop.core.statistics.matern._covariance import Kernel
from femsesop.core.statistics.matern._prior import Prior
from femsesop.driver.forecasts._noise import fitted_deviation
from femsesop.fem.compiled._candidates import Candidates, jacobian_rows
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._prediction import ForecastDefinition, Prediction
from femsesop.fem.compiled._problem import Problem, predict
from femsesop.fem.definition._custom import CustomModel
from femsesop.fem.definition._measurement import Measurement
from femsesop.fem.definition._model import Model
from femsesop.fem.discrete._parallel import warn_on_root
from femsesop.fem.priors._inference import obstacle
from femsesop.io._text import listing

type Target = str | Measurement | ForecastDefinition | None
type Offered = Measurement | Sequence[Measurement | ForecastDefinition]

# The candidates' rows are dense: 1.6 GB.
_MOST_ENTRIES = 2e8
# More planned readings than this enter by as many combinations.
_MOST_FUNCTIONALS = 1024
# Readings that do not count have this many times their noise.
_IGNORED = 1e40


@dataclass(frozen=True, eq=False)
class Design:
    """The best candidates, in the order of their worth.

    Attributes:
        rows: The index of each among the candidates' rows, counted through all measurements. For
            a sensor with several rows, that of its first.
        sensors: The name of each, or "".
        gains: What each adds to those before it, in bits. One bit halves the posterior's volume,
            or the target's standard deviation. The gain is infinite if that was infinite before.
        std: The target's standard deviation, before and then after each. It is the root mean
            square over a target's readings, and NaN without a target.
        all_rows, all_sensors: The index and the name of every candidate.
        alone: The gain of each of those if it were the only one. Where a flat prior makes that
            infinite, only the differences have a meaning.
    """

    rows: np.ndarray
    sensors: list[str]
    gains: Array
    std: Array
    all_rows: np.ndarray
    all_sensors: list[str]
    alone: Array


def design(
    planned: Problem | Model | CustomModel,
    candidates: Measurement | Sequence[Measurement],
    count: int,
    target: str | Measurement | None = None,
) -> Design:
    """Choose the best readings before there are data, for the values that the unknowns hold now.

    After a fit, use ``result.posterior.design``. The unknowns are parameters and "matern" fields.

    Args:
        planned: A model, or a problem whose readings will be taken in any case. Only their places
            and their noise count.
        candidates: Measurements with a noise level, and with None as their values. Each row is a
            candidate, and rows with the same name in ``sensors`` are one.
        count: How many to choose.
        target: A parameter's name, or a measurement without values, whose variance is to be least.
            By default the posterior's volume is minimised.

    Example:
        >>> offered = Measurement(Points(u, places), None, noise=0.01)
        >>> places[design(model, offered, 5).rows]
    """
    if isinstance(planned, Problem):
        return design_before_data(planned, candidates, count, target, has_readings=True)
    first = _definitions(candidates)[0].wanted
    setting = {key: getattr(first, key) for key in ("given", "sources", "times", "frequency")}
    values = predict(planned, first.observation, **setting)
    problem = Problem(planned, Measurement(first.observation, values, 1.0, **setting))
    return design_before_data(problem, candidates, count, target, has_readings=False)


def design_before_data(
    problem: Problem, candidates: Offered, count: int, target: Target, has_readings: bool
) -> Design:
    """``design``. Without ``has_readings``, the problem only stands for its model."""
    inversion = Inversion(problem.compiled)
    if why_not := obstacle(inversion.variables):
        raise InputError(f"a design needs error bars, but {why_not}")
    data = inversion.compiled.data
    if has_readings and not (data.noise_model.stated > 0).all():
        raise InputError("without a fit, a design needs the noise level of every measurement")
    if data.space.exponent != 2:
        raise InputError("a design needs Gaussian noise, so the data's norm must be 2")
    assumptions = inversion.assumptions()
    for field in assumptions.fields:
        if not (field.length and field.scale):
            warn_on_root(
                inversion.comm,
                f"no fit has chosen the prior of {field.name}. Unless they are stated, its length "
                "is taken to be half the region's size, and its scale 1",
            )
    with inversion.preserving():
        if inversion.stepping:
            inversion.stepping.begin()
        whitened = WhitenedData(inversion.core, assumptions)
        level = stated_noise(inversion.core) if has_readings else math.inf
        basis = _Basis(inversion, whitened, inversion.core.initial, level)
        return basis.design(candidates, count, target)


def design_after_fit(
    inversion: Inversion,
    posterior: LaplacePosterior,
    candidates: Offered,
    count: int,
    target: Target,
) -> Design:
    """The best readings to add to those of a fit, for its optimum and its priors."""
    laplace, x = posterior.laplace, posterior.point.x
    rank = laplace.jacobian.count
    basis = _Basis(inversion, posterior.whitened, x, laplace.noise, laplace.kernels, rank)
    return basis.design(candidates, count, target)


@dataclass(frozen=True, eq=False)
class _Basis:
    """The readings that there are in any case, and the x about which all is linearised."""

    inversion: Inversion
    whitened: WhitenedData
    x: Array
    level: float
    kernels: Sequence[Kernel] = ()
    functionals: int = _MOST_FUNCTIONALS

    def design(self, offered: Offered, count: int, target: Target) -> Design:
        definitions = _definitions(offered)
        predictions = [Prediction(self.inversion, each) for each in definitions]
        candidates = Candidates.of(predictions)
        if not (isinstance(count, int | np.integer) and 1 <= count <= len(candidates.rows)):
            raise InputError(
                f"count must be a whole number from 1 to the {len(candidates.rows):,} candidates, "
                f"not {count!r}"
            )
        deviations = np.concatenate([*map(self._deviations, predictions, definitions)])
        size, fields = candidates.blocks.size, self.whitened.assumptions.fields
        # A lattice of their own keeps the many rows short.
        rank = min(self.whitened.count, self.functionals) if self.level < math.inf else 0
        priors = [Prior(self.whitened, each, size + rank) for each in fields]
        if size * sum(each.covariance.size for each in priors) > _MOST_ENTRIES:
            raise InputError(
                f"the candidates have {size:,} readings, whose derivatives by a field would not "
                "fit into memory. Offer fewer"
            )
        try:
            wanted = self._target(target, priors)
            values, rows = map(
                np.concatenate, zip(*(self._rows(p, priors) for p in predictions), strict=True)
            )
            so_far = self._jacobian(priors, rank)
        except EvaluationError as error:
            raise InputError(f"the model fails for this design: {error}") from error
        if not (np.isfinite(rows).all() and rows.any()):
            raise InputError(
                "the candidates' derivatives by the unknowns are all zero, or not finite"
            )
        rows /= deviations[:, None]
        rows = np.vstack([candidates.arranged(rows).reshape(size, -1), *wanted])
        level = min(self.level, _IGNORED)
        joint = JointRows(so_far, self._kernels(priors), level, rows, candidates.blocks.shape)
        best = Designer(joint, candidates.noise(predictions, values, deviations)).choose(count)
        names = [candidates.names[each] for each in best.chosen]
        gains = best.gains, best.deviations
        return Design(
            candidates.rows[best.chosen],
            names,
            *gains,
            candidates.rows,
            candidates.names,
            best.alone,
        )

    def _kernels(self, priors: Sequence[Prior]) -> Sequence[Kernel]:
        return self.kernels or [usual_kernel(each) for each in priors]

    def _jacobian(self, priors: Sequence[Prior], rank: int) -> ProjectedJacobian:
        whitened, point = self.whitened, Evaluator(self.whitened.problem).at(self.x)
        rank = min(max(rank, len(whitened.parameters) + 1), whitened.count)
        if not priors:
            return ProjectedJacobian.of_parameters(whitened, whitened.slopes(point.linearization))
        return ProjectedJacobian.of_fields(whitened, priors, point, self._kernels(priors), rank)

    def _rows(self, prediction: Prediction, priors: Sequence[Prior]) -> tuple[Array, Array]:
        return jacobian_rows(prediction, prediction.whitened(self.whitened), priors, self.x)

    def _target(self, target: Target, priors: Sequence[Prior]) -> list[Array]:
        if target is None:
            return []
        if not isinstance(target, str):
            prediction = Prediction(self.inversion, _definitions([target])[0])
            if prediction.readings.nodes:
                raise InputError("a target must be readings, such as Points, and not a field")
            rows = self._rows(prediction, priors)[1]
            if not rows.any():
                raise InputError("the target does not depend on the unknowns")
            return [rows]
        parameters = self.whitened.parameters
        if target not in (names := [each.name for each in parameters]):
            known = f"The parameters are {listing(names)}" if names else "There are no parameters"
            raise InputError(f"{target!r} is no forecast and no parameter. {known}")
        index = names.index(target)
        size = len(names) + sum(each.covariance.size for each in priors)
        slope = parameters[index].slope(self.whitened.values(self.x)[[index]])
        return [slope * np.eye(1, size, index)]

    def _deviations(self, prediction: Prediction, definition: ForecastDefinition) -> Array:
        """The standard deviation of each reading of a candidate measurement."""
        readings, stated = prediction.readings, prediction.definition.measurements[0]
        sigma = readings.take(1.0 if stated.sigma is None else stated.sigma, "a candidate's sigma")
        level = math.nan if stated.sigma is None else 1.0
        level = stated.noise if isinstance(stated.noise, int | float) else level
        if math.isnan(level) and self.level < math.inf:
            level = fitted_deviation(prediction, definition, self.level)
            sigma = sigma * readings.take(definition.noise_factors, "the noise factors")
        deviations = level * readings.give(sigma).ravel()
        if not (np.isfinite(deviations) & (deviations > 0)).all():
            raise InputError("the candidates need a noise level, or a sigma, that is above 0")
        return deviations


def _definitions(offered: Offered) -> list[ForecastDefinition]:
    listed = [*offered] if isinstance(offered, Sequence) else [offered]
    if not (listed and all(isinstance(e, Measurement | ForecastDefinition) for e in listed)):
        raise InputError("candidates and targets are Measurements, with None as their values")
    return [
        ForecastDefinition(replace(each, values=None)) if isinstance(each, Measurement) else each
        for each in listed
    ]
