"""The error bars of a result."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike
from scipy import special

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics import _posterior
from femsesop.core.statistics._posterior import UPPER_TAIL, Estimate
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._prediction import predicted
from femsesop.fem.discrete._inputs import Input
from femsesop.fem.discrete._values import FieldLike
from femsesop.fem.statement._conditions import PointSource
from femsesop.fem.statement._measurement import Measurement, Observation


class Posterior:
    """A Gaussian approximation of what the data leave open, about the reconstruction.

    docs/uncertainty.md says what it covers. Its lists are like ``Result.unknowns``. Under MPI, all
    ranks use it together.

    Attributes:
        priors: For each "matern" field by name, its "length" and "scale", stated or chosen.
        degrees_of_freedom: How many independent features of the unknowns the data determine.

    Example:
        >>> flow = result.posterior.predict(TotalFlux(domain.ds("left")))
        >>> flow.lower, flow.upper
    """

    def __init__(self, inversion: Inversion, posterior: _posterior.Posterior) -> None:
        self._inversion, self._posterior = inversion, posterior
        self._fields = list(
            zip(posterior.frame.assumptions.fields, posterior.laplace.parameters, strict=True)
        )
        self.priors = {
            field.name: {"length": field.length or chosen.length, "scale": chosen.scale}
            for field, chosen in self._fields
        }
        self.degrees_of_freedom = posterior.laplace.freedom

    @cached_property
    def std(self) -> list[Any]:
        """The pointwise standard deviation of each unknown, after its transform."""
        return self._plain(self._posterior.std)

    @cached_property
    def lower(self) -> list[Any]:
        """The lower end of each unknown's pointwise 95 % interval, in its own units."""
        return self._end(-1)

    @cached_property
    def upper(self) -> list[Any]:
        """The upper end."""
        return self._end(1)

    @cached_property
    def variance_removed(self) -> list[Any]:
        """The share of the prior's variance that is gone at each place. Numbers have NaN."""
        shares = np.full_like(self._posterior.std, np.nan)
        for field, chosen in self._fields:
            shares[field.entries] = 1 - (self._posterior.std[field.entries] / chosen.scale) ** 2
        return self._plain(np.maximum(shares, 0.0), np.nan)

    def sample(self, seed: int = 0) -> list[Any]:
        """One draw of all unknowns. It depends on the seed, and not on the number of ranks."""
        if np.isinf(self._posterior.deviations).any():
            raise InputError("there are no samples, because the data do not limit every number")
        return self._inversion.unknowns(self._posterior.sample(seed % 2**63, 0))

    def predict(
        self,
        observation: Observation | ufl.Form,
        given: Mapping[Input, FieldLike] | None = None,
        *,
        sources: Sequence[PointSource] = (),
        times: ArrayLike | None = None,
    ) -> Estimate:
        """Any readings or integral, with their interval. It does not include a sensor's noise.

        The arguments are those of ``femsesop.predict``. A single reading gives plain numbers.
        """
        wanted = Measurement(observation, None, times=times, given=given, sources=sources)
        return predicted(self._inversion, self._posterior, wanted)

    def _plain(self, vector: Array, fill: float = 0.0) -> list[Any]:
        parts = self._inversion.variables.parts(vector)
        return [v.support.give(v.support.embed(part, fill)) for v, part in parts]

    def _end(self, side: int) -> list[Any]:
        posterior, frame, x = self._posterior, self._posterior.frame, self._posterior.point.x
        numbers = frame.values(x) + side * posterior.half_widths * posterior.deviations
        fields = x + side * special.ndtri(UPPER_TAIL) * posterior.std
        ends = frame.with_values(fields, np.clip(numbers, frame.lower, frame.upper))
        return self._inversion.unknowns(ends)
