"""What a fit's residual shows beside white noise: sensors' errors, rigid motions and outliers.

Everything here is collective.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._caveats import CORRELATED
from femsesop.core.statistics._laplace import Laplace
from femsesop.core.statistics._noise_level import FALSE_ALARMS, least_noise
from femsesop.core.statistics._outliers import OUTLYING, Scores
from femsesop.core.statistics._posterior import Estimate, LaplacePosterior
from femsesop.core.statistics._random_effects import RandomEffects
from femsesop.fem.compiled._data import Weighting
from femsesop.fem.compiled._inversion import Inversion
from femsesop.io._text import listing

# The share of runs without offsets that are told of some.
_FALSE_OFFSETS = 0.002
# An interval that changes by less than this factor leads to the same decisions.
_NOTABLE = 1.2
# Without a robust fit, outliers are told of from this score on, if they raise the noise level by
# this factor. A residual below the last share of the data is the error of the solvers or the mesh.
_GROSS, _SPOILING, _NUMERICAL = 6.0, 1.4, 1e-4
# Beside a field, each nuisance parameter's error bar costs an adjoint. So many get one.
_MOST_ADJOINTS = 200
_NAMED = 5
# A logarithm whose chosen scale is above this spans more than three orders of magnitude.
_WILD = 2.0
# By chance, errors raise the logarithm of the likelihood this much in about one run of 1,000.
_DECISIVE = 5.0
_ADDED = (
    "single sensors disagree with their neighbours, and the prior would have turned that into "
    "spurious detail. So each sensor has been given an offset and a gain of its own. To forbid "
    "that, state offset = 0"
)


@dataclass(frozen=True)
class ReadingErrors:
    """What a run has found in its readings.

    Attributes:
        estimates: Each nuisance parameter, by name.
        sizes: The standard deviation of each kind that has one, stated or estimated.
        outliers: Their number, if the fit was robust.
        warnings: Those of the run, with what the user should know of these.
    """

    estimates: dict[str, Estimate] = field(default_factory=dict)
    sizes: dict[str, float] = field(default_factory=dict)
    outliers: int | None = None
    warnings: tuple[str, ...] = ()

    def summary(self) -> dict[str, Any]:
        """The keys of summary.json that have anything to say."""
        estimates = {name: asdict(each) for name, each in self.estimates.items()}
        keys = {"nuisance": estimates, "nuisance_sizes": self.sizes, "outliers": self.outliers}
        return {key: value for key, value in keys.items() if value not in ({}, None)}


class Residuals:
    """Those of a fit, under the weighting that it had.

    Args:
        inversion: The problem.
        x: The fit.
        noise: δ, or 0 if the data are exact.
        laplace: The posterior about x. Without one, the fit is taken to use up no reading.
        residual: That in Y, if it is at hand.
    """

    def __init__(
        self,
        inversion: Inversion,
        x: Array,
        noise: float,
        laplace: Laplace | None,
        residual: Array | None = None,
    ) -> None:
        self._inversion, self._x, self._laplace = inversion, x, laplace
        self._data = data = inversion.compiled.data
        self._index, self._weighting = data.index, data.weighting
        self._noise, self._whitening = noise or data.level, data.whitening()
        if residual is None or data.nuisance:
            predicted = inversion.readings(x)
        else:
            predicted = data.unscaled(data.values + residual)
        self._misfit = data.misfit(predicted)
        shown = self._misfit.predicted if self._misfit else self._index.whole(predicted)
        errors = np.where(self._index.is_present, shown - self._index.values, 0.0)
        self._errors = self._whitening * errors

    def weighting(self) -> Weighting:
        """The one that these residuals call for."""
        sizes, factors = self._weighting.sizes.copy(), self._weighting.factors
        for k, effects in self._estimated.items():
            columns = self._columns(k).power(2).sum(axis=0)
            unit = 1 / math.sqrt(np.median(columns[columns > 0])) if columns.any() else 1.0
            assumed = sizes[k] / self._data.level
            sizes[k] = self._noise * effects.size(self._noise, assumed, unit)
        if factors is not None:
            factors = np.ones_like(factors)
            factors[self._index.is_present] = self._scores.factors()
            factors[~self._is_robust] = 1.0
        return Weighting(sizes, self._noise, factors)

    def blame_sensors(self, posterior: LaplacePosterior) -> bool:
        """Whether a prior that the data have chosen may be explaining single sensors' errors."""
        index, laplace = self._index, posterior.laplace
        pairs = zip(posterior.whitened.assumptions.fields, laplace.kernels, strict=True)
        chosen = [kernel.scale * each.logarithmic for each, kernel in pairs if each.scale is None]
        if self._is_exact:
            return False
        rows = np.flatnonzero(np.isin(index.measurement, index.repeated()) & index.is_present)
        predicted = index.values[rows] + self._errors[rows] / self._whitening[rows]
        freedom = self._kept.size - laplace.freedom
        return max(chosen) > _WILD or any(
            each.support(self._noise, freedom, self._inflation(each.remainder())) > _DECISIVE
            for each in (self._shared(rows, 1.0), self._shared(rows, predicted))
        )

    def report(self, posterior: LaplacePosterior | None, earlier: Sequence[str]) -> ReadingErrors:
        """What was found. The posterior's intervals are widened for the doubt in the sizes."""
        warnings, sizes, outliers = list(earlier), {}, np.empty(0, dtype=int)
        warnings += [_ADDED] * self._data.has_added_errors
        if posterior:
            self._allow_for_sizes(posterior)
            warnings += self._unstated_outliers()
            for offsets in self._unstated_offsets(posterior):
                # Offsets are one cause of correlated residuals, so the two make one warning.
                same = [k for k, each in enumerate(warnings) if each.startswith(CORRELATED)]
                if same:
                    warnings[same[0]] += f". Besides, {offsets}"
                else:
                    warnings.append(offsets)
        if (factors := self._weighting.factors) is not None:
            outliers = np.flatnonzero(factors <= OUTLYING)
            worst = outliers[np.argsort(factors[outliers].astype(np.float32), kind="stable")]
            if worst.size:
                warnings.append(f"{self._named(worst)}. The fit gives outliers little weight")
        estimates = self._estimates(posterior)
        if nuisance := self._data.nuisance:
            pairs = zip(nuisance.effects, self._weighting.sizes.tolist(), strict=True)
            sizes = {effect.name: size for effect, size in pairs if size < math.inf}
            warnings += self._large_rotations(estimates)
        count = None if factors is None else outliers.size
        return ReadingErrors(estimates, sizes, count, tuple(warnings))

    @cached_property
    def _kept(self) -> np.ndarray:
        """The readings that have an entry in Y, in the order of the posterior's."""
        index, is_kept = self._index, self._data.is_kept
        mine = index.own(np.arange(index.is_present.size))[is_kept]
        if self._laplace is None:
            return np.flatnonzero(index.whole(is_kept))
        whitened = self._laplace.jacobian.whitened
        order = np.argsort(
            whitened.gather(whitened.own(np.arange(whitened.count, dtype=np.float64)))
        )
        return whitened.gather(mine)[order]

    @cached_property
    def _is_robust(self) -> np.ndarray:
        measurements = self._inversion.compiled.definition.measurements
        return np.array([each.robust for each in measurements])[self._index.measurement]

    @cached_property
    def _scores(self) -> Scores:
        """Those of the readings that are present."""
        data, index, present = self._data, self._index, self._index.is_present
        leverages, factors = np.zeros(present.size), self._weighting.factors
        if self._laplace:
            leverages[self._kept] = self._laplace.leverages()
        if self._misfit:
            leverages += (1 - leverages) * self._misfit.elimination.leverages()
        factors = np.ones(present.size) if factors is None else factors
        # Outliers raise an estimated level, and would hide behind it. So those are undone.
        model, groups = data.noise_model, index.measurement
        is_stated = model.stated > 0
        units = data.scales * np.where(is_stated, model.stated, 1.0)
        least = np.maximum(1.0 * is_stated, least_noise(self._inversion.core) / units)[groups]
        pools = np.where(is_stated, -1, model.quantities)[groups]
        errors = self._errors / factors / units[groups]
        columns: list[np.ndarray] = [errors, factors, leverages, groups, pools, least]
        return Scores(*(each[present] for each in columns))

    @cached_property
    def _estimated(self) -> dict[int, RandomEffects]:
        """The effects whose size is not stated, by their number."""
        effects = self._data.nuisance.effects if self._data.nuisance else []
        unknown = [k for k, each in enumerate(effects) if math.isnan(each.size)]
        return {k: self._random_effects(self._columns(k)) for k in unknown}

    def _columns(self, effect: int) -> sparse.csr_array:
        assert self._misfit and self._data.nuisance
        design = self._misfit.design[:, self._data.nuisance.parts[effect]]
        return sparse.diags_array(self._whitening) @ design

    def _random_effects(self, columns: sparse.csr_array) -> RandomEffects:
        residual = self._errors
        if misfit := self._misfit:
            columns, residual = misfit.elimination.apply(columns), misfit.whitened
        return RandomEffects(
            sparse.csr_array(columns)[self._kept], residual[self._kept], self._laplace
        )

    def _allow_for_sizes(self, posterior: LaplacePosterior) -> None:
        """A size that few sensors show calls for Student's t, by Satterthwaite's rule."""
        influence, inverse = posterior.laplace.influence(), np.zeros(posterior.deviations.size)
        for k, effects in self._estimated.items():
            ratio = self._weighting.sizes[k] / self._data.level
            shares = (
                effects.variances(influence) * (ratio * self._noise / posterior.deviations) ** 2
            )
            inverse += shares**2 / max(effects.freedom(ratio), 1e-12)
        if self._estimated:
            posterior.limit_freedom(1 / np.clip(inverse, 1e-12, 1.0))

    def _estimates(self, posterior: LaplacePosterior | None) -> dict[str, Estimate]:
        nuisance, misfit = self._data.nuisance, self._misfit
        if nuisance is None or misfit is None:
            return {}
        names = [name for each in nuisance.effects for name in each.names]
        values = misfit.values + nuisance.of_each(np.array([e.neutral for e in nuisance.effects]))
        stds, reach = np.full(values.size, np.nan), math.nan
        if posterior and not (posterior.laplace.kernels and values.size > _MOST_ADJOINTS):
            whitened, local = posterior.whitened, self._inversion.nuisance(self._x)
            if posterior.laplace.kernels:
                gradients = local.adjoints(np.eye(values.size)) * whitened.X.weights
                through_x = posterior.std_of_gradients(gradients) ** 2
            else:
                units = np.eye(len(whitened.parameters))
                changes = whitened.with_values(np.zeros((len(units), self._x.size)), units)
                through_x = posterior.laplace.variances_of(local.tangents(changes).T)
            stds = np.sqrt(through_x + self._noise**2 * misfit.elimination.variances())
            reach = posterior.half_width
        columns = values, stds, values - reach * stds, values + reach * stds
        rows = np.column_stack(columns).tolist()
        return {name: Estimate(*row) for name, row in zip(names, rows, strict=True)}

    def _named(self, outliers: np.ndarray) -> str:
        count, total = outliers.size, self._index.is_present.sum()
        named = _in_one_phrase([self._index.describe(each) for each in outliers[:_NAMED]])
        verb = "is an outlier" if count == 1 else "are outliers"
        lead = ", above all" if count > _NAMED else ":"
        return f"{count:,} of {total:,} readings {verb}{lead} {named}"

    def _unstated_outliers(self) -> Iterator[str]:
        assert self._laplace
        scores, present = self._scores, np.flatnonzero(self._index.is_present)
        freedom = max(self._kept.size - self._laplace.freedom, 1.0)
        by_chance = -special.stdtrit(freedom, FALSE_ALARMS / 2 / present.size)
        is_gross = (scores.values > max(_GROSS, by_chance)) & ~self._is_robust[present]
        squares = scores.values**2
        problem = self._inversion.core
        is_noise = self._noise > _NUMERICAL * problem.data_space.norm(problem.data)
        spoils = squares.sum() > _SPOILING**2 * max(squares[~is_gross].sum(), freedom)
        if is_gross.any() and spoils and is_noise and problem.noise != 0:
            worst = present[is_gross][np.argsort(-scores.values[is_gross])]
            yield (
                f"{self._named(worst)}. Least squares let such readings pull on the fit and widen "
                "its error bars. If they are errors of measurement, set robust = true"
            )

    def _unstated_offsets(self, posterior: LaplacePosterior) -> Iterator[str]:
        index, measurements = self._index, self._inversion.compiled.definition.measurements
        is_once = len(measurements) == 1 and not np.ptp(index.time)
        if self._is_exact or is_once or self._data.has_added_errors:
            return
        is_exact = np.array([not each.offset for each in measurements])[index.measurement]
        rows = np.flatnonzero(is_exact & index.is_present)
        rows = rows[np.bincount(index.sensor[rows])[index.sensor[rows]] > 1] if rows.size else rows
        if not rows.size:
            return
        effects = self._shared(rows, 1.0)
        freedom = self._kept.size - posterior.laplace.freedom
        chance, size, scatter = effects.test(freedom, self._inflation(effects.remainder()))
        added = size**2 * effects.variances(posterior.laplace.influence())
        factors = np.sqrt((scatter / self._noise) ** 2 + added / posterior.deviations**2)
        matters = posterior.laplace.kernels or factors.max() > _NOTABLE
        if chance < _FALSE_OFFSETS and matters:
            effect = ", so the error bars are too narrow" if posterior.laplace.kernels else ""
            if (factor := (factors / posterior.widening).max(initial=0.0)) > _NOTABLE:
                effect = f", so the intervals are up to {factor:.1f} times too narrow"
            yield (
                f"each sensor's readings share an error of about {size / scatter:.2g} times their "
                f'scatter{effect}. If the sensors may have offsets, set offset = "auto". '
                "Otherwise check the model"
            )

    @property
    def _is_exact(self) -> bool:
        problem = self._inversion.core
        return problem.noise == 0 or self._noise <= least_noise(problem)

    def _shared(self, rows: np.ndarray, pattern: Array | float) -> RandomEffects:
        """An error of each sensor of these readings, which acts in proportion to a pattern."""
        index, whitened = self._index, self._whitening[rows] * pattern
        sensors = np.unique(index.sensor[rows], return_inverse=True)[1]
        # Each sensor's error is counted in its own noise levels.
        usual = np.bincount(sensors, np.abs(whitened)) / np.bincount(sensors)
        entries = whitened / np.where(usual > 0, usual, 1.0)[sensors], (rows, sensors)
        shape = index.is_present.size, usual.size
        return self._random_effects(sparse.csr_array(entries, shape=shape))

    def _inflation(self, residual: Array) -> float:
        """That of the variance of a sensor's mean, by the correlation of successive readings."""
        index, kept = self._index, self._kept
        order = np.lexsort((index.time[kept], index.measurement[kept], index.sensor[kept]))
        sensor, measurement = index.sensor[kept][order], index.measurement[kept][order]
        follows = (np.diff(sensor) == 0) & (np.diff(measurement) == 0)
        earlier, later = residual[order][:-1][follows], residual[order][1:][follows]
        total = float(earlier @ earlier + later @ later) / 2
        correlation = np.clip(earlier @ later / (total or 1.0), 0.0, 0.999)
        return float((1 + correlation) / (1 - correlation))

    def _large_rotations(self, estimates: dict[str, Estimate]) -> Iterator[str]:
        """A rotation by θ also moves each point by θ²/2 of its distance towards the axis."""
        assert self._data.nuisance
        angles = [
            abs(each.value) for name, each in estimates.items() if name.startswith("rotation")
        ]
        if not angles:
            return
        moving = [each for each in self._data.nuisance.effects if each.name == "rigid_motion"]
        rows = np.unique(np.concatenate([each.rows for each in moving]))
        radius = np.linalg.norm(self._index.position[rows].std(axis=0))
        if max(angles) ** 2 / 2 * radius * np.median(self._whitening[rows]) > self._noise:
            yield (
                f"the rigid motion turns by {math.degrees(max(angles)):.2g}°, which is too far for "
                "a small rotation: it passes for a strain above the noise. Turn the readings back "
                "first, and check that they have the unit of the coordinates"
            )


def _in_one_phrase(descriptions: list[str]) -> str:
    """Those that differ in one number alone, such as rows of a file, share their other words."""
    distinct = list(dict.fromkeys(descriptions))
    words = [each.split() for each in distinct]
    if len({len(each) for each in words}) == 1:
        columns = [list(dict.fromkeys(each)) for each in zip(*words, strict=True)]
        varying = [each for each in columns if len(each) > 1]
        if len(varying) == 1 and all(map(str.isdecimal, varying[0])):
            return " ".join(listing(each) for each in columns)
    return listing(distinct)
