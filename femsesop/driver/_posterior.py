"""The error bars of a result."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from femsesop.core._errors import InputError
from femsesop.core.geometry._spaces import Array
from femsesop.core.statistics import _posterior
from femsesop.core.statistics._posterior import Estimate
from femsesop.core.statistics._sampled import SampledPosterior
from femsesop.driver._design import Design, design_after_fit
from femsesop.driver._progress import occasional_lines
from femsesop.driver._saved_inputs import SavedInputs
from femsesop.driver._unchanging import unchanging
from femsesop.driver.forecasts._forecast import Forecast, Forecaster
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._prediction import ForecastDefinition
from femsesop.fem.definition._conditions import PointSource
from femsesop.fem.definition._measurement import Measurement, Observation
from femsesop.fem.discrete._assembly import new_function
from femsesop.fem.discrete._inputs import Input, is_field
from femsesop.fem.discrete._nodes import Nodes, node_coordinates
from femsesop.fem.discrete._values import FieldLike, values_at


class Posterior:
    """What the data leave open: a Gaussian about the reconstruction, or the sampler's draws.

    docs/uncertainty.md says what it covers. Its lists are like ``Result.unknowns``. Under MPI, all
    ranks use it together.

    Attributes:
        degrees_of_freedom: How many independent features of the unknowns the data determine.

    Example:
        >>> flow = result.posterior.predict(TotalFlux(domain.ds("left")))
        >>> flow.lower, flow.upper
    """

    def __init__(
        self,
        inversion: Inversion,
        posterior: _posterior.LaplacePosterior,
        inputs: SavedInputs,
        forecaster: Forecaster,
    ) -> None:
        self._forecaster = forecaster
        self._inversion, self._posterior, self._inputs = inversion, posterior, inputs
        self._fields = list(
            zip(posterior.whitened.assumptions.fields, posterior.laplace.kernels, strict=True)
        )
        self.degrees_of_freedom = posterior.laplace.freedom

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """For each "matern" field by name, its "length" and "scale", stated or chosen."""
        found, priors = {}, self._posterior.laplace.jacobian.priors
        for (field, chosen), prior in zip(self._fields, priors, strict=True):
            length = field.length or chosen.length
            if prior.is_layered:
                across = [chosen.length] * (field.positions.shape[1] - 1)
                length = (*across, prior.covariance.aspect * chosen.length)
            found[field.name] = {"length": length, "scale": chosen.scale}
        return found

    @unchanging
    def std(self) -> list[Any]:
        """The pointwise standard deviation of each unknown, after its transform."""
        return self._plain(self._std)

    @unchanging
    def lower(self) -> list[Any]:
        """The lower end of each unknown's pointwise 95 % interval, in its own units."""
        return self._end(0)

    @unchanging
    def upper(self) -> list[Any]:
        """The upper end."""
        return self._end(1)

    @unchanging
    def mean(self) -> list[Any]:
        """The mean of each unknown, in its own units. It needs ``intervals="sampled"``."""
        if not isinstance(self._posterior, SampledPosterior):
            raise InputError('the posterior\'s mean needs intervals = "sampled"')
        variables, draws = self._inversion.variables, self._posterior.draws()
        with self._as_solved():
            return [
                each.support.give(np.mean([each.decode(x[entries]) for x in draws], axis=0))
                for each, entries in zip(variables, variables.slices(), strict=True)
            ]

    @unchanging
    def variance_removed(self) -> list[Any]:
        """The share of the prior's variance that is gone at each place. Parameters have NaN."""
        shares = np.full_like(self._std, np.nan)
        for field, chosen in self._fields:
            shares[field.entries] = 1 - (self._std[field.entries] / chosen.scale) ** 2
        return self._plain(np.maximum(shares, 0.0), np.nan)

    def sample(self, seed: int = 0) -> list[Any]:
        """One draw of all unknowns. It depends on the seed, and not on the number of ranks."""
        if np.isinf(self._posterior.deviations).any():
            raise InputError("there are no samples, because the data do not limit every parameter")
        with self._as_solved():
            return self._inversion.unknowns(self._posterior.sample(seed % 2**63, 0))

    def predict(
        self,
        observation: Observation | ufl.Form,
        given: Mapping[Input, FieldLike] | None = None,
        *,
        sources: Sequence[PointSource] = (),
        times: ArrayLike | None = None,
        frequency: float | None = None,
    ) -> Estimate:
        """Any readings or integral, with their interval. It does not include a sensor's noise.

        The arguments are those of ``femsesop.predict``. A single reading gives plain numbers.
        Whatever is not ``given`` has the value that it had during the run. For complex
        readings, the real and imaginary parts of each figure are those of the readings' two parts.
        """
        found = self.forecast(observation, given, sources=sources, times=times, frequency=frequency)
        return Estimate(found.value, found.std, found.lower, found.upper)

    def forecast(
        self,
        observation: Observation | ufl.Form,
        given: Mapping[Input, FieldLike] | None = None,
        *,
        sources: Sequence[PointSource] = (),
        times: ArrayLike | None = None,
        frequency: float | None = None,
        noise: ArrayLike | None = None,
        unit: str | None = None,
    ) -> Forecast:
        """``predict``, with a second interval for a new reading. ``Result.save`` can store it.

        The ``intervals`` and ``mesh_error`` of ``solve`` hold for it too.

        Args:
            observation, given, sources, times, frequency: As for ``predict``.
            noise: The standard deviation of a new reading, or of each. The default is that of the
                fitted readings of the same quantity, with the offset and gain of a new sensor.
            unit: The quantity's, for the report.
        """
        given = {item: _evaluated(item, value) for item, value in (given or {}).items()}
        wanted = Measurement(
            observation,
            None,
            times=times,
            frequency=frequency,
            given=given,
            sources=sources,
            unit=unit,
        )
        report = occasional_lines(self._inversion.comm, "Forecast")
        with self._as_solved(wanted, self._inversion.compiled.definition.model):
            return self._forecaster(ForecastDefinition(wanted, noise=noise), report)

    def design(
        self,
        candidates: Measurement | Sequence[Measurement],
        count: int,
        target: str | Measurement | None = None,
    ) -> Design:
        """Choose the best readings to add to those of this fit.

        The arguments are those of ``femsesop.design``. A candidate without a noise level has that
        of the fitted readings of the same quantity.
        """
        with self._as_solved([candidates, target], self._inversion.compiled.definition.model):
            return design_after_fit(self._inversion, self._posterior, candidates, count, target)

    @contextmanager
    def _as_solved(self, *exceptions: Any) -> Iterator[None]:
        with self._inputs.restored(*exceptions), self._inversion.preserving():
            yield

    @cached_property
    def _std(self) -> Array:
        with self._as_solved():
            return self._posterior.std

    def _plain(self, vector: Array, fill: float = 0.0) -> list[Any]:
        parts = self._inversion.variables.parts(vector)
        return [v.support.give(v.support.embed(part, fill)) for v, part in parts]

    def _end(self, side: int) -> list[Any]:
        with self._as_solved():
            return self._inversion.unknowns(self._posterior.limits()[side])


def _evaluated(item: Any, value: FieldLike) -> FieldLike:
    """What is given to an item, as it is now, and not as its ingredients were during the run."""
    if not is_field(item) or value is None:
        return value.copy() if isinstance(value, np.ndarray) else value
    space, empty = item.function_space, np.empty(0)
    nodes = Nodes(space, slice(None), empty, empty.astype(np.uint64), node_coordinates(space))
    return new_function(space, values_at(nodes, value, f"the value given to {item.name}"))
