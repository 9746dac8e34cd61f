"""What can go wrong at a frequency: too few cells to a wavelength, and the other sign of iωt."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from femsesop.core._errors import InputError
from femsesop.core._infer import Inference
from femsesop.core.geometry._spaces import Array
from femsesop.core.methods._method import Method
from femsesop.core.methods._stopping import Stopping
from femsesop.driver._iteration import WeightedFit
from femsesop.fem.compiled._inversion import Inversion
from femsesop.fem.compiled._side_runs import SideRuns
from femsesop.fem.compiled._truth import Truth
from femsesop.fem.harmonic._measurements import SplitMeasurement
from femsesop.fem.harmonic._real_form import RealForm
from femsesop.fem.harmonic._wavelength import resolutions

_FAILED = ("noise_too_small", "stalled", "poor_fit", "mesh_too_coarse")
# An estimated noise level is suspect from this share of the imaginary parts' size.
_SUSPECT = 0.3
# The other convention is named if it leaves less than this share of the residual.
_CLEARLY_LOWER = 0.5
_MOST_STEPS = 25


def coarse_waves(inversion: Inversion, x: Array) -> Iterator[str]:
    """A warning if the highest frequency has too few cells to a wavelength at x. Collective."""
    definition = inversion.compiled.definition
    if not isinstance(form := definition.model, RealForm):
        return
    highest = max(each.frequency or 0.0 for each in definition.measurements)
    with inversion.preserving():
        SideRuns(inversion).enter(x)
        form.omega.value = 2 * math.pi * highest
        found = list(resolutions(form))
    worst = min(found, key=lambda each: each.cells / each.needed, default=None)
    if worst and round(worst.cells, 1) < (needed := round(worst.needed)):
        other = ", or raise the degree" * (worst.degree < 3)
        yield (
            f"At {highest:g} Hz the mesh has {worst.cells:.1f} cells to a wavelength, and at "
            f"degree {worst.degree} it needs about {needed}. Make the cells "
            f"{needed / worst.cells:.2g} times smaller{other}."
        )


def check_convention(
    inversion: Inversion, inference: Inference, method: Method, rule: Stopping
) -> Inference:
    """The verdict, amended if a bad fit becomes good with the conjugate readings. Collective."""
    compiled, result = inversion.compiled, inference.result
    model, data, Y = compiled.definition.model, compiled.data, inversion.core.data_space
    if not isinstance(model, RealForm) or result.status not in (*_FAILED, "converged"):
        return inference
    triples = compiled.definition.measurements, compiled.simulation.readings, data.measured
    conjugates = [_conjugate(*each) for each in zip(*triples, strict=True)]
    imaginary = Y.norm(data.scaled(np.concatenate(conjugates)) - data.values) / 2
    is_estimated = np.isnan(data.noise_model.stated).any()
    is_suspect = is_estimated and result.residual > _SUSPECT * imaginary
    if not (imaginary and (is_suspect or result.status in _FAILED)):
        return inference
    share = result.residual / Y.norm(data.values)
    other = math.inf
    with inversion.preserving(), suppress(InputError), warnings.catch_warnings(action="ignore"):
        mirror = SideRuns(inversion).with_readings(dict(enumerate(conjugates)))
        limited = replace(rule, max_iterations=_MOST_STEPS)
        fit = WeightedFit(mirror, method, limited, Truth(mirror.variables, None))
        fit.begin()
        residual = fit(lambda _: False, None).result.residual
        other = residual / Y.norm(mirror.compiled.data.values)
    if other > _CLEARLY_LOWER * share:
        return inference
    convention = "exp(-iwt)" if model.frequency.sign > 0 else "exp(+iwt)"
    message = (
        f"The readings fit only the other sign convention: with their phases reversed, the "
        f"residual falls from {100 * share:.2g} % to {100 * other:.2g} % of their size. Set "
        f'convention = "{convention}", and reverse the sign of any 1j in the equation.'
    )
    result = replace(result, status="poor_fit", message=message)
    return Inference(
        result, inference.method, None, "the fit has failed", (), inference.noise_levels
    )


def _conjugate(measurement: Any, readings: Any, values: Array) -> Array:
    if not isinstance(measurement, SplitMeasurement):
        return values
    width = readings.nodes.space.dofmap.index_map_bs if readings.nodes else readings.shape[-1]
    entries = np.arange(values.size) if readings.nodes else readings.labels
    return np.where(entries % width < width // 2, values, -values)
