"""What a run says about its own errors, for the result, the console and the files."""

from dataclasses import asdict
from typing import Any

from femsesop.core._infer import Inference, learnt
from femsesop.core.statistics._posterior import Estimate
from femsesop.core.statistics._sampled import SampledPosterior
from femsesop.driver import _sampling
from femsesop.driver._posterior import Posterior
from femsesop.driver._saved_inputs import SavedInputs
from femsesop.driver.forecasts._forecast import Forecaster
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.discrete._inputs import is_field
from femsesop.io._text import listing


class Uncertainty:
    """The estimates and the posterior of a run. Its construction and methods are collective.

    Attributes:
        estimates: Each number, by name.
        correlations: Those of the parameters that have error bars.
        posterior: None if there are no error bars.
        has_profiles: Whether any interval comes from the profile likelihood.
        sampled: The posterior, if it was sampled.
        verdict: What the error bars are, or why there are none.
    """

    def __init__(
        self,
        inversion: Inversion,
        inference: Inference,
        inputs: SavedInputs,
        forecaster: Forecaster,
    ) -> None:
        self._inversion, self._core = inversion, inference.posterior
        self.estimates: dict[str, Estimate] = {}
        for variable, part in inversion.variables.parts(inference.result.x):
            if variable.support.names:
                values = inversion.comm.bcast(variable.values(part).tolist())
                for name, value in zip(variable.support.names, values, strict=True):
                    # Those that have error bars follow. A number without them is fixed.
                    bars = (0.0, value, value) if self._core else ()
                    self.estimates[name] = Estimate(value, *bars)
        self.correlations: dict[str, dict[str, float]] = {}
        self.posterior: Posterior | None = None
        self.has_profiles = bool(self._core and self._core.profiles)
        self.sampled = self._core if isinstance(self._core, SampledPosterior) else None
        self.verdict = f"There are no error bars, because {inference.why_not}."
        if core := self._core:
            sought = core.estimates()
            self.estimates |= sought
            for name, row in zip(sought, core.correlations.tolist(), strict=True):
                self.correlations[name] = dict(zip(sought, row, strict=True))
            self.posterior = Posterior(inversion, core, inputs, forecaster)
            level = "the stated noise" if core.noise.used == core.noise.stated else "the residual"
            self.verdict = (
                f"The 95 % intervals rest on a noise level of {core.noise.used:.3g}, from {level}."
            )
            if core.levels and core.levels.groups and not core.levels.is_common:
                self.verdict = (
                    "The 95 % intervals rest on a noise level for each measurement, from "
                    f"{core.levels.values.min():.3g} to {core.levels.values.max():.3g}."
                )
            if core.profiles:
                self.verdict += f" The profile likelihood gives those of {listing(core.profiles)}."
            if self.sampled:
                self.verdict += f" {_sampling.account(self.sampled)}"
            if core.laplace.kernels:
                self.verdict = f"{learnt(core)} {self.verdict}"

    def summary(self) -> dict[str, Any]:
        """The keys of summary.json."""
        posterior, facts = self.posterior, {"verdict": self.verdict, "error_bars": bool(self._core)}
        if posterior and self._core:
            facts |= {
                "noise": self._core.noise.used,
                "degrees_of_freedom": posterior.degrees_of_freedom,
                "variance_removed": dict(
                    zip(posterior.priors, self._core.variance_removed, strict=True)
                ),
                "variance_removed_at_sensors": dict(
                    zip(posterior.priors, self._core.variance_removed_at_sensors, strict=True)
                ),
            }
        if self.sampled:
            facts["sampling"] = _sampling.facts(self.sampled)
        return {
            "estimates": {name: asdict(each) for name, each in self.estimates.items()},
            "correlations": self.correlations,
            "priors": posterior.priors if posterior else {},
            "uncertainty": facts,
        } | self._profiles()

    def _profiles(self) -> dict[str, Any]:
        """The points of the profiles, in the parameters' own units, if there are any."""
        core, curves = self._core, {}
        for each in core.whitened.parameters if core else ():
            if core and (profile := core.profiles.get(each.name)):
                curves[each.name] = {
                    "values": each.decode(profile.values).tolist(),
                    "rises": profile.rises.tolist(),
                    "threshold": float(profile.threshold),
                }
        return {"profiles": curves} if curves else {}

    def arrays(self) -> dict[str, Any]:
        """The arrays of the field file."""
        arrays: dict[str, Any] = {}
        for index, variable in enumerate(self._inversion.variables):
            if self.posterior and is_field(variable.unknown.function):
                name, kinds = variable.support.name, ["std", "lower", "upper"]
                kinds += ["variance_removed"] if name in self.posterior.priors else []
                kinds += ["mean"] if self.sampled else []
                arrays |= {f"{name}_{kind}": getattr(self.posterior, kind)[index] for kind in kinds}
        return arrays
