"""The Box-Cox transform, which gives the curves along which parameters move.

Readings tend to follow a power of a coefficient: its inverse for a conductivity, the first power
for a rate. A straight step from a start that is wrong by a factor of 10 then falls far short, or
crosses zero. So a parameter v moves along the curve on which v^λ changes linearly. Its exponent λ
is the one that would have made the last step exact.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from femsesop.core.geometry._spaces import Array

# No step changes a parameter by more than this factor, unless the model has proved linear in it.
_LONGEST_FACTOR = 10.0
_LINEAR_FROM = 0.9
# A step that changed a parameter by less than this share says little about its exponent.
_TELLING = 0.02
# An even count leaves out zero, at which the formulas need their limit.
_EXPONENTS = np.linspace(-1, 1, 40)
UNKNOWN_EXPONENT = 0.0


@dataclass(frozen=True, eq=False)
class BoxCox:
    """The transforms about one point. Each array has an entry for each parameter.

    Attributes:
        values: The entries of x.
        logarithmic: Whether they are logarithms.
        signless: Whether they started at zero, so that no sign or size is natural to them.
        exponents: λ, or ``UNKNOWN_EXPONENT``.
    """

    values: Array
    logarithmic: NDArray[np.bool_]
    signless: NDArray[np.bool_]
    exponents: Array

    @property
    def units(self) -> Array:
        """The step that would double each parameter, to first order."""
        return np.where(self.logarithmic | (self.values == 0), 1.0, self.values)

    @property
    def straight(self) -> NDArray[np.bool_]:
        """Which parameters move on a straight line, as far as they like and through zero."""
        linear = self.signless | (self.values == 0) | (self.exponents > _LINEAR_FROM)
        return linear & ~self.logarithmic

    def limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest steps that keep to these bounds and to ``_LONGEST_FACTOR``."""
        longest = np.where(self.straight, np.inf, (_LONGEST_FACTOR - 1) * np.abs(self.units))
        return np.maximum(self._step_to(lower), -longest), np.minimum(self._step_to(upper), longest)

    def end(self, step: Array, lower: Array, upper: Array) -> Array:
        """The entries after a step. One that a bound has cut short ends exactly on that bound."""
        change = step / self.units
        exponents = self._usable(self.exponents * change, change)
        longest = np.log(_LONGEST_FACTOR)
        growth = np.clip(np.log1p(exponents * change) / exponents, -longest, longest)
        curved = np.where(self.logarithmic, self.values + growth, self.values * np.exp(growth))
        entries = np.clip(np.where(self.straight, self.values + step, curved), lower, upper)
        reached = [step <= self._step_to(lower), step >= self._step_to(upper)]
        return np.select(reached, [lower, upper], entries)

    def exponents_towards(self, entries: Array, step: Array) -> Array:
        """The exponents with which this step would end at these entries."""
        exponents = np.full(entries.size, UNKNOWN_EXPONENT)
        for k, (growth, change) in enumerate(
            zip(self._growth_to(entries), step / self.units, strict=True)
        ):
            if not np.isfinite(growth):
                exponents[k] = 1.0  # It has reached or crossed zero, on a straight line.
            elif abs(growth) > _TELLING:
                changes = np.expm1(_EXPONENTS * growth) / _EXPONENTS
                exponents[k] = np.interp(change, changes, _EXPONENTS)
        return exponents

    def _growth_to(self, entries: Array) -> Array:
        """The logarithms of the factors that lead to these entries; -∞ at zero and beyond."""
        with np.errstate(all="ignore"):
            ratios = np.log(np.maximum(entries / self.units, 0.0) * (self.values != 0))
        return np.where(self.logarithmic, entries - self.values, ratios)

    def _step_to(self, entries: Array) -> Array:
        growth = self._growth_to(entries)
        with np.errstate(all="ignore"):
            exponents = self._usable(np.expm1(self.exponents * growth), growth)
            curved = self.units * np.expm1(exponents * growth) / exponents
        return np.where(self.straight, entries - self.values, curved)

    def _usable(self, power_change: Array, direction: Array) -> Array:
        """The exponents, unless they are unknown or v^λ would come close to zero.

        Then the exponent that moves least is safe: it never overshoots a power law.
        """
        usable = (self.exponents != UNKNOWN_EXPONENT) & (power_change > 1 / _LONGEST_FACTOR - 1)
        return np.where(usable, self.exponents, np.where(direction < 0, -1.0, 1.0))
