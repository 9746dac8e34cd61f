"""The misfit between predictions and data, once the best nuisance parameters are allowed for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femsesop.core._errors import InputError
from femsesop.core.geometry._factors import LinearOperator
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics._nuisance import Effect, Elimination, base_readings
from femsesop.fem.compiled._sensors import ReadingIndex

# Until a fit shows their size, errors are taken to be this share of the readings' variation.
_FIRST_SHARE = 0.1


class Nuisance:
    """A problem's nuisance parameters. Arrays are whole, in the order of the ``index``.

    Args:
        index: The readings.
        effects: The parameters, of which there is at least one.

    Attributes:
        parts: Each effect's share of the parameters.
        base: The reading that each parameter uses up, or -1.
        is_kept: Whether a reading has an entry in Y.
    """

    def __init__(self, index: ReadingIndex, effects: list[Effect]) -> None:
        self.index, self.effects = index, effects
        self._counts = [len(each.names) for each in effects]
        ends = np.cumsum([0, *self._counts])
        self.parts = list(map(slice, ends[:-1], ends[1:]))
        is_free = self.of_each(np.array([each.size for each in effects])) == np.inf
        self.base = base_readings(self.design(index.values), is_free)
        self.is_kept = index.is_present.copy()
        self.is_kept[self.base[self.base >= 0]] = False
        if not self.is_kept.any():
            raise InputError(
                f"the free {' and '.join(each.name for each in effects)} can explain every "
                "reading, whatever the unknowns are. State a size, or add readings"
            )

    def of_each(self, values: Array) -> Array:
        """From a value for each effect to one for each parameter."""
        return np.repeat(values, self._counts)

    def design(self, predicted: Array) -> sparse.csr_array:
        """The change of the readings with each parameter."""
        return sparse.hstack([each.design(predicted) for each in self.effects], format="csr")

    def first_sizes(self) -> Array:
        """The effects' stated sizes, and generous guesses for the others."""
        sizes = np.array([each.size for each in self.effects])
        for k in np.flatnonzero(np.isnan(sizes)):
            effect = self.effects[k]
            spread = self.index.values[effect.rows].std() if effect.sources is None else 1.0
            sizes[k] = _FIRST_SHARE * (spread or 1.0)
        return sizes


@dataclass(frozen=True, eq=False)
class WeightedNuisance:
    """The same under one weighting of the readings.

    Attributes:
        nuisance: The parameters.
        whitening: The factor from each reading to a whitened one; zero if it is missing.
        to_space: The factor from each whitened reading to its entry of Y.
        priors: The noise level over each parameter's size.
    """

    nuisance: Nuisance
    whitening: Array
    to_space: Array
    priors: Array

    def at(self, predicted: Array) -> "Misfit":
        """The misfit of this rank's predictions. Collective."""
        return Misfit(self, self.nuisance.index.whole(predicted))

    def elimination(self, predicted: Array) -> Elimination:
        """That for these predictions, which only gains depend on."""
        if all(each.sources is None for each in self.nuisance.effects):
            return self._without_gains
        return self._eliminate(predicted)

    def data(self) -> Array:
        """This rank's part of y: the readings without what offsets and rigid motions explain."""
        whitened = self.whitening * self.nuisance.index.values
        return self.in_space(self._without_gains.apply(whitened))

    def in_space(self, whitened: Array) -> Array:
        """This rank's entries of Y."""
        index = self.nuisance.index
        return index.own(self.to_space * whitened)[index.own(self.nuisance.is_kept)]

    @cached_property
    def _without_gains(self) -> Elimination:
        return self._eliminate(np.zeros_like(self.whitening))

    def _eliminate(self, predicted: Array) -> Elimination:
        design = sparse.diags_array(self.whitening) @ self.nuisance.design(predicted)
        return Elimination(design, self.priors, self.nuisance.base)


class Misfit:
    """Predictions against the data. Its maps are collective, and take this rank's readings.

    Derivatives hold G fixed (Kaufman 1975). That is exact without gains, and with them it still
    gives the misfit's exact gradient.

    Attributes:
        elimination: The map from whitened residuals to those without nuisance parameters.
        design: The change of all readings with each parameter.
        values: The best nuisance parameters.
        predicted: All predictions, as sensors with these parameters would show them.
        whitened: The whitened residual, after the elimination.
        residual: This rank's entries of the same in Y.
    """

    def __init__(self, weighted: WeightedNuisance, predicted: Array) -> None:
        self._weighted, nuisance = weighted, weighted.nuisance
        self._index = nuisance.index
        seen = np.where(self._index.is_present, predicted, 0.0)
        is_finite = np.isfinite(seen).all()  # If not, the residual shows it.
        self.elimination = weighted.elimination(seen if is_finite else self._index.values)
        self.design = nuisance.design(seen)
        residual = weighted.whitening * (seen - self._index.values)
        self.values = self.elimination.fit(residual)
        self.predicted = predicted + self.design @ self.values
        self.whitened = self.elimination.apply(residual)
        self.residual = weighted.in_space(self.whitened)
        jacobian = sparse.eye_array(seen.size)
        for effect, part in zip(nuisance.effects, nuisance.parts, strict=True):
            jacobian = jacobian + effect.coupling(self.values[part], seen.size)
        self._slope = sparse.csr_array(sparse.diags_array(weighted.whitening) @ jacobian)

    def change(self, readings: Array) -> Array:
        """That of the residual, for a change of the predictions."""
        return self._weighted.in_space(self.elimination.apply(self._whiten(readings)))

    def change_transpose(self, w: Array) -> Array:
        """The plain transpose of ``change``."""
        is_kept = self._index.own(self._weighted.nuisance.is_kept)
        spread = np.zeros(is_kept.size)
        spread[is_kept] = w
        whole = self._weighted.to_space * self._index.whole(spread)
        return self._unwhiten(self.elimination.transpose(whole))

    def change_of_values(self) -> LinearOperator:
        """From a change of the predictions to that of all parameters, with its plain transpose."""
        return LinearOperator(
            lambda readings: self.elimination.fit(self._whiten(readings)),
            lambda w: self._unwhiten(self.elimination.fit_transpose(w)),
        )

    def _whiten(self, readings: Array) -> Array:
        return self._slope @ np.where(self._index.is_present, self._index.whole(readings), 0.0)

    def _unwhiten(self, whole: Array) -> Array:
        return self._index.own(self._slope.T @ whole)
